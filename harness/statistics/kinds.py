"""The statistics, and how each is written."""

from collections.abc import Callable
from dataclasses import dataclass, field
from math import erfc, sqrt
from statistics import NormalDist
from typing import Literal

from harness.errors import InputError, suggest
from harness.formula import Formula
from harness.formula.syntax import Node
from harness.statistics.events import Event, parse_event
from harness.statistics.scope import Scope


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
    variable: str
    total: bool


@dataclass(frozen=True)
class Probability(Statistic):
    """`prob(event)`, or with `as_index` the generalised index `beta(event)`."""

    event: Event
    as_index: bool

    @property
    def quantities(self) -> tuple[Formula, ...]:
        return tuple(dict.fromkeys(threshold.quantity for threshold in self.event.thresholds))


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
        return parse_event(self.node.operands[0], self.text, self.scope)

    @property
    def number(self) -> float:
        value = self.scope.constant(self.node.operands[1], self.text)
        if value is None:
            raise InputError(f"the second argument of {self.name} must be a number or a constant.")
        return value

    @property
    def variable(self) -> str:
        name = self.node.operands[1].source(self.text)
        random = [variable.name for variable in self.scope.variables.random]
        if name not in random:
            raise InputError(f"'{name}' is not a random variable. {suggest(name, random)}")
        return name


def _quantile(call: _Call) -> Quantile:
    if not 0 < call.number < 1:
        raise InputError(f"the probability in {call.name} must lie between 0 and 1. Write 5% as 0.05.")
    return Quantile(call.name, call.quantity, call.number, -NormalDist().inv_cdf(call.number))


# The way to write each statistic, and its builder.
STATISTICS: dict[str, tuple[str, Callable[[_Call], Statistic]]] = {
    "nominal": ("g", lambda call: Nominal(call.name, call.quantity)),
    "mean": ("g", lambda call: Moment(call.name, call.quantity, "mean")),
    "std": ("g", lambda call: Moment(call.name, call.quantity, "std")),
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
    if len(node.operands) != usage.count(",") + 1:
        raise InputError(
            f"'{node.source(text)}' has the wrong number of arguments. Write {node.label}({usage})."
        )
    statistic = build(_Call(node, text, scope))
    if not scope.variables.random and not isinstance(statistic, Nominal):
        raise InputError(
            f"{statistic.name} needs a random variable. Give one a distribution, or use nominal()."
        )
    return statistic
