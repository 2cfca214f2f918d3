"""What the surrogate of one response is given, and what it predicts."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from math import inf
from typing import Literal, Protocol

import numpy as np
from scipy import special

from harness.arrays import Array, Indices
from harness.estimation.surrogate.inputs import InputTransforms
from harness.numerics.gp.warps import Warp

type Kept = Literal["nothing", "form", "kernel"]


@dataclass(frozen=True)
class ResponseRuns:
    """The runs that gave one response a value, the most relevant first."""

    rows: Indices  # (n,), of the training set
    points: Array  # (n, columns)
    values: Array  # (n,)
    gradients: Array | None  # (n, columns), where the model gives them; NaN where a run did not
    inputs: InputTransforms
    levels: Sequence[float]  # of the response, at which it matters
    only_levels: bool  # it matters nowhere else
    side: int  # 1 if it fails by being high, -1 if by being low, and 0 if that is not known
    overconfidence: float  # the factor by which recent runs have missed the last fit by more than it expected
    kept: Kept = "nothing"  # of the last fit, unless a run has surprised it

    def subset(self, chosen: Indices) -> "ResponseRuns":
        """Return the runs at these positions."""
        gradients = None if self.gradients is None else self.gradients[chosen]
        return replace(
            self,
            rows=self.rows[chosen],
            points=self.points[chosen],
            values=self.values[chosen],
            gradients=gradients,
        )


class Predicted(Protocol):
    """The distribution of one response at N points, by its quantiles at normal scores."""

    def at(self, scores: Array | float) -> Array:
        """Return the response so many standard deviations from its median."""

    def residuals(self, values: Array | float) -> Array:
        """Return the standard deviations by which observed values lie above the prediction."""

    def inflated(self, factor: float) -> "Predicted":
        """Return the same prediction with a standard deviation that is `factor` times as large."""

    def continued(self) -> "Predicted":
        """Return the prediction continued beyond plateaus, so that a search has a gradient to follow."""

    @property
    def only_bounded(self) -> Array:
        """The probability (N,) that a run gives only a bound on what is uncertain, and no value."""


@dataclass(frozen=True)
class ResponsePrediction:
    """A `Predicted` that is normal in the warped response. Beyond `limits` the response is constant."""

    mean: Array
    std: Array
    warp: Warp = Warp()  # noqa: RUF009
    limits: tuple[float, float] = (-inf, inf)
    step: bool = False  # the response takes only its two limits, by the sign of the latent value

    def at(self, scores: Array | float) -> Array:
        latent = self.mean + scores * self.std
        if self.step:
            return np.where(latent > 0, self.limits[1], self.limits[0])
        values = self.warp.inverse(latent)
        return values if self.limits == (-inf, inf) else np.clip(values, *self.limits)

    def continued(self) -> "ResponsePrediction":
        warp = Warp(float(np.mean(self.limits)), float(np.ptp(self.limits))) if self.step else self.warp
        return ResponsePrediction(self.mean, self.std, warp)

    @property
    def only_bounded(self) -> Array:
        if self.step or self.limits == (-inf, inf):
            return np.zeros(len(self.mean))
        low, high = (self.warp.forward(np.array(self.limits))[:, None] - self.mean) / np.maximum(
            self.std, 1e-300
        )
        return np.asarray(special.ndtr(low) + special.ndtr(-high))

    def residuals(self, values: Array | float) -> Array:
        scores = ((0.0 if self.step else self.warp.forward(values)) - self.mean) / np.maximum(
            self.std, 1e-300
        )
        scores = np.where(values == self.limits[0], np.minimum(scores, 0), scores)
        scores = np.clip(scores, -1e100, 1e100)
        return np.where(
            np.isnan(values), np.nan, np.where(values == self.limits[1], np.maximum(scores, 0), scores)
        )

    def inflated(self, factor: float) -> "ResponsePrediction":
        return replace(self, std=factor * self.std)

    def log_density(self, values: Array) -> Array:
        """Return the logarithm of the density of observed values, less a constant."""
        return np.asarray(np.log(self.warp.derivative(values) / self.std) - self.residuals(values) ** 2 / 2)


class ResponseSurrogate(Protocol):
    """A surrogate of one scalar response."""

    @property
    def description(self) -> str:
        """What the runs have shown of the response, in a few words for the result; perhaps none."""

    def fit(self, runs: ResponseRuns, *, choose: bool) -> None:
        """Fit all the runs so far. With `choose`, do not rely on the form that suited the earlier ones."""

    def censor(self, points: Array, bound: float, side: int) -> None:
        """Until the next fit, take the response at these points to pass a bound: above if `side` is 1."""

    def predict(self, points: Array, *, with_std: bool = True) -> Predicted:
        """Return the prediction at rows of the evaluator. The standard deviation costs most of the time."""

    def covariance(self, points: Array) -> tuple[Array, float]:
        """Return the covariance (N, N) of the errors at these points, and the variance of the noise."""


def block_covariance(
    points: Array, labels: Indices, covariances: Sequence[Callable[[Array], tuple[Array, float]]]
) -> tuple[Array, float]:
    """Return the covariance (N, N) and the least noise, if each label stands for an independent process."""
    covariance, noises = np.zeros((len(points), len(points))), []
    for k in np.unique(labels):
        own = np.flatnonzero(labels == k)
        covariance[np.ix_(own, own)], noise = covariances[k](points[own])
        noises.append(noise)
    return covariance, min(noises, default=0.0)


def interval_score(prediction: Predicted, values: Array) -> Array:
    """Return the width of each 99.7% interval, plus a penalty for a miss (Gneiting and Raftery, 2007)."""
    lower, upper = prediction.at(-3.0), prediction.at(3.0)
    missed = np.maximum(lower - values, 0) + np.maximum(values - upper, 0)
    return np.asarray(upper - lower + missed / special.ndtr(-3.0))
