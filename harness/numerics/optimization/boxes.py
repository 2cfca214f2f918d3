"""Global minimisation of a cheap function in each of many boxes, all searched at once."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from harness.arrays import Array, Mask
from harness.numerics.doe.designs import full_factorial

type Objective = Callable[[Array], Array]

_MAX_CORNERS = 256
_MAX_ROWS = 200_000  # in one call of the function
_FEW_SIDES = 2
_MAX_SCANS = 5
_MAX_STEPS = 300
_MAX_POLISHED = 50
_START_SPACING = 0.15  # of a box's side, between two starts
_FINE_STEP = 1e-6  # a step below which the value should have settled


@dataclass(frozen=True)
class SearchEffort:
    """How hard to search."""

    points: int  # scattered over all the boxes together
    starts: int  # of descents, in each box
    step: float  # at which a descent ends, as a fraction of the box


THOROUGH = SearchEffort(points=200_000, starts=6, step=1e-11)
QUICK = SearchEffort(points=1500, starts=2, step=1e-3)


@dataclass(frozen=True)
class Minima:
    """The minimum in each of m boxes."""

    points: Array  # (m, d)
    values: Array  # (m,); infinite where the function had no value
    converged: Mask  # (m,); false where it was still falling, as towards a pole


def minimise_in_boxes(
    objective: Objective, lower: Array, upper: Array, rng: np.random.Generator, effort: SearchEffort
) -> Minima:
    """Find the minimum of `objective` in each box, by pattern searches from corners and Sobol points.

    Args:
        objective: From points (n, d) to values (n,). NaN counts as infinite.
        lower: The lower corners (m, d).
        upper: The upper corners (m, d).
    """
    free = np.flatnonzero((upper > lower).any(axis=0))
    boxes = _Boxes(objective, lower, upper, free)
    if not len(free):
        return Minima(
            lower, boxes.values(np.zeros((len(lower), 1, 0)))[:, 0], np.ones(len(lower), dtype=bool)
        )
    candidates = _start_points(len(free), int(np.clip(effort.points / len(lower), 16, 16384)), rng)
    candidate_values = boxes.values(np.broadcast_to(candidates, (len(lower), *candidates.shape)))
    known = candidate_values[np.isfinite(candidate_values)]
    scale = float(np.ptp(np.quantile(known, [0.02, 0.98])) or np.ptp(known)) if len(known) else 0.0
    typical = float(np.median(known)) if len(known) else 0.0
    cells = np.arange(len(lower))
    best, least, moment_error = (
        np.zeros((len(lower), len(free))),
        np.full(len(lower), np.inf),
        np.zeros(len(lower)),
    )
    for _ in range(effort.starts if len(lower) <= 200 else min(effort.starts, 2)):
        first = candidate_values.argmin(axis=1)
        found, values, late_gain = _pattern_search(
            boxes, candidates[first], candidate_values[cells, first], rng, effort.step
        )
        better = values < least
        best[better], least[better], moment_error[better] = found[better], values[better], late_gain[better]
        for fractions in (candidates[first], found):
            candidate_values[np.abs(candidates - fractions[:, None]).max(axis=2) < _START_SPACING] = np.inf
    converged = moment_error <= 1e-3 * np.maximum(scale, np.abs(least - typical))
    if effort.step < _FINE_STEP:
        scale = max(scale, float(np.abs(least[np.isfinite(least)] - typical).max(initial=0)))
        inside = np.flatnonzero(((best > 0) & (best < 1)).any(axis=1) & np.isfinite(least))
        for cell in inside[np.argsort(-moment_error[inside], kind="stable")][:_MAX_POLISHED].tolist():
            best[cell], least[cell] = _polish(boxes, cell, best[cell], least[cell], scale)
    return _exchange_minima(Minima(boxes.points(best[:, None], cells)[:, 0], least, converged), lower, upper)


@dataclass(frozen=True)
class _Boxes:
    objective: Objective
    lower: Array
    upper: Array
    free: np.ndarray

    def points(self, fractions: Array, cells: np.ndarray) -> Array:
        """Map fractions (cells, n, free sides) to points. The ends of a side are met exactly."""
        lower, upper = self.lower[cells, None], self.upper[cells, None]
        whole = np.zeros((*fractions.shape[:2], lower.shape[2]))
        whole[..., self.free] = fractions
        return np.asarray(np.clip((1 - whole) * lower + whole * upper, lower, upper))

    def values(self, fractions: Array, cells: np.ndarray | None = None) -> Array:
        cells = np.arange(len(fractions)) if cells is None else cells
        values, block = np.empty(fractions.shape[:2]), max(1, _MAX_ROWS // fractions.shape[1])
        for start in range(0, len(cells), block):
            points = self.points(fractions[start : start + block], cells[start : start + block])
            values[start : start + block].flat = self.objective(points.reshape(-1, points.shape[2]))
        return np.where(np.isnan(values), np.inf, values)


def _start_points(size: int, count: int, rng: np.random.Generator) -> Array:
    from scipy.stats import qmc

    few = 2**size <= min(_MAX_CORNERS, 2 * count)
    corners = full_factorial([2] * size) if few else rng.integers(2, size=(min(_MAX_CORNERS, count), size))
    return np.vstack(
        [corners, np.full(size, 0.5), qmc.Sobol(size, rng=rng).random_base2(count.bit_length() - 1)]
    )


def _coordinate_scan(boxes: _Boxes, x: Array, values: Array, levels: int) -> tuple[Array, Array]:
    """Scan each coordinate in turn. In many dimensions, no start point is near the best corner."""
    cells = np.arange(len(x))
    for _ in range(_MAX_SCANS if x.shape[1] > _FEW_SIDES else 0):
        before = values
        for side in range(x.shape[1]):
            trials = np.repeat(x[:, None], levels, axis=1)
            trials[..., side] = np.linspace(0, 1, levels)
            tried = boxes.values(trials)
            better = tried.min(axis=1) < values
            x = np.where(better[:, None], trials[cells, tried.argmin(axis=1)], x)
            values = np.minimum(values, tried.min(axis=1))
        if np.array_equal(before, values):
            break
    return x, values


def _pattern_search(
    boxes: _Boxes, x: Array, values: Array, rng: np.random.Generator, finest: float
) -> tuple[Array, Array, Array]:
    """Run Hooke and Jeeves' search, with random directions for ridges.

    Returns the points, their values, and the decrease that the finest steps still gave.
    """
    size = x.shape[1]
    x, values = _coordinate_scan(boxes, x, values, 17 if finest < _FINE_STEP else 3)
    axes = np.vstack([np.eye(size), -np.eye(size)])
    steps, momentum, late_gain = np.where(np.isfinite(values), 0.25, 0.0), np.zeros_like(x), np.zeros(len(x))
    for _ in range(_MAX_STEPS):
        if not len(live := np.flatnonzero(steps > finest)):
            break
        here, rows = x[live, None], np.arange(len(live))
        moves = np.vstack([axes, rng.standard_normal((min(2 * size - 2, 8), size)) / np.sqrt(size)])
        trials = np.clip(here + steps[live, None, None] * moves, 0, 1)
        tried = boxes.values(trials, live)
        # All the gains along the axes at once, and more of the way that it has been going.
        gains = (tried[:, : 2 * size] < values[live, None]) @ axes * steps[live, None]
        pattern_moves = np.clip(
            here + np.stack([gains, 4 * gains, momentum[live], 3 * momentum[live]], axis=1), 0, 1
        )
        trials, tried = (
            np.hstack([trials, pattern_moves]),
            np.hstack([tried, boxes.values(pattern_moves, live)]),
        )
        pick = tried.argmin(axis=1)
        gain = np.maximum(values[live] - tried[rows, pick], 0)
        moved = gain > 1e-15 * np.abs(values[live])
        target = np.where(moved[:, None], trials[rows, pick], x[live])
        momentum[live] = 0.7 * momentum[live] + target - x[live]
        late_gain[live] += gain * (steps[live] < _FINE_STEP)
        x[live], values[live] = target, np.where(moved, tried[rows, pick], values[live])
        cornered = ((target == 0) | (target == 1)).all(axis=1)
        steps[live] *= np.where(moved, 1.0, np.where(cornered, 0.05, 0.3))
    return x, values, late_gain


def _polish(boxes: _Boxes, cell: int, x: Array, value: float, scale: float) -> tuple[Array, float]:
    """Refine a minimum by L-BFGS-B, then Nelder-Mead at a kink. A pattern search crawls along a valley."""
    from scipy.optimize import minimize

    stencil = 1e-6 * np.vstack([np.zeros(len(x)), np.eye(len(x)), -np.eye(len(x))])
    best = [(value, x)]

    def scaled(fractions: Array) -> tuple[float, Array]:
        around = np.clip(fractions + stencil, 0, 1)
        values = boxes.values(around[None], np.array([cell]))[0]
        if not np.isfinite(values).all():
            return 1e6, np.zeros(len(x))
        best.append((float(values[0]), around[0]))
        (above, below), (ahead, behind) = np.split(values[1:], 2), np.split(around[1:], 2)
        return (values[0] - value) / (scale or 1.0), (above - below) / np.diag(ahead - behind) / (
            scale or 1.0
        )

    options = {"ftol": 1e-15, "gtol": 1e-10, "maxfun": 400}
    minimize(scaled, x, jac=True, method="L-BFGS-B", bounds=[(0, 1)] * len(x), options=options)
    value, x = min(best, key=lambda entry: entry[0])

    def plain(fractions: Array) -> float:
        return float(boxes.values(np.clip(fractions, 0, 1)[None, None], np.array([cell]))[0, 0])

    # A kink shows as a second difference far above a smooth function's, and stalls both searches.
    above, below = np.split(boxes.values(np.clip(x + stencil[1:], 0, 1)[None], np.array([cell]))[0], 2)
    kinked = (np.abs(above + below - 2 * value)[(x > 1e-6) & (x < 1 - 1e-6)] > 1e-8 * scale).any()
    for size in (0.05, 0.01, 1e-3) if kinked and len(x) > 1 else ():
        simplex = x + size * np.vstack([np.zeros(len(x)), np.diag(np.where(x < 0.5, 1.0, -1.0))])
        limits = {"initial_simplex": simplex, "xatol": 1e-10, "fatol": 1e-10 * scale, "maxfev": 200 * len(x)}
        found = minimize(plain, x, method="Nelder-Mead", options=limits)
        if not found.fun < value - 1e-9 * scale:
            break
        x, value = np.clip(found.x, 0, 1), float(found.fun)
    return x, value


def _exchange_minima(found: Minima, lower: Array, upper: Array) -> Minima:
    """Give each box the best of the minima that lie in it, since boxes may overlap."""
    points, values = found.points.copy(), found.values.copy()
    for cell in np.argsort(found.values)[:500].tolist():
        point = found.points[cell]
        better = (found.values[cell] < values) & ((lower <= point) & (point <= upper)).all(axis=1)
        points[better], values[better] = point, found.values[cell]
    return Minima(points, values, found.converged)
