"""Gaussian processes that predict the measurements from the unknown variables."""

from collections import defaultdict
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy import special

from harness.arrays import Array, Indices, Mask
from harness.methods.calibration.likelihood import CalibrationModel
from harness.numerics.gp.incremental import IncrementalGp
from harness.numerics.mcmc import NoSupport
from harness.problem.problem import Problem

_MAX_COMPONENTS = 12
_FEW_OUTPUTS = 4  # each is then learnt as it is
_MAX_TRAINING_POINTS = 300
_FARTHEST = 6.0  # the normal score of a prior run on the end of its variable's range


@dataclass(frozen=True)
class PredictedMeasurements:
    """Predictions at n points, with their error as k independent components."""

    values: Array  # (n, measurements)
    stds: Array  # (n, k), in units of the error of the measurements


class MeasurementEmulator(Protocol):
    """A surrogate of the predictions. `u` is always (n, unknowns)."""

    prior_runs: int  # in its training set

    def fit(self, u: Array, predictions: Array) -> None:
        """Fit all the new runs so far, and the prior runs. Raises NoSupport if too few have a value."""

    def predict(self, u: Array) -> PredictedMeasurements:
        """Return the predictions at u."""

    def components(self, u: Array, predicted: Array, differences: Array) -> Array:
        """Return the components (n, k) of `differences` (n, measurements) from the predictions at u."""

    def differences(self, u: Array, predicted: Array, components: Array) -> Array:
        """Return the inverse of `components`."""


def choose_emulator(problem: Problem, model: CalibrationModel, tolerance: float) -> MeasurementEmulator:
    """Return the emulator that can learn from the study's prior runs, if it has any."""
    points = problem.evaluator.prior_points
    with np.errstate(all="ignore"):
        x = points[:, model.predictor.columns]
        lower, upper = np.array([marginal.support for marginal in model.prior.marginals]).T
        inside = ((lower <= x) & (x <= upper)).all(axis=1)
        points, u = points[inside], np.nan_to_num(model.prior.to_u(x[inside])).clip(-_FARTHEST, _FARTHEST)
    if len(points) and model.predictor.measurements.abscissa is None:
        emulator: MeasurementEmulator = ResponseEmulator(problem, model, points, u)
    else:
        emulator = ComponentEmulator(problem, model, tolerance, points, u)
    if unused := len(inside) - emulator.prior_runs:
        problem.reporter.warn(
            f"{unused:,} of the {len(inside):,} prior runs are not used. They failed, lie outside the priors "
            "or, for curves, are not at the conditions of the measurements."
        )
    return emulator


def gp_inputs(model: CalibrationModel, u: Array) -> Array:
    """Return inputs of order one for a Gaussian process: normal scores, or probabilities if bounded."""
    z = u @ model.prior.cholesky.T
    return np.where(model.bounded, np.sqrt(12) * (special.ndtr(z) - 0.5), z)


class ComponentEmulator:
    """One process of the unknowns for each principal component of the predictions.

    It learns from the prior runs (`points`, at `u`) that together give all measurements of some u.
    """

    def __init__(
        self, problem: Problem, model: CalibrationModel, tolerance: float, points: Array, u: Array
    ) -> None:
        self._model, self._tolerance = model, tolerance
        self._processes: defaultdict[int, IncrementalGp] = defaultdict(IncrementalGp)
        rows = _complete_sets(problem, model, points)
        self._prior_u, self._prior_predictions = u[rows[:, 0]], np.empty((0, len(model.measured)))
        if len(rows):
            batch = problem.evaluator.evaluate(points[rows.ravel()])
            self._prior_predictions = model.predictor.read(problem, batch)
        self.prior_runs = int(np.isfinite(self._prior_predictions).all(axis=1).sum()) * rows.shape[1]

    def fit(self, u: Array, predictions: Array) -> None:
        model = self._model
        u, predictions = np.vstack([self._prior_u, u]), np.vstack([self._prior_predictions, predictions])
        known = np.isfinite(predictions).all(axis=1)
        u, predictions = u[known], predictions[known]
        if (
            len(u) <= model.prior.size + 1
            or not np.isfinite(logs := model.log_likelihood(u, predictions)).any()
        ):
            raise NoSupport
        best, rows = int(logs.argmax()), _training_rows(-logs)
        self._origin, self._noise = predictions[best], model.noise(u[[best]], predictions[[best]])[0]
        self._covariance_power = model.covariance_power(u[best], predictions[best])
        offsets = self._covariance_power((predictions[rows] - self._origin) / self._noise, -0.5)
        self._axes = np.eye(offsets.shape[1])
        if offsets.shape[1] > _FEW_OUTPUTS:
            # Every run counts alike, so that far ones do not crowd out the shapes that matter near the best.
            lengths = np.maximum(np.linalg.norm(offsets, axis=1, keepdims=True) / 10, 1.0)
            _, sizes, axes = np.linalg.svd(offsets / lengths, full_matrices=False)
            self._axes = axes[: np.clip(np.count_nonzero(sizes > self._tolerance / 4), 1, _MAX_COMPONENTS)]
        for k, scores in enumerate(self._axes @ offsets.T):
            self._processes[k].fit(gp_inputs(model, u[rows]), scores)

    def predict(self, u: Array) -> PredictedMeasurements:
        inputs = gp_inputs(self._model, u)
        bands = np.array([self._processes[k].band(inputs, 1.0) for k in range(len(self._axes))])
        low, middle, high = bands.transpose(1, 2, 0)
        values = self._origin + self._covariance_power(middle @ self._axes, 0.5) * self._noise
        factors = (self._noise / self._model.noise(u, values)).mean(axis=1, keepdims=True)
        return PredictedMeasurements(values, (high - low) / 2 * factors)

    def components(self, u: Array, predicted: Array, differences: Array) -> Array:
        whitened = self._covariance_power(differences / self._model.noise(u, predicted), -0.5)
        return np.asarray(whitened @ self._axes.T)

    def differences(self, u: Array, predicted: Array, components: Array) -> Array:
        return self._covariance_power(components @ self._axes, 0.5) * self._model.noise(u, predicted)


class ResponseEmulator:
    """One process for each measured response, of the unknowns and the model's other inputs together.

    So it learns from prior runs (`points`, at `u`) wherever they are, and not only at measured conditions.
    """

    def __init__(self, problem: Problem, model: CalibrationModel, points: Array, u: Array) -> None:
        self._model, predictor, evaluator = model, model.predictor, problem.evaluator
        self._processes: defaultdict[str, IncrementalGp] = defaultdict(IncrementalGp)
        measured = [evaluator.responses.index(series.name) for series in predictor.measurements.series]
        values = evaluator.evaluate(points).values[:, measured]
        kept = np.isfinite(values).any(axis=1)
        others = np.setdiff1d(evaluator.used_columns, predictor.columns).astype(np.intp)
        table = np.vstack([points[kept], predictor.settings])[:, others]
        table = table[:, ~_all_close(table)]
        scaled = (table - table.mean(axis=0)) / table.std(axis=0)
        self._settings = scaled[kept.sum() :]
        self._prior_inputs = np.hstack([gp_inputs(model, u[kept]), scaled[: kept.sum()]])
        self._prior_values, self.prior_runs = values[kept], int(kept.sum())

    def fit(self, u: Array, predictions: Array) -> None:
        model, inputs = self._model, self._inputs(u)
        for k, (series, cells) in enumerate(model.predictor.measurements.cells):
            settings, first = np.unique(model.predictor.setting_of[series.rows], return_index=True)
            points = np.vstack([self._prior_inputs, inputs[:, settings].reshape(-1, inputs.shape[2])])
            values = np.append(self._prior_values[:, k], predictions[:, cells][:, first])
            points, values = points[np.isfinite(values)], values[np.isfinite(values)]
            if len(values) <= inputs.shape[2] + 1:
                raise NoSupport
            # The latest runs were drawn from the posterior, so those near them matter most.
            centre = inputs[-1, 0, : model.prior.size] if len(u) else 0.0
            rows = _training_rows(np.linalg.norm(points[:, : model.prior.size] - centre, axis=1))
            self._processes[series.name].fit(points[rows], values[rows])

    def predict(self, u: Array) -> PredictedMeasurements:
        model, inputs = self._model, self._inputs(u)
        low, middle, high = bands = np.empty((3, len(u), len(model.measured)))
        for series, cells in model.predictor.measurements.cells:
            settings, positions = np.unique(model.predictor.setting_of[series.rows], return_inverse=True)
            band = self._processes[series.name].band(inputs[:, settings].reshape(-1, inputs.shape[2]), 1.0)
            bands[..., cells] = np.reshape(band, (3, len(u), -1))[..., positions]
        # The errors at one u go together, so they are one component, along the residuals.
        stds = np.linalg.norm((high - low) / 2 / model.noise(u, middle), axis=1, keepdims=True)
        return PredictedMeasurements(middle, stds)

    def components(self, u: Array, predicted: Array, differences: Array) -> Array:
        return np.asarray(
            np.linalg.norm(differences / self._model.noise(u, predicted), axis=1, keepdims=True)
        )

    def differences(self, u: Array, predicted: Array, components: Array) -> Array:
        residuals = self._model.measured - predicted
        return residuals * components / np.maximum(self.components(u, predicted, residuals), 1e-300)

    def _inputs(self, u: Array) -> Array:
        """Return the inputs at each u and each measured setting, as (n, settings, inputs)."""
        unknowns = np.repeat(gp_inputs(self._model, u)[:, None], len(self._settings), axis=1)
        return np.concatenate([unknowns, np.tile(self._settings, (len(u), 1, 1))], axis=2)


def _complete_sets(problem: Problem, model: CalibrationModel, points: Array) -> Indices:
    """Return rows (sets, settings) of `points` that share their unknowns, and are at every setting."""
    predictor = model.predictor
    others = np.setdiff1d(problem.evaluator.used_columns, predictor.columns).astype(np.intp)
    sets: defaultdict[bytes, dict[int, int]] = defaultdict(dict)
    for setting, point in enumerate(predictor.settings):
        for row in np.flatnonzero(np.isclose(points[:, others], point[others], 1e-6, 0).all(axis=1)).tolist():
            sets[points[row, predictor.columns].tobytes()][setting] = row
    count = len(predictor.settings)
    complete = [list(rows.values()) for rows in sets.values() if len(rows) == count]
    return np.array(complete, dtype=np.intp).reshape(-1, count)


def _all_close(table: Array) -> Mask:
    """Return which columns of a table hold one value."""
    return np.asarray(np.isclose(table, table[:1], 1e-6, 0).all(axis=0))


def _training_rows(ranks: Array) -> Indices:
    """Return all rows or, of too many, the lowest in `ranks` and an even choice of the others."""
    order, best = np.argsort(ranks, kind="stable"), 2 * _MAX_TRAINING_POINTS // 3
    if len(order) <= _MAX_TRAINING_POINTS:
        return np.arange(len(order))
    others = np.linspace(best, len(order) - 1, _MAX_TRAINING_POINTS - best).round().astype(np.intp)
    return np.sort(np.append(order[:best], order[others]))
