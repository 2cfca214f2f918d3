"""The inputs of a study: random variables, design variables, epistemic variables and constants."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from math import isfinite
from numbers import Real
from typing import Any

import numpy as np

from harness.arrays import Array
from harness.errors import InputError, suggest, within
from harness.numerics.probability import Marginal, Nataf
from harness.numerics.probability.discrete import Discrete, Seed
from harness.numerics.probability.families import Form, build_marginal
from harness.numerics.probability.karhunen_loeve import KarhunenLoeve
from harness.numerics.probability.marginals import Normal
from harness.problem.formula import Formula

type Constant = int | float | str | bool

EPISTEMIC_REACH = 4.0  # in normal scores: an epistemic distribution is never drawn beyond it
HUGE_RANGE = 1e4  # times a design variable's magnitude: a wider range says nothing of its scale
_NO_BOUND = 1e15  # stands for infinity where there is no start to compare it with
_PLAIN_BOUND = 1e3  # nobody writes a smaller number for "no bound"
_SCALE_OF_MAGNITUDE = 10.0  # an ordinary range is about so many times the start
_DESIGN_STEP = 1e-6  # of the scale, for differences of the transform alone: they cost no run


@dataclass(frozen=True)
class RandomVariable:
    """A parameter is a number, a list of numbers, or a formula of design variables and constants.

    The column of a categorical variable holds the position of its label. Each label may stand for a set
    of parameters, its `members`, which the model sees as variables of their own.
    """

    name: str
    form: Form
    parameters: Mapping[str, Any]
    labels: tuple[str, ...] = ()
    members: Mapping[str, tuple[Constant, ...]] = field(default_factory=dict)  # one value for each label
    coefficient_of: "FieldDistribution | None" = None
    notes: tuple[str, ...] = ()  # for the result
    warnings: tuple[str, ...] = ()

    @cached_property
    def depends_on(self) -> frozenset[str]:
        return frozenset(
            n for value in self.parameters.values() if isinstance(value, Formula) for n in value.names
        )

    def marginal(self, values: Mapping[str, Constant]) -> Marginal:
        return self._build(values) if self.depends_on else self._fixed

    def as_field(self, expansion: KarhunenLoeve) -> list["RandomVariable"]:
        """Return the coefficients of a field with this distribution. Their dot keeps their names apart."""
        distribution = FieldDistribution(self, expansion)
        return [
            RandomVariable(f"{self.name}.xi{k + 1}", lambda: Normal(0, 1), {}, coefficient_of=distribution)
            for k in range(len(expansion.eigenvalues))
        ]

    @cached_property
    def _fixed(self) -> Marginal:
        return self._build({})

    def _build(self, values: Mapping[str, Constant]) -> Marginal:
        numbers = {
            k: float(v.evaluate(values)) if isinstance(v, Formula) else v for k, v in self.parameters.items()
        }
        with within("variables", self.name):
            return build_marginal(self.form, numbers)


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
    """Whether a range has a middle and can be divided: no bound is infinite, or huge like 1e20."""
    return upper - lower < _NO_BOUND * max(1, lower, -upper)


@dataclass(frozen=True)
class DesignVariable:
    """Either bound may be infinite, so measure steps and distances by `scale`, not by `upper - lower`."""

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
    def scale(self) -> float:
        """The range if the variable is `bounded`, and otherwise ten times its magnitude."""
        return self.upper - self.lower if self.bounded else _SCALE_OF_MAGNITUDE * self.magnitude


@dataclass(frozen=True)
class EpistemicVariable(DesignVariable):
    """Fixed but not known, so that an estimator of statistics sees it as it sees a design variable.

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


class Variables:
    """A point is a row over `names`: the random variables, then the design variables.

    A `design` is an array over the design variables alone. Constants are in no point.
    """

    def __init__(
        self,
        random: Sequence[RandomVariable] = (),
        design: Sequence[DesignVariable] = (),
        constants: Mapping[str, Constant] | None = None,
        correlations: Sequence[tuple[int, int, float]] = (),
    ) -> None:
        self.random = tuple(random)
        self.design = tuple(design)
        self.constants = dict(constants or {})
        self.correlations = tuple(correlations)
        self.names = (*(v.name for v in self.random), *(v.name for v in self.design))
        self.epistemic = tuple(v for v in self.design if isinstance(v, EpistemicVariable))
        self.categorical = {v.name: v for v in self.random if v.labels}
        self.members = {member: v for v in self.random for member in v.members}
        self.fields = _fields_of(self.random)
        # The columns of each random variable as the study names it: several for a field, and else one.
        self.groups: dict[str, tuple[int, ...]] = {}
        for column, variable in enumerate(self.random):
            name = (variable.coefficient_of.variable if variable.coefficient_of else variable).name
            self.groups[name] = self.fields[name].columns if name in self.fields else (column,)
        self.input_names = (
            *self.names,
            *self.fields,
            *self.members,
            *self.constants,
        )  # a model may read them
        self.numeric_names = tuple(self._formula_names())
        self.start = np.array([variable.start for variable in self.design], dtype=float)
        self.lower = np.array([variable.lower for variable in self.design], dtype=float)
        self.upper = np.array([variable.upper for variable in self.design], dtype=float)
        self.design_scales = np.array([variable.scale for variable in self.design], dtype=float)
        # By column of a point: the allowed values of each catalogue or integer design variable.
        self.allowed = {
            len(self.random) + j: np.array(v.allowed) for j, v in enumerate(self.design) if v.allowed
        }
        # Positions in a design of the variables that are parameters of some distribution.
        self.shaping = tuple(
            j for j, d in enumerate(self.design) if any(d.name in r.depends_on for r in self.random)
        )
        self._transform = lru_cache(maxsize=256)(self._build_transform)

    @property
    def notes(self) -> tuple[str, ...]:
        """What a result states of its inputs, such as the variance that the terms of a field hold."""
        of_fields = [random_field.note for random_field in self.fields.values()]
        return (*of_fields, *(note for variable in self._as_written for note in variable.notes))

    @property
    def details(self) -> dict[str, Any]:
        """The same as plain data for result.json, by kind and then by variable."""
        of_fields = {name: random_field.details for name, random_field in self.fields.items()}
        return {"random_fields": of_fields} if of_fields else {}

    @property
    def warnings(self) -> tuple[str, ...]:
        """Where an input's distribution may not be the one that was meant."""
        return tuple(warning for variable in self._as_written for warning in variable.warnings)

    @property
    def _as_written(self) -> tuple[RandomVariable, ...]:
        return (*self.random, *(random_field.variable for random_field in self.fields.values()))

    def transform(self, design: Array) -> Nataf:
        """The joint distribution of the random variables at this design."""
        return self._transform(tuple(float(design[j]) for j in self.shaping))

    def points(self, x: Array, design: Array) -> Array:
        """Rows for the evaluator, from values (n, random variables) at one design."""
        x = np.atleast_2d(x)
        return np.hstack([x, np.broadcast_to(design, (len(x), len(self.design)))]) if self.design else x

    def design_scales_at(self, designs: Array) -> Array:
        """`design_scales` at designs (..., design), for finite differences: unbounded ones grow with them."""
        grown = np.maximum(self.design_scales, _SCALE_OF_MAGNITUDE * np.abs(designs))
        return np.where([variable.bounded for variable in self.design], self.design_scales, grown)

    def nominal(self, design: Array) -> Array:
        return np.array([*(marginal.nominal for marginal in self.transform(design).marginals), *design])

    @cached_property
    def discrete(self) -> tuple[int, ...]:
        """The columns of the discrete and the categorical variables."""
        return tuple(
            j for j, marginal in enumerate(self.transform(self.start).marginals) if marginal.discrete
        )

    @cached_property
    def seeds(self) -> tuple[int, ...]:
        """The columns of the seeds of a stochastic model. They are among the `discrete` ones."""
        return tuple(j for j, m in enumerate(self.transform(self.start).marginals) if isinstance(m, Seed))

    def by_name(self, points: Array) -> dict[str, Any]:
        """The constants, and the columns of `points`, with labels and members in place of positions."""
        columns = {name: points[..., j] for j, name in enumerate(self.names)}
        for name, variable in self.categorical.items():
            chosen = np.clip(np.rint(columns[name]), 0, len(variable.labels) - 1).astype(np.intp)
            columns |= {key: choices[chosen] for key, choices in self._choices[name].items()}
        return {**self.constants, **columns}

    def values_at(self, columns: Mapping[str, float]) -> dict[str, Any]:
        """Return what a model is given for some columns of one point.

        A count or a seed is an integer, and a field is a list with one number for each of its points.
        """
        values: dict[str, Any] = {**self.constants, **columns}
        for name in self._counts & columns.keys():
            values[name] = int(columns[name]) if float(columns[name]).is_integer() else columns[name]
        for name, variable in self.categorical.items():
            if name in columns:
                chosen = min(max(round(columns[name]), 0), len(variable.labels) - 1)
                values[name] = variable.labels[chosen]
                values |= {member: choices[chosen] for member, choices in variable.members.items()}
        for name, random_field in self.fields.items():
            if self._sources[name] <= columns.keys():
                coefficients = np.array([columns[self.names[j]] for j in random_field.columns])
                values[name] = random_field.realise(coefficients, values).tolist()
        return values

    def code(self, name: str, value: object) -> float:
        """What a variable's column holds for this value. Raises InputError."""
        if name in self.categorical:
            labels = self.categorical[name].labels
            if str(value) not in labels:
                raise InputError(f"'{value}' is not a choice of {name}. {suggest(str(value), labels)}")
            return float(labels.index(str(value)))
        if isinstance(value, bool) or not isinstance(value, Real) or not isfinite(value):
            raise InputError(f"cannot set {name} to {value!r}. Give a number, with a decimal point.")
        for variable in self.design:
            if variable.name == name:
                variable.require_allowed(float(value))
        return float(value)

    def with_sources(self, names: Iterable[str]) -> frozenset[str]:
        """Return these names, with those of the columns that set any member or field among them."""
        given = frozenset(names)
        return given.union(*(self._sources.get(name, ()) for name in given))

    def design_jacobian(self, u: Array, design: Array) -> Array:
        """dx/d(design) at fixed u, as (..., random, design): equation 2.83 of SAND2006-6286."""
        return self._differentiate(lambda transform: transform.to_x(u), design)

    def mean_jacobian(self, design: Array) -> Array:
        """d(means)/d(design), as (random, design)."""
        return self._differentiate(lambda transform: transform.means, design)

    @cached_property
    def _sources(self) -> dict[str, frozenset[str]]:
        sources = {member: frozenset([variable.name]) for member, variable in self.members.items()}
        for name, random_field in self.fields.items():
            parameters = random_field.variable.depends_on.intersection(self.names)
            sources[name] = parameters.union(self.names[j] for j in random_field.columns)
        return sources

    @cached_property
    def _counts(self) -> frozenset[str]:
        marginals = zip(self.random, self.transform(self.start).marginals, strict=True)
        counts = [v.name for v, m in marginals if isinstance(m, Discrete) and not (m.values % 1).any()]
        counts += [self.names[j] for j, values in self.allowed.items() if not (values % 1).any()]
        return frozenset([*counts, *(self.names[j] for j in self.seeds)])

    @cached_property
    def _choices(self) -> dict[str, dict[str, Any]]:
        return {
            name: {key: np.array(choices) for key, choices in {name: v.labels, **v.members}.items()}
            for name, v in self.categorical.items()
        }

    def _formula_names(self) -> Iterable[str]:
        """Numbers go by their names. Text is known to a formula only as the test `name == 'label'`."""
        yield from (v.name for v in self.random if not v.labels and not v.coefficient_of)
        yield from (v.name for v in self.design)
        choices: dict[str, Sequence[Constant]] = {name: v.labels for name, v in self.categorical.items()}
        choices |= {member: variable.members[member] for member, variable in self.members.items()}
        for name, values in (choices | {name: [value] for name, value in self.constants.items()}).items():
            if isinstance(values[0], str):
                yield from (f"{name} == '{label}'" for label in dict.fromkeys(values))
            else:
                yield name

    def _differentiate(self, function: Callable[[Nataf], Array], design: Array) -> Array:
        jacobian = np.zeros((*function(self.transform(design)).shape, len(self.design)))
        for j in self.shaping:
            above, below = design.copy(), design.copy()
            step = _DESIGN_STEP * self.design_scales_at(design)[j]
            above[j], below[j] = min(design[j] + step, self.upper[j]), max(design[j] - step, self.lower[j])
            change = function(self.transform(above)) - function(self.transform(below))
            jacobian[..., j] = change / (above[j] - below[j])
        return jacobian

    def _build_transform(self, shaping: tuple[float, ...]) -> Nataf:
        moved = {self.design[j].name: value for j, value in zip(self.shaping, shaping, strict=True)}
        try:
            marginals = [variable.marginal(self.constants | moved) for variable in self.random]
            with within("correlations"):
                return Nataf(marginals, self.correlations)
        except InputError as error:
            if moved:
                where = ", ".join(f"{name} = {value:g}" for name, value in moved.items())
                error.message += f" This is at {where}: narrow the range of what the parameters name."
            raise


def _fields_of(random: Sequence[RandomVariable]) -> dict[str, RandomField]:
    columns: dict[FieldDistribution, list[int]] = {}
    for column, variable in enumerate(random):
        if variable.coefficient_of:
            columns.setdefault(variable.coefficient_of, []).append(column)
    return {f.variable.name: RandomField(f.variable, f.expansion, tuple(own)) for f, own in columns.items()}
