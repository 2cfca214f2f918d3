"""Emulating many elements of an array at once, and choosing the few that can govern its peak."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from harness.arrays import Array, Indices
from harness.numerics.chaos.regression import select_terms
from harness.numerics.gp.kernels import Kernel, Observations, Stationary
from harness.numerics.gp.process import GaussianProcess
from harness.numerics.gp.training import initial_kernel, train

_MOST_ELEMENTS = 64
_SYNTHETIC_RUNS = 600
_NEGLIGIBLE_GAP = 1e-3  # of the peak's standard deviation: what the chosen elements may miss it by
_PAIRED_INPUTS = 14  # of an element's most telling inputs, whose products are candidate terms
_GROWN_TERMS = 24
_STAGES, _LEAST_GAIN = 4, 0.5  # in the logarithm of the squared error
_EXACT = 1e-3  # of an element's standard deviation
_BLOCK = 1024
_SHARED_OUTPUTS = 4  # principal components on which the shared kernel is trained
_RIDGE_DIRECTIONS = 4
_TRAINED_RUNS = 320


def governing_elements(values: Array, rng: np.random.Generator) -> Indices:
    """Return a few columns of `values` (runs, elements) whose greatest is nearly that of all columns.

    That must hold at the runs, and also at synthetic ones that scatter twice as widely with the same
    correlations: an element that has never governed may do so in the tail.
    """
    centred = values - values.mean(axis=0)
    mixing = 2 * rng.standard_normal((_SYNTHETIC_RUNS, len(values))) / np.sqrt(len(values))
    synthetic = values.mean(axis=0) + mixing @ centred
    peaks = synthetic.max(axis=1)
    cases = np.vstack([values, synthetic[peaks >= np.median(peaks)]])
    peaks, allowed = cases.max(axis=1), _NEGLIGIBLE_GAP * values.max(axis=1).std()
    candidates = np.unique(cases.argmax(axis=1))
    gaps, chosen = np.full(len(cases), np.inf), list[int]()
    shortfalls = peaks[:, None] - cases[:, candidates]
    while gaps.mean() > allowed and len(chosen) < min(_MOST_ELEMENTS, len(candidates)):
        chosen.append(int(np.minimum(shortfalls, gaps[:, None]).sum(axis=0).argmin()))
        gaps = np.minimum(gaps, shortfalls[:, chosen[-1]])
    return np.unique(candidates[chosen])


@dataclass(frozen=True)
class SparsePolynomial:
    """A polynomial whose terms are products of three columns of [1, inputs]."""

    factors: Indices  # (terms, 3), each row rising
    coefficients: Array
    error: float  # the standard deviation of its error at a new point, by leave-one-out

    @classmethod
    def fit(cls, points: Array, values: Array) -> "SparsePolynomial":
        """Select terms by orthogonal least squares: linear ones, and then again with products of those in."""
        padded, targets = _padded(points), (values - values[0])[:, None]
        linear = np.column_stack([np.zeros((len(padded), 2), dtype=np.intp), np.arange(len(padded))])
        factors, best = linear, (np.inf, linear)
        exact = np.log(_EXACT**2 * len(values) * values.var() + 1e-300)
        for _ in range(_STAGES):
            rows, score = select_terms(padded[factors].prod(axis=1), targets)
            if score < best[0]:
                best, gain = (score, factors[rows]), best[0] - score
            if score > best[0] or gain < _LEAST_GAIN or score < exact:
                break
            open_terms = [term[1:] for term in factors[rows][:_GROWN_TERMS] if not term[0]]
            inputs = [j for j in dict.fromkeys(factors[rows].ravel()) if j][:_PAIRED_INPUTS]
            # An input may have no effect of its own, as an area has none on a stress whose mean is zero.
            grown = [
                (j, *term)
                for k, term in enumerate(open_terms)
                for j in (inputs if k > 5 else range(len(padded)))
            ]
            factors = np.unique(np.sort(np.vstack([linear, factors[rows], np.array(grown)]), axis=1), axis=0)
        coefficients = np.linalg.lstsq(padded[best[1]].prod(axis=1).T, values)[0]
        return cls(best[1], coefficients, float(np.sqrt(np.exp(best[0]) / len(values))))

    def __call__(self, padded: Array) -> Array:
        first, second, third = self.factors.T
        terms = padded[third]
        terms *= padded[second]
        terms *= padded[first]
        return np.asarray(self.coefficients @ terms)


@dataclass(frozen=True)
class ElementEmulator:
    """Elements that each have a trend of their own, and share one kernel for what that leaves.

    An element that keeps its sign may be modelled by the logarithm of its magnitude: `signs` is then ±1,
    and otherwise 0.
    """

    signs: Array  # (elements,)
    trends: tuple[SparsePolynomial, ...]
    scales: Array  # (elements,), of the residuals
    kernel: Kernel
    seen: Observations

    @cached_property
    def process(self) -> GaussianProcess:
        return GaussianProcess(self.kernel, self.seen)

    def predict(self, points: Array, *, with_std: bool) -> tuple[Array, Array]:
        """Return the latent means and standard deviations, both (N, elements)."""
        if with_std:
            residuals, std = self.process.predict(points)
            std = np.sqrt(std**2 + self.kernel.noise)
        else:
            residuals, std = self.process.mean(points), np.zeros(len(points))
        blocks = (_padded(points[start : start + _BLOCK]) for start in range(0, max(len(points), 1), _BLOCK))
        trend = np.hstack([np.array([trend(padded) for trend in self.trends]) for padded in blocks]).T
        return trend + self.scales * residuals, std[:, None] * np.maximum(self.scales, self._least_scales)

    def values(self, latent: Array) -> Array:
        """Return the elements (N, elements) for these latent values."""
        return np.where(self.signs != 0, self.signs * np.exp(np.clip(latent, -300, 300)), latent)

    @cached_property
    def _least_scales(self) -> Array:
        # A trend's residuals at its own points understate its error.
        return np.array([trend.error for trend in self.trends])


def fit_elements(
    points: Array, values: Array, *, sparse: bool, start: Kernel | None = None
) -> ElementEmulator:
    """Fit `values` (runs, elements) at `points` (runs, d), of order one.

    Args:
        sparse: Give each element a sparse cubic trend, which suits elements that each depend on a few
            inputs of their own. Otherwise the shared kernel does all the work, which suits a smooth field.
        start: The kernel of an earlier fit of the same kind.
    """
    signs, trends, residuals = np.zeros(values.shape[1]), [], np.empty_like(values)
    padded = _padded(points)
    for j, column in enumerate(values.T):
        latent, trend = column, _trend(points, column, sparse)
        if (column > 0).all() or (column < 0).all():
            logs = np.log(np.abs(column))
            other = trend if sparse and trend.error < _EXACT * column.std() else _trend(points, logs, sparse)
            if not sparse or (other is not trend and other.error * np.exp(logs.mean()) < trend.error):
                signs[j], latent, trend = np.sign(column[0]), logs, other
        trends.append(trend)
        residuals[:, j] = latent - trend(padded)
    scales = np.maximum(residuals.std(axis=0), 1e-12 * np.abs(values).max() + 1e-300)
    residuals /= scales
    kernel = _shared_kernel(points[:_TRAINED_RUNS], residuals[:_TRAINED_RUNS], start, ridge=not sparse)
    return ElementEmulator(signs, tuple(trends), scales, kernel, Observations(points, residuals))


def _trend(points: Array, values: Array, sparse: bool) -> SparsePolynomial:
    if sparse:
        return SparsePolynomial.fit(points, values)
    return SparsePolynomial(np.zeros((1, 3), dtype=np.intp), values.mean(keepdims=True), 0.0)


def _shared_kernel(points: Array, residuals: Array, start: Kernel | None, *, ridge: bool) -> Kernel:
    """Train on the leading principal components, which have the elements' mean covariance between them."""
    (count, size), elements = points.shape, residuals.shape[1]
    left, singular, _ = np.linalg.svd(residuals, full_matrices=False)
    outputs = min(_SHARED_OUTPUTS if ridge else 2 * _SHARED_OUTPUTS, elements)
    seen = Observations(points, left[:, :outputs] * singular[:outputs] * np.sqrt(outputs / elements))
    plain = replace(initial_kernel("matern52", size), noise=1e-3)
    starts = [start or plain]
    if ridge and len(starts[0].parts) == 1 and count > size + 10 > 10 + _RIDGE_DIRECTIONS:
        linear = np.linalg.lstsq(points - points.mean(axis=0), residuals)[0]
        directions = np.linalg.svd(linear, full_matrices=False)[0][:, :_RIDGE_DIRECTIONS]
        starts.append(replace(plain, parts=(*plain.parts, Stationary("gaussian", 0.3, 0.2 * directions))))
    return min((train(seen, kernel, 25) for kernel in starts), key=lambda found: found[1])[0]


def _padded(points: Array) -> Array:
    return np.vstack([np.ones(len(points)), points.T])
