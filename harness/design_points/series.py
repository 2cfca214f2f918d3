"""The probability that any of several linear limit states fails."""

import numpy as np
from scipy import special

from harness.arrays import Array

_POINTS = 2**14


def series_index(indices: Array, normals: Array) -> tuple[float, Array]:
    """The generalised index of the union of the half-spaces normal·u >= index, and its gradient in them.

    Each half-space counts for its own probability, times the mean within it of one over the number
    that fail. That mean lies between 1/m and 1, so a fixed Sobol rule has a small relative error
    however rare the event, and parallel or opposite planes need no care.
    """
    from scipy.stats import qmc

    count = len(indices)
    values, vectors = np.linalg.eigh(normals @ normals.T)
    planes = (vectors * np.sqrt(np.maximum(values, 0)))[:, ::-1]  # the same angles, in m dimensions
    cube = qmc.Sobol(count + 1, rng=0).random(_POINTS)
    free = special.ndtri(np.clip(cube[:, 1:], 1e-12, 1 - 1e-12)) @ planes.T
    shares, alone = np.empty(count), np.empty(count)
    for i, cosines in enumerate(planes @ planes.T):
        others = np.arange(count) != i
        rest = (free - np.outer(free[:, i], cosines) - indices)[:, others]
        depth = -special.ndtri_exp(np.log1p(-cube[:, 0]) + special.log_ndtr(-indices[i]))
        shares[i] = np.mean(1 / (1 + (rest + np.outer(depth, cosines[others]) >= 0).sum(axis=1)))
        alone[i] = np.mean((rest + indices[i] * cosines[others] < 0).all(axis=1))
    log_probability = special.logsumexp(special.log_ndtr(-indices), b=shares)
    index = min(-float(special.ndtri_exp(min(log_probability, -1e-16))), float(indices.min()))
    return index, alone * np.exp((index**2 - indices**2) / 2)
