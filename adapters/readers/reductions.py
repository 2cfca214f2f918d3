"""One number from a curve. Each takes the points as a stream, so the curve may be of any length."""

import math
from collections.abc import Iterable
from itertools import chain, pairwise

from harness.errors import Unreadable

from .cells import Number

# Each reduction of a whole series x, as a formula.
SUMMARIES = {"min": "min(x)", "max": "max(x)", "max_abs": "max(abs(x))", "sum": "sum(x)"}
SUMMARIES |= {"mean": "sum(x) / sum(0 * x + 1)"}

type Point = tuple[Number, Number]  # abscissa, ordinate


def summarise(numbers: Iterable[Number], how: str | None) -> Number:
    """Return one of the `SUMMARIES` of the numbers."""
    if how in ("min", "max"):
        return (min if how == "min" else max)(numbers, key=lambda number: number.value)
    if how == "max_abs":
        largest = max(numbers, key=lambda number: abs(number.value))
        return largest._replace(value=abs(largest.value))
    rest = iter(numbers)
    finest = next(rest)
    total, terms = finest.value, 1
    for number in rest:
        total, terms = total + number.value, terms + 1
        finest = _finer(finest, number)
    return finest.with_value(total / terms if how == "mean" else total)


def integral(points: Iterable[Point]) -> Number:
    """Integrate a curve by the trapezoidal rule."""
    slices = (_blend(y0, y1, 0.5, scale=x1.value - x0.value) for (x0, y0), (x1, y1) in pairwise(points))
    if (first := next(slices, None)) is None:
        raise Unreadable("the curve has only one point")
    return summarise(chain([first], slices), "sum")


def value_at(points: Iterable[Point], abscissa: float) -> Number:
    """Interpolate linearly. A curve that passes `abscissa` twice, or never, has no value there."""
    found: Number | None = None
    low, high = math.inf, -math.inf
    previous: Point | None = None
    for x, y in points:
        low, high = min(low, x.value), max(high, x.value)
        here = None
        if math.isclose(x.value, abscissa, rel_tol=1e-12):
            here = y
        elif previous and _straddle(previous[0].value, x.value, abscissa):
            here = _blend(previous[1], y, (abscissa - previous[0].value) / (x.value - previous[0].value))
        if here and found and not math.isclose(here.value, found.value, rel_tol=1e-9):
            raise Unreadable(f"the curve passes {abscissa:g} more than once, with different values", y.line)
        found, previous = found or here, (x, y)
    if found is None:
        raise Unreadable(f"the curve runs from {low:g} to {high:g}, and does not reach {abscissa:g}")
    return found


def crossings(points: Iterable[Point], level: float) -> Iterable[Number]:
    """Yield each abscissa at which the curve crosses `level`. A touch is no crossing."""
    side: Point | None = None  # the last point off the level
    reached: Number | None = None  # where the curve has come onto the level since
    for x, y in points:
        if y.value == level:
            reached = reached or x
            continue
        if side and _straddle(side[1].value, y.value, level):
            between = _blend(side[0], x, (level - side[1].value) / (y.value - side[1].value))
            # The abscissas are often round numbers, so the ordinates tell the precision.
            yield _finer(y, side[1]).with_value((reached or between).value)
        side, reached = (x, y), None


def _straddle(a: float, b: float, level: float) -> bool:
    return a < level < b or b < level < a


def _blend(a: Number, b: Number, share: float, scale: float = 1.0) -> Number:
    return _finer(b, a).with_value(scale * (a.value + share * (b.value - a.value)))


def _finer(a: Number, b: Number) -> Number:
    return b if b.digits > a.digits else a
