"""The surrogate of a response as one number: a Gaussian process, censored where the response is constant."""

from dataclasses import replace
from math import inf, sqrt

import numpy as np

from harness.arrays import Array, Indices, Mask
from harness.estimation.surrogate.inputs import InputTransforms
from harness.estimation.surrogate.response import ResponsePrediction, ResponseRuns
from harness.numerics.gp.censoring import fit_classifier, with_bounds
from harness.numerics.gp.emulator import Emulator, TrainingData, fit_emulator
from harness.numerics.gp.kernels import Observations
from harness.numerics.gp.process import GaussianProcess
from harness.numerics.gp.training import steep_kernel, wide_kernels
from harness.numerics.gp.warps import Warp, linear_warp

# The cost of a fit grows with the cube of these.
MOST_VALUES, _MOST_DERIVATIVES = 900, 500
_TRAINED_VALUES, _TRAINED_DERIVATIVES = 260, 200
_LEAST_TIES = 3  # runs with the very same least or greatest value, to show a plateau
_SPARE_VALUES = 4  # beyond one an input, for a mode's kernel to be trained
_LEAST_STD = 1e-4
_FORGETTING = 0.85
_NOISY = 1e-5  # a variance of the noise, in values of order one, that is worth a word


class ScalarSurrogate:
    """A `ResponseSurrogate` that knows nothing of the response but its values and its gradients.

    On a plateau, such as a damage that is zero until it starts, a run only bounds the latent function. A
    response that has two plateaus and nothing between is a classification.
    """

    _inputs: InputTransforms
    _process: GaussianProcess
    _unbounded: GaussianProcess  # of a mode, from its own runs alone

    def __init__(self) -> None:
        self._emulator: Emulator | None = None
        self._limits, self._step = (-inf, inf), False
        self._ridge_overconfidence = 1.0
        self.cost = inf  # the negative log likelihood of the values that were fitted
        self._transform, self._warp = 0, Warp()

    @property
    def description(self) -> str:
        if self._step:
            return "two values only"
        plateaus = [f"a plateau at {limit:.6g}" for limit in dict.fromkeys(self._limits) if abs(limit) < inf]
        return " and ".join(plateaus + ["noise"] * bool(self._process.kernel.noise > _NOISY))

    @property
    def is_smooth(self) -> bool:
        """Whether the response has shown no plateau."""
        return self._limits == (-inf, inf)

    def fit_mode(self, runs: ResponseRuns, own: Mask, side: int, *, choose: bool) -> float:
        """Fit one of several modes to its `own` runs, bounded by the others. Return the cost of both.

        The response is the greatest of the modes if `side` is 1, and the least if it is -1. If it is 0,
        the other runs say nothing of this mode.
        """
        if self._emulator is not None and runs.inputs is not self._inputs:
            self._emulator = None
        self._inputs = runs.inputs
        others = ~own & bool(side)
        bounds = runs.points[others], runs.values[others], np.full(others.sum(), -side)
        if own.sum() >= len(runs.inputs.columns) + _SPARE_VALUES:
            self._fit_values(runs.subset(np.flatnonzero(own)), np.ones(own.sum(), dtype=bool), choose)
            self._unbounded = trained = self._process
            if (cost := self._bound(*bounds)) == inf:
                # The mode may be steep in a direction that its own runs have not varied.
                self._unbounded = self._process = GaussianProcess(steep_kernel(trained.kernel), trained.seen)
                cost = self._process.negative_log_likelihood - trained.negative_log_likelihood
                cost += self._bound(*bounds)
            return self.cost + cost
        return self._fit_few(runs, own, bounds)

    def left_out(self, runs: ResponseRuns, own: Mask) -> ResponsePrediction:
        """Return a mode's prediction at each of the runs that `fit_mode` had, from its other own runs."""
        process = self._unbounded
        mean, std = process.predict(self._inputs.apply(self._transform, runs.points))
        errors, std[own] = process.leave_one_out()
        mean[own] = process.seen.values - errors
        return ResponsePrediction(mean, np.hypot(std, _LEAST_STD + sqrt(process.kernel.noise)), self._warp)

    def latent_fit(self, runs: ResponseRuns) -> tuple[Array, Array, float]:
        """Return the runs' coordinates and values as last fitted, and the mean leave-one-out error."""
        warp, errors = linear_warp(runs.values), self._process.leave_one_out()[0]
        missed = self._warp.inverse(self._process.seen.values - errors) - runs.values
        coordinates = self._inputs.apply(self._transform, runs.points)
        sizes = np.minimum(np.abs(missed) / runs.values.std(), 2)
        # A run that alone has some value of an input is always missed, even by an exact fit.
        return (
            coordinates,
            warp.forward(runs.values),
            float(sizes.mean()) if np.median(sizes) > _LEAST_STD else 0.0,
        )

    def fit(self, runs: ResponseRuns, *, choose: bool) -> None:
        if self._emulator is not None and runs.inputs is not self._inputs:
            if runs.kept != "nothing" and runs.inputs.rescales(self._inputs):
                runs = replace(runs, kept="form")
            else:
                self._emulator = None
        self._inputs, self._step = runs.inputs, False
        points, values = runs.points[:MOST_VALUES], runs.values[:MOST_VALUES]
        low, high = (_plateau(values, end, runs) for end in (values.min(), values.max()))
        if values.min() < values.max() and (low | high).any():
            self._limits = (values.min() if low.any() else -inf, values.max() if high.any() else inf)
            between = (values > values.min()) & (values < values.max())
            if not between.any() and (low | high).all():
                self._process, cost = fit_classifier(runs.inputs.apply(0, points), high)
                self._emulator, self._transform, self._warp, self._step = None, 0, Warp(), cost < inf
            else:
                cost = self._fit_censored(runs, low, high, choose)
            if cost < inf:
                return
        self._fit_values(runs, np.ones(len(values), dtype=bool), choose)
        self._limits = (-inf, inf) if values.min() < values.max() else (values[0], values[0])

    def censor(self, points: Array, bound: float, side: int) -> None:
        if not self._step:
            self._bound(points, np.full(len(points), bound), np.full(len(points), side))

    def predict(self, points: Array, *, with_std: bool = True) -> ResponsePrediction:
        coordinates = self._inputs.apply(self._transform, points)
        if with_std:
            mean, std = self._process.predict(coordinates)
            std = np.hypot(std, sqrt(self._process.kernel.noise))
        else:
            mean, std = self._process.mean(coordinates), np.zeros(len(points))
        return ResponsePrediction(mean, std, self._warp, self._limits, self._step)

    def covariance(self, points: Array) -> tuple[Array, float]:
        covariance = self._process.covariance(self._inputs.apply(self._transform, points))
        return covariance, self._process.kernel.noise

    def _fit_censored(self, runs: ResponseRuns, low: Mask, high: Mask, choose: bool) -> float:
        """Fit the values off the plateaus, and bound the rest. Return the cost of both."""
        own, rows = ~(low | high), np.flatnonzero(low | high)
        runs = runs.subset(np.arange(len(own)))
        bounds = runs.points[rows], runs.values[rows], np.where(high[rows], 1.0, -1.0)
        enough, cost = len(runs.inputs.columns) + _SPARE_VALUES, inf
        if own.sum() >= enough:
            self._fit_values(runs, own, choose)
            cost = self.cost + self._bound(*bounds)
        # Training does not see the bounds, which may say more than a few values.
        if own.sum() < 3 * enough:
            trained = (self._emulator, self._transform, self._warp, self._process) if cost < inf else None
            if (of_wide := self._fit_few(runs, own, bounds)) < cost or trained is None:
                return of_wide
            self._emulator, self._transform, self._warp, self._process = trained
        return cost

    def _fit_few(self, runs: ResponseRuns, own: Mask, bounds: tuple[Array, Array, Array]) -> float:
        """Fit too few values to train on, by the likeliest of some wide priors. Return the cost of all."""
        self._emulator, self._transform, self._warp = None, len(runs.inputs) - 1, linear_warp(runs.values)
        coordinates = runs.inputs.apply(self._transform, runs.points[own])
        seen, fits = Observations(coordinates, self._warp.forward(runs.values[own])), []
        for kernel in wide_kernels(coordinates.shape[1]):
            self._process = unbounded = GaussianProcess(kernel, seen)
            fits.append((unbounded.negative_log_likelihood + self._bound(*bounds), self._process, unbounded))
        cost, self._process, self._unbounded = min(fits, key=lambda fit: fit[0])
        return cost - float(np.log(self._warp.derivative(runs.values[own])).sum())

    def _fit_values(self, runs: ResponseRuns, used: Mask, choose: bool) -> None:
        rows, inputs = np.flatnonzero(used), runs.inputs
        points, size = runs.points[rows], max(len(inputs.columns), 1)
        with_gradient, gradients = rows[:0], np.empty(0)
        if runs.gradients is not None and not inputs.has_labels:
            given = runs.gradients[np.ix_(rows, inputs.columns)]
            with_gradient = np.flatnonzero(np.isfinite(given).all(axis=1))[: _MOST_DERIVATIVES // size + 1]
            gradients = given[with_gradient]
        if self._emulator is not None and len(self._emulator.kernel.parts) > 1:
            self._ridge_overconfidence = runs.overconfidence
        else:  # with more runs, a ridge gets another chance
            self._ridge_overconfidence **= _FORGETTING
        transforms = range(len(inputs))
        data = TrainingData(
            [inputs.apply(k, points) for k in transforms],
            runs.values[rows],
            with_gradient,
            gradients,
            [inputs.jacobian(k, points[with_gradient]) for k in transforms],
            [*runs.levels, *runs.values[: len(used)][~used][:1]],
            runs.only_levels,
            self._ridge_overconfidence,
        )
        if self._emulator is not None and runs.kept != "nothing" and not choose:
            self._emulator = replace(self._emulator, chosen_at=len(runs.values))
            if runs.kept == "kernel":
                seen = data.observations(self._transform, self._warp)
                self._process = GaussianProcess(self._emulator.kernel, seen)
                return
        part = data.subset(_thinned(len(rows)), _TRAINED_DERIVATIVES // size + 1)
        self._emulator = emulator = fit_emulator(part, self._emulator, runs=len(runs.values), choose=choose)
        self._transform, self._warp = emulator.transform, emulator.warp
        self.cost = emulator.cost * data.count / part.count
        if part.count == data.count:
            self._process = emulator.process
        else:
            self._process = GaussianProcess(emulator.kernel, data.observations(self._transform, self._warp))

    def _bound(self, points: Array, bounds: Array, sides: Array) -> float:
        coordinates = self._inputs.apply(self._transform, points)
        self._process, cost = with_bounds(self._process, coordinates, self._warp.forward(bounds), sides)
        return cost


def _plateau(values: Array, end: float, runs: ResponseRuns) -> Mask:
    """The runs whose value is `end`, if they are enough to show that the response is constant there."""
    tied = np.asarray(values == end)
    two_values = len(np.unique(values)) == 2 and len(values) > 2 * _LEAST_TIES
    return tied & (two_values or tied.sum() + (end in runs.levels) >= _LEAST_TIES)


def _thinned(count: int) -> Indices:
    """The rows that the kernel is trained on: the most relevant, and some from all the rest."""
    if count <= _TRAINED_VALUES:
        return np.arange(count)
    half = _TRAINED_VALUES // 2
    return np.append(np.arange(half), np.linspace(half, count - 1, half).astype(np.intp))
