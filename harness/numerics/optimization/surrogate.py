"""The surrogate of the costly values within the trust region: a smooth model of each branch seen nearby."""

from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Literal

import numpy as np

from harness.arrays import Array
from harness.numerics.local_kriging import AnchoredKriging
from harness.numerics.optimization.branches import BranchRows, branches_at, matching_branch
from harness.numerics.optimization.program import Point, SmoothBranch
from harness.numerics.optimization.subproblem import Model
from harness.numerics.optimization.taylor import Hessians

type Kind = Literal["adaptive", "kriging", "second-order", "first-order"]
type BranchModel = Callable[[Array], tuple[float, Array]]  # y -> a branch's value and gradient

_MEMORY = 5.0  # radii, within which a branch that was seen at another point is remembered
_MAX_BRANCHES = 7  # of one costly value
_FORGETTING = 0.7  # the factor on the score at each trial
_KRIGING_THRESHOLD = 0.3  # the score above which kriging replaces the Taylor series


class TrustRegionModel:
    """Taylor series or kriging of each branch.

    A branch that was active at a rejected trial constrains the next steps, as in a bundle method. With
    `adaptive`, each costly value has the model that has lately predicted it better: the Taylor series is
    soon exact for a mild function, and kriging follows a winding valley.
    """

    def __init__(self, kind: Kind) -> None:
        self._kind = kind
        self._hessians = Hessians()
        self._seen: dict[Point, list[SmoothBranch]] = {}
        self._values_only: set[Point] = set()  # those of them whose gradients were not computed
        self._models: list[BranchModel] = []
        self._scores: dict[int, float] = defaultdict(float)  # by costly value: positive favours kriging

    def update(self, centre: Point, trial: Point, *, with_gradients: bool) -> None:
        """Learn from a step from `centre` to `trial`, using the trial's gradients only if asked to."""
        if self._kind == "adaptive" and self._seen:
            self._score(centre, trial, with_gradients)
        self._seen |= {centre: branches_at(centre), trial: branches_at(trial, with_gradients=with_gradients)}
        if not with_gradients:
            self._values_only.add(trial)
        if self._kind != "first-order":
            hessians = self._hessians
            (hessians.update_from_gradients if with_gradients else hessians.update_from_values)(centre, trial)

    def build(self, centre: Point, radius: float) -> tuple[BranchRows, Model]:
        """Return the rows expanded by branch, and their model: the exact formulas of the surrogates."""
        branches = branches_at(centre)
        at_centre, anchors = len(branches), [centre] * len(branches)
        for point in sorted(self._seen, key=lambda point: np.abs(point.y - centre.y).max()):
            if point not in self._values_only and np.abs(point.y - centre.y).max() <= _MEMORY * radius:
                counts = Counter(branch.column for branch in branches)
                remembered = [
                    branch
                    for branch in self._seen[point]
                    if counts[branch.column] < _MAX_BRANCHES and matching_branch(branch, branches) is None
                ]
                branches, anchors = branches + remembered, anchors + [point] * len(remembered)
        models = [
            self._kriging(anchor, branch, branches)
            if self._kind == "kriging" or self._scores[branch.column] > _KRIGING_THRESHOLD
            else self._taylor(anchor, branch)
            for anchor, branch in zip(anchors, branches, strict=True)
        ]

        # A remembered branch is inactive at the centre. If its model says otherwise, shift it back.
        offsets = np.zeros(len(models))
        for k in range(at_centre, len(models)):
            value, gradient = models[k](centre.y)
            side = 1 if branches[k].of_minimum else -1
            offsets[k] = 2 * side * max(0.0, side * (branches[branches[k].column].value - value))
            branches[k] = replace(branches[k], value=value + offsets[k], gradient=gradient)
        expanded = BranchRows.at(centre, branches[at_centre:])
        self._models = models[: len(centre.costly.values)]

        def predict(y: Array) -> tuple[Array, Array]:
            found = [model(y) for model in models]
            gradients = np.array([gradient for _, gradient in found]).reshape(-1, len(y))
            return expanded.rows(y, np.array([value for value, _ in found]) + offsets, gradients)

        return expanded, predict

    def values(self, y: Array) -> Array:
        """Predict the costly values (m,) at y, by the model that was built last."""
        return np.array([model(y)[0] for model in self._models])

    def remembered_branches(self, centre: Point, radius: float) -> Sequence[SmoothBranch]:
        """Return the branches that were seen nearby but not at the centre, extrapolated to it."""
        return self.build(centre, radius)[0].branches[len(branches_at(centre)) :]

    def _score(self, centre: Point, trial: Point, with_gradients: bool) -> None:
        """Add to each score the log ratio of the errors of the Taylor series and of kriging at the trial."""
        branches, step = branches_at(centre), trial.y - centre.y
        for there in branches_at(trial, with_gradients=with_gradients)[: len(trial.costly.values)]:
            if (here := matching_branch(there, branches)) is None:
                continue
            errors = []
            for model in (self._taylor(centre, here), self._kriging(centre, here, branches)):
                value, gradient = model(trial.y)
                gradient_error = with_gradients * np.linalg.norm(gradient - there.gradient)
                errors.append(abs(value - there.value) + gradient_error * np.linalg.norm(step) / 2 + 1e-300)
            log_ratio = float(np.clip(np.log(errors[0]) - np.log(errors[1]), -2, 2))
            self._scores[here.column] = _FORGETTING * self._scores[here.column] + log_ratio

    def _taylor(self, anchor: Point, branch: SmoothBranch) -> BranchModel:
        hessian = self._hessians.of(branch)

        def series(y: Array) -> tuple[float, Array]:
            step = y - anchor.y
            change = hessian @ step
            return float(branch.value + (branch.gradient + change / 2) @ step), branch.gradient + change

        return series

    def _kriging(self, anchor: Point, branch: SmoothBranch, branches: list[SmoothBranch]) -> BranchModel:
        points, observations = [anchor.y], [np.append(branch.value, branch.gradient)]
        for point, seen in self._seen.items():
            there = None if point is anchor else matching_branch(branch, seen)
            if there and matching_branch(there, branches) is branch:
                points.append(point.y)
                gradient = np.nan * there.gradient if point in self._values_only else there.gradient
                observations.append(np.append(there.value, gradient))
        return AnchoredKriging(np.array(points), np.array(observations))
