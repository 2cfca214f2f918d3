"""What an emulator of one quantity is shown of the runs."""

from collections.abc import Sequence

import numpy as np

from harness.arrays import Array
from harness.estimation.active_learning.coordinates import InputTransforms
from harness.estimation.active_learning.runs import TrainingRuns
from harness.numerics.gp.emulator import TrainingData
from harness.problem.statistics import Threshold

_STEEPEST = 1e3  # times the range of the values: a difference that is steeper has measured noise or a jump
_MOST_DIRECTIONS = 4
_FEW_VARIABLES = 3
_OFF_LEVEL = 1e-3  # of the range of the values


def evidence_of(
    runs: TrainingRuns,
    charts: InputTransforms,
    column: int,
    thresholds: Sequence[Threshold],
    levels_only: bool,
) -> TrainingData:
    good = ~np.isnan(runs.values[:, column])
    u, values, gradients = runs.u[good], runs.values[good, column], runs.gradients[good, column]
    sloped = np.flatnonzero(np.isfinite(gradients).all(axis=1))
    steepness = np.abs(gradients[sloped] * runs.transform.stds).max(axis=1)
    sloped = sloped[steepness <= _STEEPEST * np.ptp(values)] if column not in runs.sloped else sloped
    return TrainingData(
        [charts.coordinates(chart, u) for chart in range(len(charts))],
        _off_levels(values, thresholds),
        sloped,
        gradients[sloped],
        [charts.stretch(chart, u[sloped]) for chart in range(len(charts))],
        [threshold.level for threshold in thresholds],
        levels_only,
    )


def _off_levels(values: Array, thresholds: Sequence[Threshold]) -> Array:
    """A plateau that lies exactly on a level is moved a little to its side: no emulator is that exact."""
    for threshold in thresholds:
        on = values == threshold.level
        if on.sum() > 1:
            gap = _OFF_LEVEL * (np.ptp(values) or abs(threshold.level) or 1.0)
            values = values + on * (gap if threshold.below == threshold.strict else -gap)
    return values


def active_directions(evidence: TrainingData) -> list[Array]:
    """In each chart, the span of the gradients: the active subspace of Constantine (2015)."""
    if evidence.gradients.shape[1] <= _FEW_VARIABLES or not evidence.gradients.any():
        return []
    found = []
    for stretch in evidence.stretches:
        slopes = evidence.gradients * stretch
        slopes /= np.maximum(np.linalg.norm(slopes, axis=1, keepdims=True), 1e-300)
        _, sizes, axes = np.linalg.svd(slopes, full_matrices=False)
        found.append(axes[sizes > 0.01 * sizes[0]][:_MOST_DIRECTIONS].T)
    return found
