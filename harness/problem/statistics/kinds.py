"""The statistics, and how each is written."""

from collections.abc import Callable
from dataclasses import dataclass, field
from math import erfc, sqrt
from statistics import NormalDist
from typing import Literal

from harness.errors import InputError, suggest
from harness.problem.formula import Formula
from harness.problem.formula.syntax import Node
from harness.problem.statistics.events import Event, parse_event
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
    kind: Literal["mean", "std"]


@dataclass(frozen=True)
class Quantile(_OfQuantity):
    """The z with P(quantity <= z) = probability = Φ(-index). The index keeps its digits in both tails."""

    probability: float
    index: float


@dataclass(frozen=True)
class Sobol(_OfQuantity):
    """The first-order or the total Sobol index of a random variable, or of a random field as a whole."""

    variable: str
    total: bool

    def columns(self, variables: Variables) -> tuple[int, ...]:
        """Return the group of columns that the index is of: one, or all the coefficients of a field."""
        return variables.groups[self.variable]

    def obstacle(self, scope: Scope) -> str | None:
        """Why no method can give it, if so."""
        names = scope.variables.names
        column = self.columns(scope.variables)[0]  # a field's are correlated with nothing
        for i, j, value in scope.variables.correlations:
            if value and column in (i, j):
                other = names[i + j - column]
                return f"{self.variable} is correlated with {other}, so it has no variance of its own"
        return None


@dataclass(frozen=True)
class Probability(Statistic):
    """`prob(event)`, or with `as_index` the generalised index `beta(event)`."""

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
class _Call:
    node: Node
    text: str
    scope: Scope

    @property
    def name(self) -> str:
        return self.node.source(self.text)

    @property
    def quantity(self) -> Formula:
        return self.scope.quantity(self.node.operands[0], self.text)

    @property
    def event(self) -> Event:
        return parse_event(self.node.operands[-1], self.text, self.scope)

    @property
    def number(self) -> float:
        value = self.scope.constant(self.node.operands[1], self.text)
        if value is None:
            raise InputError(f"the second argument of {self.name} must be a number or a constant.")
        return value

    @property
    def variable(self) -> str:
        name = self.node.operands[1].source(self.text)
        random = self.scope.variables.groups
        if name not in random:
            raise InputError(f"'{name}' is not a random variable. {suggest(name, random)}")
        return name


def _moment(call: _Call, kind: Literal["mean", "std"]) -> Moment | Conditional:
    if len(call.node.operands) == 1:
        return Moment(call.name, call.quantity, kind)
    return Conditional(call.name, call.quantity, kind, call.event)


def _quantile(call: _Call) -> Quantile:
    if not 0 < call.number < 1:
        raise InputError(f"the probability in {call.name} must lie between 0 and 1. Write 5% as 0.05.")
    return Quantile(call.name, call.quantity, call.number, -NormalDist().inv_cdf(call.number))


# The way to write each statistic, and its builder.
STATISTICS: dict[str, tuple[str, Callable[[_Call], Statistic]]] = {
    "nominal": ("g", lambda call: Nominal(call.name, call.quantity)),
    "mean": ("g[, event]", lambda call: _moment(call, "mean")),
    "std": ("g[, event]", lambda call: _moment(call, "std")),
    "prob": ("g <= z", lambda call: Probability(call.name, call.event, as_index=False)),
    "beta": ("g <= z", lambda call: Probability(call.name, call.event, as_index=True)),
    "quantile": ("g, p", _quantile),
    "level": (
        "g, beta",
        lambda call: Quantile(call.name, call.quantity, erfc(call.number / sqrt(2)) / 2, call.number),
    ),
    "sobol": ("g, x", lambda call: Sobol(call.name, call.quantity, call.variable, total=False)),
    "sobol_total": ("g, x", lambda call: Sobol(call.name, call.quantity, call.variable, total=True)),
}


def parse_statistic(node: Node, text: str, scope: Scope) -> Statistic:
    usage, build = STATISTICS[node.label]
    ways = dict.fromkeys([usage.partition("[")[0], usage.replace("[", "").replace("]", "")])
    if all(len(node.operands) != way.count(",") + 1 for way in ways):
        cure = " or ".join(f"{node.label}({way})" for way in ways)
        raise InputError(f"'{node.source(text)}' has the wrong number of arguments. Write {cure}.")
    statistic = build(_Call(node, text, scope))
    if not (scope.variables.random or scope.variables.epistemic) and not isinstance(statistic, Nominal):
        raise InputError(
            f"{statistic.name} needs a random variable. Give one a distribution, or use nominal()."
        )
    return statistic
