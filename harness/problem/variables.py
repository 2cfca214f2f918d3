"""The inputs of a study: random variables, design variables, epistemic variables and constants."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, lru_cache, partial
from math import isfinite
from numbers import Real
from typing import Any

import numpy as np

from harness.arrays import Array
from harness.charts import Chart
from harness.errors import InputError, suggest, within
from harness.numerics.probability import Marginal, Nataf
from harness.numerics.probability.discrete import Discrete, Seed
from harness.numerics.probability.families import Form, build_marginal
from harness.numerics.probability.karhunen_loeve import KarhunenLoeve
from harness.numerics.probability.marginals import Normal
from harness.numerics.probability.rosenblatt import ConditionalDistribution, Rosenblatt
from harness.problem.formula import Formula

type Constant = int | float | str | bool

EPISTEMIC_REACH = 4.0  # in normal scores: an epistemic distribution is never drawn beyond it
HUGE_RANGE = 1e4  # times a design variable's magnitude: a wider range says nothing of its scale
_NO_BOUND = 1e15  # stands for infinity where there is no start to compare it with
_PLAIN_BOUND = 1e3  # nobody writes a smaller number for "no bound"
_SCALE_OF_MAGNITUDE = 10.0  # an ordinary range is about so many times the start
# Of the probability that a conditional variable's parameters are invalid: beyond these, an error, a warning.
_MOST_INVALID, _NEGLIGIBLY_INVALID = 1e-3, 1e-9
_DESIGN_STEP = 1e-6  # of the scale, for differences of the transform alone: they cost no run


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
        # By the column of each conditional variable: the random columns that its parameters depend on.
        self.parents = {
            column: parents
            for column, variable in enumerate(self.random)
            if variable.depends_on and (parents := self._random_columns(variable.depends_on))
        }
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
        fits = {variable.name: variable.fit for variable in self._as_written if variable.fit}
        return {kind: own for kind, own in (("random_fields", of_fields), ("fits", fits)) if own}

    @property
    def charts(self) -> tuple[Chart, ...]:
        """The pictures of the distributions that were fitted to measurements."""
        return tuple(chart for variable in self._as_written for chart in variable.charts)

    @property
    def warnings(self) -> tuple[str, ...]:
        """Where an input's distribution may not be the one that was meant."""
        warnings = [warning for variable in self._as_written for warning in variable.warnings]
        if self.parents and isinstance(transform := self.transform(self.start), Rosenblatt):
            for column in self.parents:
                probability, reason = transform.invalid_probability(column)
                if reason and probability > _NEGLIGIBLY_INVALID:
                    warnings.append(
                        f"The parameters of {self.names[column]} are invalid with a probability of about "
                        f"{probability:.1g}: {reason.message} Valid ones nearby are taken there."
                    )
        return tuple(warnings)

    @property
    def dependent_pairs(self) -> list[tuple[int, int]]:
        """The pairs of columns that are correlated, or of which one is conditional on the other."""
        correlated = [(i, j) for i, j, value in self.correlations if value]
        return correlated + [(column, j) for column, parents in self.parents.items() for j in parents]

    @property
    def _as_written(self) -> tuple[RandomVariable, ...]:
        return (*self.random, *(random_field.variable for random_field in self.fields.values()))

    def transform(self, design: Array) -> Nataf:
        """Return the joint distribution of the random variables at this design."""
        return self._transform(tuple(float(design[j]) for j in self.shaping))

    def transform_of(self, columns: Sequence[int]) -> Nataf:
        """Return the joint distribution of some random variables at the first design. Raises InputError."""
        for column in columns:
            for parent in sorted(set(self.parents.get(column, ())) - set(columns)):
                raise InputError(
                    f"the distribution of {self.names[column]} depends on {self.names[parent]}, which is "
                    "left out here. Take both, or give the parameter a number."
                )
        place = list(columns).index
        pairs = [(place(i), place(j), r) for i, j, r in self.correlations if {i, j} <= {*columns}]
        chosen = Variables([self.random[column] for column in columns], self.design, self.constants, pairs)
        return chosen.transform(self.start)

    def points(self, x: Array, design: Array) -> Array:
        """Return rows for the evaluator, from values (n, random variables) at one design."""
        x = np.atleast_2d(x)
        return np.hstack([x, np.broadcast_to(design, (len(x), len(self.design)))]) if self.design else x

    def design_scales_at(self, designs: Array) -> Array:
        """Return `design_scales` at designs (..., design). Those of unbounded variables grow with them."""
        grown = np.maximum(self.design_scales, _SCALE_OF_MAGNITUDE * np.abs(designs))
        return np.where([variable.bounded for variable in self.design], self.design_scales, grown)

    def nominal(self, design: Array) -> Array:
        """Return the point at this design with each random variable at its nominal value."""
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
        """Return the constants and the columns of `points`, with labels and members for positions."""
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
        """Return what a variable's column holds for this value. Raises InputError."""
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

    def importance_factors(self, gradient: Array, design: Array) -> dict[str, float]:
        """Return each random variable's fraction of the squared gradient in u. A field counts as a whole."""
        # In the correlated normals each component belongs to one variable, whatever their order.
        squares = np.linalg.solve(self.transform(design).cholesky.T, gradient) ** 2
        return {
            name: float(squares[list(columns)].sum() / squares.sum()) for name, columns in self.groups.items()
        }

    def design_jacobian(self, u: Array, design: Array) -> Array:
        """Return dx/d(design) at fixed u, as (..., random, design): equation 2.83 of SAND2006-6286."""
        return self._differentiate(lambda transform: transform.to_x(u), design)

    def mean_jacobian(self, design: Array) -> Array:
        """Return d(means)/d(design), as (random, design)."""
        return self._differentiate(lambda transform: transform.means, design)

    @cached_property
    def _sources(self) -> dict[str, frozenset[str]]:
        sources = {member: frozenset([variable.name]) for member, variable in self.members.items()}
        for name, random_field in self.fields.items():
            named = random_field.variable.depends_on
            parameters = named.union(*(sources.get(other, ()) for other in named)).intersection(self.names)
            sources[name] = parameters.union(self.names[j] for j in random_field.columns)
        return sources

    def _random_columns(self, names: Iterable[str]) -> tuple[int, ...]:
        sources = self.with_sources(names)
        return tuple(column for column, variable in enumerate(self.random) if variable.name in sources)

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
            if self.parents:
                return self._build_rosenblatt(moved)
            marginals = [variable.marginal(self.constants | moved) for variable in self.random]
            with within("correlations"):
                return Nataf(marginals, self.correlations)
        except InputError as error:
            if moved:
                where = ", ".join(f"{name} = {value:g}" for name, value in moved.items())
                error.message += f" This is at {where}: narrow the range of what the parameters name."
            raise

    def _build_rosenblatt(self, moved: Mapping[str, float]) -> Rosenblatt:
        def parameters(variable: RandomVariable, x: Array) -> dict[str, Any]:
            return variable.parameters_at(self.by_name(self.points(x, self.start)) | dict(moved))

        marginals = [
            ConditionalDistribution(self.parents[column], partial(parameters, variable), variable.build)
            if column in self.parents
            else variable.marginal({**self.constants, **moved})
            for column, variable in enumerate(self.random)
        ]
        with within("correlations"):
            transform = Rosenblatt(marginals, self.correlations)
        for column in self.parents:
            probability, reason = transform.invalid_probability(column)
            if reason and probability > _MOST_INVALID:
                reason.message += (
                    f" This has a probability of about {probability:.1g}. Truncate the variables that the "
                    "parameter names, or bound it with max() or min()."
                )
                raise reason
        return transform


def _fields_of(random: Sequence[RandomVariable]) -> dict[str, RandomField]:
    columns: dict[FieldDistribution, list[int]] = {}
    for column, variable in enumerate(random):
        if variable.coefficient_of:
            columns.setdefault(variable.coefficient_of, []).append(column)
    return {f.variable.name: RandomField(f.variable, f.expansion, tuple(own)) for f, own in columns.items()}
