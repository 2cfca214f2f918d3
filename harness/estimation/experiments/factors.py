"""The factors of a parameter study: the variables that it varies, from its options or from a table."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from pydantic import Field

from harness.arrays import Array
from harness.errors import InputError, suggest, within
from harness.estimation.experiments.table import ResponseListOptions
from harness.numerics.probability import Marginal
from harness.numerics.probability.discrete import Discrete
from harness.options import Options, parse_options
from harness.problem.variables import Variables, is_finite_range
from harness.tables import Table

_FEW_VALUES = 12  # a discrete variable with no more takes them all


class RangeOptions(Options):
    """The range of one factor."""

    lower: float | None = Field(None, description="The first value.")
    upper: float | None = Field(None, description="The last value.")
    levels: int | None = Field(None, ge=2, le=10**6, description="The number of values, for this variable.")


class FactorOptions(ResponseListOptions):
    """The options that choose the factors."""

    vary: list[str] | dict[str, Any] | None = Field(
        None,
        description="The variables to vary; all by default. A name may be given a list of values, or "
        "`{lower, upper, levels}`. The others stay at their nominal values.",
    )
    deviations: float = Field(
        3,
        gt=0,
        le=8,
        description="A random variable's range, in standard deviations either side of its mean.",
    )


@dataclass(frozen=True)
class Factor:
    """A variable with the levels that it takes."""

    name: str
    values: Array  # as the variable's column holds them
    labels: tuple[str, ...] = ()  # of a categorical variable, one for each value
    discrete: bool = False

    @property
    def level_names(self) -> list[str]:
        """The levels as text."""
        return list(self.labels) or [f"{value:.6g}" for value in self.values]

    def at(self, fractions: Array) -> Array:
        """Map fractions of the range to values. Both ends are met exactly."""
        return np.asarray((1 - fractions) * self.values.min() + fractions * self.values.max())


def parse_factors(options: FactorOptions, variables: Variables, levels: int) -> list[Factor]:
    """Return the factors of `options.vary`, by default with `levels` values each. Raises InputError."""
    vary = variables.names if options.vary is None else options.vary
    if not vary:
        raise InputError("there is nothing to vary. Give a variable a distribution or bounds.", at=("vary",))
    factors: list[Factor] = []
    for position, name in enumerate(vary):
        with within("vary", name if isinstance(vary, dict) else position):
            given = vary[name] if isinstance(vary, dict) else None
            if name in variables.fields and given is not None:
                raise InputError(f"{name} is a field, whose coefficients are varied. Give it no range.")
            for own in [variables.names[j] for j in variables.groups.get(name, ())] or [name]:
                require_column(own, variables)
                if any(factor.name == own for factor in factors):
                    raise InputError(f"'{own}' is listed twice. Remove one.")
                factors.append(_factor(own, given, variables, levels, options.deviations))
    return factors


def require_column(name: str, variables: Variables) -> None:
    """Raise InputError unless `name` is a variable that can be varied."""
    if name in variables.constants:
        raise InputError(
            f"'{name}' is a constant. To vary it, give it a range: {name}: {{bounds: [..., ...]}}."
        )
    if name in variables.members:
        raise InputError(f"'{name}' belongs to the sets of {variables.members[name].name}. Vary that.")
    if name not in variables.names:
        raise InputError(f"there is no variable '{name}'. {suggest(name, variables.names)}")


def require_continuous(factors: Sequence[Factor], who: str) -> None:
    """Raise InputError, naming the method or design `who`, if a factor is discrete."""
    for factor in factors:
        if factor.discrete:
            raise InputError(
                f"{who} needs continuous variables, and {factor.name} is "
                f"{'categorical' if factor.labels else 'discrete'}. Leave it out of `vary`, "
                "or use the method 'doe' with a factorial design or an orthogonal array.",
                at=("vary",),
            )


def _factor(name: str, given: Any, variables: Variables, levels: int, deviations: float) -> Factor:
    column, size = variables.names.index(name), len(variables.random)
    marginal = variables.transform(variables.start).marginals[column] if column < size else None
    labels = variables.categorical[name].labels if name in variables.categorical else ()
    allowed = variables.allowed.get(column)
    if isinstance(given, list):
        values = np.array([variables.code(name, value) for value in given])
    elif given is not None and (labels or not isinstance(given, dict)):
        raise InputError(f"give a list of values{'' if labels else ', or {lower: ..., upper: ...}'}.")
    elif allowed is not None and not given and len(allowed) <= _FEW_VALUES:
        values = allowed
    elif isinstance(marginal, Discrete) and not given and (labels or len(marginal.values) <= _FEW_VALUES):
        values = marginal.values
    else:
        own = parse_options(RangeOptions, given)
        if marginal is None:
            ends = [variables.lower[column - size], variables.upper[column - size]]
        else:
            ends = [_range_end(marginal, side * deviations) for side in (-1, 1)]
        lower, upper = (
            ends[0] if own.lower is None else own.lower,
            ends[1] if own.upper is None else own.upper,
        )
        if not is_finite_range(lower, upper):
            raise InputError(
                f"{name} has no finite range to vary over. Give it bounds, "
                f"or a range under 'vary': {name}: {{lower: ..., upper: ...}}."
            )
        if not lower < upper:
            raise InputError(f"the range runs from {lower:g} to {upper:g}. Put upper above lower.")
        fractions = np.linspace(0, 1, own.levels or levels)
        # Free of round-off, so that a finer study meets the runs of a coarser one again.
        values = np.array([float(f"{value:.15g}") for value in (1 - fractions) * lower + fractions * upper])
        values[np.abs(values) < 1e-14 * (upper - lower) * (lower < 0 < upper)] = 0.0
        if isinstance(marginal, Discrete):
            values = np.unique(marginal.from_normal(marginal.to_normal(values)))
        elif allowed is not None:
            values = np.unique([allowed[np.argmin(np.abs(allowed - value))] for value in values])
    if len(set(values)) < max(len(values), 2):
        raise InputError("give at least two values, each of them once.")
    chosen = tuple(labels[int(value)] for value in values) if labels else ()
    return Factor(name, values, chosen, column in variables.discrete or allowed is not None)


def _range_end(marginal: Marginal, deviations: float) -> float:
    """Return the mean plus so many standard deviations, or else the support's end or the quantile."""
    lower, upper = marginal.support
    end = float(np.clip(marginal.mean + deviations * marginal.std, lower, upper))
    if marginal.discrete or np.isfinite(marginal.log_density(np.array(end))):
        return end
    return float(marginal.from_normal(np.array(deviations)))


class IgnoreOptions(Options):
    """The option of the methods that read a table."""

    ignore: list[str] = Field([], description="Columns of the table that are not to be read, such as notes.")


def variable_columns(table: Table, variables: Variables, others: Collection[str]) -> dict[str, Array]:
    """Read the columns of a table that set variables, by name.

    `others` are the headings that have another use. Any other heading raises InputError, so that a misspelt
    one does not leave a variable at its nominal value.
    """
    columns = {}
    for name in table.header:
        if name in others:
            continue
        if name in variables.categorical:
            columns[name] = np.array(
                [_code(table, variables, name, *cell) for cell in enumerate(table.texts(name))]
            )
        elif name in [variables.names[column] for column in variables.allowed]:
            cells = enumerate(table.numbers(name).tolist())
            columns[name] = np.array([_code(table, variables, name, *cell) for cell in cells])
        elif name in variables.names:
            columns[name] = table.numbers(name)
        elif name in variables.constants:
            raise table.error(f"'{name}' is a constant. To vary it, write {name}: {{bounds: [..., ...]}}.")
        elif not table.is_remarks(name):
            cure = suggest(name, [*variables.names, *others])
            raise table.error(f"the column '{name}' is not known. {cure} Or list it under `ignore`.")
    return columns


def _code(table: Table, variables: Variables, name: str, row: int, value: str | float) -> float:
    try:
        return variables.code(name, value)
    except InputError as error:
        raise table.error(error.message, row) from None
