"""A Gaussian-process surrogate of the predictions, refined wherever the posterior may lie.

Its outputs are the principal components of the predictions in units of the noise. An error of length e in
those moves the posterior by at most about e of its own standard deviations.
"""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np
from scipy import special

from harness.arrays import Array
from harness.errors import BudgetSpent
from harness.methods.calibration.model import CalibrationModel
from harness.numerics.gp.incremental import IncrementalGp
from harness.numerics.mcmc import NoSupport, temper
from harness.problem.problem import Problem

_PARTICLES = 200
_MAX_COMPONENTS = 12
_FEW_OUTPUTS = 4  # each is then learnt as it is
_FIRST_SPREAD = 1.3


@dataclass(frozen=True)
class RefinementResult:
    """How the training of the surrogate ended, with a `warning` if it did not converge."""

    points: int
    error: float  # at the last runs, which were drawn from the posterior and not yet learnt
    warning: str = ""


class PosteriorSurrogate:
    """Predicts the measurements from u (n, unknowns), to within `tolerance` of their noise."""

    def __init__(self, problem: Problem, model: CalibrationModel, tolerance: float) -> None:
        self._problem, self._model, self._tolerance = problem, model, tolerance
        self._size = model.prior.size
        self._u, self._predictions = np.empty((0, self._size)), np.empty((0, len(model.measured)))
        self._processes: defaultdict[int, IncrementalGp] = defaultdict(IncrementalGp)
        # A variable with hard ends is flat in the tails of its normal score, and smooth in its probability.
        x = np.array([m.from_normal(np.array([-6.0, -3, 0, 3, 6])) for m in model.prior.marginals])
        steps = np.diff(x, axis=1)
        self._bounded = (steps[:, 0] < 0.02 * steps[:, 1]) & (steps[:, 3] < 0.02 * steps[:, 2])

    def refine(self, rng: np.random.Generator, max_points: int) -> RefinementResult:
        """Add runs from the approximate posterior until new ones are predicted within the tolerance.

        Raises NoSupport if the model fails all over the prior, and BudgetSpent within the initial design.
        """
        from scipy.stats import qmc

        first = qmc.LatinHypercube(self._size, rng=rng).random(min(4 * self._size + 2, max_points - 1))
        spread = np.where(self._bounded, 1.0, _FIRST_SPREAD)
        self._add(np.vstack([np.zeros(self._size), spread * special.ndtri(0.02 + 0.96 * first)]))
        error, failed_batches = np.inf, 0
        while (points_left := max_points - len(self._u)) > 0:
            self._problem.reporter.progress(f"refining the surrogate of {len(self._u)} points")
            draws = temper(lambda u: self.log_likelihood(u, optimistic=True), self._size, _PARTICLES, rng)
            u = self._next_points(draws)[:points_left]
            expected, stds = self._predict(u)
            try:
                found = self._add(u)
            except BudgetSpent as spent:
                return RefinementResult(len(self._u), error, str(spent))
            errors = np.linalg.norm((found - expected) / self._model.noise(u, found), axis=1)
            if np.isnan(errors).any():
                if (failed_batches := failed_batches + 1) > 2:
                    return RefinementResult(len(self._u), error, "The model fails where the posterior lies.")
                continue
            error = float(np.sqrt(np.mean(errors**2)))
            if error <= self._tolerance and np.linalg.norm(stds, axis=1).max() <= 3 * self._tolerance:
                return RefinementResult(len(self._u), error)
        warning = (
            f"After {len(self._u)} points the surrogate's error is still {error:.2g} times the noise. "
            "Raise `max_points` or `tolerance`, or make the model's output smoother."
        )
        return RefinementResult(len(self._u), error, warning)

    def predict(self, u: Array) -> Array:
        """Return the predicted measurements (n, measurements)."""
        return self._predict(u)[0]

    @np.errstate(over="ignore", invalid="ignore")
    def log_likelihood(self, u: Array, *, optimistic: bool = False) -> Array:
        """Return the log likelihood (n,), with the surrogate's variance added to that of the noise.

        With `optimistic`, the log-variance term is omitted, so that uncertain regions are explored.
        """
        predicted, stds = self._predict(u)
        noise = self._model.noise(u, predicted)
        variance_ratios = (stds * (self._noise_scale / noise).mean(axis=1, keepdims=True)) ** 2
        along = ((self._model.measured - predicted) / noise) @ self._axes.T
        correction = (
            along**2 * (1 - 1 / (1 + variance_ratios)) - (0 if optimistic else np.log1p(variance_ratios))
        ).sum(axis=1)
        log_likelihoods = self._model.log_likelihood(u, predicted) + correction / 2
        return np.where(np.isfinite(log_likelihoods), log_likelihoods, -np.inf)

    def _gp_inputs(self, u: Array) -> Array:
        z = u @ self._model.prior.cholesky.T
        return np.where(self._bounded, np.sqrt(12) * (special.ndtr(z) - 0.5), z)

    def _add(self, u: Array) -> Array:
        found = self._model.predict(self._problem, u)
        self._u, self._predictions = np.vstack([self._u, u]), np.vstack([self._predictions, found])
        log_likelihoods = self._model.log_likelihood(self._u, self._predictions)
        known = np.isfinite(self._predictions).all(axis=1)
        if np.count_nonzero(known) <= self._size + 1 or not np.isfinite(log_likelihoods).any():
            raise NoSupport
        best = [int(log_likelihoods.argmax())]
        self._origin, self._noise_scale = (
            self._predictions[best][0],
            self._model.noise(self._u[best], self._predictions[best])[0],
        )
        offsets = (self._predictions[known] - self._origin) / self._noise_scale
        self._axes = np.eye(offsets.shape[1])
        if offsets.shape[1] > _FEW_OUTPUTS:
            # Every run counts alike, so that far ones do not crowd out the shapes that matter near the best.
            lengths = np.maximum(np.linalg.norm(offsets, axis=1, keepdims=True) / 10, 1.0)
            _, sizes, axes = np.linalg.svd(offsets / lengths, full_matrices=False)
            self._axes = axes[: np.clip(np.count_nonzero(sizes > self._tolerance / 4), 1, _MAX_COMPONENTS)]
        for k, scores in enumerate(self._axes @ offsets.T):
            self._processes[k].fit(self._gp_inputs(self._u[known]), scores)
        return found

    def _predict(self, u: Array) -> tuple[Array, Array]:
        """Return the predictions, and the standard deviation of each principal component."""
        inputs = self._gp_inputs(u)
        low, middle, high = np.array(
            [self._processes[k].band(inputs, 1.0) for k in range(len(self._axes))]
        ).transpose(1, 2, 0)
        return self._origin + (middle @ self._axes) * self._noise_scale, (high - low) / 2

    def _next_points(self, draws: Array) -> Array:
        """Choose a batch from `draws`: the most uncertain one, then uncertain ones far from those chosen."""
        stds, inputs = np.linalg.norm(self._predict(draws)[1], axis=1) + 1e-12, self._gp_inputs(draws)
        variances, axes = np.linalg.eigh(np.atleast_2d(np.cov(inputs.T)))
        whitened = inputs @ axes / np.sqrt(np.maximum(variances, 1e-24))
        chosen = []
        for _ in range(max(4, self._size + 1)):
            chosen.append(int(stds.argmax()))
            stds = stds * -np.expm1(-((whitened - whitened[chosen[-1]]) ** 2).sum(axis=1) / 4)
        return np.asarray(draws[chosen])
