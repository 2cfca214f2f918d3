"""A Gaussian process whose sign parts two sets of points."""

from dataclasses import replace

import numpy as np

from harness.arrays import Array, Mask
from harness.surrogates.bounds import bounded
from harness.surrogates.gaussian_process import GaussianProcess
from harness.surrogates.kernels import Observations
from harness.surrogates.training import first_kernel
from harness.surrogates.trend import trend_variances

_PLANE_PENALTY = 4.0  # in log likelihood: a plane promises most, and must show most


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
