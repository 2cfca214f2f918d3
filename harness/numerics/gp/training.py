"""The hyperparameters of greatest posterior density, for inputs and values of order one."""

from dataclasses import replace

import numpy as np
from scipy.linalg import lapack
from scipy.optimize import minimize

from harness.arrays import Array
from harness.numerics.gp.kernels import Family, Kernel, Observations, Stationary, TrainingCovariance
from harness.numerics.gp.process import factorise
from harness.numerics.gp.trend import KINDS, trend_variances

# Bounds on the variances of the trend, and of the noise in a value, in a derivative and in a remote value.
_LEAST_VARIANCES = np.log([1e-2, 1e-6, 1e-12, 1e-12, 1e-12, 1e-14, 1e-14, 1e-12])
_MOST_VARIANCES = np.log([1e3, 1e4, 1e3, 1e3, 1e2, 2.0, 1e2, 0.02])
_PART_VARIANCE = np.log([1e-12, 1e5])
_INVERSE_LENGTH = np.log([1e-4, 30.0])
_NOISE_PENALTY = 3.0  # in log likelihood: a simulator is deterministic until the data say otherwise
_SETTLED = 0.003  # in log likelihood: a step that gains less ends the training
_QUIET = 1e-8  # a variance of the noise that is as good as none
_STEEP = 1e5  # the variance of a slope
_RIDGE_ENTRY = 0.05  # an entry of a ridge's directions that is larger than this must pay for itself
_RIDGE_STRETCH = 3.0  # makes the optimiser's steps in those entries like its steps in the logarithms


def initial_kernel(family: Family, size: int) -> Kernel:
    """Return the kernel from which training starts, for `size` inputs."""
    part = Stationary(family, 1.0, np.full(size, 1 / _usual_length(size)))
    return Kernel((part,), trend_variances(1.0, 0.3, 0.01, 1e-4), 1e-10, 1e-10)


def wide_kernels(size: int) -> list[Kernel]:
    """Return kernels for a function that too few values say little of: gentle or steep, flat or curved."""
    plain = initial_kernel("matern52", size)
    return [
        replace(
            plain,
            parts=(replace(plain.parts[0], variance=curved * scale),),
            trend=scale * trend_variances(1.0, 1.0, 1e-3 * curved),
        )
        for scale in (2.0, 30.0)
        for curved in (0.01, 1.0)
    ]


def steep_kernel(kernel: Kernel) -> Kernel:
    """Return the kernel with a prior on its plane that allows any slope which the data leave open."""
    return replace(kernel, trend=np.maximum(kernel.trend, trend_variances(_STEEP, _STEEP, 0.0, 0.0)))


def train(seen: Observations, start: Kernel, steps: int = 40) -> tuple[Kernel, float]:
    """Return the best kernel that L-BFGS finds in `steps` from `start`, and its negative log posterior."""
    bounds = [np.column_stack([_LEAST_VARIANCES, _MOST_VARIANCES])]
    for part in start.parts:
        entry = _INVERSE_LENGTH if part.scaling.ndim == 1 else np.array([-30.0, 30.0]) * _RIDGE_STRETCH
        bounds.append(np.vstack([_PART_VARIANCE, np.tile(entry, (part.scaling.size, 1))]))
    limits = np.vstack(bounds)
    first = np.clip(to_parameters(start), *limits.T)
    known = {first.tobytes(): negative_log_posterior(from_parameters(start, first), seen)}
    # The optimiser's first step is the gradient itself. A long one could zero a variance for good.
    origin, scale = known[first.tobytes()][0], max(1.0, float(np.abs(known[first.tobytes()][1]).max()))

    def cost(parameters: Array) -> tuple[float, Array]:
        value, gradient = known.get(parameters.tobytes()) or negative_log_posterior(
            from_parameters(start, parameters), seen
        )
        return (value - origin) / scale, gradient / scale

    options = {
        "maxiter": steps,
        "maxfun": steps + 10,
        "maxls": 8,
        "ftol": _SETTLED / scale,
        "gtol": 0.03 / scale,
    }
    found = minimize(cost, first, jac=True, method="L-BFGS-B", bounds=limits, options=options)
    return from_parameters(start, found.x), origin + scale * float(found.fun)


def negative_log_posterior(kernel: Kernel, seen: Observations) -> tuple[float, Array]:
    """Return it, less a constant, and its gradient in `to_parameters(kernel)` (equation 5.9 of the book)."""
    parts = [TrainingCovariance(part, seen) for part in kernel.parts]
    factor, jitter = factorise(kernel.of_observations(seen, parts))
    values = seen.stacked.reshape(len(factor), -1)
    solved = lapack.dpotrs(factor, values, lower=1)[0]
    value = 0.5 * np.vdot(values, solved) + values.shape[1] * np.log(np.diagonal(factor)).sum()

    lower = lapack.dpotri(factor, lower=1)[0]
    weights = lower + lower.T
    weights.flat[:: len(weights) + 1] /= 2
    weights *= 0.5 * values.shape[1]
    weights -= (0.5 * solved) @ solved.T
    weights.flat[:: len(weights) + 1] *= 1 + jitter
    diagonal, count = np.diagonal(weights), len(seen.values)

    loudness = kernel.noise / (kernel.noise + _QUIET)
    value += _NOISE_PENALTY * loudness
    gradient = [
        kernel.trend * (seen.trend_covariances.reshape(KINDS, -1) @ weights.ravel()),
        [kernel.noise * diagonal[:count].sum() + _NOISE_PENALTY * loudness * (1 - loudness)],
        [kernel.gradient_noise * diagonal[count:].sum()],
        [kernel.remote_noise * np.sum(diagonal[:count] * seen.remoteness)],
    ]
    for part, covariance in zip(kernel.parts, parts, strict=True):
        by_scaling = covariance.scaling_gradient(weights)
        if part.scaling.ndim == 1:
            penalty, by_prior = _length_prior(np.log(part.scaling))
            by_entry = part.scaling * by_scaling + by_prior
        else:
            penalty, by_prior = _ridge_prior(part.scaling)
            by_entry = (by_scaling + by_prior).ravel() / _RIDGE_STRETCH
        value += penalty
        gradient += [[np.vdot(weights, covariance.matrix)], by_entry]
    return float(value), np.concatenate(gradient)


def to_parameters(kernel: Kernel) -> Array:
    """Return the numbers that training varies: logarithms, but for the directions of a ridge."""
    parameters = [np.log([*kernel.trend, kernel.noise, kernel.gradient_noise, kernel.remote_noise])]
    for part in kernel.parts:
        entries = np.log(part.scaling) if part.scaling.ndim == 1 else _RIDGE_STRETCH * part.scaling.ravel()
        parameters += [np.log([part.variance]), entries]
    return np.concatenate(parameters)


def from_parameters(kernel: Kernel, parameters: Array) -> Kernel:
    """Return a kernel of the same form as `kernel`: the inverse of `to_parameters`."""
    variances, start = np.exp(parameters[: KINDS + 3]), KINDS + 3
    parts = []
    for part in kernel.parts:
        entries = parameters[start + 1 : start + 1 + part.scaling.size].reshape(part.scaling.shape)
        scaling = np.exp(entries) if entries.ndim == 1 else entries / _RIDGE_STRETCH
        parts.append(replace(part, variance=float(np.exp(parameters[start])), scaling=scaling))
        start += 1 + entries.size
    return Kernel(tuple(parts), variances[:KINDS], *variances[KINDS:])


def _length_prior(logs: Array) -> tuple[float, Array]:
    """The inputs' lengths are alike, but with heavy tails, so that a few inputs can stand out."""
    mean = logs.mean()
    offset, apart = (mean + np.log(_usual_length(len(logs)))) / 1.2, logs - mean
    by_apart = 2 * apart / (1 + apart**2)
    gradient = by_apart - by_apart.mean() + offset / 1.2 / len(logs)
    return float(offset**2 / 2 + np.log1p(apart**2).sum()), gradient


def _ridge_prior(directions: Array) -> tuple[float, Array]:
    """A ridge's directions are sparse: an entry costs about what the Bayesian information criterion asks."""
    ratios = directions / _RIDGE_ENTRY
    return float(0.6 * np.log1p(ratios**2).sum()), 1.2 * ratios / (1 + ratios**2) / _RIDGE_ENTRY


def _usual_length(size: int) -> float:
    return float(2 * np.sqrt(size))
