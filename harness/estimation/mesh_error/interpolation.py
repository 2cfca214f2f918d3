"""What the runs of a study say of the responses and their errors at one design, with few more or none."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from harness.arrays import Array
from harness.estimation.mesh_error.scattered import Function, directions, interpolant, spread_out, thinned
from harness.evaluation.evaluator import ModelEvaluator
from harness.problem.formula import Formula
from harness.problem.variables import Variables

# All in standard deviations.
_GAP = 0.03  # runs closer than this, such as those of a stencil, tell only their gradient
_NEAR = 0.1
_ERRORS_APART = 0.3
_UNSEEN = 1.5  # with no run this near, the error at a point is not known
_FARTHEST = 8.0
_MOST_SITES = 300
_MOST_ANCHORS = 6


@dataclass(frozen=True)
class Outputs:
    """Responses at some points, with their errors, by name. `values` has the variables too."""

    values: Mapping[str, Any]
    errors: Mapping[str, Array]

    def of(self, quantity: Formula) -> Array:
        return quantity.evaluate(self.values)

    def change(self, quantity: Formula, share: float) -> Array:
        """What adding this share of the errors does to the quantity."""
        moved = {name: self.values[name] + share * error for name, error in self.errors.items()}
        return quantity.evaluate({**self.values, **moved}) - self.of(quantity)

    def reach(self, quantity: Formula, share: float) -> Array:
        """The most that it changes, to first order, if each error is off by this share either way."""
        alone = (replace(self, errors={name: error}) for name, error in self.errors.items())
        return np.asarray(sum(np.abs(part.change(quantity, share)) for part in alone))


class RunsMade:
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
        return bool(np.isfinite(self._errors[:, self._evaluator.responses.index(response)]).any())

    def outputs(self) -> Outputs:
        """At each of `points`, without errors."""
        return self._outputs(self.points, self._values, {})

    def at(self, point: Array) -> tuple[Array, Outputs]:
        """The model at a point, or at a run that is as good as there."""
        point, moving = point.copy(), self._moving
        u = self._transform.to_u(point[: self.size])
        distances = np.linalg.norm((self.u - u)[:, moving], axis=1)
        if distances.min(initial=np.inf) < _NEAR:
            point[moving] = self.points[distances.argmin(), moving]
        values = self._evaluator.evaluate(point[None]).values
        errors = zip(self._evaluator.responses, self._evaluator.error_estimates(point[None]).T, strict=True)
        return point, self._outputs(point[None], values, {n: e for n, e in errors if self.has_estimate(n)})

    def visit(self, u: Array) -> bool:
        """Run the model at u if no run lies near it, and say whether that was needed."""
        if np.linalg.norm(self.u - u, axis=1).min() < _UNSEEN or np.linalg.norm(u) > _FARTHEST:
            return False
        point = self._variables.points(self._transform.to_x(u), self._design)
        self._values = np.vstack([self._values, self._evaluator.evaluate(point).values])
        self._errors = np.vstack([self._errors, self._evaluator.error_estimates(point)])
        self.u, self.points = np.vstack([self.u, u]), np.vstack([self.points, point])
        return True

    def stand_in(self, responses: Sequence[str], closeness: Array) -> Callable[[Array], Outputs]:
        """The responses at any u, best where the runs' `closeness` is least. It has no errors."""
        fits = {name: self._fit_values(name, closeness) for name in responses}

        def outputs(u: Array) -> Outputs:
            points = self._variables.points(self._transform.to_x(u), self._design)
            u = self._transform.to_u(points[:, : self.size]) if self._variables.discrete else u
            return Outputs(self._variables.by_name(points) | {n: fit(u) for n, fit in fits.items()}, {})

        return outputs

    def errors_at(
        self, u: Array, responses: Sequence[str], closeness: Array, centres: Array
    ) -> dict[str, Array]:
        """Interpolated. Estimates that cost a coarser run are got near the centres, and a few more."""
        ordered = _chosen(closeness)
        nearest = [
            int(np.linalg.norm(self.u - centre, axis=1).argmin()) for centre in centres[:_MOST_ANCHORS]
        ]
        if self._evaluator.mesh_error.richardson:
            typical = np.argsort(np.linalg.norm(self.u, axis=1))[: max(1, min(len(self.u) // 2, _MOST_SITES))]
            anchors = [*nearest, *typical[spread_out(self.u[typical], min(2 * self.size + 1, _MOST_ANCHORS))]]
            anchors = ordered.tolist() if self._evaluator.cheap else anchors
            self._errors[anchors] = self._evaluator.error_estimates(self.points[anchors])
        errors = {}
        for name in filter(self.has_estimate, responses):
            column = self._errors[:, self._evaluator.responses.index(name)]
            known = np.isfinite(column)
            rows = np.concatenate([nearest, ordered, np.flatnonzero(known)[:_MOST_SITES]]).astype(np.intp)
            rows = rows[known[rows]][:_MOST_SITES]
            errors[name] = interpolant(self.u[rows], column[rows], _ERRORS_APART)(u)
        return errors

    def _fit_values(self, response: str, closeness: Array) -> Function:
        column = self._evaluator.responses.index(response)
        rows = _chosen(np.where(np.isnan(self._values[:, column]), np.nan, closeness))
        for is_last in (False, True):
            sites, values = self._from_gradients(column)
            sites, values = np.vstack([sites, self.u[rows]]), np.append(values, self._values[rows, column])
            if is_last or len(directions(sites, _GAP)) == self.size:
                break
            self._evaluator.evaluate(self.points[rows[:1]], wrt=range(self.size), responses=[response])
        kept = thinned(sites, _GAP)
        return interpolant(sites[kept], values[kept], _GAP / 2)

    def _from_gradients(self, column: int) -> tuple[Array, Array]:
        """The latest points with a gradient, each with a step along every axis as if that had been run."""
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

    def _at_this_design(self, points: Array) -> tuple[Any, Array]:
        rows = np.flatnonzero((points[:, self._fixed] == self.nominal[self._fixed]).all(axis=1))
        with np.errstate(all="ignore"):
            u = self._transform.to_u(points[rows, : self.size])
        inside = (np.abs(u) < 2 * _FARTHEST).all(axis=1)
        return rows[inside], u[inside]

    def _outputs(self, points: Array, values: Array, errors: Mapping[str, Array]) -> Outputs:
        responses = dict(zip(self._evaluator.responses, values.T, strict=True))
        return Outputs(self._variables.by_name(points) | responses, errors)


def _chosen(closeness: Array) -> Any:
    """The closest runs first, and as many of the others."""
    order = np.argsort(closeness, kind="stable")[: np.count_nonzero(~np.isnan(closeness))]
    half = _MOST_SITES // 2
    return np.concatenate([order[:half], order[half :: max(1, len(order) // half)]])
