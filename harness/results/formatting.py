"""Numbers and units as a person reads them."""

from collections.abc import Mapping
from decimal import ROUND_CEILING, ROUND_FLOOR, ROUND_HALF_EVEN, Context, Decimal
from math import floor, isfinite, isnan, log10

from harness.errors import InputError
from harness.problem.estimate import Estimate
from harness.problem.formula.syntax import Node, parse

type Interval = tuple[float, float]

_MOST_DIGITS = 6
_KEEP_UNIT = ("abs", "max", "min", "sum", "nominal", "mean", "std", "quantile", "level")


def number(value: float, digits: int = _MOST_DIGITS) -> str:
    """Return a number that has no interval."""
    return "no value" if isnan(value) else f"{value:.{digits}g}"


def with_interval(value: float, interval: Interval | None, digits: int = _MOST_DIGITS) -> tuple[str, str]:
    """Return a value to the digits that its interval supports, and the interval, rounded outward.

    The shorter arm of the interval keeps one significant digit, or two if it starts with 1 or 2.

    Args:
        digits: For a value with no interval, whose second text is empty.
    """
    if interval is None:
        return number(value, digits), ""
    arms = [arm for end in interval if (arm := abs(end - value)) > 0 and isfinite(arm)]
    if not arms:
        return number(value, digits), " to ".join(number(end, digits) for end in interval)
    place = floor(log10(min(arms) / 3))
    lower, upper = _rounded(interval[0], place, ROUND_FLOOR), _rounded(interval[1], place, ROUND_CEILING)
    return _rounded(value, place, ROUND_HALF_EVEN), f"{lower} to {upper}"


def estimate_texts(estimate: Estimate) -> tuple[str, str]:
    """Return the value of an estimate and its interval, as `with_interval` does."""
    return with_interval(estimate.value, estimate.interval)


def _rounded(value: float, place: int, rounding: str) -> str:
    """Round to a multiple of 10^place, though to two significant digits at least."""
    if not value or not isfinite(value):
        return number(value + 0.0)
    digits = min(max(floor(log10(abs(value))) - place + 1, 2), _MOST_DIGITS)
    # The first rounding keeps round-off from pushing an end outward by a whole digit.
    rounded = Context(digits, rounding).create_decimal(Decimal(f"{value:.12g}"))
    if 1e-4 <= abs(float(rounded)) < 1e6:
        return f"{float(rounded):.{max(digits - 1 - rounded.adjusted(), 0)}f}"
    return f"{float(rounded):.{digits - 1}e}"


def unit_of(text: str, units: Mapping[str, str]) -> str:
    """Return the unit of a name, or of a formula or statistic that plainly has its unit; else nothing."""
    try:
        return units.get(text) or _unit(parse(text), units) if units else ""
    except InputError:
        return ""


def _unit(node: Node, units: Mapping[str, str]) -> str:
    if node.kind == "name":
        return units.get(node.label, "")
    if node.kind in ("negate", "index", "slice") or (node.kind == "call" and node.label in _KEEP_UNIT):
        return _unit(node.operands[0], units)
    if node.kind == "arithmetic" and set(node.operators) <= {"+", "-"}:
        found = {_unit(part, units) for part in node.operands if part.kind != "number"}
        return found.pop() if len(found) == 1 else ""
    return ""
