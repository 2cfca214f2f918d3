"""Looking for a region of the event that the surrogate has no reason to suspect.

A second failure mode may leave no trace where the first one governs. Its region is taken to hold a
half-space, and a half-space that matters and has no run in it is a place to hide. Probes go where they
rule out the most of those. They lie far out, where one point is in many half-spaces, in any dimension.
"""

from math import sqrt

import numpy as np
from scipy import special

from harness.arrays import Array, Mask
from harness.estimation.active_learning.focus import EventFocus
from harness.estimation.active_learning.learner import SurrogateLearner
from harness.estimation.active_learning.targets import NEGLIGIBLE, Finding
from harness.numerics.sampling.mixture import squared_norms

_MATTERS = 0.15  # of the probability
_MATTERS_AMONG_MODES = 0.03  # where some modes are known, many small ones may add up
_LEFT_OPEN, _LEFT_OPEN_AMONG_FEW = 0.004, 0.03  # of the half-spaces; with few variables holes are filled too
_LEAST_GAIN = 0.05  # of those still open: where the event itself hems the probes in, each rules out less
_HALF_SPACES, _CANDIDATES = 2000, 450
_SURE = 2.5  # standard errors
_MOST_PROBES = 30
_MOST_PURSUITS = 4
_FEW_VARIABLES = 3


class Probes:
    def __init__(self, learner: SurrogateLearner) -> None:
        self.learner = learner
        size, rng = learner.runs.size, learner.rng
        normals = rng.standard_normal((_HALF_SPACES, size))
        # A mode often depends on few of the variables, or on a sum of some.
        involved = rng.choice([1, 2, 3, max(size // 2, 1), size], (_HALF_SPACES, 1))
        normals[::3] = np.sign(normals[::3]) if size > _FEW_VARIABLES else normals[::3]
        self._normals = _unit(normals * (rng.random(normals.shape).argsort(axis=1) < involved))
        self._far = np.empty((0, size))  # probes that would only mislead the surrogate
        self._far_values = np.empty((0, len(learner.runs.quantities)))
        self._pursuits = 0
        self.count = 0
        self.unexplained = False

    def search(self, findings: list[Finding]) -> bool:
        """Probe for the rarest event that is still exposed. False if there is none."""
        events = sorted((f for f in findings if isinstance(f.focus, EventFocus)), key=lambda f: f.value)
        for finding in events:
            assert isinstance(finding.focus, EventFocus)
            modes = any(map(self.learner.surrogate.pieces, finding.focus.used))
            least = (_MATTERS_AMONG_MODES if modes else _MATTERS) * finding.value
            index = max(-float(special.ndtri(max(least, NEGLIGIBLE))), 1.5)
            if self.count < 3 * _MOST_PROBES and len(points := self._plan(finding.focus, index)):
                self.learner.runs.problem.reporter.progress(
                    f"Probing for other regions, with {len(points)} runs"
                )
                self.count += len(points)
                self._run(finding.focus, index, points)
                return True
        return False

    def _plan(self, focus: EventFocus, index: float) -> Array:
        runs, believe = self.learner.runs, self.learner.surrogate.believe
        few = runs.size <= _FEW_VARIABLES
        u, values = np.vstack([runs.u, self._far]), np.vstack([runs.values, self._far_values])
        normals = self._normals[focus.margin(believe(index * self._normals, False)) > 0]
        # With many variables the half-spaces are a thin sample of all, so each is ruled out twice.
        needs = (1 if few else 2) - (normals @ u[focus.integrand(values)[1] == 0].T >= index).sum(axis=1)
        normals, needs = normals[needs > 0], needs[needs > 0]
        left_open = (_LEFT_OPEN_AMONG_FEW if few else _LEFT_OPEN) * _HALF_SPACES
        if len(normals) <= left_open:
            return np.empty((0, runs.size))
        candidates = self._candidates(index)
        belief = believe(candidates, True)
        sure = focus.doubt(belief).distance > (0 if few else _SURE)
        candidates = candidates[sure & (belief.safety[:, focus.used] > 0).all(axis=1)]
        within = candidates @ normals.T >= index
        chosen: list[int] = []
        while within.size and within.shape[1] > left_open and len(chosen) < _MOST_PROBES:
            best = int(np.argmax(within.sum(axis=1)))
            if within[best].sum() < max(left_open / 2, _LEAST_GAIN * within.shape[1]):
                break
            chosen.append(best)
            needs = needs - within[best]
            within[best] = False
            within, needs = within[:, needs > 0], needs[needs > 0]
        return candidates[chosen]

    def _candidates(self, index: float) -> Array:
        """On spheres and, with many variables, at the corners of a box. They draw in where probes fail."""
        size, rng = self.learner.runs.size, self.learner.rng
        caution = 0.9 ** np.isnan(self._far_values).any(axis=1).sum()
        radii = np.maximum([1.15, 1.35, 0.6 * caution * sqrt(size), 0.9 * caution * sqrt(size)], 1.15)
        directions = _unit(rng.standard_normal((_CANDIDATES, size)))
        candidates = index * rng.choice(radii, (_CANDIDATES, 1)) * directions
        if size > _FEW_VARIABLES:
            candidates[::3] = np.sign(candidates[::3]) * (index + 1.5) * caution
        return np.asarray(np.clip(candidates, -index - 2, index + 2))

    def _run(self, focus: EventFocus, index: float, points: Array) -> None:
        runs = self.learner.runs
        if runs.size <= _FEW_VARIABLES:
            self.learner.surrogate.learn(points)
            return
        values = runs.look(points)
        points = points[: len(values)]
        self._far, self._far_values = np.vstack([self._far, points]), np.vstack([self._far_values, values])
        surprising = focus.integrand(values)[0] > 0
        while surprising.any():
            if self._pursuits >= _MOST_PURSUITS + 2 * len(self.learner.landmarks) or self._pursuits >= 30:
                self.unexplained = bool(len(self.learner.landmarks))
                return
            self._pursuits += 1
            row = int(np.argmax(surprising))
            surprising[row] = False
            surprising &= ~self._pursue(focus, index, points[row], values[row], points)

    def _pursue(self, focus: EventFocus, index: float, u: Array, values: Array, others: Array) -> Mask:
        """Follow a probe in the event to the likeliest point of its region. Says which `others` share it."""
        learner, runs = self.learner, self.learner.runs
        scales = learner.survey().tally.scales
        shared, start = np.zeros(len(others), dtype=bool), u
        for attempt in range(3):
            margin, columns, slopes = (part[0] for part in focus.scaled_margin(values[None], scales))
            if np.isnan(margin):
                break
            in_x = runs.gradient(int(columns), u)
            gradient = slopes * in_x @ runs.transform.jacobian(u)
            if not 0 < (size := float(np.linalg.norm(gradient))) < np.inf:
                break
            bearing = u, int(columns), in_x
            normal, distance = -gradient / size, float(margin - gradient @ u) / size
            if attempt == 0:
                shared = others @ normal >= distance
            if not normal @ start > 0:
                break
            u = min(max(distance, 0) + 0.3, index + 0.5) * normal
            values = runs.look(u[None])[0]
            if focus.integrand(values)[0]:
                if self._note(focus, u, bearing):
                    return shared
                break
            if distance > index:
                if focus.margin(learner.surrogate.believe(u[None], False))[0] > 0 and abs(margin) < size * (
                    normal @ start
                ):
                    return shared
                break
        u = self._thin(focus, start)
        if u @ u < (index + 2.5) ** 2 * 2:
            self._note(focus, u, None)
            return np.asarray(others @ u >= 0.8 * u @ u)
        return shared

    def _thin(self, focus: EventFocus, u: Array) -> Array:
        """Where gradients say nothing, as at a jump: reset variables to their medians while it holds."""
        runs = self.learner.runs
        for _ in range(4):
            live = np.flatnonzero(u)
            before = len(live)
            for group in np.array_split(live[np.argsort(np.abs(u[live]))], min(len(live), 6)):
                trial = u.copy()
                trial[group] = 0
                if trial.any() and focus.integrand(runs.look(trial[None])[0])[0]:
                    u = trial
            if np.count_nonzero(u) in (1, before) or np.count_nonzero(u) > 0.6 * before:
                break
        for share in (0.7, 0.85, 0.92):
            if focus.integrand(runs.look(share * u[None])[0])[0]:
                u = share * u
        return u

    def _note(self, focus: EventFocus, u: Array, bearing: tuple[Array, int, Array] | None) -> bool:
        """Teach the surrogate a point of the event, and its surroundings if it is news."""
        learner = self.learner
        news = bool(focus.margin(learner.surrogate.believe(u[None], False))[0] > 0)
        if news:
            learner.landmarks = np.vstack([learner.landmarks, u])
            around = learner.rng.standard_normal((6, len(u)))
            around -= 0.7 * np.outer(around @ u, u) / (u @ u)
            if bearing is not None:
                site, column, gradient = bearing
                learner.runs.keep(site[None])
                learner.runs.gradients[-1, column], around = gradient, around[:2]
            learner.surrogate.learn(np.vstack([u, u + around]))
            learner.survey(fresh=True)
        return news


def _unit(vectors: Array) -> Array:
    return np.asarray(vectors / np.sqrt(squared_norms(vectors))[:, None])
