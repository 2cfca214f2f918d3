"""A Gaussian process whose form the marginal likelihood chooses.

The form is the transform of the inputs, the warp of the response, the smoothness, any noise, and any
ridge: a few directions along which the response varies faster than along the others.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy.linalg import solve_triangular
from scipy.optimize import minimize_scalar

from harness.arrays import Array, Indices
from harness.numerics.gp.kernels import Family, Kernel, Observations, Stationary
from harness.numerics.gp.process import GaussianProcess, factorise
from harness.numerics.gp.training import initial_kernel, train
from harness.numerics.gp.trend import trend_variances
from harness.numerics.gp.warps import Warp, linear_warp, logarithm, two_sided_warps

# In log likelihood. A form that promises more must show more.
_FAMILY_PENALTIES: dict[Family, float] = {"matern52": 0.0, "gaussian": 2.0, "matern32": 0.0}
_WARP_PENALTY = 3.0
_RIDGE_PENALTY = 3.0
_OVERFIT = 0.5  # of the likelihood that a ridge has been seen to overstate
_EXACT = 1e-5  # in values of order one: no other form could do better
_MOST_DIRECTIONS = 4
_REGROWTH = 1.35  # of the training set, before the form is chosen again


@dataclass(frozen=True)
class TrainingData:
    """n values, with their points under each of several transforms of the inputs."""

    inputs: Sequence[Array]  # each (n, d), of order one
    values: Array
    gradient_rows: Indices = field(default_factory=lambda: np.empty(0, dtype=np.intp))  # (m,)
    gradients: Array = field(default_factory=lambda: np.empty(0))  # (m, d), in the physical inputs
    jacobians: Sequence[Array] = ()  # each (m, d): the derivative of an input in its transformed value
    levels: Sequence[float] = ()  # of the response, at which it matters
    only_levels: bool = False  # it matters nowhere else
    # The factor by which new runs have missed a ridge by more than it expected. Its many directions overfit.
    ridge_overconfidence: float = 1.0

    @property
    def count(self) -> int:
        """The number of observations: values and derivatives."""
        return len(self.values) + self.gradients.size

    def subset(self, rows: Indices, gradient_count: int) -> "TrainingData":
        """Return the data at these rows, which rise, with only the first so many of their gradients."""
        kept = np.flatnonzero(np.isin(self.gradient_rows, rows))[:gradient_count]
        return TrainingData(
            [points[rows] for points in self.inputs],
            self.values[rows],
            np.searchsorted(rows, self.gradient_rows[kept]),
            self.gradients[kept],
            [jacobian[kept] for jacobian in self.jacobians],
            self.levels,
            self.only_levels,
            self.ridge_overconfidence,
        )

    def observations(self, transform: int, warp: Warp) -> Observations:
        """Return what the process sees under this transform and this warp."""
        points, latent, rows = self.inputs[transform], warp.forward(self.values), self.gradient_rows
        remoteness = np.zeros(len(latent))
        if self.only_levels and self.levels:
            remoteness = np.min((latent[:, None] - warp.forward(np.array(self.levels))) ** 2, axis=1)
        if not len(rows):
            return Observations(points, latent, remoteness=remoteness)
        chain = warp.derivative(self.values[rows])[:, None] * self.jacobians[transform]
        return Observations(points, latent, rows, self.gradients * chain, remoteness=remoteness)

    def log_jacobian(self, transform: int, warp: Warp) -> float:
        """Return the term that makes likelihoods under different transforms and warps comparable."""
        logs, rows = np.log(warp.derivative(self.values)), self.gradient_rows
        if not len(rows):
            return float(logs.sum())
        return float(logs.sum() + (np.log(self.jacobians[transform]) + logs[rows, None]).sum())


@dataclass(frozen=True)
class Emulator:
    """A form with its trained kernel. `process` is of the warped response, over the transformed inputs."""

    transform: int
    warp: Warp
    kernel: Kernel
    seen: Observations
    cost: float  # the negative log posterior, comparable between forms
    chosen_at: int = 0  # the number of runs at which the form was chosen

    @cached_property
    def process(self) -> GaussianProcess:
        return GaussianProcess(self.kernel, self.seen)


def fit_emulator(
    data: TrainingData, previous: Emulator | None = None, *, runs: int = 0, choose: bool = False
) -> Emulator:
    """Return the best emulator for the data.

    Args:
        data: The training data.
        previous: The emulator of earlier data in the same inputs. Its form is kept, and only trained
            further, until the runs have grown by a good part.
        runs: The number of runs so far, if `data` holds only some of them.
        choose: Choose the form again in any case.
    """
    runs = max(runs, len(data.values))
    if previous is None or choose or runs >= _REGROWTH * previous.chosen_at or not _fits(previous, data):
        return replace(_choose_form(data, previous), chosen_at=runs)
    warp = _retuned(data, previous.transform, previous.warp, previous.kernel)
    trained = _train_form(data, previous.transform, warp, previous.kernel, _steps(data) // 2)
    return replace(trained, chosen_at=previous.chosen_at)


def _steps(data: TrainingData) -> int:
    return 30 if data.count < 200 else 20


def _train_form(data: TrainingData, transform: int, warp: Warp, start: Kernel, steps: int) -> Emulator:
    warp = linear_warp(data.values) if warp.linear else warp.standardised(data.values)
    seen = data.observations(transform, warp)
    kernel, cost = train(seen, start, steps)
    cost += sum(_FAMILY_PENALTIES[part.family] for part in kernel.parts)
    cost += _WARP_PENALTY * (not warp.linear)
    if len(kernel.parts) > 1:
        cost += _RIDGE_PENALTY + _OVERFIT * len(data.values) * np.log(data.ridge_overconfidence)
    return Emulator(transform, warp, kernel, seen, cost - data.log_jacobian(transform, warp))


def _choose_form(data: TrainingData, previous: Emulator | None) -> Emulator:
    """Vary one part of the form at a time, and keep what raises the likelihood."""
    size, steps = data.inputs[0].shape[1], _steps(data)
    plain = initial_kernel("matern52", size)
    transform = previous.transform if previous else 0
    best = _train_form(data, transform, Warp(), plain, steps)

    def consider(transform: int, warp: Warp, start: Kernel) -> None:
        nonlocal best
        best = min(best, _train_form(data, transform, warp, start, steps), key=lambda found: found.cost)

    if previous is not None:
        consider(transform, previous.warp if _fits(previous, data) else Warp(), previous.kernel)
    if data.count <= size + 3:
        return best
    # Nearly a polynomial: an optimum of the likelihood that is far from the others.
    smooth = replace(plain.parts[0], family="gaussian", variance=1e-6)
    consider(0, Warp(), Kernel((smooth,), trend_variances(1.0, 1.0, 0.03, 1e-3), 1e-12, 1e-12))
    if np.abs(best.process.leave_one_out()[0]).max() < _EXACT:
        return best
    plane = replace(plain, parts=(replace(smooth, variance=1e-3),), trend=trend_variances(1.0, 1.0, 1e-4))
    present = best
    for kernel in (present.kernel, plane):
        found = [(*_best_warp(data, k, kernel), k) for k in range(len(data.inputs))]
        _, warp, transform = min(found, key=lambda entry: entry[0])
        if kernel is plane or (transform, warp) != (present.transform, present.warp):
            start = replace(plane, parts=(replace(plain.parts[0], variance=0.1),))
            consider(transform, warp, start if kernel is plane else kernel)
    if data.only_levels and best.kernel.remote_noise < 1e-6 and len(data.values) > 2 * size + 10:
        consider(best.transform, best.warp, replace(best.kernel, remote_noise=1e-3))
    for kernel in _with_ridges(best):
        consider(best.transform, best.warp, kernel)
    for kernel in _with_other_smoothness(best.kernel, noise=len(data.values) > size + 10):
        consider(best.transform, best.warp, kernel)
    return best


def _with_other_smoothness(kernel: Kernel, *, noise: bool) -> Iterator[Kernel]:
    *others, last = kernel.parts
    for family in [family for family in _FAMILY_PENALTIES if family != last.family]:
        yield replace(kernel, parts=(*others, replace(last, family=family)))
    # The likelihood is flat in a variance that is near zero, so that training alone never revives one.
    if noise:
        quiet, first = kernel.noise < 1e-7, kernel.parts[0]
        part = replace(first, family="gaussian" if quiet else "matern52", variance=max(first.variance, 0.01))
        part = (
            replace(part, scaling=initial_kernel(part.family, len(part.scaling)).parts[0].scaling)
            if quiet
            else part
        )
        level = 1e-3 if quiet else 1e-12
        yield Kernel(
            (part, *kernel.parts[1:] * (not quiet)),
            np.maximum(kernel.trend, 0.01),
            level,
            level,
            kernel.remote_noise,
        )


def _with_ridges(emulator: Emulator) -> Iterator[Kernel]:
    """Kernels with one more direction of a ridge: that of the worst outlier, or where the gradient varies."""
    kernel, process, points = emulator.kernel, emulator.process, emulator.seen.points
    count, size = points.shape
    first, *ridge = kernel.parts
    known = ridge[0].scaling if ridge else np.empty((size, 0))
    if size == 1 or count + emulator.seen.gradients.size < 2 * size + 8:
        return
    # The active subspace (Constantine, Dow and Wang, 2014) of the present mean, by finite differences.
    some = points[:: max(count // 60, 1)]
    steps = (some[:, None] + 1e-2 * np.eye(size)).reshape(-1, size)
    gradients = process.mean(steps).reshape(-1, size) - process.mean(some)[:, None]
    subspace = np.linalg.svd(gradients - gradients.mean(axis=0), full_matrices=False)[2]
    errors, stds = process.leave_one_out()
    outlier = points[np.argmax(np.abs(errors) / np.sqrt(stds))] - np.median(points, axis=0)
    smoother = replace(first, scaling=np.minimum(first.scaling, np.median(first.scaling)))
    variance = max(float(np.mean(errors**2)) * 10, first.variance / 10)
    starts = [subspace[: min(size, 2)].T]
    if known.shape[1] < min(size, _MOST_DIRECTIONS):
        basis = np.linalg.qr(known)[0]
        candidates = np.vstack([subspace[: known.shape[1] + 1], outlier / (np.linalg.norm(outlier) or 1.0)])
        candidates -= candidates @ basis @ basis.T
        strongest = candidates[np.argmax(np.linalg.norm(candidates[:-1], axis=1) > 0.5)]
        starts += [np.column_stack([known, direction]) for direction in (strongest, candidates[-1])]
    for directions in starts:
        part = Stationary("matern52", variance, directions)
        if ridge and directions.shape[1] > known.shape[1] and directions is not starts[0]:
            scaling = directions * np.append(np.ones(known.shape[1]), 0.3)
            yield replace(kernel, parts=(first, replace(ridge[0], scaling=scaling)))
        else:
            yield replace(kernel, parts=(smoother, part))


def _fits(emulator: Emulator, data: TrainingData) -> bool:
    """False once the data have reached the pole of a warp that acts as a logarithm."""
    warp = emulator.warp
    t = (np.append(data.values, data.levels) - warp.centre) / warp.width
    return bool(warp.linear or (np.abs(t) < 3).mean() > 0.2 or (t > 20).all() or (t < -20).all())


class _WarpCost:
    """The cost of a warp under one kernel, whose overall scale is at its best for that warp."""

    def __init__(self, data: TrainingData, transform: int, kernel: Kernel) -> None:
        self._data, self._transform = data, transform
        seen = data.observations(transform, linear_warp(data.values))
        self._factor, _ = factorise(kernel.of_observations(seen))
        self._log_determinant = float(np.log(np.diagonal(self._factor)).sum())

    def __call__(self, warp: Warp) -> float:
        stacked = self._data.observations(self._transform, warp).stacked
        whitened = solve_triangular(self._factor, stacked, lower=True, check_finite=False)
        cost = 0.5 * len(stacked) * np.log(whitened @ whitened + 1e-300) + self._log_determinant
        return float(
            cost - self._data.log_jacobian(self._transform, warp) + _WARP_PENALTY * (not warp.linear)
        )

    def best_logarithm(self, side: int) -> Warp:
        """Return the logarithm with its pole at the best distance on this side of the data."""
        y, levels = self._data.values, self._data.levels
        scale = abs(np.median(y) - side * max(side * np.append(y, levels))) or float(np.ptp(y))
        found = minimize_scalar(
            lambda t: self(logarithm(y, levels, side, scale * np.exp(t))),
            bounds=(np.log(1e-3), np.log(10.0)),
            options={"xatol": 3e-3},
        )
        return logarithm(y, levels, side, scale * np.exp(found.x))


def _best_warp(data: TrainingData, transform: int, kernel: Kernel) -> tuple[float, Warp]:
    cost, y = _WarpCost(data, transform, kernel), data.values
    warps = [linear_warp(y)]
    if len(np.unique(y)) >= 0.8 * len(y):  # the likelihood of ties has no bound
        warps += [*two_sided_warps(y, data.levels), cost.best_logarithm(-1), cost.best_logarithm(1)]
        ends = np.append(y, data.levels)
        if ends.min() > 0 or ends.max() < 0:
            warps.append(Warp(0.0, np.abs(ends).min() * 1e-6, linear=False).standardised(y))
    return min(((cost(warp), warp) for warp in warps), key=lambda pair: pair[0])


def _retuned(data: TrainingData, transform: int, warp: Warp, kernel: Kernel) -> Warp:
    """Move the pole of a logarithm to where the new data put it."""
    if warp.linear or data.values.min() < warp.centre < data.values.max():
        return warp
    cost = _WarpCost(data, transform, kernel)
    moved = cost.best_logarithm(1 if warp.centre > data.values.max() else -1)
    return min(warp.standardised(data.values), moved, key=cost)
