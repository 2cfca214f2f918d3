"""Local kriging of a limit state, from the runs nearest a point, at this design and at others."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from harness.arrays import Array, Mask
from harness.numerics.local_kriging import KrigingPrior, most_likely_kriging
from harness.numerics.mpp.history import LimitStateRun, RunHistory, length
from harness.numerics.mpp.neighbourhood import Neighbourhood, coordinates_of, gradient_of, neighbourhood
from harness.numerics.mpp.spaces import Space
from harness.numerics.mpp.trends import LinearTrend, growth_rates, unwarp, warp

_LENGTHS = (1.0, 3.0, 9.0, 27.0)  # of correlation, in standard deviations
_TYPICAL_CURVATURE = 0.2  # only to put the noise in proportion
_JITTER = 1e-13


@dataclass(frozen=True, eq=False)
class _Candidate:
    trend: LinearTrend
    growth: float
    residuals: Array  # (m, 1 + d), of the warped values and their gradients
    penalty: float  # on -2 log(likelihood), for the warp


class LimitStateKriging:
    """G(u) at the history's present design, near `centre`, whose value and gradient it matches exactly.

    A centre with no value only says where the model is wanted. The methods take one u.
    """

    def __init__(self, history: RunHistory, centre: LimitStateRun) -> None:
        self._size, self._design = len(centre.u), history.design
        elsewhere = not all(map(history.is_current, history.runs))
        self._with_design = elsewhere or centre.design_gradient is not None
        near = neighbourhood(history, centre, self._with_design)
        candidates = list(_candidates(near, self._size, history.space))
        chosen, self._process = most_likely_kriging(
            _priors(near, np.isfinite(candidates[0].residuals), self._size, history),
            np.array([candidate.residuals for candidate in candidates]),
            np.array([candidate.penalty for candidate in candidates]),
            (1e-9 * near.gradient_norm) ** 2,
        )
        self._trend, self._growth = candidates[chosen].trend, candidates[chosen].growth
        self._anchor_value = near.runs[0].value
        self._gradient_sites = [r.u for r in near.runs if r.gradient is not None and history.is_current(r)]
        self._last: tuple[bytes, float, Array] = (b"", 0.0, np.zeros(0))

        self._centre = coordinates_of(centre, self._with_design)
        self._value_offset, self._gradient_offset = 0.0, np.zeros(len(self._centre))
        if not centre.failed:
            value, gradient = self._predict(self._centre)
            self._value_offset = centre.value - value
            self._gradient_offset = np.nan_to_num(gradient_of(centre, self._with_design) - gradient)

    def value(self, u: Array) -> float:
        return self._at(u)[0]

    def gradient(self, u: Array) -> Array:
        return self._at(u)[1][: self._size]

    def design_gradient(self, u: Array) -> Array | None:
        return self._at(u)[1][self._size :] if self._with_design else None

    def hessian(self, u: Array) -> Array:
        point, size = self._coordinates(u), self._size
        gradient = self._warped(point)[1][:size]
        hessian = self._process.hessian(point)[:size, :size]
        hessian += self._trend.hessian(u) + self._growth * np.outer(gradient, gradient)
        return np.asarray(self._warp_derivative(u) * hessian)

    def gradient_covariance(self, u: Array) -> Array | None:
        """Return the gradient's covariance. It needs two true gradients at this design, one of them close."""
        if len(self._gradient_sites) < 2 or min(length(u - other) for other in self._gradient_sites) > 1:
            return None
        covariance = self._process.gradient_covariance(self._coordinates(u), self._size)
        return self._warp_derivative(u) ** 2 * covariance

    def std(self, u: Array) -> float:
        """Return the standard deviation of the value."""
        return self._warp_derivative(u) * self._process.std(self._coordinates(u))

    def _coordinates(self, u: Array) -> Array:
        return np.concatenate([u, self._design]) if self._with_design else u

    def _warp_derivative(self, u: Array) -> float:
        return unwarp(self._warped(self._coordinates(u))[0], self._growth)[1] if self._growth else 1.0

    def _at(self, u: Array) -> tuple[float, Array]:
        if self._last[0] != u.tobytes():
            self._last = (u.tobytes(), *self._predict(self._coordinates(u)))
        return self._last[1:]

    def _predict(self, point: Array) -> tuple[float, Array]:
        warped, gradient = self._warped(point)
        change, derivative = unwarp(warped, self._growth)
        offset = self._value_offset + float(self._gradient_offset @ (point - self._centre))
        return self._anchor_value + change + offset, derivative * gradient + self._gradient_offset

    def _warped(self, point: Array) -> tuple[float, Array]:
        (trend, trend_gradient), (value, gradient) = self._trend.at(point), self._process.predict(point)
        return float(trend + value), trend_gradient + gradient


def _priors(near: Neighbourhood, known: Mask, size: int, history: RunHistory) -> Iterator[KrigingPrior]:
    """Yield a prior for each correlation length, with the noise that the runs are known to have."""
    norms = np.fmax(np.linalg.norm(near.gradients[:, :size], axis=1), near.gradient_norm)
    of_values = np.array([history.noise_of(run) for run in near.runs]) / norms
    noise = np.repeat(np.maximum(1e-6, np.sqrt(of_values))[:, None], known.shape[1], axis=1)
    noise[:, 0] = of_values
    for correlation_length in _LENGTHS if known[1:].any() else _LENGTHS[-1:]:
        inverse_lengths = near.weights / correlation_length
        nugget = (noise / (_TYPICAL_CURVATURE * correlation_length**2)) ** 2
        jitter = _JITTER * np.append(1.0, inverse_lengths) ** 2
        yield KrigingPrior(near.points, known, inverse_lengths, nugget + jitter)


def _candidates(near: Neighbourhood, size: int, space: Space | None) -> Iterator[_Candidate]:
    """Yield the trends and warps to try. A plane in x comes first: with one run, it is the better guess."""
    values = np.array([run.value for run in near.runs])
    norms = np.linalg.norm(near.gradients[:, :size], axis=1)
    counts = 1 + np.isfinite(near.gradients).sum(axis=1)
    in_u = LinearTrend(near.points[0], np.nan_to_num(near.gradients[0]), size)
    for trend in (in_u,) if space is None else (in_u.linear_in(space), in_u):
        linear, linear_gradients = trend.at(near.points)
        if not (np.isfinite(linear).all() and np.isfinite(linear_gradients).all()):
            continue
        for growth in growth_rates(values, norms, linear):
            warped, derivatives = warp(values - values[0], growth)
            if np.isfinite(derivatives).all():
                gradients = near.gradients / derivatives[:, None]
                residuals = np.column_stack([warped - linear, gradients - linear_gradients])
                penalty = 2 * float(counts @ np.log(derivatives)) + 2 * bool(growth)
                yield _Candidate(trend, growth, residuals, penalty)
