"""A probability in two standard normal variables by brute force: the limit state is found along rays."""

import numpy as np
from scipy.special import ndtri

_RADII = (1.5, 2.25, 3.0, 3.75, 4.75)  # what lies beyond the last has a probability of 1.3e-5 in all
_REFINEMENTS = 3


def index_by_rays(margin, count):
    """The generalised index of `margin(u) < 0`, and the least distance to it. `margin` takes rows.

    The origin must be safe. All that lies beyond the first crossing of a ray counts as failure, and so
    does a point with no value: the index errs on the low side.
    """
    angles = 2 * np.pi * np.arange(count) / count
    rays = np.column_stack([np.cos(angles), np.sin(angles)])
    (centre,) = margin(np.zeros((1, 2)))
    assert centre > 0
    inner, outer = np.tile([0.0, centre], (count, 1)), np.tile([np.inf, np.nan], (count, 1))

    def narrow(rows, radii):
        if len(rows):
            seen = np.column_stack([radii, margin(radii[:, None] * rays[rows])])
            safe = seen[:, 1] > 0
            inner[rows[safe]], outer[rows[~safe]] = seen[safe], seen[~safe]

    def crossing(rows):
        share = np.nan_to_num(inner[rows, 1] / (inner[rows, 1] - outer[rows, 1]), nan=0.5)
        return inner[rows, 0] + share * (outer[rows, 0] - inner[rows, 0])

    for radius in _RADII:
        rows = np.flatnonzero(np.isinf(outer[:, 0]))
        narrow(rows, np.full(len(rows), radius))
    rows = np.flatnonzero(np.isfinite(outer[:, 0]))
    for _ in range(_REFINEMENTS):
        narrow(rows, crossing(rows))
    distances = np.full(count, _RADII[-1])
    distances[rows] = crossing(rows)
    return float(-ndtri(np.mean(np.exp(-(distances**2) / 2)))), float(distances.min())
