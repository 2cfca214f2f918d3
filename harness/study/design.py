"""Design variables of the `variables:` section: continuous, integer, or from a catalogue."""

from collections.abc import Mapping
from math import ceil, floor, inf
from typing import Annotated, Any

from pydantic import Field

from harness.errors import InputError, within
from harness.options import Options, parse_options
from harness.problem.variables import DesignVariable, is_finite_range
from harness.study.scalars import numbers

_MAX_INTEGERS = 100_000


class DesignOptions(Options):
    """The keys of a design variable."""

    bounds: list[Annotated[float, Field(allow_inf_nan=True)] | None] | None = Field(
        None, description="The lower and the upper bound. Either may be null or `.inf`; none by default."
    )
    start: float | None = Field(None, description="The first design; the middle of the bounds by default.")
    values: Any = Field(None, description="A catalogue: the only values allowed, in place of `bounds`.")
    integer: bool = Field(False, description="Only whole numbers are allowed.")


def is_design_entry(entry: object) -> bool:
    """Return whether an entry of `variables:` states a design variable, rightly or not."""
    if not isinstance(entry, Mapping):
        return False
    keys = ("start", "bounds") if "distribution" in entry else DesignOptions.model_fields
    return any(key in entry for key in keys)


def design_variable(name: str, entry: Mapping[str, Any]) -> DesignVariable:
    """Parse an entry for which `is_design_entry` holds. Raises InputError."""
    if "distribution" in entry:
        raise InputError(
            "a variable is random or designed, not both. To truncate a normal, use lower and upper. "
            "To design its mean, add a design variable and name it, as in 'mean: b'."
        )
    if "probabilities" in entry:
        raise InputError("a random variable needs its kind. Add 'distribution: discrete'.")
    options = parse_options(DesignOptions, dict(entry))
    if "values" in entry:
        return _discrete(name, _catalogue(options), options.start)
    lower, upper = _bounds(options)
    if options.integer:
        return _discrete(name, _integers(lower, upper), options.start)
    if options.start is None and not is_finite_range(lower, upper):
        raise InputError("a range without a bound has no middle to start from. Add 'start'.")
    start = (lower + upper) / 2 if options.start is None else options.start
    if not lower <= start <= upper:
        raise InputError(
            f"{start:g} is outside the bounds [{lower:g}, {upper:g}]. Move it inside.", at=("start",)
        )
    return DesignVariable(name, start, lower, upper)


def _bounds(options: DesignOptions) -> tuple[float, float]:
    given = [None, None] if options.bounds is None else options.bounds
    bounds = [none if bound is None else bound for bound, none in zip(given, (-inf, inf), strict=False)]
    if len(given) != 2 or not bounds[0] < bounds[1]:
        raise InputError(
            "give [lower, upper], with lower below upper and with decimal points.", at=("bounds",)
        )
    return bounds[0], bounds[1]


def _catalogue(options: DesignOptions) -> tuple[float, ...]:
    if options.bounds is not None:
        raise InputError("the `values` set the bounds. Remove one of the two.", at=("bounds",))
    with within("values"):
        values = tuple(sorted(set(numbers(options.values))))
        if len(values) < 2:
            raise InputError("give at least two different values, or make the variable a constant.")
        if options.integer and any(value % 1 for value in values):
            raise InputError("these are not all whole numbers. Remove 'integer'.")
    return values


def _integers(lower: float, upper: float) -> tuple[float, ...]:
    if not upper - lower <= _MAX_INTEGERS:
        raise InputError(
            f"an integer variable needs finite bounds, at most {_MAX_INTEGERS:,} apart. "
            "Narrow them, or remove 'integer'.",
            at=("bounds",),
        )
    if floor(upper) <= ceil(lower):
        raise InputError("the bounds hold fewer than two whole numbers. Widen them.", at=("bounds",))
    return tuple(map(float, range(ceil(lower), floor(upper) + 1)))


def _discrete(name: str, allowed: tuple[float, ...], start: float | None) -> DesignVariable:
    variable = DesignVariable(name, allowed[len(allowed) // 2], allowed[0], allowed[-1], allowed=allowed)
    if start is None:
        return variable
    with within("start"):
        variable.require_allowed(start)
    return DesignVariable(name, start, variable.lower, variable.upper, allowed=allowed)
