"""The least value of a cheap function in each of many boxes, all searched at once."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from harness.arrays import Array, Mask
from harness.numerics.doe.designs import full_factorial

type Objective = Callable[[Array], Array]

_MOST_CORNERS = 256
_MOST_ROWS = 200_000  # in one call of the function
_FEW_SIDES = 2
_MOST_SCANS = 5
_MOST_STEPS = 300
_MOST_POLISHED = 50
_APART = 0.15  # of a box's side, between two starts
_FINE = 1e-6  # a step below which the value should have settled


@dataclass(frozen=True)
class Effort:
    points: int  # scattered over all the boxes together
    starts: int  # of descents, in each box
    step: float  # at which a descent ends, as a share of the box


THOROUGH = Effort(points=200_000, starts=6, step=1e-11)
QUICK = Effort(points=1500, starts=2, step=1e-3)


@dataclass(frozen=True)
class Minima:
    points: Array  # (m, d)
    values: Array  # (m,); infinite where the function had no value
    settled: Mask  # (m,); false where it was still falling, as towards a pole


def minimise_in_boxes(
    objective: Objective, lower: Array, upper: Array, rng: np.random.Generator, effort: Effort
) -> Minima:
    """Corners and Sobol points, then pattern searches from the best that lie apart. NaN counts as high."""
    free = np.flatnonzero((upper > lower).any(axis=0))
    boxes = _Boxes(objective, lower, upper, free)
    if not len(free):
        return Minima(
            lower, boxes.values(np.zeros((len(lower), 1, 0)))[:, 0], np.ones(len(lower), dtype=bool)
        )
    scatter = _scatter(len(free), int(np.clip(effort.points / len(lower), 16, 16384)), rng)
    scattered = boxes.values(np.broadcast_to(scatter, (len(lower), *scatter.shape)))
    known = scattered[np.isfinite(scattered)]
    scale = float(np.ptp(np.quantile(known, [0.02, 0.98])) or np.ptp(known)) if len(known) else 0.0
    typical = float(np.median(known)) if len(known) else 0.0
    cells = np.arange(len(lower))
    best, least, drift = np.zeros((len(lower), len(free))), np.full(len(lower), np.inf), np.zeros(len(lower))
    for _ in range(effort.starts if len(lower) <= 200 else min(effort.starts, 2)):
        first = scattered.argmin(axis=1)
        found, values, late = _descend(boxes, scatter[first], scattered[cells, first], rng, effort.step)
        better = values < least
        best[better], least[better], drift[better] = found[better], values[better], late[better]
        for shares in (scatter[first], found):
            scattered[np.abs(scatter - shares[:, None]).max(axis=2) < _APART] = np.inf
    settled = drift <= 1e-3 * np.maximum(scale, np.abs(least - typical))
    if effort.step < _FINE:
        scale = max(scale, float(np.abs(least[np.isfinite(least)] - typical).max(initial=0)))
        inside = np.flatnonzero(((best > 0) & (best < 1)).any(axis=1) & np.isfinite(least))
        for cell in inside[np.argsort(-drift[inside], kind="stable")][:_MOST_POLISHED].tolist():
            best[cell], least[cell] = _polish(boxes, cell, best[cell], least[cell], scale)
    return _shared(Minima(boxes.points(best[:, None], cells)[:, 0], least, settled), lower, upper)


@dataclass(frozen=True)
class _Boxes:
    objective: Objective
    lower: Array
    upper: Array
    free: np.ndarray

    def points(self, shares: Array, cells: np.ndarray) -> Array:
        """From (cells, n, free sides). The ends of a side are met exactly."""
        lower, upper = self.lower[cells, None], self.upper[cells, None]
        whole = np.zeros((*shares.shape[:2], lower.shape[2]))
        whole[..., self.free] = shares
        return np.asarray(np.clip((1 - whole) * lower + whole * upper, lower, upper))

    def values(self, shares: Array, cells: np.ndarray | None = None) -> Array:
        cells = np.arange(len(shares)) if cells is None else cells
        values, block = np.empty(shares.shape[:2]), max(1, _MOST_ROWS // shares.shape[1])
        for start in range(0, len(cells), block):
            points = self.points(shares[start : start + block], cells[start : start + block])
            values[start : start + block].flat = self.objective(points.reshape(-1, points.shape[2]))
        return np.where(np.isnan(values), np.inf, values)


def _scatter(size: int, count: int, rng: np.random.Generator) -> Array:
    from scipy.stats import qmc

    few = 2**size <= min(_MOST_CORNERS, 2 * count)
    corners = full_factorial([2] * size) if few else rng.integers(2, size=(min(_MOST_CORNERS, count), size))
    return np.vstack(
        [corners, np.full(size, 0.5), qmc.Sobol(size, rng=rng).random_base2(count.bit_length() - 1)]
    )


def _scan(boxes: _Boxes, x: Array, values: Array, marks: int) -> tuple[Array, Array]:
    """Each side in turn from end to end: in many dimensions, no scatter comes near the best corner."""
    cells = np.arange(len(x))
    for _ in range(_MOST_SCANS if x.shape[1] > _FEW_SIDES else 0):
        before = values
        for side in range(x.shape[1]):
            trials = np.repeat(x[:, None], marks, axis=1)
            trials[..., side] = np.linspace(0, 1, marks)
            tried = boxes.values(trials)
            better = tried.min(axis=1) < values
            x = np.where(better[:, None], trials[cells, tried.argmin(axis=1)], x)
            values = np.minimum(values, tried.min(axis=1))
        if np.array_equal(before, values):
            break
    return x, values


def _descend(
    boxes: _Boxes, x: Array, values: Array, rng: np.random.Generator, finest: float
) -> tuple[Array, Array, Array]:
    """Hooke and Jeeves' search, with random directions for ridges. Also what the finest steps gained."""
    size = x.shape[1]
    x, values = _scan(boxes, x, values, 17 if finest < _FINE else 3)
    axes = np.vstack([np.eye(size), -np.eye(size)])
    steps, pace, late = np.where(np.isfinite(values), 0.25, 0.0), np.zeros_like(x), np.zeros(len(x))
    for _ in range(_MOST_STEPS):
        if not len(live := np.flatnonzero(steps > finest)):
            break
        here, rows = x[live, None], np.arange(len(live))
        moves = np.vstack([axes, rng.standard_normal((min(2 * size - 2, 8), size)) / np.sqrt(size)])
        trials = np.clip(here + steps[live, None, None] * moves, 0, 1)
        tried = boxes.values(trials, live)
        # All the gains along the axes at once, and more of the way that it has been going.
        gains = (tried[:, : 2 * size] < values[live, None]) @ axes * steps[live, None]
        leaps = np.clip(here + np.stack([gains, 4 * gains, pace[live], 3 * pace[live]], axis=1), 0, 1)
        trials, tried = np.hstack([trials, leaps]), np.hstack([tried, boxes.values(leaps, live)])
        pick = tried.argmin(axis=1)
        gain = np.maximum(values[live] - tried[rows, pick], 0)
        moved = gain > 1e-15 * np.abs(values[live])
        target = np.where(moved[:, None], trials[rows, pick], x[live])
        pace[live] = 0.7 * pace[live] + target - x[live]
        late[live] += gain * (steps[live] < _FINE)
        x[live], values[live] = target, np.where(moved, tried[rows, pick], values[live])
        cornered = ((target == 0) | (target == 1)).all(axis=1)
        steps[live] *= np.where(moved, 1.0, np.where(cornered, 0.05, 0.3))
    return x, values, late


def _polish(boxes: _Boxes, cell: int, x: Array, value: float, scale: float) -> tuple[Array, float]:
    """A finish for a curved or a sharp valley, along which a pattern search only crawls."""
    from scipy.optimize import minimize

    stencil = 1e-6 * np.vstack([np.zeros(len(x)), np.eye(len(x)), -np.eye(len(x))])
    best = [(value, x)]

    def scaled(shares: Array) -> tuple[float, Array]:
        around = np.clip(shares + stencil, 0, 1)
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

    def plain(shares: Array) -> float:
        return float(boxes.values(np.clip(shares, 0, 1)[None, None], np.array([cell]))[0, 0])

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


def _shared(found: Minima, lower: Array, upper: Array) -> Minima:
    """Boxes overlap, so that one's point may be better for another than its own."""
    points, values = found.points.copy(), found.values.copy()
    for cell in np.argsort(found.values)[:500].tolist():
        point = found.points[cell]
        better = (found.values[cell] < values) & ((lower <= point) & (point <= upper)).all(axis=1)
        points[better], values[better] = point, found.values[cell]
    return Minima(points, values, found.settled)
