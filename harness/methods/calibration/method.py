"""`method: calibration`: Bayesian calibration of random variables to measurements, by MCMC."""

from collections.abc import Callable

import numpy as np
from pydantic import Field

from harness.arrays import Array
from harness.errors import InputError, RunError, suggest
from harness.estimation.experiments.factors import IgnoreOptions
from harness.methods.calibration.model import CalibrationModel, read_measurements
from harness.methods.calibration.posterior import Posterior
from harness.methods.calibration.report import report
from harness.methods.calibration.surrogate import PosteriorSurrogate
from harness.numerics.mcmc import LogLikelihood, NoSupport, growing_chains, temper
from harness.problem.estimate import MethodResult
from harness.problem.method import Method
from harness.problem.problem import Problem
from harness.problem.statistics import Scope


class CalibrationOptions(IgnoreOptions):
    """The options of `calibration`."""

    measurements: str = Field(
        description="A CSV with columns for measured responses, and for variables set in each row."
    )
    noise: dict[str, float | str] = Field(
        min_length=1,
        description="For each measured response, the standard deviation of its independent normal errors: "
        "a number, or a formula of that response, of variables and of the table's other columns.",
    )
    calibrate: list[str] | None = Field(
        None, min_length=1, description="The random variables to learn; all by default. Others are nominal."
    )
    samples: int = Field(2000, ge=100, le=50_000, description="The effective size of the sample to stop at.")
    max_steps: int = Field(10_000, ge=100, le=100_000, description="The most steps of each chain.")
    surrogate: bool | None = Field(
        None, description="Run the chains on a surrogate; by default, unless the model is a formula."
    )
    tolerance: float = Field(
        0.1, gt=0, le=1, description="The surrogate's error over all measurements, in units of their noise."
    )
    max_points: int = Field(
        100, ge=8, le=2000, description="The most points on which the surrogate is built."
    )


class Calibration(Method[CalibrationOptions]):
    """Samples the posterior, on a Gaussian-process surrogate unless the model is a formula."""

    options_type = CalibrationOptions
    takes_discrete = True

    def __init__(self, options: CalibrationOptions, scope: Scope) -> None:
        super().__init__(options, scope)
        variables = scope.variables
        measured = read_measurements(
            scope.folder / options.measurements, options.noise, options.ignore, scope
        )
        free = [variable.name for variable in variables.random if variable.name not in measured.conditions]
        for position, name in enumerate(options.calibrate or ()):
            if name not in free:
                cure = (
                    "It needs a prior, and no column in the table."
                    if name in variables.input_names
                    else suggest(name, free)
                )
                raise InputError(f"'{name}' cannot be calibrated. {cure}", at=("calibrate", position))
        if not free:
            raise InputError("there is nothing to calibrate. Give a variable a distribution, as its prior.")
        unknown = [name for name in free if options.calibrate is None or name in options.calibrate]
        self.model = CalibrationModel(variables, measured, unknown)
        self._check_noise()

    def run(self, problem: Problem) -> MethodResult:
        options, model, rng = self.options, self.model, np.random.default_rng(problem.seed)
        refinement, cheap = None, problem.evaluator.cheap
        predict: Callable[[Array], Array]
        likelihood: LogLikelihood
        try:
            if not cheap if options.surrogate is None else options.surrogate:
                self._require_continuous()
                surrogate = PosteriorSurrogate(problem, model, options.tolerance)
                refinement = surrogate.refine(rng, options.max_points)
                predict, likelihood, cheap = surrogate.predict, surrogate.log_likelihood, True
            else:
                predict = lambda u: model.predict(problem, u)  # noqa: E731
                likelihood = lambda u: model.log_likelihood(u, predict(u))  # noqa: E731
            posterior = self._sample(problem, likelihood, rng, cheap)
        except NoSupport:
            raise RunError(
                f"the measurements cannot be predicted over most of the prior. {model.reason} "
                "Mend the model or `noise`, or narrow the priors."
            ) from None
        return report(problem, model, posterior, predict, refinement)

    def _sample(
        self, problem: Problem, likelihood: LogLikelihood, rng: np.random.Generator, cheap: bool
    ) -> Posterior:
        size = self.model.prior.size
        walkers = max(64 if cheap else 16, 4 * size)
        problem.reporter.progress("tempering from the prior")
        particles = temper(likelihood, size, walkers * (12 if cheap else 4), rng)
        for chains in growing_chains(likelihood, particles, walkers, rng):
            posterior = Posterior.of(chains, self.model, self.options.samples)
            problem.reporter.progress(f"MCMC: effective sample size {min(posterior.sizes):,.0f}")
            if posterior.mixed or 2 * len(chains.states) > self.options.max_steps:
                break
        return posterior

    def _check_noise(self) -> None:
        model = self.model
        noise = model.noise(np.zeros((1, model.prior.size)), model.measured[None])[0]
        cells = [(series, row) for series in model.measurements.series for row in series.rows.tolist()]
        for (series, row), std in zip(cells, noise, strict=True):
            if not np.isfinite(std):
                message = f"the noise of {series.name}, '{series.noise}', is not positive for this row."
                raise model.measurements.table.error(message, row)

    def _require_continuous(self) -> None:
        for name, marginal in zip(self.model.unknown, self.model.prior.marginals, strict=True):
            if marginal.discrete:
                raise InputError(
                    f"a surrogate needs continuous variables, and {name} is not. Add 'surrogate: false', "
                    f"or calibrate for each value of {name} in turn.",
                    at=("analysis", "method"),
                )
