"""Events: thresholds on quantities, joined by `and` and `or`."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from harness.arrays import Array, Mask
from harness.errors import InputError
from harness.problem.formula import Formula
from harness.problem.formula.syntax import Node
from harness.problem.statistics.scope import Scope


@dataclass(frozen=True)
class Threshold:
    """`quantity <= level` if `below`, else `quantity >= level`; without equality if `strict`."""

    quantity: Formula
    level: float
    below: bool
    strict: bool = False

    @property
    def thresholds(self) -> tuple["Threshold", ...]:
        return (self,)

    def margin(self, values: Mapping[Formula, Array]) -> Array:
        """Negative where the event happens, in the quantity's units."""
        excess = values[self.quantity] - self.level
        return excess if self.below else -excess

    def happens(self, values: Mapping[Formula, Array]) -> Mask:
        """False where the quantity is NaN."""
        return self.margin(values) < 0 if self.strict else self.margin(values) <= 0

    def __str__(self) -> str:
        return f"{self.quantity} {'<' if self.below else '>'}{'' if self.strict else '='} {self.level:g}"


@dataclass(frozen=True)
class Join:
    """All of the parts (a parallel system), or any of them (a series system)."""

    parts: tuple["Event", ...]
    all: bool

    @property
    def thresholds(self) -> tuple[Threshold, ...]:
        return tuple(threshold for part in self.parts for threshold in part.thresholds)

    def margin(self, values: Mapping[Formula, Array]) -> Array:
        """Negative where the event happens. The parts are compared in their own units."""
        pick = np.maximum if self.all else np.minimum
        return np.asarray(pick.reduce([part.margin(values) for part in self.parts]))

    def happens(self, values: Mapping[Formula, Array]) -> Mask:
        pick = np.logical_and if self.all else np.logical_or
        return np.asarray(pick.reduce([part.happens(values) for part in self.parts]))

    def __str__(self) -> str:
        parts = (f"({part})" if isinstance(part, Join) else str(part) for part in self.parts)
        return (" and " if self.all else " or ").join(parts)


type Event = Threshold | Join


def parse_event(node: Node, text: str, scope: Scope) -> Event:
    if node.kind == "logic":
        parts = tuple(parse_event(operand, text, scope) for operand in node.operands)
        return Join(parts, all=node.operators[0] == "and")
    if node.kind == "choice":
        return Threshold(scope.quantity(node, text), 0.5, below=False)
    if node.kind != "compare":
        shown = node.source(text)
        raise InputError(f"'{shown}' is not an event. Compare it with a level, as in '{shown} <= 0'.")
    pairs = zip(node.operators, pairwise(node.operands), strict=True)
    thresholds = tuple(_threshold(left, symbol, right, text, scope) for symbol, (left, right) in pairs)
    if len(thresholds) == 1:
        return thresholds[0]
    first, last = thresholds[0], thresholds[-1]
    if first.quantity == last.quantity and first.below != last.below:
        lower, upper = (last, first) if first.below else (first, last)
        if lower.level > upper.level:
            raise InputError(f"'{node.source(text)}' can never hold. Swap its two levels.")
    return Join(thresholds, all=True)


def _threshold(left: Node, symbol: str, right: Node, text: str, scope: Scope) -> Threshold:
    if symbol in ("==", "!="):
        raise InputError(f"an event cannot use '{symbol}'. Use <, <=, > or >=.")
    below, strict = symbol[0] == "<", len(symbol) == 1
    left_level, right_level = scope.constant(left, text), scope.constant(right, text)
    sides = scope.quantity(left, text), scope.quantity(right, text)
    if left_level is not None and right_level is not None:
        raise InputError(f"'{sides[0]} {symbol} {sides[1]}' compares two constants. Name a response in it.")
    if right_level is not None:
        return Threshold(sides[0], right_level, below, strict)
    if left_level is not None:
        return Threshold(sides[1], left_level, not below, strict)
    difference = Node("arithmetic", operators=("-",), operands=(sides[0].node, sides[1].node))
    return Threshold(Formula(difference, f"{sides[0]} - ({sides[1]})"), 0.0, below, strict)
