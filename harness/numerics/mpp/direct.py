"""Classical FORM: the optimiser works on the model itself, with no approximation."""

from contextlib import suppress

import numpy as np

from harness.arrays import Array
from harness.numerics.mpp.convergence import LARGEST_INDEX, MppResult
from harness.numerics.mpp.formulations import Formulation, Pma, hlrf_point
from harness.numerics.mpp.history import LimitStateRun, RunHistory, RunRequest, length
from harness.numerics.mpp.noise import looks_noisy
from harness.numerics.mpp.search import MppSearch, Observe, SearchSettings, SearchSteps
from harness.numerics.mpp.solvers import onto_sphere, perturbed

_PENALTY = 1e3  # times the gradient's norm: it turns a line search back from a failed run


class _MppFound(Exception):
    """Carries the answer out of the optimiser, whose own test of convergence is not the one that counts."""

    def __init__(self, point: MppResult | None) -> None:
        self.point = point


class DirectSearch(MppSearch):
    """An MPP search whose optimiser calls the model, through `observe`, one run at a time."""

    def __init__(
        self, history: RunHistory, formulation: Formulation, settings: SearchSettings, observe: Observe
    ) -> None:
        super().__init__(history, formulation, settings)
        self._observe = observe
        self._checked: set[bytes] = set()
        self._penalty = 0.0
        self._last_gradient = np.zeros(0)

    def _descend(
        self, centre: LimitStateRun, radius: float, break_symmetry: bool
    ) -> SearchSteps[MppResult | None]:
        centre = yield RunRequest(centre.u, gradient=True)
        self._checked.clear()
        if centre.gradient is None or not centre.gradient.any():
            return self.stopped("the response has no gradient where the search starts")
        formulation, gradient_norm = self.formulation, length(centre.gradient)
        if abs(formulation.first_order_pair(centre.u, centre.value, centre.gradient)[0]) > LARGEST_INDEX:
            # An optimiser would leap out of all range; only bounded steps show a level to be out of reach.
            return (yield from super()._descend(centre, radius, break_symmetry))
        side = formulation.index if isinstance(formulation, Pma) else centre.value - formulation.level
        self._penalty = centre.value + float(np.copysign(_PENALTY * gradient_norm, side))
        step = hlrf_point(formulation, centre.u, centre.value, centre.gradient) - centre.u
        try:
            self.gradient(centre.u)
            for fraction in min(1.0, radius / (length(step) or 1.0)) * 0.5 ** np.arange(6):
                start = onto_sphere(formulation, centre.u + fraction * step)
                start = perturbed(formulation, centre.u, start) if break_symmetry else start
                if not (yield RunRequest(start)).failed:
                    gradient_norm = length(self.gradient(start)) or gradient_norm
                    with np.errstate(all="ignore"), suppress(np.linalg.LinAlgError):
                        self.settings.solver(self, formulation, start, gradient_norm)
                    break
        except _MppFound as finished:
            return finished.point
        return self.stopped("the optimiser stopped short of the optimality conditions")

    def _at(self, u: Array, gradient: bool) -> LimitStateRun:
        """Return the run at u, from the history if it is there: an optimiser asks several times."""
        known = self.history.latest(LimitStateRun(u, np.nan, design=self.history.design))
        lacking = known.failed or (gradient and known.gradient is None)
        return (
            self._observe(RunRequest(u.copy(), gradient))
            if lacking and length(u) <= 2 * LARGEST_INDEX
            else known
        )

    def value(self, u: Array) -> float:
        """Return G at u, or a penalty where the model fails."""
        run = self._at(u, gradient=False)
        return self._penalty if run.failed else run.value

    def gradient(self, u: Array) -> Array:
        """Return the gradient at u, and end the optimisation if the search has converged there."""
        run = self._at(u, gradient=False)
        if not run.failed:
            run = self._at(u, gradient=True)
        if run.gradient is None:
            return self._last_gradient
        self._last_gradient = run.gradient
        if u.tobytes() not in self._checked:
            self._checked.add(u.tobytes())
            if looks_noisy(self.history, run):
                noise = self.history.noise
                self._measure_noise(run)
                if self.history.noise != noise:
                    raise _MppFound(self.best)
            if (check := self._check(run)) and self._is_done(check):
                raise _MppFound(check.point)
            if self.steps >= self.settings.max_iterations:
                raise _MppFound(self.stopped(f"it stopped at max_iterations, {self.steps}"))
            self.steps += 1
        return run.gradient.copy()
