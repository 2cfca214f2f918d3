"""The runs nearest a point, as the arrays from which a local model is fitted."""

from dataclasses import dataclass

import numpy as np

from harness.arrays import Array
from harness.numerics.mpp.history import LimitStateRun, RunHistory, length

_MOST_GRADIENTS, _MOST_VALUES, _MOST_ROWS = 10, 6, 420
_LEAST_WEIGHT = 0.3  # of a coordinate that has shown no effect so far
_OUTLIER = 6.0  # times what the gradients can explain: a value beyond a pole or a jump


@dataclass(frozen=True, eq=False)
class Neighbourhood:
    """The first run is the nearest that has a gradient."""

    runs: list[LimitStateRun]
    points: Array  # (m, d)
    gradients: Array  # (m, d), NaN where they are not known
    weights: Array  # (d,): how much each coordinate counts in a distance
    gradient_norm: float  # a typical one


def coordinates_of(run: LimitStateRun, with_design: bool) -> Array:
    return np.concatenate([run.u, run.design]) if with_design else run.u


def gradient_of(run: LimitStateRun, with_design: bool) -> Array:
    size = len(run.u)
    gradients = np.full(size + len(run.design) * with_design, np.nan)
    if run.gradient is not None:
        gradients[:size] = run.gradient
    if run.design_gradient is not None and with_design:
        gradients[size:] = run.design_gradient
    return gradients


def neighbourhood(history: RunHistory, centre: LimitStateRun, with_design: bool) -> Neighbourhood:
    """Return the runs nearest `centre`. With `with_design`, the design variables are further coordinates."""
    runs, here, size = history.runs, coordinates_of(centre, with_design), len(centre.u)
    points = np.array([coordinates_of(run, with_design) for run in runs])
    has_gradient = np.array([run.gradient is not None for run in runs])
    most = max(4, min(_MOST_GRADIENTS, _MOST_ROWS // (len(here) + 1)))
    weights = np.ones(len(here))

    def by_distance() -> list[int]:
        return list(np.argsort((((points - here) * weights) ** 2).sum(axis=1), kind="stable"))

    for _ in range(2):  # the weights decide what is near, and what is near decides the weights
        nearest = [i for i in by_distance() if has_gradient[i]][:most]
        gradients = np.nan_to_num([gradient_of(runs[i], with_design) for i in nearest])
        sizes = np.linalg.norm(gradients[:, :size], axis=1)
        gradient_norm = float(sizes[0] or sizes.max() or 1.0)
        weights = _weights(gradients / np.maximum(sizes, 1e-3 * gradient_norm)[:, None], size)
    norms = np.linalg.norm(gradients / weights, axis=1)
    largest_norm, anchor = max(float(np.median(norms)), float(norms[0])), runs[nearest[0]]

    outliers = {
        i for i, size in zip(nearest[2:], norms[2:], strict=True) if size > _OUTLIER * norms[:2].max()
    }

    def is_regular(i: int) -> bool:
        if i in outliers:
            return False
        limit = _OUTLIER * largest_norm * length((points[i] - points[nearest[0]]) * weights)
        return i == nearest[0] or runs[i] is centre or abs(runs[i].value - anchor.value) <= limit

    rows = list(
        filter(is_regular, nearest + [i for i in by_distance() if not has_gradient[i]][:_MOST_VALUES])
    )
    chosen = [runs[i] for i in rows]
    all_gradients = np.array([gradient_of(run, with_design) for run in chosen])
    return Neighbourhood(chosen, points[rows], all_gradients, weights, gradient_norm)


def _weights(directions: Array, size: int) -> Array:
    """Weigh each coordinate by the size and the change of its derivative, which suggest its curvature."""
    effect = np.sqrt((directions**2).mean(axis=0))
    change = directions.std(axis=0)
    weights = _LEAST_WEIGHT**2 + (effect / (effect[:size].max() or 1.0)) ** 2 * 0.25
    weights += (change / max(change[:size].max(), 0.01)) ** 2 * (np.arange(len(effect)) < size)
    weights[size:] += 1.0
    return np.asarray(np.sqrt(weights / weights[:size].max()))
