"""The responses and their mesh errors at one design, interpolated between the runs that a study has made."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from harness.arrays import Array, Indices
from harness.evaluation.evaluator import ModelEvaluator
from harness.problem.formula import Formula
from harness.problem.variables import Variables

type Function = Callable[[Array], Array]  # from points (m, n) to values (m,)

# Distances in standard normal space:
_GAP = 0.03  # runs closer than this, such as those of a stencil, tell only their gradient
_NEAR = 0.1
_ERRORS_APART = 0.3
_UNSEEN = 1.5  # with no run this near, the error at a point is not known
_FARTHEST = 8.0

_MOST_SITES = 300
_MOST_COARSE_RUNS = 6  # of each kind, for error estimates by Richardson extrapolation


@dataclass(frozen=True)
class ResponsesWithErrors:
    """Responses at some points, with their errors, by name. `values` has the variables too."""

    values: Mapping[str, Any]
    errors: Mapping[str, Array]

    def of(self, quantity: Formula) -> Array:
        """Return a quantity without the errors."""
        return quantity.evaluate(self.values)

    def change(self, quantity: Formula, factor: float) -> Array:
        """Return the change of a quantity if `factor` times the errors is added."""
        moved = {name: self.values[name] + factor * error for name, error in self.errors.items()}
        return quantity.evaluate({**self.values, **moved}) - self.of(quantity)

    def greatest_change(self, quantity: Formula, factor: float) -> Array:
        """Return the most that a quantity changes if each error is off by `factor` times itself."""
        alone = (replace(self, errors={name: error}) for name, error in self.errors.items())
        return np.asarray(sum(np.abs(part.change(quantity, factor)) for part in alone))


class RunInterpolator:
    """The runs at one design, as `points` and their `u`. It makes another only where none is near."""

    def __init__(self, evaluator: ModelEvaluator, variables: Variables, design: Array) -> None:
        self._evaluator, self._variables, self._design = evaluator, variables, design
        self._transform, self.size = variables.transform(design), len(variables.random)
        self._moving = [j for j in evaluator.used if j < self.size]
        self._fixed = [j for j in evaluator.used if j >= self.size]
        self.nominal = variables.nominal(design)
        # The nominal point comes first, since the history of a formula may have had no room for it.
        points, history = self.nominal[None], evaluator.history()
        values, errors = evaluator.evaluate(points).values, evaluator.error_estimates(points)
        assert history.error_estimates is not None
        points = np.vstack([points, history.points])
        rows, self.u = self._at_this_design(points)
        self.points = variables.points(points[rows, : self.size], design)
        self._values = np.vstack([values, history.values])[rows]
        self._errors = np.vstack([errors, history.error_estimates])[rows]

    def has_estimate(self, response: str) -> bool:
        """Return whether any run has an error estimate for this response."""
        return bool(np.isfinite(self._errors[:, self._evaluator.responses.index(response)]).any())

    def outputs(self) -> ResponsesWithErrors:
        """Return the responses at `points`, without errors."""
        return self._outputs(self.points, self._values, {})

    def at(self, point: Array) -> tuple[Array, ResponsesWithErrors]:
        """Return a point, or a run very near it, and the model's responses and errors there."""
        point, moving = point.copy(), self._moving
        u = self._transform.to_u(point[: self.size])
        distances = np.linalg.norm((self.u - u)[:, moving], axis=1)
        if distances.min(initial=np.inf) < _NEAR:
            point[moving] = self.points[distances.argmin(), moving]
        values = self._evaluator.evaluate(point[None]).values
        errors = zip(self._evaluator.responses, self._evaluator.error_estimates(point[None]).T, strict=True)
        return point, self._outputs(point[None], values, {n: e for n, e in errors if self.has_estimate(n)})

    def run_if_far(self, u: Array) -> bool:
        """Run the model at u if no run lies near it, and return whether that was needed."""
        if np.linalg.norm(self.u - u, axis=1).min() < _UNSEEN or np.linalg.norm(u) > _FARTHEST:
            return False
        point = self._variables.points(self._transform.to_x(u), self._design)
        self._values = np.vstack([self._values, self._evaluator.evaluate(point).values])
        self._errors = np.vstack([self._errors, self._evaluator.error_estimates(point)])
        self.u, self.points = np.vstack([self.u, u]), np.vstack([self.points, point])
        return True

    def surrogate(self, responses: Sequence[str], distances: Array) -> Callable[[Array], ResponsesWithErrors]:
        """Return the responses, without errors, as a function of u. It is best at the least `distances`."""
        fits = {name: self._fit_values(name, distances) for name in responses}

        def outputs(u: Array) -> ResponsesWithErrors:
            points = self._variables.points(self._transform.to_x(u), self._design)
            u = self._transform.to_u(points[:, : self.size]) if self._variables.discrete else u
            return ResponsesWithErrors(
                self._variables.by_name(points) | {n: fit(u) for n, fit in fits.items()}, {}
            )

        return outputs

    def errors_at(
        self, u: Array, responses: Sequence[str], distances: Array, centres: Array
    ) -> dict[str, Array]:
        """Return the error of each response (n,) at the points u, by interpolation.

        Args:
            distances: of each run from the region that matters.
            centres: of that region. An estimate that costs a coarser run is made there, and in few others.
        """
        ordered = _chosen(distances)
        nearest = [
            int(np.linalg.norm(self.u - centre, axis=1).argmin()) for centre in centres[:_MOST_COARSE_RUNS]
        ]
        if self._evaluator.mesh_error.richardson:
            typical = np.argsort(np.linalg.norm(self.u, axis=1))[: max(1, min(len(self.u) // 2, _MOST_SITES))]
            wanted = [
                *nearest,
                *typical[spread_out(self.u[typical], min(2 * self.size + 1, _MOST_COARSE_RUNS))],
            ]
            wanted = ordered.tolist() if self._evaluator.cheap else wanted
            self._errors[wanted] = self._evaluator.error_estimates(self.points[wanted])
        errors = {}
        for name in filter(self.has_estimate, responses):
            column = self._errors[:, self._evaluator.responses.index(name)]
            known = np.isfinite(column)
            rows = np.concatenate([nearest, ordered, np.flatnonzero(known)[:_MOST_SITES]]).astype(np.intp)
            rows = rows[known[rows]][:_MOST_SITES]
            errors[name] = _interpolant(self.u[rows], column[rows], _ERRORS_APART)(u)
        return errors

    def _fit_values(self, response: str, distances: Array) -> Function:
        column = self._evaluator.responses.index(response)
        rows = _chosen(np.where(np.isnan(self._values[:, column]), np.nan, distances))
        for is_last in (False, True):
            sites, values = self._from_gradients(column)
            sites, values = np.vstack([sites, self.u[rows]]), np.append(values, self._values[rows, column])
            if is_last or len(_directions(sites, _GAP)) == self.size:
                break
            self._evaluator.evaluate(self.points[rows[:1]], wrt=range(self.size), responses=[response])
        kept = _thinned(sites, _GAP)
        return _interpolant(sites[kept], values[kept], _GAP / 2)

    def _from_gradients(self, column: int) -> tuple[Array, Array]:
        """Return points and values that stand for the latest gradients: a short step along each axis."""
        steps = np.vstack([np.zeros(self.size), 3 * _GAP * np.eye(self.size)])
        sites, values = [steps[:0]], [np.empty(0)]
        for point, wrt, gradient in reversed(list(self._evaluator.gradients_seen)):
            by_column = dict(zip(wrt, gradient[column], strict=True))
            in_x = np.array([by_column.get(j, np.nan) for j in range(self.size)])
            rows, u = self._at_this_design(point[None])
            is_new = all(np.linalg.norm(u - earlier[0]) > 3 * _NEAR for earlier in sites[1:])
            if len(rows) and np.isfinite(in_x).all() and is_new:
                value = self._evaluator.evaluate(point[None]).values[0, column]
                sites.append(u + steps)
                values.append(value + steps @ (in_x @ self._transform.jacobian(u[0])))
                if len(sites) * len(steps) > _MOST_SITES:
                    break
        return np.vstack(sites), np.concatenate(values)

    def _at_this_design(self, points: Array) -> tuple[Indices, Array]:
        """Return the rows of the points that are at this design, and their u."""
        rows = np.flatnonzero((points[:, self._fixed] == self.nominal[self._fixed]).all(axis=1))
        with np.errstate(all="ignore"):
            u = self._transform.to_u(points[rows, : self.size])
        inside = (np.abs(u) < 2 * _FARTHEST).all(axis=1)
        return rows[inside], u[inside]

    def _outputs(self, points: Array, values: Array, errors: Mapping[str, Array]) -> ResponsesWithErrors:
        responses = dict(zip(self._evaluator.responses, values.T, strict=True))
        return ResponsesWithErrors(self._variables.by_name(points) | responses, errors)


def _chosen(distances: Array) -> Indices:
    """Return the rows of the closest runs, and as many that are spread over the others."""
    order = np.argsort(distances, kind="stable")[: np.count_nonzero(~np.isnan(distances))]
    half = _MOST_SITES // 2
    return np.concatenate([order[:half], order[half :: max(1, len(order) // half)]])


def _thinned(sites: Array, gap: float) -> list[int]:
    """Return the rows, in order, that lie at least `gap` from every earlier one that is kept."""
    from scipy.spatial.distance import cdist  # late, as most studies need only a design point

    near, kept = cdist(sites, sites) < gap, []
    taken = np.zeros(len(sites), dtype=bool)
    for row in range(len(sites)):
        if not taken[row]:
            kept.append(row)
            taken |= near[row]
    return kept


def spread_out(sites: Array, count: int) -> list[int]:
    """Return `count` rows: the first, and then each time the one farthest from those chosen."""
    chosen: list[int] = []
    distance = np.full(len(sites), np.inf)
    while len(chosen) < count and distance.max(initial=0.0) > 0:
        chosen.append(int(distance.argmax()))
        distance = np.minimum(distance, np.linalg.norm(sites - sites[chosen[-1]], axis=1))
    return chosen


def _directions(sites: Array, least_spread: float) -> Array:
    """Return, as orthonormal rows, the directions in which the sites have at least this spread."""
    _, stds, axes = np.linalg.svd(sites - sites.mean(axis=0), full_matrices=False)
    return np.asarray(axes[stds > least_spread])


def _interpolant(sites: Array, values: Array, least_spread: float) -> Function:
    """Return a cubic radial basis interpolant, constant in directions in which the sites do not vary."""
    from scipy.interpolate import RBFInterpolator

    axes = _directions(sites, least_spread)
    kept = _thinned(sites @ axes.T, least_spread) if len(axes) else []
    if len(kept) <= len(axes):
        return lambda points: np.full(len(points), values.mean())
    spline = RBFInterpolator(sites[kept] @ axes.T, values[kept], kernel="cubic", degree=1, smoothing=1e-9)
    return lambda points: np.asarray(spline(points @ axes.T))
