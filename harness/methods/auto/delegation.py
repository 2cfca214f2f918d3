"""What `auto` leaves to other methods: variance shares, conditional moments, and events with no surrogate."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any, cast

import numpy as np

from harness.arrays import Array
from harness.errors import BudgetSpent
from harness.estimation.active_learning.runs import limit_reached
from harness.methods.registry import build_estimator
from harness.problem.estimate import Estimate
from harness.problem.evaluator import Batch, BatchCutShort, Evaluator
from harness.problem.problem import Problem
from harness.problem.statistics import Scope, Sobol, Statistic

_AMBITION = 0.2  # of the tolerance, for an expansion and for a formula, where accuracy is cheap
_LEAST_BASE, _FORMULA_BASE = 128, 2**14
_MOST_COORDINATES = 2e8
_LEAST_RUNS = 3000  # for subset simulation to be of any use


class _Limited:
    """An evaluator that runs no batch which could take the count past `end`."""

    def __init__(self, evaluator: Evaluator, end: float, most: float) -> None:
        self._evaluator, self._end, self._most = evaluator, end, most

    def __getattr__(self, name: str) -> Any:
        return getattr(self._evaluator, name)

    @property
    def runs_left(self) -> float:
        return min(self._evaluator.runs_left, self._end - self._evaluator.counts.total)

    def evaluate(self, points: Array, **options: Any) -> Batch:
        if self._evaluator.counts.total + len(points) > self._end:
            raise BatchCutShort(limit_reached(self._most))
        return self._evaluator.evaluate(points, **options)


class Delegate:
    """Made before the first run at a design, so that all routes together keep to `most` runs."""

    def __init__(
        self, problem: Problem, scope: Scope, design: Array, tolerance: float, most: float, sloped: bool
    ) -> None:
        limited = _Limited(problem.evaluator, problem.evaluator.counts.total + most, most)
        self.problem = replace(problem, evaluator=cast(Evaluator, limited), files={}, charts={})
        self.scope, self.design, self.tolerance, self.sloped = scope, design, tolerance, sloped

    def estimate(self, statistics: Sequence[Statistic]) -> list[Estimate]:
        """An expansion first where runs cost something, and sampling first where they do not."""
        best = {s: Estimate(s.name, np.nan, False) for s in statistics}
        routes = [self._expansion, self._samples]
        for route in routes[:: -1 if self.problem.evaluator.cheap else 1]:
            if open_ones := [s for s in statistics if not best[s].converged]:
                with suppress(BudgetSpent):
                    for found in route(open_ones):
                        for s, estimate in zip(open_ones, found, strict=True):
                            best[s] = min(estimate, best[s], key=lambda e: (not e.converged, _arm(e)))
        return [e if e.converged else _unsettled(e) for e in best.values()]

    def sample_instead(self, statistics: Sequence[Statistic], estimates: list[Estimate]) -> list[Estimate]:
        """Spend the remaining runs on subset simulation, for the estimates that no surrogate could settle."""
        able = build_estimator("subset", self.scope)
        rows = [k for k, e in enumerate(estimates) if not e.converged and able.refusal(statistics[k]) is None]
        result = list(estimates)
        for position, k in enumerate(rows):
            share = min(0.8 * self.problem.evaluator.runs_left / (len(rows) - position), 1e6)
            if share >= _LEAST_RUNS:
                with suppress(BudgetSpent):
                    (found,) = self._ask(
                        "subset", [statistics[k]], tolerance=self.tolerance, max_samples=int(share)
                    )
                    if found.value and not np.isnan(found.value):
                        note = "no surrogate held up, so that the model itself was sampled"
                        result[k] = replace(found, notes=(note, *found.notes))
        return result

    def _expansion(self, statistics: Sequence[Statistic]) -> Iterator[list[Estimate]]:
        left, size = self.problem.evaluator.runs_left, len(self.scope.variables.random)
        runs = int(min(left if left < 2 * _LEAST_BASE * (size + 2) else left / 2, 400 + 10 * size))
        if runs >= 10:
            aim = _AMBITION * self.tolerance
            yield self._ask("pce", statistics, tolerance=aim, max_runs=runs, curves=[])

    def _samples(self, statistics: Sequence[Statistic]) -> Iterator[list[Estimate]]:
        """Each sample holds the one before. A share's error counts as a part of the whole variance."""
        evaluator, size = self.problem.evaluator, len(self.scope.variables.random)
        cost = size + 2 if any(isinstance(s, Sobol) for s in statistics) else 1
        left = min(evaluator.runs_left, _MOST_COORDINATES / size)
        base = _FORMULA_BASE if evaluator.cheap and _FORMULA_BASE * cost <= left else _LEAST_BASE
        while base * cost <= left:
            found = self._ask("sampling", statistics, scheme="sobol", samples=base)
            errors = [
                _arm(e) / self.tolerance / (1.0 if isinstance(s, Sobol) else max(abs(e.value), 1e-300))
                for s, e in zip(statistics, found, strict=True)
            ]
            yield [replace(e, converged=e.converged and x <= 1) for e, x in zip(found, errors, strict=True)]
            quick = evaluator.cheap and base * cost * size < _MOST_COORDINATES / 30
            if all(error <= (_AMBITION if quick else 1) for error in errors):
                return
            base *= 2

    def _ask(self, method: str, statistics: Sequence[Statistic], **options: Any) -> list[Estimate]:
        estimator = build_estimator({"method": method, **options}, self.scope)
        if any(map(estimator.refusal, statistics)):
            return [Estimate(s.name, np.nan, False) for s in statistics]
        found = estimator.estimate(self.problem, statistics, self.design, sensitivities=self.sloped)
        return [replace(e, details={**e.details, "route": method}) for e in found]


def _arm(estimate: Estimate) -> float:
    if estimate.interval is None or np.isnan(estimate.value):
        return np.inf
    return max(abs(end - estimate.value) for end in estimate.interval)


def _unsettled(estimate: Estimate) -> Estimate:
    cure = "Allow more runs, with `max_runs` or `execution.budget`, or raise `tolerance`."
    return replace(estimate, warnings=estimate.warnings or (f"{estimate.name} is not converged. {cure}",))
