"""The prior of the unknown variables, and the likelihood of the measurements."""

from collections.abc import Callable, Iterator, Mapping

import numpy as np

from harness.arrays import Array
from harness.methods.calibration.discrepancy import Discrepancy, DiscrepancyOptions
from harness.methods.calibration.measurements import MeasurementModel
from harness.problem.problem import Problem


class CalibrationModel:
    """The statistical model. `u` is always (n, unknowns), and standard normal under the prior.

    Args:
        discrepancies: the prior of the model's own error, for each measured response that has one.
    """

    def __init__(self, predictor: MeasurementModel, discrepancies: Mapping[str, DiscrepancyOptions]) -> None:
        self.predictor, self.unknown, self.measured = predictor, predictor.unknown, predictor.measured
        self.prior = predictor.variables.transform_of(predictor.columns)
        median, measurements = self.prior.to_x(np.zeros((1, self.prior.size))), predictor.measurements
        predictor.require_positive_noise(median[0])
        self._reference_noise = noise = predictor.noise(median, self.measured[None])[0]
        self.discrepancies = {
            series.name: Discrepancy(
                discrepancies[series.name],
                [*measurements.varying(series).values()],
                series.values,
                noise[cells],
            )
            for series, cells in measurements.cells
            if series.name in discrepancies
        }
        # A variable with hard ends is flat in the tails of its normal score.
        steps = np.diff([m.from_normal(np.array([-6.0, -3, 0, 3, 6])) for m in self.prior.marginals])
        self.bounded = (steps[:, 0] < 0.02 * steps[:, 1]) & (steps[:, 3] < 0.02 * steps[:, 2])
        self.interpolation_error = 0.0  # of the curves at the latest points, in units of the noise

    def predict(self, problem: Problem, u: Array) -> Array:
        """Run the model and return the predictions (n, measurements), NaN where it gives none."""
        predicted = self.predictor.predict(problem, self.prior.to_x(u))
        if self.predictor.measurements.abscissa is not None:
            lengths = np.linalg.norm(self.predictor.spline_errors / self.noise(u, predicted), axis=1)
            known = lengths[~np.isnan(lengths)]
            self.interpolation_error = float(np.median(known)) if len(known) else 0.0
        return predicted

    def noise(self, u: Array, predicted: Array) -> Array:
        """Return each measurement's standard deviation (n, measurements), NaN where it is not positive."""
        return self.predictor.noise(self.prior.to_x(u), predicted)

    @np.errstate(over="ignore", invalid="ignore")
    def log_likelihood(self, u: Array, predicted: Array) -> Array:
        """Return the log likelihood (n,) of `predicted` (n, measurements), up to a constant."""
        noise = self.noise(u, predicted)
        residuals = (self.measured - predicted) / noise
        logs = -(0.5 * residuals**2 + np.log(noise)).sum(axis=1)
        for discrepancy, cells, factors in self._each_discrepancy(noise):
            logs += discrepancy.log_likelihood_ratio(residuals[:, cells], factors)
        return np.where(np.isfinite(logs), logs, -np.inf)

    def judge(self, u: Array, predicted: Array) -> tuple[Array, Array]:
        """Return the chi-square (n,) of each draw, and its expected discrepancy (n, measurements)."""
        noise = self.noise(u, predicted)
        residuals, expected = (self.measured - predicted) / noise, np.zeros_like(predicted)
        for discrepancy, cells, factors in self._each_discrepancy(noise):
            expected[:, cells] = discrepancy.expected(residuals[:, cells], factors)
        return (residuals * (residuals - expected)).sum(axis=1), expected * noise

    def error_lengths(self, u: Array, predicted: Array, errors: Array) -> Array:
        """Return the lengths (n,) of `errors` in the predictions at u, in units of noise and discrepancy."""
        errors, logs = errors / self.noise(u, predicted), self.log_likelihood(u, predicted)
        if np.isfinite(logs[best := int(logs.argmax())]):
            errors = self.covariance_power(u[best], predicted[best])(errors, -0.5)
        return np.asarray(np.linalg.norm(errors, axis=1))

    def covariance_power(self, u: Array, predicted: Array) -> Callable[[Array, float], Array]:
        """Return a function that multiplies rows (n, measurements) by a power of the errors' covariance.

        The rows are in units of the noise, so that it is the identity without a discrepancy. The covariance
        is the likeliest at one point u (unknowns,), with its predictions (measurements,).
        """
        noise = self.noise(u[None], predicted[None])
        residuals = (self.measured - predicted) / noise[0]
        parts = [
            (cells, discrepancy.covariance_power(residuals[cells], float(factors[0])))
            for discrepancy, cells, factors in self._each_discrepancy(noise)
        ]

        def multiply(rows: Array, power: float) -> Array:
            rows = rows.copy()
            for cells, part in parts:
                rows[:, cells] = part(rows[:, cells], power)
            return rows

        return multiply

    def _each_discrepancy(self, noise: Array) -> Iterator[tuple[Discrepancy, slice, Array]]:
        """Yield each discrepancy, its measurements, and the ratio (n,) of their noise to its reference."""
        for series, cells in self.predictor.measurements.cells:
            if series.name in self.discrepancies:
                factors = np.exp(np.log(noise[:, cells] / self._reference_noise[cells]).mean(axis=1))
                yield self.discrepancies[series.name], cells, factors
