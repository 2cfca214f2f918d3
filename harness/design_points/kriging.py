"""A model of the limit state that passes through the values and gradients nearest a point.

It is gradient-enhanced kriging with the Matérn 7/2 kernel, about the tangent plane at the nearest
gradient. Runs at other designs count too: the design variables are further coordinates.
"""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import LinAlgError, cho_solve, cholesky, solve_triangular

from harness.arrays import Array
from harness.design_points.evidence import Evidence, Sample, length

_LENGTHS = (1.0, 3.0, 9.0, 27.0)  # of correlation, in deviations; the likeliest is taken
_MOST_GRADIENTS, _MOST_VALUES, _MOST_ROWS = 10, 6, 420
_LEAST_WEIGHT = 0.3  # of a coordinate that has shown no effect so far
_WILD = 6.0  # times what the slopes can explain: a value beyond a pole or a jump
_TYPICAL_CURVATURE = 0.2  # only to put the noise in proportion
_JITTER = 1e-13


class Kriging:
    """G at the evidence's present design, near `centre`, whose value and gradient it matches exactly.

    A centre with no value only says where the model is wanted.
    """

    def __init__(self, evidence: Evidence, centre: Sample) -> None:
        self._size = len(centre.u)
        self._design = evidence.design
        samples = evidence.samples
        self._elsewhere = not all(map(evidence.is_current, samples))
        self._with_design = self._elsewhere or centre.design_gradient is not None
        chosen = self._choose(samples, centre)
        self._anchor, self._trend = self._place(chosen[0]), np.nan_to_num(self._slopes(chosen[0]))
        self._base = chosen[0].value
        self._fit(chosen, evidence.resolution)
        self._sloped = [s.u for s in chosen if s.gradient is not None and evidence.is_current(s)]
        self._last: tuple[bytes, float, Array] = (b"", 0.0, np.zeros(0))

        if not centre.failed:
            place = self._place(centre)
            value, slopes = self._predict(place)
            tilt = np.nan_to_num(self._slopes(centre) - slopes)
            self._base += centre.value - value + float(tilt @ (self._anchor - place))
            self._trend = self._trend + tilt

    def value(self, u: Array) -> float:
        return self._at(u)[0]

    def gradient(self, u: Array) -> Array:
        return self._at(u)[1][: self._size]

    def design_gradient(self, u: Array) -> Array:
        return self._at(u)[1][self._size :]

    def hessian(self, u: Array) -> Array:
        gaps = self._here(u) * self._metric - self._points
        _, k1, k2, k3 = _kernel(np.sqrt((gaps**2).sum(axis=1)))
        along = (gaps * self._dipoles).sum(axis=1)
        mixed = (k2[:, None] * self._dipoles).T @ gaps
        hessian = ((k2 * self._charges - k3 * along)[:, None] * gaps).T @ gaps - mixed - mixed.T
        hessian += np.eye(len(hessian)) * (k1 @ self._charges - k2 @ along)
        return np.asarray((hessian * np.outer(self._metric, self._metric))[: self._size, : self._size])

    def gradient_covariance(self, u: Array) -> Array | None:
        """None unless two true gradients at this design, one of them close by, give it a footing."""
        if len(self._sloped) < 2 or min(length(u - other) for other in self._sloped) > 1:
            return None
        explained = self._explained(u, slice(1, 1 + self._size))
        metric = self._metric[: self._size]
        left = np.eye(self._size) / 5 - explained.T @ explained
        return np.asarray(self._variance * left * np.outer(metric, metric))

    def deviation(self, u: Array) -> float:
        """Of the value's error."""
        return float(np.sqrt(self._variance * max(1 - (self._explained(u, slice(1)) ** 2).sum(), 0)))

    def _explained(self, u: Array, parts: slice) -> Array:
        cross = _covariance(self._points, (self._here(u) * self._metric)[None])[self._known, parts]
        return np.asarray(solve_triangular(self._factor, cross, lower=True, check_finite=False))

    def _here(self, u: Array) -> Array:
        return np.concatenate([u, self._design]) if self._with_design else u

    def _place(self, sample: Sample) -> Array:
        return np.concatenate([sample.u, sample.design]) if self._with_design else sample.u

    def _slopes(self, sample: Sample) -> Array:
        """The derivatives in all coordinates, NaN where they are not known."""
        slopes = np.full(self._size + len(self._design) * self._with_design, np.nan)
        if sample.gradient is not None:
            slopes[: self._size] = sample.gradient
        if sample.design_gradient is not None and self._with_design:
            slopes[self._size :] = sample.design_gradient
        return slopes

    def _at(self, u: Array) -> tuple[float, Array]:
        if self._last[0] != u.tobytes():
            self._last = (u.tobytes(), *self._predict(self._here(u)))
        return self._last[1:]

    def _predict(self, place: Array) -> tuple[float, Array]:
        gaps = place * self._metric - self._points
        k0, k1, k2, _ = _kernel(np.sqrt((gaps**2).sum(axis=1)))
        along = (gaps * self._dipoles).sum(axis=1)
        value = self._base + self._trend @ (place - self._anchor) + k0 @ self._charges - k1 @ along
        slopes = (k1 * self._charges - k2 * along) @ gaps - k1 @ self._dipoles
        return float(value), self._trend + slopes * self._metric

    def _choose(self, samples: Sequence[Sample], centre: Sample) -> list[Sample]:
        """The nearest samples, the nearest gradient first. Sets the scale and the coordinates' weights."""
        here = self._place(centre)
        sloped = [sample for sample in samples if sample.gradient is not None]
        most = max(4, min(_MOST_GRADIENTS, _MOST_ROWS // (len(here) + 1)))
        self._weights = np.ones(len(here))

        def distance(sample: Sample) -> float:
            return length((self._place(sample) - here) * self._weights)

        for _ in range(2):  # the weights decide what is near, and what is near decides the weights
            nearest = sorted(sloped, key=distance)[:most]
            slopes = np.nan_to_num([self._slopes(sample) for sample in nearest])
            sizes = np.linalg.norm(slopes[:, : self._size], axis=1)
            self._scale = float(sizes[0] or sizes.max() or 1.0)
            self._weights = _weights(slopes / np.maximum(sizes, 1e-3 * self._scale)[:, None], self._size)
        bare = sorted((sample for sample in samples if sample.gradient is None), key=distance)
        anchor, steepest = nearest[0], float(np.median(np.linalg.norm(slopes / self._weights, axis=1)))

        def is_tame(sample: Sample) -> bool:
            gap = length((self._place(sample) - self._place(anchor)) * self._weights)
            limit = _WILD * max(steepest, length(slopes[0] / self._weights)) * gap
            return sample is anchor or sample is centre or abs(sample.value - anchor.value) <= limit

        return list(filter(is_tame, nearest + bare[:_MOST_VALUES]))

    def _fit(self, samples: Sequence[Sample], resolution: float) -> None:
        places = np.array([self._place(sample) for sample in samples])
        values = np.array([sample.value for sample in samples])
        misfits = np.column_stack(
            [
                values - self._base - (places - self._anchor) @ self._trend,
                np.array([self._slopes(sample) for sample in samples]) - self._trend,
            ]
        )
        self._known = np.isfinite(misfits).ravel()
        given = int(np.isfinite(misfits[0]).sum())  # the anchor's rows say nothing of the curvature
        free = int(self._known.sum()) - given
        round_off = resolution * np.abs(values).max() / self._scale
        noise = np.concatenate([[round_off], np.full(places.shape[1], max(1e-6, np.sqrt(round_off)))])

        best = np.inf
        for reach in _LENGTHS if free else _LENGTHS[-1:]:
            metric = self._weights / reach
            units = np.concatenate([[1.0], metric])
            nugget = (noise / units / (_TYPICAL_CURVATURE * reach**2)) ** 2 + _JITTER
            matrix = _covariance(places * metric, places * metric)[np.ix_(self._known, self._known)]
            factor = _factorise(matrix, np.tile(nugget, len(samples))[self._known])
            data = (misfits / units).ravel()[self._known]
            solved = cho_solve((factor, True), data, check_finite=False)
            variance = max(float(data @ solved) / max(free, 1), (1e-12 * self._scale) ** 2)
            spreads = np.diag(factor) * np.tile(units, len(samples))[self._known]
            surprise = free * np.log(variance) + 2 * np.log(spreads[given:]).sum()
            if surprise < best or np.isinf(best):
                best = surprise
                coefficients = np.zeros(misfits.shape)
                coefficients.reshape(-1)[self._known] = solved
                self._metric, self._points, self._factor = metric, places * metric, factor
                self._charges, self._dipoles = coefficients[:, 0], coefficients[:, 1:]
                self._variance = variance


def _weights(directions: Array, size: int) -> Array:
    """A coordinate that matters much, or whose effect has changed, is likely to bend the response most."""
    effect = np.sqrt((directions**2).mean(axis=0))
    change = directions.std(axis=0)
    weights = _LEAST_WEIGHT**2 + (effect / (effect[:size].max() or 1.0)) ** 2 * 0.25
    weights += (change / max(change[:size].max(), 0.01)) ** 2 * (np.arange(len(effect)) < size)
    weights[size:] += 1.0
    return np.asarray(np.sqrt(weights / weights[:size].max()))


def _kernel(r: Array) -> tuple[Array, Array, Array, Array]:
    """k(r), and three times over the derivative of the last divided by r."""
    decay = np.exp(-r) / 15
    return (15 + r * (15 + r * (6 + r))) * decay, -(3 + r * (3 + r)) * decay, (1 + r) * decay, -decay


def _covariance(rows: Array, columns: Array) -> Array:
    """Between (value, gradient) at each of two sets of points."""
    gaps = rows[:, None] - columns[None]
    k0, k1, k2, _ = _kernel(np.sqrt((gaps**2).sum(axis=2)))
    size = rows.shape[1]
    blocks = np.empty((len(rows), len(columns), size + 1, size + 1))
    blocks[..., 0, 0] = k0
    blocks[..., 1:, 0] = k1[..., None] * gaps
    blocks[..., 0, 1:] = -blocks[..., 1:, 0]
    blocks[..., 1:, 1:] = -(k2[..., None] * gaps)[..., None] * gaps[..., None, :]
    diagonal = np.arange(1, size + 1)
    blocks[..., diagonal, diagonal] -= k1[..., None]
    return blocks.transpose(0, 2, 1, 3).reshape(len(rows) * (size + 1), -1)


def _factorise(matrix: Array, nugget: Array) -> Array:
    try:
        return np.asarray(cholesky(matrix + np.diag(nugget), lower=True, check_finite=False))
    except LinAlgError:
        return _factorise(matrix, 100 * nugget)
