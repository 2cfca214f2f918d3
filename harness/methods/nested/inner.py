"""The statistics as a function of the epistemic variables, on scales on which they are smooth."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import special

from harness.arrays import Array
from harness.errors import BudgetSpent
from harness.estimation.epistemic.cells import designs_at, place_of
from harness.estimation.experiments.table import described
from harness.estimation.expressions import combine, estimate_statistics
from harness.problem.estimate import Estimate
from harness.problem.method import Estimator
from harness.problem.problem import Problem
from harness.problem.statistics import Expression, Probability

_FARTHEST = 10.0  # an index beyond it stands for 0 or 1


@dataclass
class Inner:
    """A probability is learnt as its normal score, and so keeps its relative accuracy."""

    problem: Problem
    estimator: Estimator[Any]
    expressions: Sequence[Expression]
    points: list[Array] = field(default_factory=list)
    estimates: list[list[Estimate]] = field(default_factory=list)  # at each point
    scores: list[Array] = field(default_factory=list)  # (expressions, 3): the value and its interval

    def __call__(self, coordinates: Array) -> Array:
        problem, wanted = self.problem, [s for e in self.expressions for s in e.statistics.values()]
        for point, design in zip(coordinates, designs_at(problem.variables, coordinates), strict=True):
            problem.reporter.progress(f"statistics at {described(place_of(problem.variables, point))}")
            if problem.evaluator.runs_left < 1:
                raise BudgetSpent("The budget of runs is spent. Raise it to go on.")
            # What one inner analysis draws says nothing of the range.
            quiet = Problem(problem.variables, problem.evaluator, problem.reporter, problem.seed)
            found = estimate_statistics(self.estimator, quiet, wanted, design)
            estimates = [combine(expression, found, quiet, design) for expression in self.expressions]
            self.points.append(point)
            self.estimates.append(estimates)
            self.scores.append(np.array([self._scores(k, estimate) for k, estimate in enumerate(estimates)]))
        return np.array(self.scores[-len(coordinates) :])[..., 0]

    def natural(self, position: int, scores: Array) -> Array:
        return np.asarray(special.ndtr(scores)) if self._is_probability(position) else scores

    def noise(self, position: int) -> float:
        """The usual half-width of the inner intervals."""
        widths = np.diff(np.array(self.scores)[:, position, 1:]).ravel()
        return float(np.median(widths[np.isfinite(widths)])) / 2 if np.isfinite(widths).any() else 0.0

    def nearest(self, coordinates: Array) -> Any:
        """The positions of the points nearest to these."""
        from scipy.spatial import KDTree

        points = np.array(self.points)
        spans = np.where(np.ptp(points, axis=0) > 0, np.ptp(points, axis=0), 1.0)
        return KDTree(points / spans).query(coordinates / spans)[1]

    def _is_probability(self, position: int) -> bool:
        single = self.expressions[position].single
        return isinstance(single, Probability) and not single.as_index

    def _scores(self, position: int, estimate: Estimate) -> Array:
        scores = np.array([estimate.value, *(estimate.interval or (estimate.value, estimate.value))])
        if not isinstance(self.expressions[position].single, Probability):
            return scores
        scores = special.ndtri(np.clip(scores, 0, 1)) if self._is_probability(position) else scores
        if np.isinf(scores[0]) and np.isfinite(scores).any():  # only a bound: stay near it, not off a cliff
            scores[0] = scores[np.isfinite(scores)][0] + 0.5 * np.sign(scores[0])
        scores[0] = np.clip(scores[0], -_FARTHEST, _FARTHEST)
        return scores
