"""The kinds of variable: random variables and fields, design variables and epistemic variables."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from harness.arrays import Array
from harness.charts import Chart
from harness.errors import InputError, within
from harness.numerics.probability import Marginal
from harness.numerics.probability.families import Form, build_marginal
from harness.numerics.probability.karhunen_loeve import KarhunenLoeve
from harness.numerics.probability.marginals import Normal
from harness.problem.formula import Formula

type Constant = int | float | str | bool

EPISTEMIC_REACH = 4.0  # in normal scores: an epistemic distribution is never drawn beyond it
HUGE_RANGE = 1e4  # times a design variable's magnitude: a wider range says nothing of its scale
_WIDE_RANGE = 30.0  # times the magnitude
_NO_BOUND = 1e15  # stands for infinity where there is no start to compare it with
_PLAIN_BOUND = 1e3  # nobody writes a smaller number for "no bound"
SCALE_OF_MAGNITUDE = 10.0  # an ordinary range is about so many times the start


@dataclass(frozen=True)
class RandomVariable:
    """A variable with a distribution. A parameter is a number, a list of them, or a formula of variables.

    The column of a categorical variable holds the position of its label. Each label may stand for a set
    of parameters, its `members`, which the model sees as variables of their own.
    """

    name: str
    form: Form
    parameters: Mapping[str, Any]
    labels: tuple[str, ...] = ()
    members: Mapping[str, tuple[Constant, ...]] = field(default_factory=dict)  # one value for each label
    coefficient_of: "FieldDistribution | None" = None
    # For the result and its report.
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    charts: tuple[Chart, ...] = ()
    fit: Mapping[str, Any] | None = None  # to measurements, as plain data

    @cached_property
    def depends_on(self) -> frozenset[str]:
        """The names in the formulas of its parameters."""
        return frozenset(
            n for value in self.parameters.values() if isinstance(value, Formula) for n in value.names
        )

    def marginal(self, values: Mapping[str, Constant]) -> Marginal:
        """Return the distribution, given `values` for all that it depends on. Raises InputError."""
        return self.build(self.parameters_at(values)) if self.depends_on else self._fixed

    def parameters_at(self, values: Mapping[str, Any]) -> dict[str, Any]:
        """Return the parameters with their formulas evaluated. Arrays in `values` give arrays."""
        numbers = dict(self.parameters)
        for key, given in self.parameters.items():
            if isinstance(given, Formula):
                value = given.evaluate({name: values[name] for name in given.names})
                numbers[key] = value if np.ndim(value) else float(value)
        return numbers

    def build(self, parameters: Mapping[str, Any]) -> Marginal:
        """Return the member of its family that has these numbers for parameters. Raises InputError."""
        with within("variables", self.name):
            return build_marginal(self.form, parameters)

    def as_field(self, expansion: KarhunenLoeve) -> list["RandomVariable"]:
        """Return the coefficients of a field with this distribution. Their dot keeps their names apart."""
        distribution = FieldDistribution(self, expansion)
        return [
            RandomVariable(f"{self.name}.xi{k + 1}", lambda: Normal(0, 1), {}, coefficient_of=distribution)
            for k in range(len(expansion.eigenvalues))
        ]

    @cached_property
    def _fixed(self) -> Marginal:
        return self.build(self.parameters_at({}))


@dataclass(frozen=True, eq=False)
class FieldDistribution:
    """A standard normal field, mapped at each point to the marginal distribution of `variable`."""

    variable: RandomVariable
    expansion: KarhunenLoeve


@dataclass(frozen=True, eq=False)
class RandomField(FieldDistribution):
    """A field with the `columns` of its coefficients, which are ordinary random variables to a method."""

    columns: tuple[int, ...]

    @property
    def note(self) -> str:
        """The line of a result that states the truncation."""
        points, held = len(self.expansion.restoration), self.expansion.variance_fraction
        return (
            f"{self.variable.name} is a random field on {points:,} points, with "
            f"{len(self.columns):,} Karhunen-Loève terms for {held:.1%} of its variance"
        )

    @property
    def details(self) -> dict[str, Any]:
        """The truncation, as plain data for result.json."""
        return {
            "points": len(self.expansion.restoration),
            "terms": len(self.columns),
            "variance_fraction": self.expansion.variance_fraction,
            "least_variance_fraction": self.expansion.least_variance_fraction,
            "eigenvalues": self.expansion.eigenvalues.tolist(),
        }

    def realise(self, coefficients: Array, values: Mapping[str, Constant]) -> Array:
        """Return one value a point. `values` holds what the parameters of the marginal name."""
        return self.variable.marginal(values).from_normal(self.expansion.realise(coefficients))


def is_finite_range(lower: float, upper: float) -> bool:
    """Return whether a range has a middle: no bound is infinite, or huge like 1e20."""
    return upper - lower < _NO_BOUND * max(1, lower, -upper)


@dataclass(frozen=True)
class DesignVariable:
    """A variable that a design chooses. A bound may be infinite, so measure steps by `scale`."""

    name: str
    start: float
    lower: float
    upper: float
    # The values, sorted, of a catalogue or an integer variable. The model is run at no others.
    allowed: tuple[float, ...] | None = field(default=None, kw_only=True, repr=False)

    def require_allowed(self, value: float) -> None:
        """Raise InputError if the variable is discrete, and this is none of its values."""
        if self.allowed is not None and value not in self.allowed:
            nearest = min(self.allowed, key=lambda other: abs(other - value))
            raise InputError(
                f"{self.name} cannot be {value:.15g}. The nearest allowed value is {nearest:.15g}."
            )

    @property
    def magnitude(self) -> float:
        """The variable's typical absolute value: that of its start, unless that is as good as zero."""
        bound = min(abs(bound) for bound in (self.lower, self.upper) if bound)
        if self.start == 0:
            return bound if bound < _NO_BOUND else 1.0
        if self.lower < 0 < self.upper and bound <= _PLAIN_BOUND:
            return max(abs(self.start), bound)
        return abs(self.start)

    @property
    def bounded(self) -> bool:
        """Whether the range is neither infinite nor so huge that a bound stands for none."""
        return self.allowed is not None or self.upper - self.lower <= HUGE_RANGE * self.magnitude

    @property
    def loosely_bounded(self) -> bool:
        """Whether the range is so wide for the start, and through zero, that no surrogate could span it."""
        wide = self.lower <= 0 and self.upper - self.lower > _WIDE_RANGE * self.magnitude
        return not self.bounded or (wide and self.allowed is None)

    @property
    def scale(self) -> float:
        """The range if the variable is `bounded`, and otherwise ten times its magnitude."""
        return self.upper - self.lower if self.bounded else SCALE_OF_MAGNITUDE * self.magnitude


@dataclass(frozen=True)
class EpistemicVariable(DesignVariable):
    """A variable that is fixed but not known. An estimator sees it as it sees a design variable.

    It has either a `marginal`, or `intervals` (k, 2) with their `masses`. `lower` and `upper` hold all.
    """

    intervals: tuple[tuple[float, float], ...] = ()
    masses: tuple[float, ...] = ()
    marginal: Marginal | None = None

    @property
    def bounded(self) -> bool:
        """Always: the range is what is known of the value, however wide."""
        return True

    @property
    def kind(self) -> str:
        if self.marginal is not None:
            return "epistemic"
        return "an interval" if len(self.intervals) == 1 else "a set of intervals"
