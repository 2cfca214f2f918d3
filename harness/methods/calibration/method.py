"""`method: calibration`: Bayesian calibration of random variables to measurements, by MCMC."""

from collections.abc import Callable

import numpy as np
from pydantic import Field

from harness.arrays import Array
from harness.errors import InputError, RunError, suggest
from harness.methods.calibration.discrepancy import DiscrepancyOptions
from harness.methods.calibration.likelihood import CalibrationModel
from harness.methods.calibration.measurements import (
    MeasurementModel,
    MeasurementOptions,
    choose_unknowns,
    read_measurements,
)
from harness.methods.calibration.posterior import PosteriorSample
from harness.methods.calibration.report import report
from harness.methods.calibration.surrogate import PosteriorSurrogate, batch_size
from harness.numerics.mcmc import LogLikelihood, NoSupport, growing_chains, temper
from harness.problem.estimate import MethodResult
from harness.problem.method import Method
from harness.problem.problem import Problem
from harness.problem.statistics import Scope

_LEAST_ROUNDS = 8


class CalibrationOptions(MeasurementOptions):
    """The options of `calibration`."""

    noise: dict[str, float | str] = Field(
        min_length=1,
        description="For each measured response, the standard deviation of its independent normal errors: "
        "a number, or a formula of that response, of variables and of the table's other columns.",
    )
    discrepancy: list[str] | dict[str, DiscrepancyOptions | None] = Field(
        [],
        description="The measured responses in which the model itself may be off, by a smooth function of "
        "the conditions. A name may be given `{std, length}`.",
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
        unknown = choose_unknowns(options.calibrate, free, variables, "a prior")
        listed = options.discrepancy
        discrepancies = listed if isinstance(listed, dict) else dict.fromkeys(listed)
        for position, name in enumerate(discrepancies):
            if name not in options.noise:
                at = ("discrepancy", name if isinstance(listed, dict) else position)
                raise InputError(f"'{name}' is not under `noise`. {suggest(name, options.noise)}", at=at)
        self.model = CalibrationModel(
            MeasurementModel(variables, measured, unknown),
            {name: given or DiscrepancyOptions() for name, given in discrepancies.items()},
        )

    def run(self, problem: Problem) -> MethodResult:
        options, model, rng = self.options, self.model, np.random.default_rng(problem.seed)
        refinement, cheap = None, problem.evaluator.cheap
        predict: Callable[[Array], Array]
        likelihood: LogLikelihood
        try:
            if not cheap if options.surrogate is None else options.surrogate:
                self._require_continuous()
                surrogate = PosteriorSurrogate(problem, model, options.tolerance)
                refinement = surrogate.refine(rng, self._max_points(problem))
                predict, likelihood, cheap = surrogate.predict, surrogate.log_likelihood, True
            else:
                predict = lambda u: model.predict(problem, u)  # noqa: E731
                likelihood = lambda u: model.log_likelihood(u, predict(u))  # noqa: E731
            posterior = self._sample(problem, likelihood, rng, cheap)
        except NoSupport:
            raise RunError(
                f"the measurements cannot be predicted over most of the prior. {model.predictor.reason} "
                "Mend the model or `noise`, or narrow the priors."
            ) from None
        return report(problem, model, posterior, predict, refinement)

    def _sample(
        self, problem: Problem, likelihood: LogLikelihood, rng: np.random.Generator, cheap: bool
    ) -> PosteriorSample:
        size = self.model.prior.size
        # A move runs half of the walkers at once.
        walkers = max(64 if cheap else max(16, 2 * batch_size(problem, self.model)), 4 * size)
        problem.reporter.progress("tempering from the prior")
        particles = temper(likelihood, size, walkers * (12 if cheap else 4), rng)
        for chains in growing_chains(likelihood, particles, walkers, rng):
            posterior = PosteriorSample.of(chains, self.model, self.options.samples)
            problem.reporter.progress(f"MCMC: effective sample size {min(posterior.sizes):,.0f}")
            if posterior.mixed or 2 * len(chains.states) > self.options.max_steps:
                break
        return posterior

    def _max_points(self, problem: Problem) -> int:
        """Return `max_points`. Its default allows several rounds, however many jobs there are to fill."""
        if "max_points" in self.options.model_fields_set:
            return self.options.max_points
        return max(self.options.max_points, _LEAST_ROUNDS * batch_size(problem, self.model))

    def _require_continuous(self) -> None:
        for name, marginal in zip(self.model.unknown, self.model.prior.marginals, strict=True):
            if marginal.discrete:
                raise InputError(
                    f"a surrogate needs continuous variables, and {name} is not. Add 'surrogate: false', "
                    f"or calibrate for each value of {name} in turn.",
                    at=("analysis", "method"),
                )
