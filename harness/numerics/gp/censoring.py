"""A Gaussian process that is known only to lie above or below some values: censored data, and classes.

Expectation propagation (Rasmussen and Williams, section 3.6) turns each bound into a noisy observation.
"""

from dataclasses import replace
from math import exp, inf, log, pi, sqrt

import numpy as np
from scipy import special
from scipy.linalg import blas

from harness.arrays import Array, Mask
from harness.numerics.gp.kernels import Observations
from harness.numerics.gp.process import GaussianProcess
from harness.numerics.gp.training import initial_kernel
from harness.numerics.gp.trend import trend_variances

_INACTIVE = 4.0  # standard deviations: a bound that far away tells nothing
_IMPOSSIBLE = -10.0
_SWEEPS = 3
_PLANE_PENALTY = 4.0  # in log likelihood: a plane promises most, and must show most


def with_bounds(
    process: GaussianProcess, points: Array, bounds: Array, sides: Array
) -> tuple[GaussianProcess, float]:
    """Condition a process on `sides * (f(points) - bounds) >= 0`.

    Returns:
        The new process, and minus the logarithm of the probability that the old one gave to the bounds.
        Where that is infinite, the process is the old one.
    """
    if not len(points):
        return process, 0.0
    mean, std = process.predict(points)
    noise = (1e-3 * std + 1e-5) ** 2 + process.kernel.noise
    scores = sides * (mean - bounds) / np.sqrt(std**2 + noise)
    if scores.min() < _IMPOSSIBLE:
        return process, inf
    rows = np.flatnonzero(scores < _INACTIVE)
    if not len(rows):
        return process, 0.0
    points, bounds, sides = points[rows], bounds[rows], sides[rows]
    excess, covariance = sides * (mean[rows] - bounds), process.covariance(points) * np.outer(sides, sides)
    precisions, shifts, cost = _propagate(excess, covariance, noise[rows])
    if cost == inf:
        return process, inf
    used = precisions * std[rows] ** 2 > 1e-3
    values = bounds[used] + sides[used] * shifts[used] / precisions[used]
    sites = process.seen.extended(points[used], values, 1 / precisions[used])
    return GaussianProcess(process.kernel, sites), cost


def _propagate(mean: Array, covariance: Array, noise: Array) -> tuple[Array, Array, float]:
    """Return each site's precision, that times its mean, and -log P, given a normal vector is positive."""
    precisions, shifts = np.zeros((2, len(mean)))
    covariance, cost = np.asfortranarray(covariance), 0.0
    for sweep in range(_SWEEPS):
        for i in range(len(mean)):
            variance = float(covariance[i, i])
            if variance <= 0 or (cavity := 1 / variance - precisions[i]) <= 0:
                continue
            centre, spread = (mean[i] / variance - shifts[i]) / cavity, sqrt(1 / cavity + noise[i])
            z = centre / spread
            if z < _IMPOSSIBLE:
                return precisions, shifts, inf
            if z > _INACTIVE and not precisions[i]:
                continue
            log_probability = float(special.log_ndtr(z))
            cost -= log_probability * (sweep == 0)
            hazard = exp(-z * z / 2 - log(2 * pi) / 2 - log_probability)
            new_mean = centre + hazard / (cavity * spread)
            new_variance = (1 - hazard * (z + hazard) / (cavity * spread**2)) / cavity
            precisions[i], shifts[i] = 1 / new_variance - cavity, new_mean / new_variance - centre * cavity
            column = covariance[:, i] / variance
            mean = mean + column * (new_mean - mean[i])
            covariance = blas.dger(new_variance - variance, column, column, a=covariance, overwrite_a=1)
    return precisions, shifts, cost


def fit_classifier(points: Array, positive: Mask) -> tuple[GaussianProcess, float]:
    """Return a process whose sign separates two classes of points, and its negative log likelihood.

    That is infinite if no smooth surface separates them.
    """
    size = points.shape[1]
    nothing = Observations(points[:1], np.zeros(1), variances=1e8)
    start = initial_kernel("matern52", size)
    (part,) = start.parts
    forms = [
        (replace(part, variance=1e-4), 1e-5, _PLANE_PENALTY),
        (replace(part, variance=2.0), 0.1, 0.0),
        (replace(part, variance=10.0, scaling=4 * part.scaling), 0.1, 0.0),
    ]
    fits = []
    for stationary, curvature, penalty in forms:
        kernel = replace(start, parts=(stationary,), trend=trend_variances(4.0, size, curvature))
        prior = GaussianProcess(kernel, nothing)
        fits.append((*with_bounds(prior, points, np.zeros(len(points)), 2.0 * positive - 1), penalty))
    process, cost, _ = min(fits, key=lambda fit: fit[1] + fit[2])
    # Signs say nothing of the scale of the process. Left open, that would pass for uncertainty in every sign.
    mean, std = process.predict(points)
    surest = [int(np.argmax(np.abs(mean) / std))]
    return GaussianProcess(process.kernel, process.seen.extended(points[surest], mean[surest], 0.0)), cost
