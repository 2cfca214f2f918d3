"""Curves of several runs on one grid of their abscissa, so that they can be combined point by point."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from harness.arrays import Array
from harness.problem.array_rows import ArrayRows

type RunCurves = Mapping[str, Array]
"""The curves of one run, by name."""

_USUAL_ABSCISSA = re.compile(r"t|(.*_)?(times?|freq|frequency|frequencies)(_.*)?", re.IGNORECASE)
_RUNS_COMPARED = 32
_ROUND_OFF = 1e-9  # of the range of an abscissa
_EVEN = 1e-3  # of a step: what few printed digits do to an even grid


def is_monotone(x: Array) -> bool:
    """Return whether x (m,) only rises or only falls. It may repeat a value, as between two load steps."""
    steps = np.diff(x)
    return bool(steps.any() and ((steps >= 0).all() or (steps <= 0).all()))


def abscissa_of(name: str, runs: Sequence[RunCurves]) -> str | None:
    """Return the curve that `name` is plotted against, which may be itself, or None if there is none.

    It is monotone, and as long as `name` in every run. Of several, it is one named for a time or a
    frequency, then one that is the same in all runs.
    Failing those, it must be the first curve of that length.
    """
    alike = [other for other in runs[0] if all(len(run[other]) == len(run[name]) for run in runs)]
    monotone = [other for other in alike if all(is_monotone(run[other]) for run in runs)]
    fixed = [other for other in monotone if len(runs) > 1 and _is_fixed([run[other] for run in runs])]
    named = [other for other in monotone if _USUAL_ABSCISSA.fullmatch(other)]
    first = [other for other in monotone if other == alike[0]]
    ranked = [*named, *fixed, *first]
    return ranked[0] if ranked and len(alike) > 1 else None


def interpolate(x: Array, y: Array, at: Array) -> tuple[Array, Array]:
    """Return a cubic spline through a curve at the abscissae `at`, and an estimate of its error.

    `x` is monotone. Both results are NaN beyond it. The error is the difference from a spline of another
    degree.
    """
    from scipy.interpolate import make_interp_spline

    x, last = np.unique(x[::-1], return_index=True)
    y, margin = y[::-1][last], _ROUND_OFF * np.ptp(x)
    inside = (at >= x[0] - margin) & (at <= x[-1] + margin)
    splines = np.full((2, len(at)), np.nan)
    if np.isfinite(y).all():
        for values, degree in zip(splines, (min(3, len(x) - 1), 5 if len(x) > 5 else 1), strict=True):
            values[inside] = make_interp_spline(x, y, degree)(at[inside])
    return splines[0], splines[0] - splines[1]


@dataclass
class CurveGrid:
    """The points at which one curve is compared between runs.

    Attributes:
        abscissa: the curve that `points` are values of. With None, they are positions.
        reached: the positions in `points` that every run so far has covered. It is empty once a run
            does not fit the grid at all.
        passed_over: a curve that may be the abscissa, though nothing shows that it is.
        interpolated: whether some run had other points.
    """

    name: str
    abscissa: str | None
    points: Array
    reached: range
    passed_over: str | None = None
    interpolated: bool = False

    @classmethod
    def of(
        cls, name: str, curves: Mapping[str, ArrayRows], against: Mapping[str, str | None]
    ) -> "CurveGrid | None":
        """Return the grid of the curve `name` from a batch of runs, or None if none of them gave it.

        Args:
            curves: all array responses of the batch.
            against: the abscissae that the user has named, by curve; None for comparing by position.
        """
        if not (runs := first_runs(curves, name)):
            return None
        abscissa, passed_over = against.get(name) if name in against else abscissa_of(name, runs), None
        if abscissa is not None and abscissa not in runs[0]:
            return None
        if abscissa is not None and name not in against and not _is_grid(abscissa, runs):
            abscissa, passed_over = None, abscissa
        if abscissa is None:
            points = np.arange(len(runs[0][name]), dtype=float)
        else:
            points = min((run[abscissa] for run in runs), key=lambda x: (np.ptp(x), -len(x)))
        return cls(name, abscissa, points, range(len(points)), passed_over)

    def align(self, curves: Mapping[str, ArrayRows], row: int) -> tuple[Array, Array]:
        """Return the curve of one run at `points`, and the error of interpolating it. Narrow `reached`.

        The curve is NaN if the run gave none. Beyond its ends, it keeps its nearest value.
        """
        y, exact = curves[self.name][row], np.zeros(len(self.points))
        x = self.points if self.abscissa is None else curves[self.abscissa][row]
        if y is None or x is None or not np.isfinite(x).all():
            return exact + np.nan, exact
        if len(x) == len(y) and np.array_equal(x, self.points):
            return y, exact
        if len(x) != len(y) or not is_monotone(x):
            self.reached = range(0)
            return exact + np.nan, exact
        self.interpolated = True
        nearest = np.clip(self.points, x.min(), x.max())
        inside = np.flatnonzero(np.abs(nearest - self.points) <= _ROUND_OFF * np.ptp(x))
        first, last = (int(inside[0]), int(inside[-1])) if len(inside) else (0, -1)
        self.reached = range(max(self.reached.start, first), min(self.reached.stop, last + 1))
        values, errors = interpolate(x, y, nearest)
        return (self.points, exact) if self.name == self.abscissa else (values, np.nan_to_num(errors))

    def warning(self) -> str | None:
        """Return what the user must know of how the runs were combined, if anything."""
        name, abscissa = self.name, self.abscissa
        if not self.reached and abscissa is None:
            return f"The curve {name} was not fitted, since its length differs between runs."
        if not self.reached:
            return (
                f"The curve {name} was not fitted. Its abscissa {abscissa} must be as long, must only rise "
                "or only fall, and must have a range that all runs share."
            )
        if len(self.reached) < len(self.points) and name != abscissa:
            first, last = self.points[[self.reached[0], self.reached[-1]]]
            return (
                f"The curve {name} is given for {abscissa} from {first:g} to {last:g}, which all runs reach."
            )
        if self.passed_over not in (None, name):
            return (
                f"The curve {name} is compared between runs by position. If {self.passed_over} is its "
                f"abscissa, add `against: {{{name}: {self.passed_over}}}`. If not, put null there."
            )
        return None


def first_runs(curves: Mapping[str, ArrayRows], name: str) -> list[RunCurves]:
    """Return the first few runs that gave the curve `name`, with the curves that all of those gave."""
    runs: list[dict[str, Array]] = []
    for row in range(len(curves[name])):
        if (own := curves[name][row]) is not None and len(own):
            runs.append({key: y for key, rows in curves.items() if (y := rows[row]) is not None and len(y)})
        if len(runs) == _RUNS_COMPARED:
            break
    shared = [key for key in curves if all(key in run for run in runs)]
    return [{key: run[key] for key in shared} for run in runs]


def _is_fixed(arrays: Sequence[Array]) -> bool:
    return all(np.array_equal(x, arrays[0]) for x in arrays)


def _is_grid(abscissa: str, runs: Sequence[RunCurves]) -> bool:
    """Return whether a monotone curve is plainly a grid, and not a result such as a deflection."""
    arrays = [run[abscissa] for run in runs]
    return (
        bool(_USUAL_ABSCISSA.fullmatch(abscissa))
        or len(set(map(len, arrays))) > 1
        or _is_fixed([x[[0, -1]] for x in arrays])
        or all(len(x) > 4 and np.ptp(np.diff(x)) <= _EVEN * np.ptp(x) / len(x) for x in arrays)
    )
