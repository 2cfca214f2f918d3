"""`method: least_squares`: the values of variables that best fit measurements, with standard errors."""

from collections.abc import Iterator
from math import inf, isfinite, sqrt

import numpy as np
from pydantic import Field
from scipy import special

from harness.arrays import Array, Mask
from harness.errors import BudgetSpent, InputError, RunError
from harness.estimation.experiments.table import write_table
from harness.methods.calibration.measurements import (
    MeasurementModel,
    MeasurementOptions,
    choose_unknowns,
    read_measurements,
    show_fit,
)
from harness.numerics.least_squares import LeastSquaresFit, LeastSquaresSolver
from harness.numerics.sampling.intervals import NORMAL_FACTOR, student_factor
from harness.problem.estimate import Estimate, MethodResult
from harness.problem.method import Method
from harness.problem.problem import Problem
from harness.problem.statistics import Scope

# Relative to a variable: a deck's few digits, or a solver's tolerance, spoil a shorter finite difference.
_LEAST_STEP, _LEAST_STEP_OF_FORMULA = 1e-4, 1e-6
_FORMULA_TOLERANCE = 1e-6
_FURTHER_STARTS = 8  # for a formula
_MAX_OFFSET = 0.1  # standard errors: a search that can get no nearer has still found the fit
_MIN_P_VALUE = 1e-4
_UNLIKE = 5.0  # the ratio of two responses' residuals at which equal weights are wrong


class LeastSquaresOptions(MeasurementOptions):
    """The options of `least_squares`."""

    noise: dict[str, float | str] | None = Field(
        None,
        min_length=1,
        description="The standard deviation of each measured response, as for `calibration`. By default it "
        "is the same for all, and is estimated from the residuals.",
    )
    calibrate: list[str] | None = Field(
        None, min_length=1, description="The variables to fit; by default all that the table does not set."
    )
    tolerance: float = Field(
        0.01, gt=0, le=1, description="The distance from the best fit at which to stop, in standard errors."
    )
    max_iterations: int = Field(200, ge=1, description="The most trial steps.")


class LeastSquaresCalibration(Method[LeastSquaresOptions]):
    """Nonlinear least squares. A design variable begins at its start, and a random one at its median."""

    options_type = LeastSquaresOptions
    takes_discrete = True  # as conditions

    def __init__(self, options: LeastSquaresOptions, scope: Scope) -> None:
        super().__init__(options, scope)
        variables = scope.variables
        measured = read_measurements(
            scope.folder / options.measurements, options.noise, options.ignore, scope
        )
        fixed = [
            *measured.conditions,
            *(variables.names[j] for j in (*variables.discrete, *variables.allowed)),
        ]
        free = [name for name in variables.names if name not in fixed]
        unknown = choose_unknowns(
            options.calibrate, free, variables, "a start, bounds or a continuous distribution"
        )
        for series in measured.series:
            for name in sorted(series.noise.names.intersection(unknown)):
                raise InputError(
                    f"the noise cannot depend on {name}, which is fitted. Remove `noise`, to estimate it.",
                    at=("noise", series.name),
                )
        self.model = MeasurementModel(variables, measured, unknown)
        transform = variables.transform(variables.start)
        medians = transform.to_x(np.zeros(transform.size))
        ranges = [
            (x, *m.support, abs(x) or min(m.std, 1e300))
            for x, m in zip(medians, transform.marginals, strict=True)
        ]
        ranges += [(v.start, v.lower, v.upper, v.magnitude) for v in variables.design]
        self.start, self.lower, self.upper, self.magnitudes = np.array(ranges)[self.model.columns].T
        self.model.require_positive_noise(self.start)
        self.noise = self.model.noise(self.start[None], self.model.measured[None])[0]

    def run(self, problem: Problem) -> MethodResult:
        model, options, cheap = self.model, self.options, problem.evaluator.cheap

        def residuals(x: Array) -> Array:
            found = np.asarray((model.predict(problem, x) - model.measured) / self.noise)
            if len(x) == 1 and not cheap:
                problem.reporter.progress(f"least squares: the sum of squares is {np.sum(found**2):.6g}")
            return found

        solver = LeastSquaresSolver(
            residuals,
            self.lower,
            self.upper,
            self.magnitudes,
            min(options.tolerance, _FORMULA_TOLERANCE) if cheap else options.tolerance,
            _LEAST_STEP_OF_FORMULA if cheap else _LEAST_STEP,
            None if options.noise is None else 1.0,
        )
        fits, stopped = [], ""
        try:
            residuals(self.start[None])  # which shows how many digits the model prints
            solver.round_off = self._round_off(problem)
            for start in self._starts(problem):
                fits.append(solver.solve(start, options.max_iterations))
        except BudgetSpent as spent:
            if solver.latest is None:
                raise
            fits.append(solver.latest)
            stopped = str(spent)
        if not (found := [fit for fit in fits if fit is not None]):
            raise RunError(
                f"the measurements cannot be predicted at or around the start. {model.reason} "
                "Mend the model, or give another start."
            )
        best = found[0]
        for fit in found[1:]:  # of equal minima, the one nearest to the user's start
            if fit.offset < _MAX_OFFSET and fit.sum_of_squares < (1 - 1e-6) * float(
                best.residuals @ best.residuals
            ):
                best = fit
        return self._result(problem, best, stopped)

    def _starts(self, problem: Problem) -> Array:
        """Return the user's start and, for a formula, others over the ranges that are finite."""
        from scipy.stats import qmc

        finite = np.isfinite(self.upper - self.lower)
        if not problem.evaluator.cheap or not finite.any():
            return np.array([self.start])
        starts = np.tile(self.start, (1 + _FURTHER_STARTS, 1))
        cube = qmc.Sobol(int(finite.sum()), rng=problem.seed % 2**64).random(_FURTHER_STARTS)
        starts[1:, finite] = self.lower[finite] + cube * (self.upper - self.lower)[finite]
        return starts

    def _round_off(self, problem: Problem) -> float:
        """Return the greatest round-off of a printed response, in the units of the residuals."""
        evaluator, worst = problem.evaluator, 0.0
        for series, cells in self.model.measurements.cells:
            if not series.is_curve and evaluator.resolution(series.name) > 1e-13:
                size = evaluator.round_off(series.name, float(np.abs(series.values).max()))
                worst = max(worst, size / float(self.noise[cells].min()))
        return worst

    def _result(self, problem: Problem, fit: LeastSquaresFit, stopped: str) -> MethodResult:
        model, found = self.model, fit.offset < max(_MAX_OFFSET, self.options.tolerance)
        x = np.clip(fit.x + found * fit.step, self.lower, self.upper)
        residuals = (fit.residuals + found * fit.jacobian @ fit.step) * self.noise
        squares = float(np.sum((residuals / self.noise) ** 2))
        scatter = sqrt(squares / fit.freedom) if fit.freedom > 0 else np.nan
        misfit = self.options.noise is not None and special.chdtrc(fit.freedom, squares) < _MIN_P_VALUE
        estimated = self.options.noise is None or misfit
        unit_covariance = fit.unit_covariance()
        with np.errstate(invalid="ignore"):
            errors = np.sqrt(np.diag(unit_covariance)) * (scatter if estimated else 1.0)
            correlation = unit_covariance / np.sqrt(np.outer(*[np.diag(unit_covariance)] * 2))
        factor = student_factor(fit.freedom) if estimated else NORMAL_FACTOR

        faults = list(self._faults(fit, found, stopped, np.isinf(np.diag(unit_covariance))))
        if misfit:
            faults.append(
                f"The best fit found misses the measurements by {scatter:.3g} times their noise, and the "
                "standard errors are raised by as much. Check the model, the units, the start and `noise`."
            )
        for warning in (*faults, *self._remarks(fit, residuals)):
            problem.reporter.warn(warning)
        estimates = []
        for name, value, error, lower, upper in zip(
            model.unknown, x.tolist(), errors.tolist(), self.lower, self.upper, strict=True
        ):
            known = isfinite(error)
            interval = (max(value - factor * error, lower), min(value + factor * error, upper))
            notes = (f"to all its digits, {value:.8g}",) * known  # the summary rounds to the interval
            details = {"standard_error": error if known else None}
            estimates.append(
                Estimate(
                    f"estimate({name})",
                    value,
                    not faults,
                    interval if known else None,
                    notes,
                    details=details,
                )
            )
            if known:
                estimates.append(Estimate(f"standard_error({name})", error, not faults))
        self._publish(problem, residuals)
        unit = " times the noise" * (self.options.noise is not None)
        return MethodResult(
            not faults,
            tuple(estimates),
            notes=(f"residual standard deviation {scatter:.4g}{unit}; {fit.freedom} degrees of freedom",)
            * (fit.freedom > 0),
            details={
                "sum_of_squares": squares,
                "residual_std": scatter,
                "degrees_of_freedom": fit.freedom,
                "correlation": {"variables": model.unknown, "matrix": correlation},
            },
        )

    def _faults(self, fit: LeastSquaresFit, found: bool, stopped: str, undetermined: Mask) -> Iterator[str]:
        """Yield each reason why the result is not converged."""
        names = np.array(self.model.unknown)
        if undetermined.any():
            yield (
                f"The measurements do not determine {' and '.join(names[undetermined])}. "
                "Fit fewer variables, with `calibrate`, measure something else, or try another start."
            )
        if not found:
            distance = f", about {fit.offset:.2g} standard errors from it" * (fit.offset < inf)
            cure = (
                stopped or "Raise `max_iterations`, give a better start, or make the model's output smoother."
            )
            yield f"The search ended before the best fit{distance}. {cure}"
        if fit.rough.any():
            yield (
                f"The model's output is too rough in {' and '.join(names[fit.rough])} for standard errors. "
                "Have it read and print more digits, or use the method 'calibration'."
            )
        interpolation = np.linalg.norm(np.nan_to_num(self.model.spline_errors[0]) / self.noise)
        if fit.std > 0 and interpolation > fit.std:
            yield (
                "The model's curve has too few points: the error of interpolating it is "
                f"{interpolation / fit.std:.2g} times the noise. Have the model take smaller steps."
            )

    def _remarks(self, fit: LeastSquaresFit, residuals: Array) -> Iterator[str]:
        for name in np.array(self.model.unknown)[fit.at_bound]:
            yield f"The best {name} is on its bound, so it has no standard error."
        if self.options.noise is not None:
            return
        if fit.freedom <= 0:
            yield "Standard errors need more measurements than variables, or a known `noise`."
        cells = self.model.measurements.cells
        sizes = {s.name: float(np.sqrt(np.mean(residuals[own] ** 2))) for s, own in cells if len(s.rows) > 2}
        if sizes and max(sizes.values()) > _UNLIKE * min(sizes.values()):
            yield (
                f"The residuals of {max(sizes, key=sizes.__getitem__)} are far above those of "
                f"{min(sizes, key=sizes.__getitem__)}, yet all weigh the same. Give each its `noise`."
            )

    def _publish(self, problem: Problem, residuals: Array) -> None:
        measurements = self.model.measurements
        predicted = self.model.measured + residuals
        columns = {
            "response": [series.name for series in measurements.series for _ in series.rows],
            "row": [row + 1 for series in measurements.series for row in series.rows.tolist()],
            "measured": self.model.measured.tolist(),
            "predicted": predicted.tolist(),
        }
        write_table(problem, "fit.csv", columns)
        show_fit(problem, measurements, {"best fit": predicted})
