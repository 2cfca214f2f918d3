"""The search for several design points: of one limit state, or of a series or parallel system."""

from dataclasses import dataclass
from math import inf, isfinite

import numpy as np
from scipy import special

from harness.arrays import Array
from harness.estimation.rare_events.limit_state import LimitState
from harness.numerics.mpp import (
    LimitStateRun,
    MppResult,
    Pma,
    Ria,
    RunHistory,
    RunRequest,
    SearchSettings,
    find_design_point,
)
from harness.numerics.mpp.history import length
from harness.numerics.mpp.search import MppSearch, drive
from harness.numerics.mpp.solvers import cutting_planes
from harness.numerics.sampling.region_search import multistart_search, valley_floors
from harness.problem.estimate import DesignPoint
from harness.problem.statistics import Event, Join

_SETTINGS = SearchSettings(max_iterations=25)
_LOCAL_RADIUS = 0.5  # a first step this short stays in its own valley
_FARTHEST = 30.0  # beyond it, the weights of samples underflow
_GUESSES = (3.0, 7.0)  # of the index, when the search from the origin fails


@dataclass(frozen=True)
class _LocalMpp:
    u: Array
    gradient_norm: float  # of the margin in u


class DesignPointSearch:
    """One descent from the origin, and more from wherever a wide sample meets the event.

    For a quantile, the event is that of the first-order level.
    """

    def __init__(self, state: LimitState) -> None:
        self.state, self.level = state, state.tail.level
        self.points: list[_LocalMpp] = []  # nearest first
        self.unsettled: list[Array] = []  # on the surface, where no descent would go on
        self.small_regions: list[Array] = []  # a point inside each
        self._gradient_norms: dict[bytes, float] = {}

    def search(self) -> None:
        """Fill `points`, `unsettled` and `small_regions`."""
        state, origin = self.state, np.zeros(self.state.model.dimension)
        first: Array | None
        if state.tail.probability is not None:
            point = find_design_point(
                self._observe, Pma(-special.ndtri(state.tail.probability)), origin, _SETTINGS
            )
            if point is None or not point.converged:
                return
            self.level, first = point.level, self._accept(point)
        elif self._excess(origin[None])[0] <= 0:
            return
        elif _has_corners(state.tail.event):
            first = self._by_planes(origin)
        else:
            first = self._accept(find_design_point(self._observe, Ria(self.level), origin, _SETTINGS))
        found = [] if first is None else [first]
        for index in [length(first)] if first is not None else _GUESSES:
            if index > 0:
                found += multistart_search(
                    self._excess,
                    self._descend,
                    len(origin),
                    state.rng(2),
                    index=index,
                    known=found,
                    thorough=True,
                )
            if found:
                break
        if found:
            self.small_regions = list(valley_floors(self._excess, found, state.rng(6)))
        self.points = [_LocalMpp(u, self._gradient_norms[u.tobytes()]) for u in sorted(found, key=length)]

    def described(self) -> tuple[DesignPoint, ...]:
        """Return the points as a result reports them."""
        model = self.state.model
        names = [variable.name for variable in model.problem.variables.random]
        return tuple(
            DesignPoint(
                x=dict(zip(names, model.transform.to_x(point.u).tolist(), strict=True)),
                u=dict(zip(names, point.u.tolist(), strict=True)),
                index=length(point.u),
                gradient_norm=point.gradient_norm,
            )
            for point in self.points
        )

    def _excess(self, u: Array) -> Array:
        return self.state.margin(u) - self.level

    def _observe(self, request: RunRequest) -> LimitStateRun:
        problem = self.state.model.problem
        if not request.gradient and not all(map(problem.gives_gradients, self.state.tail.quantities)):
            return LimitStateRun(request.u, float(self.state.margin(request.u[None])[0]))
        value, gradient = self.state.linearise(request.u)
        return LimitStateRun(request.u, value, gradient if np.isfinite(gradient).all() else None)

    def _descend(self, start: Array) -> Array | None:
        point = None
        if not _has_corners(self.state.tail.event):
            # A history of its own: other runs would send the search on to the nearest point of all.
            history = RunHistory()
            centre = history.add(self._observe(RunRequest(start, gradient=True)))
            if not centre.failed and centre.gradient is not None and centre.gradient.any():
                steps = MppSearch(history, Ria(self.level), _SETTINGS).descend_from(
                    centre, _LOCAL_RADIUS, False
                )
                point = self._accept(drive(steps, lambda request: history.add(self._observe(request))))
        if point is None and (point := self._by_planes(start)) is None:
            self.unsettled.append(start)
        return point

    def _by_planes(self, start: Array) -> Array | None:
        gradient_norm = inf

        def linearise(u: Array) -> tuple[float, Array]:
            nonlocal gradient_norm
            value, gradient = self.state.linearise(u)
            gradient_norm = length(gradient)
            return value - self.level, gradient

        u = cutting_planes(linearise, start, tolerance=1e-3)
        return None if u is None else self._keep(u, gradient_norm)

    def _accept(self, point: MppResult | None) -> Array | None:
        """Return the MPP of a search that converged on the near side of a region, or else None."""
        if point is None or not point.converged or point.out_of_reach or point.index < 0:
            return None
        return self._keep(point.u, length(point.gradient))

    def _keep(self, u: Array, gradient_norm: float) -> Array | None:
        self._gradient_norms[u.tobytes()] = gradient_norm
        return u if isfinite(gradient_norm) and 0 < length(u) < _FARTHEST else None


def _has_corners(event: Event) -> bool:
    """Return whether the event has an `and`, whose MPP may lie on several limit states at once."""
    return isinstance(event, Join) and (event.all or any(map(_has_corners, event.parts)))
