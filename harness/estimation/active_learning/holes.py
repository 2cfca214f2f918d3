"""Filling the widest gaps between the runs, where an island of the event could lie unseen.

A surrogate that fits its runs exactly is sure of everything between them, and cannot know better. Only
with few variables can runs be spread closely enough to be of use against that.
"""

from math import gamma, pi

import numpy as np
from scipy import special

from harness.arrays import Array
from harness.estimation.active_learning.focus import EventFocus
from harness.estimation.active_learning.learner import SurrogateLearner
from harness.estimation.active_learning.surrogate import SURPRISE
from harness.estimation.active_learning.targets import Finding
from harness.numerics.gp.kernels import squared_distances
from harness.numerics.sampling.mixture import squared_norms

_WIDEST = {1: 0.6, 2: 1.7, 3: 2.6}  # by the number of variables: the gap that is never left
_RUNS_EACH = 10  # for each variable: up to that many runs in all, narrower gaps are filled too
_MATTERS = 0.15  # of the probability
_FARTHEST = 1e-6  # the tail beyond the last hole
_CANDIDATES = 1500
_NEARBY = 1.2
_MOST_HOLES = 40


class Holes:
    def __init__(self, learner: SurrogateLearner) -> None:
        self.learner = learner
        self._surprises = np.empty((0, learner.runs.size))
        self._count = 0

    def fill(self, findings: list[Finding]) -> bool:
        """One batch. False if no gap is worth a run."""
        learner = self.learner
        if learner.runs.size not in _WIDEST or self._count >= _MOST_HOLES:
            return False
        points = self._plan(findings)
        if len(points):
            learner.runs.problem.reporter.progress(f"Filling gaps between the runs, with {len(points)} more")
            self._count += len(points)
            before = learner.surrogate.believe(points)
            errors = learner.surrogate.learn(points)
            seen = (np.abs(errors) > 2 * SURPRISE) & (np.abs(errors) * before.std[: len(errors)] > 1e-2)
            self._surprises = np.vstack([self._surprises, points[: len(errors)][seen.any(axis=1)]])
        return bool(len(points))

    def _plan(self, findings: list[Finding]) -> Array:
        runs, surrogate, rng = self.learner.runs, self.learner.surrogate, self.learner.rng
        size, events = runs.size, [f for f in findings if isinstance(f.focus, EventFocus)]
        least = max(_MATTERS * min((f.value for f in events), default=0.01), _FARTHEST)
        u = rng.standard_normal((_CANDIDATES, size))
        u *= (
            -special.ndtri(least) * (rng.random(_CANDIDATES) ** (1 / size) / squared_norms(u) ** 0.5)[:, None]
        )
        if len(events) == len(findings):
            belief = surrogate.believe(u, False)
            u = u[np.any([f.focus.integrand(belief.values)[1] == 0 for f in events], axis=0)]
        # The radius of the smallest island that would matter at each place.
        ball = pi ** (size / 2) / gamma(size / 2 + 1)
        matters = (least * (2 * pi) ** (size / 2) * np.exp(squared_norms(u) / 2) / ball) ** (1 / size)
        places = [surrogate.charts.coordinates(0, points) for points in (u, runs.u)]
        gaps = np.sqrt(squared_distances(*places).min(axis=1))
        strays = (runs.u[surrogate.strays(q)] for q in range(len(runs.quantities)))
        suspects = np.vstack([self._surprises, *strays])
        urgency = np.full(len(u), 1.4 if len(suspects) or surrogate.pieces(0) else 1.0)
        urgency[(squared_distances(u, suspects) < _NEARBY**2).any(axis=1)] = 3.5
        chosen: list[int] = []
        while len(u) and len(chosen) < 12:
            widths = np.where(gaps > matters, urgency * gaps, 0.0) / _WIDEST[size]
            row = int(np.argmax(widths - 0.1 * matters))
            if widths[row] < (0.4 if len(runs) + len(chosen) < _RUNS_EACH * size else 1.0):
                break
            chosen.append(row)
            gaps = np.minimum(gaps, np.sqrt(squared_norms(places[0] - places[0][row])))
        return u[chosen]
