"""With many variables, a gradient by differences shows what values alone hide: a direction, or a mode."""

import numpy as np

from harness.estimation.active_learning.acquisition import error_removed, next_points
from harness.estimation.active_learning.learner import SurrogateLearner
from harness.estimation.active_learning.targets import Finding
from harness.numerics.gp.piecewise import MOST_PIECES

_MANY_VARIABLES = 4
_MOST_FRUITLESS = 3


class Bearings:
    def __init__(self, learner: SurrogateLearner) -> None:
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
                self._take(row, q)
                return True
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
        row = len(runs) - 1
        for column in columns:
            self._take(row, column)
        self._due = len(runs) + patience * bool(self._fruitless)
        return True

    def _take(self, row: int, column: int) -> None:
        """A second run close by shows whether the response is a plane there, or the slope is of noise."""
        learner, runs, u = self.learner, self.learner.runs, self.learner.runs.u[row]
        runs.problem.reporter.progress(f"Taking a gradient by differences, with {runs.size} runs")
        before, in_x = self._explained(column), runs.gradient(column, u)
        slope = in_x @ runs.transform.jacobian(u)
        self._taken += 1
        if not 0 < (size := np.linalg.norm(slope)) < np.inf:
            self._fruitless = _MOST_FRUITLESS
        else:
            step = 0.3 * (slope / size + 0.7 * learner.rng.standard_normal(runs.size) / runs.size**0.5)
            rise = runs.keep((u + step)[None])[0, column] - runs.values[row, column]
            if 0.3 < rise / (slope @ step) < 3:
                runs.gradients[row, column] = in_x
            else:
                self._fruitless += 1
        learner.surrogate.fit(choose=not before)
        self._fruitless = 0 if self._explained(column) > before + 1 else self._fruitless + 1

    def _explained(self, column: int) -> int:
        pieces = self.learner.surrogate.pieces(column)
        return 0 if pieces is None else int((~np.isin(pieces.labels, pieces.loose)).sum())
