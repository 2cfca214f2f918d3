"""The Sobol indices of `auto`: by polynomial chaos or by sampling, whichever converges."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any, cast

import numpy as np

from harness.arrays import Array
from harness.errors import BudgetSpent
from harness.estimation.model import StandardSpaceModel
from harness.methods.registry import build_estimator
from harness.problem.estimate import Estimate
from harness.problem.evaluator import Batch, Evaluator
from harness.problem.statistics import Scope, Statistic

_AMBITION = 0.2  # of the tolerance, for an expansion and for a formula, where accuracy is cheap
_LEAST_BASE, _FORMULA_BASE = 128, 2**14
_MOST_COORDINATES = 2e8


class _LimitedEvaluator:
    """An evaluator that runs no batch which could pass the model's `max_runs`."""

    def __init__(self, model: StandardSpaceModel) -> None:
        self._model = model

    def __getattr__(self, name: str) -> Any:
        return getattr(self._model.problem.evaluator, name)

    @property
    def runs_left(self) -> float:
        return self._model.runs_left

    def evaluate(self, points: Array, **options: Any) -> Batch:
        self._model.require(len(points))
        return self._model.problem.evaluator.evaluate(points, **options)


class SobolEstimator:
    """Asks `pce` and `sampling` for Sobol indices, within what is left of the model's `max_runs`."""

    def __init__(
        self, model: StandardSpaceModel, scope: Scope, tolerance: float, sensitivities: bool
    ) -> None:
        limited = cast(Evaluator, _LimitedEvaluator(model))
        self.problem = replace(model.problem, evaluator=limited, files={}, charts={})
        self.scope, self.design, self.tolerance = scope, model.design, tolerance
        self.sensitivities = sensitivities

    def estimate(self, statistics: Sequence[Statistic]) -> list[Estimate]:
        """Return the indices: by an expansion first where runs cost something, and else by sampling."""
        best = {s: Estimate(s.name, np.nan, False) for s in statistics}
        routes = [self._expansion, self._samples]
        for route in routes[:: -1 if self.problem.evaluator.cheap else 1]:
            if open_ones := [s for s in statistics if not best[s].converged]:
                with suppress(BudgetSpent):
                    for found in route(open_ones):
                        for s, estimate in zip(open_ones, found, strict=True):
                            best[s] = min(estimate, best[s], key=lambda e: (not e.converged, _arm(e)))
        return [e if e.converged else _unsettled(e) for e in best.values()]

    def _expansion(self, statistics: Sequence[Statistic]) -> Iterator[list[Estimate]]:
        left, size = self.problem.evaluator.runs_left, len(self.scope.variables.random)
        runs = int(min(left if left < 2 * _LEAST_BASE * (size + 2) else left / 2, 400 + 10 * size))
        if runs >= 10:
            aim = _AMBITION * self.tolerance
            yield self._ask("pce", statistics, tolerance=aim, max_runs=runs, curves=[])

    def _samples(self, statistics: Sequence[Statistic]) -> Iterator[list[Estimate]]:
        """Yield the indices from samples that double. An error counts as a fraction of the whole variance."""
        evaluator, size = self.problem.evaluator, len(self.scope.variables.random)
        cost = size + 2
        left = min(evaluator.runs_left, _MOST_COORDINATES / size)
        base = _FORMULA_BASE if evaluator.cheap and _FORMULA_BASE * cost <= left else _LEAST_BASE
        while base * cost <= left:
            found = self._ask("sampling", statistics, scheme="sobol", samples=base)
            errors = [_arm(estimate) / self.tolerance for estimate in found]
            yield [replace(e, converged=e.converged and x <= 1) for e, x in zip(found, errors, strict=True)]
            quick = evaluator.cheap and base * cost * size < _MOST_COORDINATES / 30
            # No sample gives an index to a constant.
            if all(
                error <= (_AMBITION if quick else 1) or np.isnan(e.value)
                for error, e in zip(errors, found, strict=True)
            ):
                return
            base *= 2

    def _ask(self, method: str, statistics: Sequence[Statistic], **options: Any) -> list[Estimate]:
        estimator = build_estimator({"method": method, **options}, self.scope)
        if any(map(estimator.refusal, statistics)):
            return [Estimate(s.name, np.nan, False) for s in statistics]
        found = estimator.estimate(self.problem, statistics, self.design, sensitivities=self.sensitivities)
        return [replace(e, details={**e.details, "route": method}) for e in found]


def _arm(estimate: Estimate) -> float:
    if estimate.interval is None or np.isnan(estimate.value):
        return np.inf
    return max(abs(end - estimate.value) for end in estimate.interval)


def _unsettled(estimate: Estimate) -> Estimate:
    cure = "Allow more runs, with `max_runs` or `execution.budget`, or raise `tolerance`."
    return replace(estimate, warnings=estimate.warnings or (f"{estimate.name} is not converged. {cure}",))
