"""Expressions of statistics and design variables, and constraints on them."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import pairwise, product
from math import inf, prod

from harness.errors import InputError, suggest
from harness.problem.formula import Formula
from harness.problem.formula.functions import FUNCTIONS
from harness.problem.formula.syntax import REDUCERS, Node, parse
from harness.problem.statistics.kinds import STATISTICS, Statistic, parse_statistic
from harness.problem.statistics.scope import Scope

MAX_EXPANSION = 10_000


@dataclass(frozen=True)
class Expression:
    """`formula` is over design variables, constants and the keys of `statistics`."""

    name: str
    formula: Formula
    statistics: Mapping[str, Statistic]

    @property
    def single(self) -> Statistic | None:
        """The statistic, where the expression is nothing else."""
        node = self.formula.node
        return self.statistics.get(node.label) if node.kind == "name" else None


@dataclass(frozen=True)
class Constraint:
    """lower <= expression <= upper. A bound may be infinite; they are equal for an equality."""

    name: str
    expression: Expression
    lower: float
    upper: float


def parse_expressions(text: str, scope: Scope) -> list[Expression]:
    """Return the expression in `text`, or one for each item of a list in it. Raises InputError."""
    expressions = []
    for variant in expand_lists(text):
        node = parse(variant)
        if node.kind in ("compare", "logic"):
            raise InputError(
                f"'{variant}' is a condition, not a value. For its probability, write prob(...)."
            )
        expressions.append(_expression(node, variant, variant, scope))
    return expressions


def parse_constraints(text: str, scope: Scope) -> list[Constraint]:
    """Return the constraint in `text`, or one for each item of a list in it. Raises InputError."""
    return [constraint for variant in expand_lists(text) for constraint in _constraints(variant, scope)]


def expand_lists(text: str) -> list[str]:
    """Return the text once for each combination of the items of its lists."""
    text = " ".join(text.split())
    lists = [node for node in parse(text).walk() if node.kind == "list"]
    if any(part.kind == "list" for node in lists for item in node.operands for part in item.walk()):
        raise InputError("a list cannot hold another list. Write the levels as one list.")
    if prod(len(node.operands) for node in lists) > MAX_EXPANSION:
        raise InputError(f"the lists expand to more than the limit of {MAX_EXPANSION:,} statistics.")
    variants = []
    for items in product(*(node.operands for node in lists)):
        variant = text
        for node, item in reversed(list(zip(lists, items, strict=True))):
            plain = item.kind in ("number", "name", "call") or (item.kind == "negate" and "**" not in text)
            inserted = item.source(text) if plain else f"({item.source(text)})"
            variant = variant[: node.span[0]] + inserted + variant[node.span[1] :]
        variants.append(variant)
    return variants


def _expression(node: Node, text: str, name: str, scope: Scope) -> Expression:
    statistics: dict[str, Statistic] = {}
    uncertain = {*scope.responses, *scope.variables.members, *(v.name for v in scope.variables.random)}

    def named(statistic: Statistic) -> Node:
        statistics[statistic.name] = statistic
        return Node("name", statistic.name)

    def lift(part: Node) -> Node:
        if part.kind == "call" and part.label in STATISTICS:
            statistic = parse_statistic(part, text, scope)
            if isinstance(statistic, Statistic):
                return named(statistic)
            parts = {key: Formula(named(s), s.name) for key, s in statistic.parts.items()}
            return Formula.parse(statistic.formula, parts).substitute(parts).node
        if part.kind == "call" and part.label not in (*FUNCTIONS, *REDUCERS):
            cure = suggest(part.label, [*STATISTICS, *FUNCTIONS])
            raise InputError(f"there is no statistic or function '{part.label}'. {cure}")
        if part.kind == "name" and part.label in scope.curves:
            raise InputError(
                f"the array '{part.label}' has no single value. Use a statistic of a number made of it, "
                f"such as mean(max({part.label})), or ask for it under `field_statistics`."
            )
        if part.kind in ("name", "choice") and part.label in uncertain:
            label = part.label
            raise InputError(
                f"'{label}' has no single value. Use a statistic, such as nominal({label}) or mean({label})."
            )
        return replace(part, operands=tuple(map(lift, part.operands)))

    lifted = lift(node)
    known = [*scope.variables.numeric_names, *scope.responses, *statistics]
    formula = Formula.checked(lifted, name, known)
    scope.names_used.update(formula.names)
    return Expression(name, formula, statistics)


def _constraints(text: str, scope: Scope) -> list[Constraint]:
    node = parse(text)
    if node.kind != "compare" or "!=" in node.operators:
        raise InputError(f"'{text}' is not a constraint. Compare with <=, >= or ==, one constraint a line.")
    ranges: dict[Formula, Constraint] = {}
    for symbol, (left, right) in zip(node.operators, pairwise(node.operands), strict=True):
        expression, level, sense = _against_level(left, symbol[0], right, text, scope)
        so_far = ranges.get(expression.formula, Constraint(text, expression, -inf, inf))
        lower = so_far.lower if sense == "<" else max(so_far.lower, level)
        upper = so_far.upper if sense == ">" else min(so_far.upper, level)
        if lower > upper:
            raise InputError(f"'{text}' can never hold. Swap its two bounds.")
        ranges[expression.formula] = replace(so_far, lower=lower, upper=upper)
    return list(ranges.values())


def _against_level(
    left: Node, sense: str, right: Node, text: str, scope: Scope
) -> tuple[Expression, float, str]:
    sides = [_expression(side, text, side.source(text), scope) for side in (left, right)]
    fixed = [side.formula.names <= scope.variables.constants.keys() for side in sides]
    if all(fixed):
        raise InputError(f"'{text}' compares two constants. Name a statistic or a design variable in it.")
    if any(fixed):
        level = scope.constant(right if fixed[1] else left, text)
        assert level is not None
        return (
            (sides[0], level, sense)
            if fixed[1]
            else (sides[1], level, {"<": ">", ">": "<"}.get(sense, sense))
        )
    difference = Node("arithmetic", operators=("-",), operands=(left, right))
    return _expression(difference, text, f"{sides[0].name} - ({sides[1].name})", scope), 0.0, sense
