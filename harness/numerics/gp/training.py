"""The most probable kernel for some observations, whose inputs and values are of order one."""

import numpy as np
from scipy.linalg import lapack
from scipy.optimize import minimize

from harness.arrays import Array
from harness.numerics.gp.kernels import Family, Kernel, Observations
from harness.numerics.gp.process import factorise, observed_covariance
from harness.numerics.gp.trend import KINDS, trend_variances

# Bounds, for the stationary variance, those of the trend and the two noises.
_LEAST_VARIANCES = np.log([1e-12, 1e-2, 1e-6, 1e-12, 1e-12, 1e-12, 1e-14, 1e-14])
_MOST_VARIANCES = np.log([1e5, 1e3, 1e4, 1e3, 1e3, 1e2, 2.0, 1e2])
_LENGTHS = (np.log(0.03), np.log(1e4))
_NOISE_PENALTY = 3.0  # in log likelihood: a simulator is deterministic until the data say otherwise
_QUIET = 1e-8


def first_kernel(family: Family, size: int, directions: Array | None = None) -> Kernel:
    """Where training starts. `directions` (size, k) are those along which the function may vary most."""
    extra = np.empty((size, 0)) if directions is None else directions
    lengths = np.repeat([_usual_length(size) * (4 if extra.size else 1), 3.0], [size, extra.shape[1]])
    trend = trend_variances(1.0, 0.3, 0.01, 1e-4)
    return Kernel(family, np.hstack([np.eye(size), extra]), lengths, 1.0, trend, 1e-10, 1e-10)


def train(seen: Observations, start: Kernel | Family = "matern52", steps: int = 40) -> tuple[Kernel, float]:
    """The kernel of greatest posterior density near `start`, and minus the logarithm of that density."""
    kernel = first_kernel(start, seen.points.shape[1]) if isinstance(start, str) else start
    count = len(kernel.lengths)
    lower = np.concatenate([_LEAST_VARIANCES, np.full(count, _LENGTHS[0])])
    upper = np.concatenate([_MOST_VARIANCES, np.full(count, _LENGTHS[1])])
    found = minimize(
        lambda logs: misfit(_unpack(kernel, logs), seen),
        np.clip(_pack(kernel), lower, upper),
        jac=True,
        method="L-BFGS-B",
        bounds=np.column_stack([lower, upper]),
        options={"maxiter": steps, "maxfun": steps + 10, "maxls": 8, "ftol": 1e-4, "gtol": 0.03},
    )
    return _unpack(kernel, found.x), float(found.fun)


def misfit(kernel: Kernel, seen: Observations) -> tuple[float, Array]:
    """Minus the log posterior, and its gradient in the logarithms of the variances and the lengths."""
    stationary = kernel.stationary_within(seen)
    factor, jitter = factorise(observed_covariance(kernel, seen, stationary))
    solved = lapack.dpotrs(factor, seen.stacked, lower=1)[0]
    value = 0.5 * seen.stacked @ solved + np.log(np.diag(factor)).sum()

    inverse = lapack.dpotri(factor, lower=1)[0]
    weights = inverse + inverse.T
    weights.flat[:: len(weights) + 1] /= 2
    weights = 0.5 * (weights - np.outer(solved, solved))
    weights.flat[:: len(weights) + 1] *= 1 + jitter
    diagonal, n = np.diag(weights), len(seen.values)
    by_metric = kernel.metric_derivative(seen, weights)
    gradient = np.concatenate(
        [
            [np.vdot(weights, stationary)],
            kernel.trend * [np.vdot(weights, part) for part in seen.trend_covariances],
            [kernel.noise * diagonal[:n].sum(), kernel.slope_noise * diagonal[n:].sum()],
            -2 * (kernel.scaling * (by_metric @ kernel.scaling)).sum(axis=0),
        ]
    )
    penalty, slope = _prior(kernel)
    return float(value + penalty), gradient + slope


def _prior(kernel: Kernel) -> tuple[float, Array]:
    """The inputs' lengths are alike, but with heavy tails, so that a few inputs can stand out."""
    size = len(kernel.axes)
    own, extra = np.log(kernel.lengths[:size]), np.log(kernel.lengths[size:])
    centre = (own.mean() - np.log(_usual_length(size))) / 1.2
    apart = own - own.mean()
    further = (extra - np.log(3.0)) / 2
    loud = kernel.noise / (kernel.noise + _QUIET)
    value = centre**2 / 2 + np.log1p(apart**2).sum() + further @ further / 2 + _NOISE_PENALTY * loud
    pull = 2 * apart / (1 + apart**2)
    by_variances = np.append(np.zeros(1 + KINDS), [_NOISE_PENALTY * loud * (1 - loud), 0])
    return float(value), np.concatenate([by_variances, pull - pull.mean() + centre / 1.2 / size, further / 2])


def _usual_length(size: int) -> float:
    return float(2 * np.sqrt(size))


def _pack(kernel: Kernel) -> Array:
    return np.log([kernel.variance, *kernel.trend, kernel.noise, kernel.slope_noise, *kernel.lengths])


def _unpack(kernel: Kernel, logs: Array) -> Kernel:
    v = np.exp(logs)
    noises, lengths = v[1 + KINDS : 3 + KINDS], v[3 + KINDS :]
    return Kernel(kernel.family, kernel.axes, lengths, v[0], v[1 : 1 + KINDS], *noises)
