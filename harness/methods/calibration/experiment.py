"""The measurements as the model predicts them, and their likelihood, as functions of standard normal u."""

from collections.abc import Sequence

import numpy as np

from harness.arrays import Array
from harness.errors import RunError
from harness.estimation.experiments.table import points_with
from harness.methods.calibration.measurements import Measurements, Series
from harness.numerics.probability import Nataf
from harness.problem.evaluator import Batch
from harness.problem.problem import Problem
from harness.problem.variables import Variables


class Experiment:
    """Rows with the same conditions share a run."""

    def __init__(self, variables: Variables, measurements: Measurements, unknown: Sequence[str]) -> None:
        self.variables, self.measurements, self.unknown = variables, measurements, list(unknown)
        self.measured = measurements.values
        self._columns = [variables.names.index(name) for name in unknown]
        marginals, place = variables.transform(variables.start).marginals, self._columns.index
        pairs = [(place(i), place(j), r) for i, j, r in variables.correlations if {i, j} <= {*self._columns}]
        self.prior = Nataf([marginals[column] for column in self._columns], pairs)
        self._rows = points_with(variables, measurements.conditions, len(measurements.table.rows))
        used = np.unique(np.concatenate([series.rows for series in measurements.series]))
        self.settings, groups = np.unique(self._rows[used], axis=0, return_inverse=True)
        self._setting_of = np.zeros(len(self._rows), dtype=np.intp)
        self._setting_of[used] = groups.ravel()
        self.asked = self.failed = 0
        self.coarseness = 0.0  # of the curves at the latest points: their interpolation's error, in noises
        self.reason = ""  # of the first failure

    def predict(self, problem: Problem, u: Array) -> Array:
        """(n, measurements), NaN where the model gives none."""
        points = self._points(u, self.settings).reshape(-1, len(self.variables.names))
        batch = problem.evaluator.evaluate(points)
        parts, doubts = [], []
        for series in self.measurements.series:
            if series.name in problem.evaluator.responses:
                values = batch.values[:, problem.evaluator.responses.index(series.name)]
                parts.append(values.reshape(len(u), -1)[:, self._setting_of[series.rows]])
                doubts.append(np.zeros_like(parts[-1]))
            else:
                cubic, quintic = self._along_curves(batch, series, len(u))
                parts.append(cubic)
                doubts.append(cubic - quintic)
        predicted = np.hstack(parts)
        if self.measurements.abscissa is not None:
            lengths = np.linalg.norm(np.hstack(doubts) / self.noise(u, predicted), axis=1)
            self.coarseness = float(np.median(lengths[lengths >= 0])) if (lengths >= 0).any() else 0.0
        self.asked += len(u)
        if lacking := np.count_nonzero(np.isnan(predicted).any(axis=1)):
            self.failed += int(lacking)
            self.reason = self.reason or next(iter(batch.reasons.values()), "")
        return predicted

    def noise(self, u: Array, predicted: Array) -> Array:
        """The deviation of each measurement, (n, measurements); NaN where it is not positive."""
        deviations, start = np.empty_like(predicted), 0
        for series in self.measurements.series:
            own = slice(start, start := start + len(series.rows))
            values = {**self.variables.constants, series.name: predicted[:, own]}
            values |= {name: column[series.rows] for name, column in self.measurements.extras.items()}
            if not series.noise.names <= values.keys():
                values |= self.variables.by_name(self._points(u, self._rows[series.rows]))
            deviations[:, own] = series.noise.evaluate(values)
        return np.where(deviations > 0, deviations, np.nan)

    def log_likelihood(self, u: Array, predicted: Array) -> Array:
        """Of independent normal errors, less a constant."""
        noise = self.noise(u, predicted)
        with np.errstate(over="ignore", invalid="ignore"):
            logs = -(0.5 * ((self.measured - predicted) / noise) ** 2 + np.log(noise)).sum(axis=1)
        return np.where(np.isfinite(logs), logs, -np.inf)

    def _points(self, u: Array, rows: Array) -> Array:
        points = np.tile(rows, (len(u), 1, 1))
        points[..., self._columns] = self.prior.to_x(u)[:, None]
        return points

    def _along_curves(self, batch: Batch, series: Series, count: int) -> Array:
        """(2, count, rows): by a cubic spline, and by one of another degree, which shows its error."""
        from scipy.interpolate import make_interp_spline

        against = str(self.measurements.abscissa)
        at, settings = self.measurements.extras[against][series.rows], self._setting_of[series.rows]
        predicted = np.full((2, count, len(at)), np.nan)
        curves = zip(batch.curves.get(against, ()), batch.curves.get(series.name, ()), strict=False)
        for run, (x, y) in enumerate(curves):
            row, setting = divmod(run, len(self.settings))
            if x is None or y is None or len(x) < 2 or not np.isfinite([*x, *y]).all():
                continue
            if len(x) != len(y) or not ((np.diff(x) > 0).all() or (np.diff(x) < 0).all()):
                raise RunError(
                    f"{series.name} cannot be read against {against}, which must be as long and must "
                    "only rise or only fall. Measure responses that are numbers."
                )
            order, own = np.argsort(x), settings == setting
            slack = 1e-9 * np.ptp(x)
            inside = own & (at >= x.min() - slack) & (at <= x.max() + slack)
            for values, degree in zip(predicted, (min(3, len(x) - 1), 5 if len(x) > 5 else 1), strict=True):
                values[row, inside] = make_interp_spline(x[order], y[order], degree)(at[inside])
            if (own & ~inside).any():
                self.reason = self.reason or (
                    f"The model's {against} runs from {x.min():g} to {x.max():g}, and a measurement is at "
                    f"{at[own & ~inside][0]:g}."
                )
        return predicted
