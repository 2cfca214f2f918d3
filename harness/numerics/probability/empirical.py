"""The distribution of a sample, such as the draws of a posterior.

It is a monotone cubic x(z) through some of the draws, which are its knots. They start evenly spaced in the
standard normal z, so that sampling noise is smoothed, and more are added wherever the draws contradict the
curve. An atom, a value that many draws share, is a flat piece of the curve. A gap is a jump.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from math import inf, sqrt

import numpy as np
from scipy import special

from harness.arrays import Array, Indices, Mask
from harness.numerics.probability.marginals import Marginal, normal_log_density

LEAST_DRAWS = 30
_KNOT_SPACING = 0.5  # in z
_BEYOND_KNOTS = 10  # draws, so that no tail rests on the most extreme one
_GRID = np.linspace(-20, 20, 8001)
_NEIGHBOURS = 10  # on each side: they show what is a usual spacing or a usual number of ties
_GAP = 30  # times the usual spacing, which chance exceeds about once in 100,000 spacings
_NARROWEST_GAP = 0.02  # standard deviations
_IN_GAP = 1e-4  # of one draw's probability, which keeps the curve continuous
_KOLMOGOROV = 1.8  # the statistic's critical value at the level 0.003
_TAIL_LEVEL = 1e-3
_HEAVY_ATOM = 0.02  # a lighter one may be a Markov chain that stuck, and leaves the variable continuous


@dataclass(frozen=True, eq=False)
class Empirical(Marginal):
    """The distribution of `draws` (n,).

    Beyond the knots its tails are normal. Draws of one sign keep it: their tail towards zero is lognormal.
    """

    draws: Array

    @cached_property
    def _sample(self) -> "_DistinctDraws":
        return _DistinctDraws(self.draws, keeps_sign=0.0 in self.support)

    @cached_property
    def _curve(self) -> tuple[Array, Array, Array]:
        return self._sample.fit()

    @property
    def atoms(self) -> dict[float, float]:
        """The probability of each value that has one of its own."""
        sample = self._sample
        masses = sample.counts[sample.is_atom] / len(self.draws)
        return dict(zip(sample.values[sample.is_atom].tolist(), masses.tolist(), strict=True))

    @property
    def largest_smoothed_tie(self) -> int:
        """The most draws that share a value which is no atom. Such ties are taken for rounding."""
        return int(self._sample.counts[~self._sample.is_atom].max(initial=0))

    @property
    def discrete(self) -> bool:
        return max(self.atoms.values(), default=0.0) >= _HEAVY_ATOM

    def from_normal(self, z: Array) -> Array:
        return np.asarray(np.interp(z, self._curve[0], self._curve[1]))

    def to_normal(self, x: Array) -> Array:
        z = np.interp(x, self._curve[1], self._curve[0], left=-inf, right=inf)
        for atom in np.flatnonzero(self._sample.is_atom):
            z = np.where(x == self._sample.values[atom], special.ndtri(self._sample.middles[atom]), z)
        return np.asarray(z)

    def slope(self, z: Array) -> Array:
        return np.asarray(np.interp(z, self._curve[0], self._curve[2]))

    def log_density(self, x: Array) -> Array:
        """Return the logarithm of the density, or at an atom that of its probability."""
        z = self.to_normal(x)
        with np.errstate(divide="ignore", invalid="ignore"):
            densities = normal_log_density(z) - np.log(self.slope(z))
        for value, mass in self.atoms.items():
            densities = np.where(x == value, np.log(mass), densities)
        return np.asarray(densities)

    @cached_property
    def mean(self) -> float:
        return self._expectation(self._curve[1])

    @cached_property
    def std(self) -> float:
        return sqrt(self._expectation((self._curve[1] - self.mean) ** 2))

    @property
    def support(self) -> tuple[float, float]:
        return 0.0 if self.draws.min() >= 0 else -inf, 0.0 if self.draws.max() <= 0 else inf

    def _expectation(self, values: Array) -> float:
        z = self._curve[0]
        return float(np.average(values, weights=np.exp(normal_log_density(z)) * np.gradient(z)))


class _DistinctDraws:
    """The distinct values of a sample, in rising order, with its atoms and gaps."""

    def __init__(self, draws: Array, *, keeps_sign: bool) -> None:
        self.values, self.counts = np.unique(draws, return_counts=True)
        self._size, self._keeps_sign = len(draws), keeps_sign
        self._ends = np.cumsum(self.counts) / self._size
        self.middles = self._ends - self.counts / 2 / self._size
        # Rounding, and a Markov chain's rejections, repeat a value about as often as its neighbours.
        stands_out = self.counts >= 4 * _usual(self.counts.astype(float)) + 1
        self.is_atom: Mask = (self.counts >= 0.1 * self._size) & (self.counts >= 4)
        self.is_atom |= stands_out & (self.counts >= np.clip(0.02 * self._size, 5, 20))
        spacings = np.diff(self.values)
        self._is_gap = (spacings > _GAP * _usual(spacings)) & (spacings > _NARROWEST_GAP * draws.std())

    def fit(self) -> tuple[Array, Array, Array]:
        """Return z, x and dx/dz on a fine grid, for a curve that the draws do not contradict."""
        reach = -special.ndtri(min(_BEYOND_KNOTS / self._size, 0.1))
        even = special.ndtr(np.linspace(-reach, reach, 2 * round(reach / _KNOT_SPACING) + 1))
        is_knot = self.is_atom | np.pad(self._is_gap, (0, 1)) | np.pad(self._is_gap, (1, 0))
        is_knot |= np.convolve(self.is_atom, [1, 0, 1], "same") > 0
        is_knot[[np.abs(self.middles - probability).argmin() for probability in even]] = True
        while True:
            knots = np.flatnonzero(is_knot)
            z, x, _ = curve = self._curve_through(knots)
            fitted = np.interp(self.values, x, z)
            if not (misfits := [*self._inner_misfits(knots, fitted), *self._tail_misfits(knots, fitted)]):
                return curve
            is_knot[misfits] = True

    def _inner_misfits(self, knots: Indices, fitted: Array) -> list[int]:
        """Return the worst draw between each two knots where Kolmogorov's test rejects the curve."""
        errors = np.abs(special.ndtr(fitted) - self.middles) * self._size
        return [
            first + 1 + int(errors[first + 1 : last].argmax())
            for first, last in pairwise(knots.tolist())
            if last > first + 1
            and errors[first + 1 : last].max() > _KOLMOGOROV * np.linalg.norm(self.counts[first + 1 : last])
        ]

    def _tail_misfits(self, knots: Indices, fitted: Array) -> list[int]:
        """Return the innermost draw of each tail beyond which there are too many draws for the curve."""
        misfits = []
        for outer, side in ((np.arange(knots[0]), 1), (np.arange(len(fitted) - 1, knots[-1], -1), -1)):
            expected = self._size * special.ndtr(side * fitted[outer])
            unlikely = special.pdtrc(np.arange(len(outer)), expected) < _TAIL_LEVEL
            misfits += outer[unlikely][-1:].tolist()
        return misfits

    def _curve_through(self, knots: Indices) -> tuple[Array, Array, Array]:
        from scipy.interpolate import CubicHermiteSpline

        z, x, jumps = self._knot_points(knots)
        secants = np.diff(x) / np.diff(z)
        with np.errstate(divide="ignore"):  # Fritsch and Butland's harmonic means keep the cubic monotone
            inner = 2 / (1 / secants[1:] + 1 / secants[:-1])
        smooth = ~jumps & (secants > 0)
        rises, runs = np.diff(x)[smooth], np.diff(z)[smooth]
        first, last = (_tail_derivative(rises[::side], runs[::side]) for side in (1, -1))
        derivatives = [min(first, 3 * secants[0]), *inner, min(last, 3 * secants[-1])]
        spline = CubicHermiteSpline(z, x, derivatives)

        grid = np.union1d(_GRID, np.linspace(z[:-1], z[1:], 8, endpoint=False))
        grid = np.union1d(grid, z)
        inside = np.clip(grid, z[0], z[-1])
        values = np.where(np.isin(inside, z), np.interp(inside, z, x), spline(inside))
        derivatives_on_grid = np.select([grid < z[0], grid > z[-1]], [first, last], spline(inside, 1))
        beyond = derivatives_on_grid * (grid - inside)
        inwards = (beyond * values < 0) & self._keeps_sign
        decay = np.exp(np.divide(beyond, values, out=np.zeros_like(beyond), where=inwards))
        values = np.where(inwards, values * decay, values + beyond)
        if self._keeps_sign:  # a knot at zero has no room for a lognormal tail
            values = np.maximum(values, 0) if self.values[0] >= 0 else np.minimum(values, 0)
        return grid, values, np.maximum(derivatives_on_grid, 0) * decay

    def _knot_points(self, knots: Indices) -> tuple[Array, Array, Mask]:
        """Return z and x of the knots, and which pieces between them are gaps.

        A draw stands in the middle of its probability. An atom takes all of it, and so does the edge of a
        gap on that side.
        """
        margin = _IN_GAP / self._size
        gap_below, gap_above = np.pad(self._is_gap, (1, 0)), np.pad(self._is_gap, (0, 1))
        points = []
        for k in knots.tolist():
            start = self._ends[k - 1] + margin if k else 0.0
            end = self._ends[k] - margin if k + 1 < len(self.values) else 1.0
            own = [(start, k, False)] if self.is_atom[k] or gap_below[k] else []
            own += [(end, k, gap_above[k])] if self.is_atom[k] or gap_above[k] else []
            points += own or [(self.middles[k], k, False)]
        probabilities, rows, jumps = map(np.array, zip(*points, strict=True))
        return np.clip(special.ndtri(probabilities), _GRID[0], _GRID[-1]), self.values[rows], jumps[:-1]


def _usual(sizes: Array) -> Array:
    """Return the median of each entry's neighbours, on the side where that is larger."""
    windows = np.lib.stride_tricks.sliding_window_view(np.pad(sizes, _NEIGHBOURS, "reflect"), _NEIGHBOURS)
    medians = np.median(windows, axis=1)
    return np.asarray(np.maximum(medians[: len(sizes)], medians[_NEIGHBOURS + 1 :]))


def _tail_derivative(rises: Array, runs: Array) -> float:
    """Return dx/dz over the first pieces of a curve, of which enough are taken to average the noise."""
    count = np.searchsorted(np.cumsum(runs), 0.7 * _KNOT_SPACING) + 1
    return float(rises[:count].sum() / runs[:count].sum())
