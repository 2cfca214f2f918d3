"""A Gaussian process that is also known to lie above or below some values.

Expectation propagation (Rasmussen and Williams, section 3.6) turns each bound into a blurred observation.

A Gaussian process whose sign parts two sets of points.
"""

from dataclasses import replace
from math import exp, inf, log, pi, sqrt

import numpy as np
from scipy import special

from harness.arrays import Array, Mask
from harness.numerics.gp.kernels import Observations
from harness.numerics.gp.process import GaussianProcess
from harness.numerics.gp.training import first_kernel
from harness.numerics.gp.trend import trend_variances

_IDLE = 4.0  # standard errors: a bound that far away tells nothing
_IMPOSSIBLE = -10.0
_SWEEPS = 3
_PLANE_PENALTY = 4.0  # in log likelihood: a plane promises most, and must show most


def bounded(
    process: GaussianProcess, points: Array, bounds: Array, sides: Array
) -> tuple[GaussianProcess, float]:
    """Given `sides * (f(points) - bounds) >= 0`. Also minus the logarithm of the chance that this holds."""
    if not len(points):
        return process, 0.0
    mean, std = process.predict(points)
    softness = (1e-3 * std + 1e-5) ** 2 + process.noise
    clearance = sides * (mean - bounds) / np.sqrt(std**2 + softness)
    if clearance.min() < _IMPOSSIBLE:
        return process, inf
    rows = np.flatnonzero(clearance < _IDLE)
    if not len(rows):
        return process, 0.0
    points, bounds, sides = points[rows], bounds[rows], sides[rows]
    excess, covariance = sides * (mean[rows] - bounds), process.covariance(points) * np.outer(sides, sides)
    precisions, pulls, misfit = _propagate(excess, covariance, softness[rows])
    used = precisions * std[rows] ** 2 > 1e-3
    values = bounds[used] + sides[used] * pulls[used] / precisions[used]
    sites = process.seen.extended(points[used], values, 1 / precisions[used])
    return GaussianProcess(process.kernel, sites), misfit


def _propagate(mean: Array, covariance: Array, softness: Array) -> tuple[Array, Array, float]:
    """For a normal vector that is positive: each site's precision, and its precision times its value."""
    precisions, pulls = np.zeros((2, len(mean)))
    misfit = 0.0
    for sweep in range(_SWEEPS):
        for i in range(len(mean)):
            variance = float(covariance[i, i])
            if variance <= 0 or (left := 1 / variance - precisions[i]) <= 0:
                continue
            centre, reach = (mean[i] / variance - pulls[i]) / left, sqrt(1 / left + softness[i])
            z = centre / reach
            if z < _IMPOSSIBLE:
                return precisions, pulls, inf
            if z > _IDLE and not precisions[i]:
                continue
            log_chance = float(special.log_ndtr(z))
            misfit -= log_chance * (sweep == 0)
            hazard = exp(-z * z / 2 - log(2 * pi) / 2 - log_chance)
            new_mean = centre + hazard / (left * reach)
            new_variance = (1 - hazard * (z + hazard) / (left * reach**2)) / left
            precisions[i], pulls[i] = 1 / new_variance - left, new_mean / new_variance - centre * left
            column = covariance[i] / variance
            mean = mean + column * (new_mean - mean[i])
            covariance -= np.outer(column, column * (variance - new_variance))
    return precisions, pulls, misfit


def fit_gate(points: Array, positive: Mask) -> tuple[GaussianProcess, float]:
    """The gate, and minus the log likelihood of the signs: infinite if no gate can part them."""
    size = points.shape[1]
    nothing = Observations(points[:1], np.zeros(1), blur=1e8)
    start = first_kernel("matern52", size)
    flat = replace(start, variance=1e-4, trend=trend_variances(4.0, size, 1e-5))
    bent = replace(start, variance=2.0, trend=trend_variances(4.0, size, 0.1))
    winding = replace(bent, variance=10.0, lengths=start.lengths / 2)
    gates = [
        bounded(GaussianProcess(kernel, nothing), points, np.zeros(len(points)), 2.0 * positive - 1)
        for kernel in (flat, bent, winding)
    ]
    gate, misfit = min(gates, key=lambda pair: pair[1] + _PLANE_PENALTY * (pair is gates[0]))
    # Signs say nothing of the gate's scale. Left open, that would pass for doubt about every sign.
    mean, std = gate.predict(points)
    surest = [int(np.argmax(np.abs(mean) / std))]
    return GaussianProcess(gate.kernel, gate.seen.extended(points[surest], mean[surest], 0.0)), misfit
