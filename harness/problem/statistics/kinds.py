"""The statistics, and how each is written."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from math import erfc, sqrt
from statistics import NormalDist
from typing import Literal

from harness.errors import InputError, suggest
from harness.problem.formula import Formula
from harness.problem.formula.syntax import Node
from harness.problem.statistics.events import Event, Join, parse_event
from harness.problem.statistics.scope import Scope
from harness.problem.variables import Variables


@dataclass(frozen=True)
class Statistic:
    """Statistics that ask the same thing are equal, however they were spelt."""

    name: str = field(compare=False)

    @property
    def quantities(self) -> tuple[Formula, ...]:
        """The distinct formulas of responses and variables that the statistic is about."""
        return ()


@dataclass(frozen=True)
class _OfQuantity(Statistic):
    quantity: Formula

    @property
    def quantities(self) -> tuple[Formula, ...]:
        return (self.quantity,)


@dataclass(frozen=True)
class Nominal(_OfQuantity):
    """The quantity at the means of the inputs."""


@dataclass(frozen=True)
class Moment(_OfQuantity):
    """The mean or the standard deviation of a quantity."""

    kind: Literal["mean", "std"]


@dataclass(frozen=True)
class Quantile(_OfQuantity):
    """The z with P(quantity <= z) = probability = Φ(-index). The index keeps its digits in both tails."""

    probability: float
    index: float


@dataclass(frozen=True)
class Sobol(_OfQuantity):
    """The first-order or the total Sobol index of a group of random variables or random fields.

    The first-order index of a group is its closed index: it holds the interactions within the group.
    """

    group: frozenset[str]
    total: bool

    def columns(self, variables: Variables) -> tuple[int, ...]:
        """Return the columns that the index is of, rising. A field has one for each coefficient."""
        return tuple(sorted(column for name in self.group for column in variables.groups[name]))

    def obstacle(self, scope: Scope) -> str | None:
        """Return why no method can give this index, or None."""
        names, columns = scope.variables.names, self.columns(scope.variables)
        for i, j in scope.variables.dependent_pairs:
            if (i in columns) != (j in columns):
                own, other = (names[i], names[j]) if i in columns else (names[j], names[i])
                return (
                    f"{own} is correlated with {other}, so it has no variance of its own. "
                    f"Ask for the index of both together, as in sobol({self.quantity}, {own}, {other})"
                )
        return None


@dataclass(frozen=True)
class Probability(Statistic):
    """`prob(event)`, or with `as_index` the generalised reliability index `beta(event)`."""

    event: Event
    as_index: bool

    @property
    def quantities(self) -> tuple[Formula, ...]:
        return tuple(dict.fromkeys(threshold.quantity for threshold in self.event.thresholds))


@dataclass(frozen=True)
class Conditional(Statistic):
    """`mean(g, event)` or `std(g, event)`: a moment among the outcomes in the event."""

    quantity: Formula
    kind: Literal["mean", "std"]
    event: Event

    @property
    def quantities(self) -> tuple[Formula, ...]:
        return tuple(dict.fromkeys([self.quantity, *(part.quantity for part in self.event.thresholds)]))


@dataclass(frozen=True)
class DerivedStatistic:
    """A formula of other statistics, which every method that gives those can therefore give."""

    formula: str
    parts: Mapping[str, Statistic]  # by their names in the formula


@dataclass(frozen=True)
class _Call:
    node: Node
    text: str
    scope: Scope

    @property
    def name(self) -> str:
        return self.node.source(self.text)

    @property
    def arguments(self) -> list[str]:
        return [operand.source(self.text) for operand in self.node.operands]

    @property
    def quantity(self) -> Formula:
        return self.scope.quantity(self.node.operands[0], self.text)

    def event(self, position: int) -> Event:
        return parse_event(self.node.operands[position], self.text, self.scope)

    @property
    def number(self) -> float:
        value = self.scope.constant(self.node.operands[1], self.text)
        if value is None:
            raise InputError(f"the second argument of {self.name} must be a number or a constant.")
        return value

    @property
    def variables(self) -> list[str]:
        names, random = self.arguments[1:], self.scope.variables.groups
        for position, name in enumerate(names):
            if name not in random:
                raise InputError(f"'{name}' is not a random variable. {suggest(name, random)}")
            if name in names[:position]:
                raise InputError(f"{self.name} names {name} twice. Name different variables.")
        return names


def _moment(call: _Call, kind: Literal["mean", "std"]) -> Moment | Conditional:
    if len(call.node.operands) == 1:
        return Moment(call.name, call.quantity, kind)
    return Conditional(call.name, call.quantity, kind, call.event(1))


def _probability(call: _Call, *, as_index: bool) -> Probability | DerivedStatistic:
    if len(call.node.operands) == 1:
        return Probability(call.name, call.event(0), as_index)
    events = call.event(0), call.event(1)
    both = " and ".join(
        f"({text})" if isinstance(event, Join) and not event.all else text
        for text, event in zip(call.arguments, events, strict=True)
    )
    parts = {
        "both": Probability(f"prob({both})", Join(events, all=True), as_index=False),
        "given": Probability(f"prob({call.arguments[1]})", events[1], as_index=False),
    }
    return DerivedStatistic("-probit(min(both/given, 1))" if as_index else "min(both/given, 1)", parts)


def _quantile(call: _Call) -> Quantile:
    if not 0 < call.number < 1:
        raise InputError(f"the probability in {call.name} must lie between 0 and 1. Write 5% as 0.05.")
    return Quantile(call.name, call.quantity, call.number, -NormalDist().inv_cdf(call.number))


def _sobol(call: _Call, *, total: bool) -> Sobol:
    return Sobol(call.name, call.quantity, frozenset(call.variables), total)


def _sobol_pair(call: _Call) -> DerivedStatistic:
    """Return the second-order index: the closed index of the pair, less those of its members."""
    groups = {"both": call.variables, "first": call.variables[:1], "second": call.variables[1:]}
    parts = {
        key: Sobol(f"sobol({call.arguments[0]}, {', '.join(names)})", call.quantity, frozenset(names), False)
        for key, names in groups.items()
    }
    return DerivedStatistic("min(max(both - first - second, 0), 1)", parts)


# The ways to write each statistic's arguments, and its builder.
STATISTICS: dict[str, tuple[tuple[str, ...], Callable[[_Call], Statistic | DerivedStatistic]]] = {
    "nominal": (("g",), lambda call: Nominal(call.name, call.quantity)),
    "mean": (("g", "g, event"), partial(_moment, kind="mean")),
    "std": (("g", "g, event"), partial(_moment, kind="std")),
    "prob": (("g <= z", "g <= z, given"), partial(_probability, as_index=False)),
    "beta": (("g <= z", "g <= z, given"), partial(_probability, as_index=True)),
    "quantile": (("g, p",), _quantile),
    "level": (
        ("g, beta",),
        lambda call: Quantile(call.name, call.quantity, erfc(call.number / sqrt(2)) / 2, call.number),
    ),
    "sobol": (("g, x", "g, x, y, ..."), partial(_sobol, total=False)),
    "sobol_total": (("g, x", "g, x, y, ..."), partial(_sobol, total=True)),
    "sobol_pair": (("g, x, y",), _sobol_pair),
}


def parse_statistic(node: Node, text: str, scope: Scope) -> Statistic | DerivedStatistic:
    """Return the statistic that a call in the formula `text` asks for. Raises InputError."""
    ways, build = STATISTICS[node.label]
    counts, count = [way.count(",") + 1 for way in ways], len(node.operands)
    if count not in counts and not (ways[-1].endswith("...") and count > counts[0]):
        cure = " or ".join(f"{node.label}({way})" for way in ways)
        raise InputError(f"'{node.source(text)}' has the wrong number of arguments. Write {cure}.")
    statistic = build(_Call(node, text, scope))
    if not (scope.variables.random or scope.variables.epistemic) and not isinstance(statistic, Nominal):
        raise InputError(
            f"{node.source(text)} needs a random variable. Give one a distribution, or use nominal()."
        )
    return statistic
