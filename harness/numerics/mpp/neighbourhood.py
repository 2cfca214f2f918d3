"""The runs nearest a point, as the arrays from which a local model is fitted."""

from dataclasses import dataclass

import numpy as np

from harness.arrays import Array
from harness.numerics.mpp.history import LimitStateRun, RunHistory, length

_MOST_GRADIENTS, _MOST_VALUES, _MOST_ROWS = 10, 6, 420
_LEAST_WEIGHT = 0.3  # of a coordinate that has shown no effect so far
_WILD = 6.0  # times what the slopes can explain: a value beyond a pole or a jump


@dataclass(frozen=True, eq=False)
class Neighbourhood:
    """The first run is the nearest that has a gradient."""

    runs: list[LimitStateRun]
    places: Array  # (m, d)
    slopes: Array  # (m, d), NaN where they are not known
    weights: Array  # (d,): how much each coordinate counts in a distance
    scale: float  # a typical length of the gradient


def place_of(run: LimitStateRun, with_design: bool) -> Array:
    return np.concatenate([run.u, run.design]) if with_design else run.u


def slopes_of(run: LimitStateRun, with_design: bool) -> Array:
    size = len(run.u)
    slopes = np.full(size + len(run.design) * with_design, np.nan)
    if run.gradient is not None:
        slopes[:size] = run.gradient
    if run.design_gradient is not None and with_design:
        slopes[size:] = run.design_gradient
    return slopes


def neighbourhood(history: RunHistory, centre: LimitStateRun, with_design: bool) -> Neighbourhood:
    """With `with_design`, the design variables are further coordinates."""
    runs, here, size = history.runs, place_of(centre, with_design), len(centre.u)
    places = np.array([place_of(run, with_design) for run in runs])
    has_gradient = np.array([run.gradient is not None for run in runs])
    most = max(4, min(_MOST_GRADIENTS, _MOST_ROWS // (len(here) + 1)))
    weights = np.ones(len(here))

    def by_distance() -> list[int]:
        return list(np.argsort((((places - here) * weights) ** 2).sum(axis=1), kind="stable"))

    for _ in range(2):  # the weights decide what is near, and what is near decides the weights
        nearest = [i for i in by_distance() if has_gradient[i]][:most]
        slopes = np.nan_to_num([slopes_of(runs[i], with_design) for i in nearest])
        sizes = np.linalg.norm(slopes[:, :size], axis=1)
        scale = float(sizes[0] or sizes.max() or 1.0)
        weights = _weights(slopes / np.maximum(sizes, 1e-3 * scale)[:, None], size)
    steepness = np.linalg.norm(slopes / weights, axis=1)
    steepest, anchor = max(float(np.median(steepness)), float(steepness[0])), runs[nearest[0]]

    wild = {
        i for i, size in zip(nearest[2:], steepness[2:], strict=True) if size > _WILD * steepness[:2].max()
    }

    def is_tame(i: int) -> bool:
        if i in wild:
            return False
        limit = _WILD * steepest * length((places[i] - places[nearest[0]]) * weights)
        return i == nearest[0] or runs[i] is centre or abs(runs[i].value - anchor.value) <= limit

    rows = list(filter(is_tame, nearest + [i for i in by_distance() if not has_gradient[i]][:_MOST_VALUES]))
    chosen = [runs[i] for i in rows]
    all_slopes = np.array([slopes_of(run, with_design) for run in chosen])
    return Neighbourhood(chosen, places[rows], all_slopes, weights, scale)


def _weights(directions: Array, size: int) -> Array:
    """A coordinate that matters much, or whose effect has changed, is likely to bend the response most."""
    effect = np.sqrt((directions**2).mean(axis=0))
    change = directions.std(axis=0)
    weights = _LEAST_WEIGHT**2 + (effect / (effect[:size].max() or 1.0)) ** 2 * 0.25
    weights += (change / max(change[:size].max(), 0.01)) ** 2 * (np.arange(len(effect)) < size)
    weights[size:] += 1.0
    return np.asarray(np.sqrt(weights / weights[:size].max()))
