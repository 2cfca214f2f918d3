"""The loop of `pce` and `collocation`: refine the surrogate until its statistics are within tolerance."""

from abc import abstractmethod
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np
from pydantic import Field

from harness.arrays import Array
from harness.errors import BudgetSpent, InputError, Key, suggest
from harness.estimation.model import StandardSpaceModel, quantities_of
from harness.estimation.polynomial.convergence import final_estimate, is_refined, worst_error
from harness.estimation.polynomial.coordinates import Coordinates
from harness.estimation.polynomial.estimates import SurrogateEstimates, surrogate_estimates
from harness.estimation.polynomial.fit import RefinementScheme, SurrogateFit
from harness.estimation.polynomial.gradients import design_gradients
from harness.estimation.polynomial.publishing import publish
from harness.estimation.polynomial.stage import RefinementStage
from harness.estimation.polynomial.training import PolynomialTrainingSet
from harness.estimation.polynomial.validation import find_plateaus, first_sample, validate
from harness.options import Options
from harness.problem.estimate import Estimate
from harness.problem.method import Estimator
from harness.problem.problem import Problem
from harness.problem.statistics import Conditional, Moment, Probability, Quantile, Scope, Sobol, Statistic

TOLERANCE = (
    "The 95% error at which to stop: of a moment or a quantile in standard deviations, "
    "of a probability in its reliability index, and of a Sobol index itself."
)
_WIDE_STEP = 0.02  # of a design variable's scale

_LONGEST_CURVE = 10_000  # that is fitted unasked; a field of a whole mesh would take gigabytes


class PolynomialOptions(Options):
    """The options that `pce` and `collocation` share."""

    tolerance: float
    max_runs: int
    curves: list[str] | None = Field(
        None,
        description="The curves to fit, whose moments must meet `tolerance` too. "
        "By default, all of up to 10,000 points.",
    )
    against: dict[str, str | None] = Field(
        {},
        description="For a curve, the curve that is its abscissa, or null to compare runs by position. "
        "By default it is recognised.",
    )


@dataclass(frozen=True)
class Refinement:
    """How a refinement ended."""

    stage: RefinementStage
    estimates: SurrogateEstimates
    history: Sequence[tuple[int, float]]  # the runs and the error of each stage
    stopped: str = ""  # why it ended early


class PolynomialEstimator[T: PolynomialOptions](Estimator[T]):
    """An estimator on a surrogate, which a subclass's `scheme` refines."""

    takes_discrete = True
    name: ClassVar[str]
    advice: ClassVar[str]  # for when it does not converge
    polynomial: ClassVar[bool]  # its nodes lie on the support, and a formula gets coefficients of its own

    def __init__(self, options: T, scope: Scope) -> None:
        super().__init__(options, scope)
        named: list[tuple[tuple[Key, ...], str | None]] = [
            *((("curves", position), name) for position, name in enumerate(options.curves or ())),
            *((("against", pair[0]), name) for pair in options.against.items() for name in pair),
        ]
        for at, name in named:
            if name is not None and name not in scope.curves:
                raise InputError(f"the model has no curve '{name}'. {suggest(name, scope.curves)}", at=at)

    @abstractmethod
    def scheme(self, runs: PolynomialTrainingSet, statistics: Sequence[Statistic]) -> RefinementScheme:
        """Return the scheme that fills the training set `runs` and fits it, for these statistics."""

    def refusal(self, statistic: Statistic) -> str | None:
        if not self.scope.variables.random:
            return "it needs a random variable"
        if not isinstance(statistic, Moment | Probability | Quantile | Conditional | Sobol):
            return "it gives moments, probabilities, quantiles and Sobol indices"
        return statistic.obstacle(self.scope) if isinstance(statistic, Sobol) else None

    def estimate(
        self, problem: Problem, statistics: Sequence[Statistic], design: Array, *, sensitivities: bool = False
    ) -> list[Estimate]:
        done = self._refine(problem, statistics, design, optimising=sensitivities)
        stage = done.stage
        estimates = [
            final_estimate(stage, s, done.estimates[s], done.stopped, self.advice) for s in statistics
        ]
        if not sensitivities:
            publish(stage, self.name, done.history)
            return estimates
        if np.isnan([estimate.value for estimate in estimates]).any():
            return estimates
        gradients = (
            design_gradients(stage) if stage.fit.refit else self._by_refitting(problem, statistics, design)
        )
        return [replace(e, sensitivity=gradients.get(s)) for s, e in zip(statistics, estimates, strict=True)]

    def _refine(
        self, problem: Problem, statistics: Sequence[Statistic], design: Array, *, optimising: bool
    ) -> Refinement:
        runs = self._training_set(problem, statistics, design, optimising)
        scheme = self.scheme(runs, statistics)
        try:
            fit = _advance(scheme, runs, {})
        except BudgetSpent as spent:
            raise BudgetSpent(f"There are too few runs for a first surrogate. {spent}") from None
        stage = RefinementStage(runs, fit, statistics, self.options.tolerance, first_sample(runs))
        history = []
        while True:
            estimates = surrogate_estimates(stage := find_plateaus(stage))
            if validated := _is_final(stage, estimates):
                stage, estimates = validate(stage, _is_final)
            history.append((runs.model.runs_used, worst_error(stage, estimates)))
            problem.reporter.progress(f"{stage.fit.note}: estimated error {history[-1][1]:.2g}")
            if validated and (stage.unvalidated or _is_final(stage, estimates)):
                return Refinement(stage, estimates, history, next(iter(stage.unvalidated.values()), ""))
            try:
                stage = replace(stage, fit=_advance(scheme, runs, estimates), validation={})
            except BudgetSpent as spent:
                if optimising and problem.evaluator.runs_left <= runs.model.runs_left:
                    raise  # the optimiser that asks holds the best design so far
                if not validated:
                    stage, estimates = validate(stage.after_runs(), lambda *_: True)
                return Refinement(stage, estimates, history, str(spent))

    def _training_set(
        self, problem: Problem, statistics: Sequence[Statistic], design: Array, optimising: bool
    ) -> PolynomialTrainingSet:
        model = StandardSpaceModel(problem, design, self.options.max_runs)
        of_moments = quantities_of(s for s in statistics if isinstance(s, Moment | Sobol))
        responses = problem.evaluator.responses
        formulas = [q for q in of_moments if not (q.node.kind == "name" and q.node.label in responses)]
        curves = self.scope.curves if self.options.curves is None else self.options.curves
        return PolynomialTrainingSet(
            model,
            Coordinates(model.transform, on_support=self.polynomial),
            quantities_of(statistics),
            formulas if self.polynomial else (),
            () if optimising else list(dict.fromkeys(curves)),
            self.options.against,
            _LONGEST_CURVE if self.options.curves is None else np.inf,
        )

    def _by_refitting(
        self, problem: Problem, statistics: Sequence[Statistic], design: Array
    ) -> dict[Statistic, Array | None]:
        """Return design gradients by wide central differences of whole refinements.

        A jump moves with the design, and no gradient at a run shows that.
        """
        lower, upper = problem.variables.lower, problem.variables.upper
        table = np.full((len(statistics), len(design)), np.nan)
        for j, step in enumerate(_WIDE_STEP * np.diag(problem.variables.design_scales_at(design))):
            if problem.variables.design[j].allowed:
                continue
            ends = [np.clip(design + side * step, lower, upper) for side in (-1, 1)]
            below, above = (self._refine(problem, statistics, end, optimising=True).estimates for end in ends)
            table[:, j] = [(above[s].value - below[s].value) / (ends[1] - ends[0])[j] for s in statistics]
        return dict(zip(statistics, table, strict=True))


def _is_final(stage: RefinementStage, estimates: SurrogateEstimates) -> bool:
    return stage.fit.last or (stage.fit.stops_at_tolerance and is_refined(stage, estimates))


def _advance(
    scheme: RefinementScheme, runs: PolynomialTrainingSet, estimates: SurrogateEstimates
) -> SurrogateFit:
    """Run the rare values of discrete variables and the scheme's next points, and return the new fit."""
    if len(t := runs.rare_value_points()) <= runs.runs_left / 2:
        with suppress(BudgetSpent):  # the result names a value that was never run
            runs.run(t)
    by_element = [e.element_errors for e in estimates.values() if e.element_errors is not None]
    return scheme.advance(np.max(by_element, axis=0) if by_element else None)
