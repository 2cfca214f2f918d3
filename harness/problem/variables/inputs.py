"""All variables of a study: the columns of a point, their joint distribution, and what a model is given."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cached_property, lru_cache, partial
from math import isfinite
from numbers import Real
from typing import Any

import numpy as np

from harness.arrays import Array
from harness.charts import Chart
from harness.errors import InputError, suggest, within
from harness.numerics.probability import Nataf
from harness.numerics.probability.discrete import Discrete, Seed
from harness.numerics.probability.rosenblatt import ConditionalDistribution, Rosenblatt
from harness.problem.variables.kinds import (
    SCALE_OF_MAGNITUDE,
    Constant,
    DesignVariable,
    EpistemicVariable,
    FieldDistribution,
    RandomField,
    RandomVariable,
)

# Of the probability that a conditional variable's parameters are invalid: beyond these, an error, a warning.
_MOST_INVALID, _NEGLIGIBLY_INVALID = 1e-3, 1e-9
_DESIGN_STEP = 1e-6  # of the scale, for differences of the transform alone: they cost no run


class Variables:
    """All inputs of a study. A point is a row over `names`: the random, then the design variables.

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
        """The fields and fits as plain data for result.json, by kind and then by variable."""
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
        grown = np.maximum(self.design_scales, SCALE_OF_MAGNITUDE * np.abs(designs))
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
        """Yield the names of numbers, and for text each test `name == 'label'` that a formula may make."""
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
