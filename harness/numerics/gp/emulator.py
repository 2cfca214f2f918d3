"""A Gaussian process whose form the data choose: the inputs' chart, the output's warp, the smoothness."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import solve_triangular

from harness.arrays import Array
from harness.numerics.gp.kernels import Family, Kernel, Observations
from harness.numerics.gp.process import GaussianProcess, factorise, observed_covariance
from harness.numerics.gp.training import first_kernel, train
from harness.numerics.gp.trend import trend_variances
from harness.numerics.gp.warps import Warp, bent_warps, straight_warp

# In log likelihood. A form that promises more must show more.
_FAMILY_PENALTIES: dict[Family, float] = {"matern52": 0.0, "gaussian": 2.0, "matern32": 0.0}
_WARP_PENALTY = 3.0
_AXIS_PENALTY = 2.0
_EXACT = 1e-5  # in values of order one: no other form could do better


@dataclass(frozen=True)
class TrainingData:
    """n values, with their points in each of several charts. A chart maps each input on its own."""

    charts: Sequence[Array]  # each (n, d), of order one
    values: Array
    sloped: NDArray[np.intp]  # the m points whose gradient is used
    gradients: Array  # (m, d), in the physical inputs
    stretches: Sequence[Array]  # each (m, d): the derivative of the input in its coordinate
    levels: Sequence[float] = ()  # of the response, at which it matters
    levels_only: bool = False  # nothing matters but the side of those that it is on

    def with_last_slopes(self, count: int) -> "TrainingData":
        stretches = [stretch[-count:] for stretch in self.stretches]
        return replace(
            self, sloped=self.sloped[-count:], gradients=self.gradients[-count:], stretches=stretches
        )

    def observations(self, chart: int, warp: Warp) -> Observations:
        if not len(self.sloped):
            return Observations(self.charts[chart], warp.forward(self.values))
        slopes = warp.slope(self.values[self.sloped])[:, None] * self.stretches[chart]
        return Observations(
            self.charts[chart], warp.forward(self.values), self.sloped, self.gradients * slopes
        )

    def log_jacobian(self, chart: int, warp: Warp) -> float:
        """Makes the likelihoods under different charts and warps comparable."""
        slopes = np.log(warp.slope(self.values))
        by_gradients = np.log(np.maximum(self.stretches[chart], 1e-300)) + slopes[self.sloped, None]
        return float(slopes.sum() + by_gradients.sum())


@dataclass(frozen=True)
class Emulator:
    chart: int
    warp: Warp
    kernel: Kernel
    seen: Observations
    misfit: float

    @cached_property
    def process(self) -> GaussianProcess:
        """Of the warped response, over the chart's coordinates."""
        return GaussianProcess(self.kernel, self.seen)


def fit_emulator(evidence: TrainingData, chart: int, warp: Warp, start: Kernel, steps: int = 30) -> Emulator:
    """The best kernel for this form."""
    warp = warp.standardised(evidence.values) if warp.bent else straight_warp(evidence.values)
    seen = evidence.observations(chart, warp)
    kernel, misfit = train(seen, start, steps)
    misfit += _FAMILY_PENALTIES[kernel.family] + _WARP_PENALTY * warp.bent
    misfit += _AXIS_PENALTY * (len(kernel.lengths) - len(kernel.axes))
    return Emulator(chart, warp, kernel, seen, misfit - evidence.log_jacobian(chart, warp))


def choose_emulator(
    evidence: TrainingData, previous: Emulator | None = None, directions: Sequence[Array] = ()
) -> Emulator:
    """Vary one part of the form at a time. `directions` holds, for each chart, axes (d, k) worth trying."""
    size = evidence.charts[0].shape[1]
    plain = first_kernel("matern52", size)
    steps = 30 if len(evidence.values) + evidence.gradients.size < 150 else 14
    best = fit_emulator(evidence, previous.chart if previous else 0, Warp(), plain, steps)

    def consider(chart: int, warp: Warp, start: Kernel) -> None:
        nonlocal best
        best = min(best, fit_emulator(evidence, chart, warp, start, steps), key=lambda found: found.misfit)

    if previous is not None:
        consider(previous.chart, previous.warp if suits(previous.warp, evidence) else Warp(), previous.kernel)
    # Nearly a polynomial: an optimum far from the others, and tried again after a warp has won.
    if len(evidence.values) + evidence.gradients.size > size + 3:
        trend = trend_variances(1.0, 1.0, 0.03, 1e-3)
        consider(0, Warp(), replace(plain, family="gaussian", variance=1e-6, trend=trend, noise=1e-12))
        if np.abs(best.process.left_out_errors()[0]).max() < _EXACT:
            return best
    for chart in set(range(len(evidence.charts))) - {best.chart}:
        consider(chart, Warp(), replace(plain, family=best.kernel.family))
    for chart, warp, start in _promising_warps(evidence, best):
        consider(chart, warp, start)
    if directions and directions[best.chart].size:
        consider(best.chart, best.warp, first_kernel(best.kernel.family, size, directions[best.chart]))
    for family in [family for family in _FAMILY_PENALTIES if family != best.kernel.family]:
        consider(best.chart, best.warp, replace(best.kernel, family=family))
    # The likelihood is flat in a variance that is near zero, so that training alone never revives one.
    if len(evidence.values) > size + 10:
        noisy = best.kernel.noise < 1e-7
        revived = replace(
            best.kernel,
            family="gaussian" if noisy else "matern52",
            noise=1e-3 if noisy else 1e-12,
            slope_noise=1e-3 if noisy else 1e-12,
            variance=max(best.kernel.variance, 0.01),
            trend=np.maximum(best.kernel.trend, 0.01),
        )
        consider(best.chart, best.warp, revived)
    return best


def suits(warp: Warp, evidence: TrainingData) -> bool:
    """False once the data have reached the pole of a warp that acts as a logarithm."""
    if not warp.bent:
        return True
    reach = (np.append(evidence.values, evidence.levels) - warp.centre) / warp.width
    return bool((np.abs(reach) < 3).mean() > 0.2 or (reach > 20).all() or (reach < -20).all())


def _promising_warps(evidence: TrainingData, best: Emulator) -> Iterator[tuple[int, Warp, Kernel]]:
    """The best warp under the present kernel, and the best under one that is little more than a plane."""
    warps = bent_warps(evidence.values, evidence.levels)
    if not warps:
        return
    plane = first_kernel(best.kernel.family, len(best.kernel.axes))
    plane = replace(plane, variance=1e-3, trend=trend_variances(1.0, 1.0, 1e-4))
    yield best.chart, _rank(evidence, best.chart, warps, best.kernel)[1], best.kernel
    ranked = [(*_rank(evidence, chart, warps, plane), chart) for chart in range(len(evidence.charts))]
    _, warp, chart = min(ranked, key=lambda entry: entry[0])
    yield chart, warp, replace(plane, variance=0.1)


def _rank(evidence: TrainingData, chart: int, warps: Sequence[Warp], kernel: Kernel) -> tuple[float, Warp]:
    """One factorisation serves all warps, with the kernel's overall scale at its best for each."""
    seen = evidence.observations(chart, warps[0])
    factor, _ = factorise(observed_covariance(kernel, seen, kernel.stationary_within(seen)))
    stacked = np.column_stack([evidence.observations(chart, warp).stacked for warp in warps])
    squares = (solve_triangular(factor, stacked, lower=True) ** 2).sum(axis=0)
    misfits = 0.5 * len(stacked) * np.log(squares) + np.log(np.diag(factor)).sum()
    misfits -= [evidence.log_jacobian(chart, warp) for warp in warps]
    return float(misfits.min()), warps[int(misfits.argmin())]
