"""With many variables, a gradient by differences shows what values alone hide: a direction, or a mode."""

import numpy as np

from harness.methods.egra.acquisition import error_removed, next_points
from harness.methods.egra.learner import Learner
from harness.methods.egra.targets import Finding
from harness.surrogates.piecewise import MOST_PIECES

_MANY_VARIABLES = 4
_MOST_FRUITLESS = 3


class Bearings:
    def __init__(self, learner: Learner) -> None:
        self.learner = learner
        self._taken = 0
        self._fruitless = 0
        self._due = 0

    def take(self, unmet: list[tuple[float, Finding]]) -> bool:
        """At a run that no piece explains or, where learning is slow, at the next one. False if not now."""
        learner, runs, surrogate = self.learner, self.learner.runs, self.learner.surrogate
        if runs.size < _MANY_VARIABLES or not runs.differentiable or runs.affordable < 3 * runs.size:
            return False
        if self._fruitless >= _MOST_FRUITLESS or self._taken >= MOST_PIECES:
            return False
        for q in range(len(runs.quantities)):
            strays = [row for row in surrogate.strays(q) if np.isnan(runs.gradients[row, q]).all()]
            if strays:
                row = min(strays, key=lambda row: runs.u[row] @ runs.u[row])
                return self._take(row, [q])
        patience = max(runs.size // 3, 15)
        if not unmet or len(runs) < max(self._due, learner.started_with + patience):
            return False
        worst = max(unmet, key=lambda pair: pair[0])
        columns = [q for q in worst[1].focus.used if q not in runs.sloped]
        if worst[0] < 4 or not columns:
            return False
        points = next_points(learner.survey(), [worst], 1, error_removed)
        if not len(points) or np.isnan(runs.keep(points)).any():
            return False
        self._take(len(runs) - 1, columns)
        self._due = len(runs) + patience * bool(self._fruitless)
        return True

    def _take(self, row: int, columns: list[int]) -> bool:
        """A second run close by shows whether the response is a plane there."""
        learner, runs = self.learner, self.learner.runs
        runs.problem.reporter.progress(f"Taking a gradient by differences, with {runs.size} runs")
        before = self._explained(columns)
        for q in columns:
            runs.gradients[row, q] = runs.gradient(q, runs.u[row])
        step = learner.rng.standard_normal(runs.size)
        runs.keep(runs.u[row][None] + 0.4 * step / np.linalg.norm(step))
        learner.surrogate.fit(choose=not before)
        self._taken += 1
        self._fruitless = 0 if self._explained(columns) > before + 1 else self._fruitless + 1
        return True

    def _explained(self, columns: list[int]) -> int:
        found = filter(None, map(self.learner.surrogate.pieces, columns))
        return sum(int((~np.isin(pieces.labels, pieces.loose)).sum()) for pieces in found)
