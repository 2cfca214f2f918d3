"""The search with no approximation: the optimiser works on the true model."""

from contextlib import suppress

import numpy as np

from harness.arrays import Array
from harness.numerics.mpp.convergence import FARTHEST, MppResult
from harness.numerics.mpp.formulations import Goal, Pma, plane_point
from harness.numerics.mpp.history import LimitStateRun, RunHistory, RunRequest, length
from harness.numerics.mpp.noise import looks_rough
from harness.numerics.mpp.search import MppSearch, Observe, SearchSettings, Steps
from harness.numerics.mpp.solvers import onto_sphere, sidestepped

_WALL = 1e3  # deviations' worth of response, that turn a line search back from a failed run


class _MppFound(Exception):
    """Carries the answer out of the optimiser, whose own test of convergence is not the one that counts."""

    def __init__(self, point: MppResult | None) -> None:
        self.point = point


class DirectSearch(MppSearch):
    """An optimiser calls back for its runs, so they go through `observe` one at a time."""

    def __init__(self, evidence: RunHistory, goal: Goal, settings: SearchSettings, observe: Observe) -> None:
        super().__init__(evidence, goal, settings)
        self._observe = observe
        self._judged: set[bytes] = set()
        self._wall = 0.0
        self._last_gradient = np.zeros(0)

    def _descend(self, centre: LimitStateRun, radius: float, sidestep: bool) -> Steps[MppResult | None]:
        centre = yield RunRequest(centre.u, gradient=True)
        self._judged.clear()
        if centre.gradient is None or not centre.gradient.any():
            return self.stopped("the response has no gradient where the search starts")
        goal, slope = self.goal, length(centre.gradient)
        if abs(goal.on_plane(centre.u, centre.value, centre.gradient)[0]) > FARTHEST:
            # An optimiser would leap out of all range; only bounded steps show a level to be out of reach.
            return (yield from super()._descend(centre, radius, sidestep))
        side = goal.index if isinstance(goal, Pma) else centre.value - goal.level
        self._wall = centre.value + float(np.copysign(_WALL * slope, side))
        step = plane_point(goal, centre.u, centre.value, centre.gradient) - centre.u
        try:
            self.gradient(centre.u)
            for share in min(1.0, radius / (length(step) or 1.0)) * 0.5 ** np.arange(6):
                start = onto_sphere(goal, centre.u + share * step)
                start = sidestepped(goal, centre.u, start) if sidestep else start
                if not (yield RunRequest(start)).failed:
                    slope = length(self.gradient(start)) or slope
                    with np.errstate(all="ignore"), suppress(np.linalg.LinAlgError):
                        self.settings.solver(self, goal, start, slope)
                    break
        except _MppFound as finished:
            return finished.point
        return self.stopped("the optimiser stopped short of the optimality conditions")

    def _at(self, u: Array, gradient: bool) -> LimitStateRun:
        """An optimiser asks for each point several times."""
        known = self.evidence.latest(LimitStateRun(u, np.nan, design=self.evidence.design))
        lacking = known.failed or (gradient and known.gradient is None)
        return (
            self._observe(RunRequest(u.copy(), gradient)) if lacking and length(u) <= 2 * FARTHEST else known
        )

    def value(self, u: Array) -> float:
        sample = self._at(u, gradient=False)
        return self._wall if sample.failed else sample.value

    def gradient(self, u: Array) -> Array:
        sample = self._at(u, gradient=False)
        if not sample.failed:
            sample = self._at(u, gradient=True)
        if sample.gradient is None:
            return self._last_gradient
        self._last_gradient = sample.gradient
        if u.tobytes() not in self._judged:
            self._judged.add(u.tobytes())
            if looks_rough(self.evidence, sample):
                noise = self.evidence.noise
                self._examine(sample)
                if self.evidence.noise != noise:
                    raise _MppFound(self.best)
            if (verdict := self._judge(sample)) and self._is_done(verdict):
                raise _MppFound(verdict.point)
            if self.steps >= self.settings.max_iterations:
                raise _MppFound(self.stopped(f"it stopped at max_iterations, {self.steps}"))
            self.steps += 1
        return sample.gradient.copy()
