"""The loop of both methods: refine the surrogate until its statistics are within the tolerance."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from typing import ClassVar

import numpy as np
from pydantic import Field

from harness.arrays import Array
from harness.errors import BudgetSpent, InputError, suggest
from harness.estimation.polynomial.checks import FIRST_SAMPLE, read, verified
from harness.estimation.polynomial.convergence import is_settled, verdict, worst_error
from harness.estimation.polynomial.coordinates import Coordinates
from harness.estimation.polynomial.estimate import Readings
from harness.estimation.polynomial.fit import RefinementScheme
from harness.estimation.polynomial.publishing import publish
from harness.estimation.polynomial.runs import PolynomialTrainingSet
from harness.estimation.polynomial.samples import broad_sample
from harness.estimation.polynomial.sensitivities import design_slopes
from harness.estimation.polynomial.stage import RefinementStage
from harness.options import Options
from harness.problem.estimate import Estimate
from harness.problem.method import Estimator
from harness.problem.problem import Problem
from harness.problem.statistics import Conditional, Moment, Probability, Quantile, Scope, Sobol, Statistic

TOLERANCE = (
    "The 95% error at which to stop: of a moment or a quantile as a share of the deviation, "
    "of a probability in its index, and of a Sobol index itself."
)
_WIDE_STEP = 0.02


class PolynomialOptions(Options):
    tolerance: float
    max_runs: int
    curves: list[str] | None = Field(
        None, description="The curves to fit, whose moments must meet `tolerance` too. By default, all."
    )


class PolynomialEstimator[T: PolynomialOptions](Estimator[T]):
    takes_discrete = True
    name: ClassVar[str]
    advice: ClassVar[str]  # for when it does not converge
    polynomial: ClassVar[bool]  # its nodes lie on the support, and a formula gets coefficients of its own

    def __init__(self, options: T, scope: Scope) -> None:
        super().__init__(options, scope)
        for position, name in enumerate(options.curves or ()):
            if name not in scope.curves:
                cure = suggest(name, scope.curves)
                raise InputError(f"the model has no curve '{name}'. {cure}", at=("curves", position))

    @abstractmethod
    def scheme(self, runs: PolynomialTrainingSet, statistics: Sequence[Statistic]) -> RefinementScheme: ...

    def refusal(self, statistic: Statistic) -> str | None:
        if not self.scope.variables.random:
            return "it needs a random variable"
        if not isinstance(statistic, Moment | Probability | Quantile | Conditional | Sobol):
            return "it gives moments, probabilities, quantiles and Sobol indices"
        return statistic.obstacle(self.scope) if isinstance(statistic, Sobol) else None

    def estimate(
        self, problem: Problem, statistics: Sequence[Statistic], design: Array, *, sensitivities: bool = False
    ) -> list[Estimate]:
        stage, readings, history, stopped = self._refine(problem, statistics, design, sensitivities)
        estimates = [verdict(stage, s, readings[s], stopped, self.advice) for s in statistics]
        if not sensitivities:
            publish(stage, self.name, history)
            return estimates
        if np.isnan([estimate.value for estimate in estimates]).any():
            return estimates
        slopes = design_slopes(stage) if stage.fit.refit else self._wide_slopes(problem, statistics, design)
        return [replace(e, sensitivity=slopes.get(s)) for s, e in zip(statistics, estimates, strict=True)]

    def _refine(
        self, problem: Problem, statistics: Sequence[Statistic], design: Array, optimising: bool
    ) -> tuple[RefinementStage, Readings, list[tuple[int, float]], str]:
        """The last stage, its readings, the runs and the error of each stage, and why it stopped short."""
        runs = self._runs(problem, statistics, design, optimising)
        scheme = self.scheme(runs, statistics)
        broad = broad_sample(runs.coordinates, FIRST_SAMPLE, problem.seed)
        try:
            stage = RefinementStage(runs, scheme.advance(None), statistics, self.options.tolerance, broad)
        except BudgetSpent as spent:
            raise BudgetSpent(f"There are too few runs for a first surrogate. {spent}") from None
        history, stopped = [], ""
        while True:
            readings = read(stage)
            final = stage.fit.last or (stage.fit.stops_at_tolerance and is_settled(stage, readings))
            if final:
                stage, readings = verified(stage, readings, lambda s, r: s.fit.last or is_settled(s, r))
            history.append((runs.count, worst_error(stage, readings)))
            problem.reporter.progress(f"{stage.fit.note}: estimated error {history[-1][1]:.2g}")
            if stage.fit.last or (final and is_settled(stage, readings)):
                break
            element_errors = [
                reading.element_errors for reading in readings.values() if reading.element_errors is not None
            ]
            try:
                fit = scheme.advance(np.max(element_errors, axis=0) if element_errors else None)
            except BudgetSpent as spent:
                if optimising and problem.evaluator.runs_left <= runs.most - runs.count:
                    raise
                stage, readings = (stage, readings) if final else verified(stage, readings, lambda *_: True)
                stopped = str(spent)
                break
            stage = replace(stage, fit=fit, misses=None)
        return stage, readings, history, stopped

    def _runs(
        self, problem: Problem, statistics: Sequence[Statistic], design: Array, optimising: bool
    ) -> PolynomialTrainingSet:
        coordinates = Coordinates(problem.variables.transform(design), on_support=self.polynomial)
        whole = dict.fromkeys(s.quantity for s in statistics if isinstance(s, Moment | Sobol))
        responses = problem.evaluator.responses
        formulas = [q for q in whole if not (q.node.kind == "name" and q.node.label in responses)]
        curves = self.scope.curves if self.options.curves is None else self.options.curves
        return PolynomialTrainingSet(
            problem,
            design,
            coordinates,
            self.options.max_runs,
            [quantity for statistic in statistics for quantity in statistic.quantities],
            formulas if self.polynomial else (),
            () if optimising else list(dict.fromkeys(curves)),
        )

    def _wide_slopes(
        self, problem: Problem, statistics: Sequence[Statistic], design: Array
    ) -> dict[Statistic, Array]:
        """A jump moves with the design, and no gradient at a run shows that: fit again on both sides."""
        lower, upper = problem.variables.lower, problem.variables.upper
        slopes = np.full((len(statistics), len(design)), np.nan)
        for j, step in enumerate(_WIDE_STEP * np.diag(problem.variables.design_scales_at(design))):
            if problem.variables.design[j].allowed:
                continue
            ends = [np.clip(design + side * step, lower, upper) for side in (-1, 1)]
            below, above = (self._refine(problem, statistics, end, True)[1] for end in ends)
            slopes[:, j] = [(above[s].value - below[s].value) / (ends[1] - ends[0])[j] for s in statistics]
        return dict(zip(statistics, slopes, strict=True))
