"""A model of the limit state that passes through the values and gradients nearest a point.

It is gradient-enhanced kriging about a trend through the nearest gradient. The trend and the length of
correlation are the likeliest of a few. Runs at other designs count too.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.linalg import cho_solve, solve_triangular

from harness.arrays import Array
from harness.numerics.mpp import matern
from harness.numerics.mpp.history import LimitStateRun, RunHistory, length
from harness.numerics.mpp.neighbourhood import Neighbourhood, neighbourhood, place_of, slopes_of
from harness.numerics.mpp.spaces import Space
from harness.numerics.mpp.trends import LinearTrend, flattened, grown, growths

_LENGTHS = (1.0, 3.0, 9.0, 27.0)  # of correlation, in deviations
_TYPICAL_CURVATURE = 0.2  # only to put the noise in proportion
_JITTER = 1e-13


@dataclass(frozen=True, eq=False)
class _Candidate:
    plane: LinearTrend
    growth: float
    misfits: Array  # (m, 1 + d), of the values and the slopes
    handicap: float  # on -2 log(likelihood), for the change of variable


class LimitStateKriging:
    """G at the evidence's present design, near `centre`, whose value and gradient it matches exactly.

    A centre with no value only says where the model is wanted.
    """

    def __init__(self, history: RunHistory, centre: LimitStateRun) -> None:
        self._size, self._design = len(centre.u), history.design
        elsewhere = not all(map(history.is_current, history.runs))
        self._with_design = elsewhere or centre.design_gradient is not None
        near = neighbourhood(history, centre, self._with_design)
        self._base = near.runs[0].value
        self._fit(near, history)
        self._sloped = [s.u for s in near.runs if s.gradient is not None and history.is_current(s)]
        self._last: tuple[bytes, float, Array] = (b"", 0.0, np.zeros(0))

        self._centre = place_of(centre, self._with_design)
        self._lift, self._tilt = 0.0, np.zeros(len(self._centre))
        if not centre.failed:
            value, slopes = self._predict(self._centre)
            self._lift = centre.value - value
            self._tilt = np.nan_to_num(slopes_of(centre, self._with_design) - slopes)

    def value(self, u: Array) -> float:
        return self._at(u)[0]

    def gradient(self, u: Array) -> Array:
        return self._at(u)[1][: self._size]

    def design_gradient(self, u: Array) -> Array | None:
        return self._at(u)[1][self._size :] if self._with_design else None

    def hessian(self, u: Array) -> Array:
        gaps = self._here(u) * self._metric - self._points
        _, k1, k2, k3 = matern.kernel(gaps)
        along = (gaps * self._dipoles).sum(axis=1)
        mixed = (k2[:, None] * self._dipoles).T @ gaps
        hessian = ((k2 * self._charges - k3 * along)[:, None] * gaps).T @ gaps - mixed - mixed.T
        hessian += np.eye(len(hessian)) * (k1 @ self._charges - k2 @ along)
        hessian = (hessian * np.outer(self._metric, self._metric))[: self._size, : self._size]
        slopes = self._flat(self._here(u))[1][: self._size]
        hessian += self._plane.hessian(u) + self._growth * np.outer(slopes, slopes)
        return np.asarray(self._rate(u) * hessian)

    def gradient_covariance(self, u: Array) -> Array | None:
        """None unless two true gradients at this design, one of them close by, give it a footing."""
        if len(self._sloped) < 2 or min(length(u - other) for other in self._sloped) > 1:
            return None
        explained = self._explained(u, slice(1, 1 + self._size))
        metric = self._metric[: self._size] * self._rate(u)
        left = np.eye(self._size) * matern.SLOPE_VARIANCE - explained.T @ explained
        return np.asarray(self._variance * left * np.outer(metric, metric))

    def std(self, u: Array) -> float:
        """Of the value's error."""
        left = max(1 - (self._explained(u, slice(1)) ** 2).sum(), 0)
        return self._rate(u) * float(np.sqrt(self._variance * left))

    def _explained(self, u: Array, parts: slice) -> Array:
        cross = matern.covariance(self._points, (self._here(u) * self._metric)[None])[self._known, parts]
        return np.asarray(solve_triangular(self._factor, cross, lower=True, check_finite=False))

    def _here(self, u: Array) -> Array:
        return np.concatenate([u, self._design]) if self._with_design else u

    def _rate(self, u: Array) -> float:
        return grown(self._flat(self._here(u))[0], self._growth)[1] if self._growth else 1.0

    def _at(self, u: Array) -> tuple[float, Array]:
        if self._last[0] != u.tobytes():
            self._last = (u.tobytes(), *self._predict(self._here(u)))
        return self._last[1:]

    def _predict(self, place: Array) -> tuple[float, Array]:
        flat, slopes = self._flat(place)
        rise, rate = grown(flat, self._growth)
        correction = self._lift + float(self._tilt @ (place - self._centre))
        return self._base + rise + correction, rate * slopes + self._tilt

    def _flat(self, place: Array) -> tuple[float, Array]:
        gaps = place * self._metric - self._points
        k0, k1, k2, _ = matern.kernel(gaps)
        along = (gaps * self._dipoles).sum(axis=1)
        slopes = (k1 * self._charges - k2 * along) @ gaps - k1 @ self._dipoles
        planar, planar_slopes = self._plane.at(place)
        return float(planar + k0 @ self._charges - k1 @ along), planar_slopes + slopes * self._metric

    def _fit(self, near: Neighbourhood, history: RunHistory) -> None:
        candidates = list(_candidates(near, self._size, history.space))
        shape, known = candidates[0].misfits.shape, np.isfinite(candidates[0].misfits).ravel()
        given = int(known[: shape[1]].sum())  # the anchor's rows say nothing of the curvature
        free = int(known.sum()) - given
        steepness = np.fmax(np.linalg.norm(near.slopes[:, : self._size], axis=1), near.scale)
        round_off = np.array([history.noise_of(run) for run in near.runs]) / steepness
        noise = np.repeat(np.maximum(1e-6, np.sqrt(round_off))[:, None], shape[1], axis=1)
        noise[:, 0] = round_off
        misfits = np.column_stack([candidate.misfits.ravel()[known] for candidate in candidates])
        handicaps = np.array([candidate.handicap for candidate in candidates])

        best = np.inf
        for reach in _LENGTHS if free else _LENGTHS[-1:]:
            metric = near.weights / reach
            units = np.tile(np.concatenate([[1.0], metric]), shape[0])[known]
            nugget = (noise.ravel()[known] / units / (_TYPICAL_CURVATURE * reach**2)) ** 2 + _JITTER
            points = near.places * metric
            factor = matern.factorise(matern.covariance(points, points)[np.ix_(known, known)], nugget)
            data = misfits / units[:, None]
            solved = cho_solve((factor, True), data, check_finite=False)
            variances = np.maximum((data * solved).sum(axis=0) / max(free, 1), (1e-9 * near.scale) ** 2)
            surprises = (
                free * np.log(variances) + handicaps + 2 * np.log(np.diag(factor) * units)[given:].sum()
            )
            if surprises[k := int(np.argmin(surprises))] < best or np.isinf(best):
                best, coefficients = surprises[k], np.zeros(shape)
                coefficients.reshape(-1)[known] = solved[:, k]
                self._metric, self._points, self._factor, self._known = metric, points, factor, known
                self._charges, self._dipoles = coefficients[:, 0], coefficients[:, 1:]
                self._plane, self._growth = candidates[k].plane, candidates[k].growth
                self._variance = variances[k]


def _candidates(near: Neighbourhood, size: int, space: Space | None) -> Iterator[_Candidate]:
    """The plane in the physical variables comes first: with one run, it is the better guess."""
    values = np.array([run.value for run in near.runs])
    steepness = np.linalg.norm(near.slopes[:, :size], axis=1)
    counts = 1 + np.isfinite(near.slopes).sum(axis=1)
    in_u = LinearTrend(near.places[0], np.nan_to_num(near.slopes[0]), size)
    for plane in (in_u,) if space is None else (in_u.flat_in(space), in_u):
        planar, planar_slopes = plane.at(near.places)
        if not (np.isfinite(planar).all() and np.isfinite(planar_slopes).all()):
            continue
        for growth in growths(values, steepness, planar):
            flat, rates = flattened(values - values[0], growth)
            if np.isfinite(rates).all():
                misfits = np.column_stack([flat - planar, near.slopes / rates[:, None] - planar_slopes])
                yield _Candidate(plane, growth, misfits, 2 * float(counts @ np.log(rates)) + 2 * bool(growth))
