"""A search for all the regions of an event, by descents from widely scattered points that lie in it."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from harness.arrays import Array, Mask
from harness.numerics.sampling.margin_sample import Margin
from harness.numerics.sampling.mixture import squared_norms

type Linearise = Callable[[Array], tuple[float, Array]]
type Descend = Callable[[Array], Array | None]

MOST_POINTS = 64
_SAME = 0.35  # two descents that end this near have found one point
_FRUITLESS = 4  # descents in a row that find nothing new, before the search ends
_STEP = 1e-3
_VALLEY = 0.5  # of the margin that the known design points predict: a lower one may lead to a small region
_MOST_VALLEYS = 4


def multistart_search(
    margin: Margin,
    descend: Descend,
    dimension: int,
    rng: np.random.Generator,
    *,
    index: float,
    known: Sequence[Array] = (),
    samples: int = 256,
    thorough: bool = False,
) -> Iterator[Array]:
    """Yield local design points of `margin <= 0`, by descents from a wide sample.

    The sample is so wide that, in any dimension, some of it falls beyond each plane that matters.

    Args:
        margin: a function of u (n, dimension).
        descend: from a point in the event to a local design point, or None.
        dimension: of u.
        rng: the source of all random numbers.
        index: a guess of the least reliability index.
        known: design points that are not to be yielded.
        samples: the points in each round.
        thorough: also search behind the tangent planes of the points found.
    """
    found = list(known)
    std = max(2.0 if thorough else 1.0, (index + 1) / 1.7)
    for hidden in (False, True)[: 1 + thorough]:
        tried: list[Array] = []
        fruitless, before = 0, -1
        while before < len(found) < MOST_POINTS and fruitless < _FRUITLESS:
            before = len(found)
            u = _scatter(rng, samples, dimension, std, [] if hidden else found)
            hits = u[margin(u) <= 0] if len(u) else u
            hits = _innermost(hits) if hidden else hits
            while fruitless < _FRUITLESS and len(found) < MOST_POINTS:
                hits = hits[_distances(hits, found + tried) > 0.8 if hidden else ~beyond(hits, found)]
                if not len(hits):
                    break
                row = 0 if hidden else _least_like(hits, found + tried)
                start, hits = hits[row], np.delete(hits, row, axis=0)
                point = descend(start if hidden else _entry_point(margin, start))
                tried.append(start)
                fruitless += 1
                if point is not None and _distances(point[None], found)[0] > _SAME:
                    found.append(point)
                    fruitless = 0
                    yield point


def valley_floors(
    margin: Margin, found: list[Array], rng: np.random.Generator, samples: int = 256
) -> Iterator[Array]:
    """Yield points of the event, downhill from where the margin is far below what the design points explain.

    A region may be too small for any scattered point to fall in it, and still hold most of the probability.
    """
    normals = np.array(found)
    index = float(np.sqrt(squared_norms(normals).min()))
    u = _scatter(rng, samples, normals.shape[1], max(1.0, index / 2), found)
    values = margin(np.vstack([np.zeros(u.shape[1]), u]))
    predicted = values[0] * (1 - u @ normals.T / squared_norms(normals)).min(axis=1)
    outside = (values[1:] > 0) & (predicted > 0) & (predicted < np.inf)
    ratios = np.divide(values[1:], predicted, out=np.full(len(u), np.inf), where=outside)
    rows = np.argsort(ratios)[: np.count_nonzero(ratios < _VALLEY)]
    floors: list[Array] = []
    for _ in range(_MOST_VALLEYS):
        if not len(rows):
            return
        start = u[rows[0]]
        rows = rows[squared_norms(u[rows] - start) > 4.0]
        floor = _downhill(by_differences(margin), start)
        if (
            floor is not None
            and not beyond(floor[None], found)[0]
            and _distances(floor[None], floors)[0] > _SAME
        ):
            floors.append(floor)
            yield floor


def _downhill(linearise: Linearise, u: Array) -> Array | None:
    """Return a point of the event by Newton steps from u, or None once the margin stops falling fast."""
    before = np.inf
    for _ in range(12):
        value, gradient = linearise(u)
        if value <= 0:
            return u
        slope = float(np.linalg.norm(gradient))
        if not (value < 0.7 * before and 0 < slope < np.inf):
            break
        # A longer step than Newton's, which would only approach a convex region.
        u, before = u - min(1.3 * value / slope, 2.0) * gradient / slope, value
    return None


def _entry_point(margin: Margin, inside: Array) -> Array:
    """Return where the ray from the origin first enters the event, to within a sixtieth of the way."""
    near, far = 0.0, 1.0
    for _ in range(2):
        fractions = np.linspace(near, far, 9)
        entered = np.append(margin(fractions[1:-1, None] * inside) <= 0, True)
        near, far = fractions[np.argmax(entered)], fractions[np.argmax(entered) + 1]
    return far * inside


def by_differences(margin: Margin) -> Linearise:
    """Return a function from u to the margin and its gradient, by forward differences."""

    def linearise(u: Array) -> tuple[float, Array]:
        values = margin(np.vstack([u, u + _STEP * np.eye(len(u))]))
        with np.errstate(invalid="ignore"):
            return float(values[0]), (values[1:] - values[0]) / _STEP

    return linearise


def _scatter(rng: np.random.Generator, count: int, dimension: int, std: float, found: list[Array]) -> Array:
    kept = np.empty((0, dimension))
    for _ in range(30):
        u = std * rng.uniform(0.7, 1.2, (count, 1)) * rng.standard_normal((count, dimension))
        kept = np.vstack([kept, u[~beyond(u, found)]])
        if len(kept) >= count:
            break
    return kept[:count]


def beyond(u: Array, points: list[Array], fraction: float = 0.9) -> Mask:
    """Return which rows of u lie beyond a plane across the ray to a point, at `fraction` of the way."""
    if not points:
        return np.zeros(len(u), dtype=bool)
    normals = np.array(points)
    return np.asarray((u @ normals.T > fraction * squared_norms(normals)).any(axis=1))


def _distances(u: Array, points: list[Array]) -> Array:
    return np.asarray(
        np.min([np.full(len(u), np.inf), *(squared_norms(u - p) for p in points)], axis=0) ** 0.5
    )


def _least_like(hits: Array, points: list[Array]) -> int:
    """Return the row of a near hit, in a direction unlike those of `points`."""
    lengths = np.sqrt(squared_norms(hits))
    likeness = np.max([np.zeros(len(hits)), *(hits @ p / np.linalg.norm(p) for p in points)], axis=0)
    return int(np.argmin(lengths + 2 * likeness))


def _innermost(hits: Array) -> Array:
    """Return the hits with no nearer one close by, nearest first."""
    hits = hits[np.argsort(squared_norms(hits))]
    alone = [row == 0 or squared_norms(hits[:row] - hit).min() > 1.0 for row, hit in enumerate(hits)]
    return np.asarray(hits[np.array(alone, dtype=bool)])
