"""Active learning of a surrogate of the predictions, wherever the posterior may lie.

Errors are in units of those of the measurements. An error of length e over all measurements moves the
posterior by at most about e of its own standard deviations.
"""

from contextlib import suppress
from dataclasses import dataclass
from math import inf

import numpy as np
from scipy import special

from harness.arrays import Array
from harness.errors import BudgetSpent
from harness.methods.calibration.emulators import choose_emulator, gp_inputs
from harness.methods.calibration.likelihood import CalibrationModel
from harness.numerics.mcmc import NoSupport, temper
from harness.problem.problem import Problem

_PARTICLES = 200
_FIRST_SPREAD = 1.3  # of the prior's standard deviations
_MAX_FAILED_BATCHES = 2
_FAILED_FRACTION = 0.2  # of a batch, from which it counts as failed
_UNTESTED_FACTOR = 2.0  # on the emulator's own estimate of its error, where no run can test that


@dataclass(frozen=True)
class RefinementResult:
    """How the training of the surrogate ended, with a `warning` if it did not converge."""

    points: int
    prior_runs: int
    error: float  # at the last runs, which were drawn from the posterior and not yet learnt
    warning: str = ""


def batch_size(problem: Problem, model: CalibrationModel) -> int:
    """Return the points of a round: a few, or as many as fill the jobs. Each is a run at every setting."""
    return max(4, model.prior.size + 1, problem.evaluator.parallel_runs // len(model.predictor.settings))


class PosteriorSurrogate:
    """Predicts the measurements from u (n, unknowns), to within `tolerance` of their noise."""

    def __init__(self, problem: Problem, model: CalibrationModel, tolerance: float) -> None:
        self._problem, self._model, self._tolerance = problem, model, tolerance
        self._size, self._batch = model.prior.size, batch_size(problem, model)
        self._emulator = choose_emulator(problem, model, tolerance)
        self._u, self._predictions = np.empty((0, self._size)), np.empty((0, len(model.measured)))
        self._late = self._u  # points whose runs have been started, and are not yet back

    def refine(self, rng: np.random.Generator, max_points: int) -> RefinementResult:
        """Add runs from the approximate posterior until new ones are predicted within the tolerance.

        Raises NoSupport if the model fails all over the prior, and BudgetSpent within the initial design.
        """
        self._start(rng, max_points)
        error, failed_batches, tolerance = inf, 0, self._tolerance
        while (points_left := max_points - len(self._u)) > 0:
            self._problem.reporter.progress(f"refining the surrogate of {len(self._u)} points")
            count = max(_PARTICLES, 2 * self._batch)
            draws = temper(lambda u: self.log_likelihood(u, optimistic=True), self._size, count, rng)
            stds = self._stds(draws)
            if not self._problem.evaluator.has_model:
                error = _UNTESTED_FACTOR * float(np.sqrt(np.mean(stds**2)))
                if error <= tolerance:
                    return self._result(error)
            try:
                u, found = self._run(
                    self._next_points(draws, stds, min(self._batch, points_left) - len(self._late))
                )
            except BudgetSpent as spent:
                return self._result(error, str(spent))
            expected, stds = self.predict(u), self._stds(u)
            self._learn(u, found)
            errors = self._model.error_lengths(u, found, found - expected)
            if np.isnan(errors).mean() >= _FAILED_FRACTION:
                if (failed_batches := failed_batches + 1) > _MAX_FAILED_BATCHES:
                    return self._result(error, "The model fails where the posterior lies.")
                continue
            error = float(np.sqrt(np.nanmean(errors**2)))
            # A late run may be slow for a reason. It is left out only if those around it have come back.
            is_tested = not len(self._late) or (len(u) > 1 and self._stds(self._late).max() <= tolerance)
            if error <= tolerance and stds.max() <= 3 * tolerance and is_tested:
                return self._result(error)
        warning = (
            f"After {len(self._u)} points the surrogate's error is still {error:.2g} times the noise. "
            "Raise `max_points` or `tolerance`, or make the model's output smoother."
        )
        return self._result(error, warning)

    def predict(self, u: Array) -> Array:
        """Return the predicted measurements (n, measurements)."""
        return self._emulator.predict(u).values

    @np.errstate(over="ignore", invalid="ignore")
    def log_likelihood(self, u: Array, *, optimistic: bool = False) -> Array:
        """Return the log likelihood (n,), with the surrogate's variance added to that of the noise.

        That is the likelihood at the likeliest error of the surrogate, less the cost of that error. With
        `optimistic`, the log-variance term is omitted, so that uncertain regions are explored.
        """
        emulator, found = self._emulator, self._emulator.predict(u)
        residuals = emulator.components(u, found.values, self._model.measured - found.values)
        variances = found.stds**2
        errors = emulator.differences(u, found.values, residuals * variances / (1 + variances))
        costs = (variances * (residuals / (1 + variances)) ** 2).sum(axis=1) / 2
        logs = self._model.log_likelihood(u, found.values + errors) - costs
        if self._model.discrepancies:  # which may explain the residuals at less cost
            logs = np.maximum(logs, self._model.log_likelihood(u, found.values))
        logs -= 0 if optimistic else np.log1p(variances).sum(axis=1) / 2
        return np.where(np.isfinite(logs), logs, -np.inf)

    def _start(self, rng: np.random.Generator, max_points: int) -> None:
        """Fit the prior runs alone if they are enough, and else run a Latin hypercube over the prior."""
        from scipy.stats import qmc

        needed = 4 * self._size + 3
        if self._emulator.prior_runs >= (needed if self._problem.evaluator.has_model else 1):
            with suppress(NoSupport):
                self._emulator.fit(self._u, self._predictions)
                return
        cube = qmc.LatinHypercube(self._size, rng=rng).random(min(max(needed, self._batch), max_points) - 1)
        spread = np.where(self._model.bounded, 1.0, _FIRST_SPREAD)
        u, found = self._run(np.vstack([np.zeros(self._size), spread * special.ndtri(0.02 + 0.96 * cube)]))
        if len(u) < needed and len(self._late):
            self._u, self._predictions = u, found
            u, found = self._run(u[:0], wait=True)
        self._learn(u, found)

    def _run(self, new: Array, *, wait: bool = False) -> tuple[Array, Array]:
        """Start new points. Return those, new or late, whose runs are all back, with their predictions."""
        u, model = np.vstack([self._late, new]), self._model
        done = np.ones(len(u), dtype=bool)
        if not wait:
            back = self._problem.evaluator.wait_for_most(model.predictor.points(model.prior.to_x(u)))
            done = back.reshape(len(u), -1).all(axis=1)
            done |= not done.any()
        self._late = u[~done]
        return u[done], model.predict(self._problem, u[done])

    def _learn(self, u: Array, found: Array) -> None:
        self._u, self._predictions = np.vstack([self._u, u]), np.vstack([self._predictions, found])
        self._emulator.fit(self._u, self._predictions)

    def _stds(self, u: Array) -> Array:
        return np.asarray(np.linalg.norm(self._emulator.predict(u).stds, axis=1))

    def _next_points(self, draws: Array, stds: Array, count: int) -> Array:
        """Choose from `draws`: the most uncertain one, then uncertain ones far from those chosen."""
        _, first = np.unique(draws, axis=0, return_index=True)
        draws, logs = draws[np.sort(first)], np.log(stds[np.sort(first)] + 1e-12)
        inputs = gp_inputs(self._model, draws)
        variances, axes = np.linalg.eigh(np.atleast_2d(np.cov(inputs.T)))
        whitened = inputs @ axes / np.sqrt(np.maximum(variances, 1e-24))
        chosen: list[int] = []
        for _ in range(min(count, len(draws))):
            chosen.append(int(logs.argmax()))
            with np.errstate(divide="ignore"):
                logs += np.log(-np.expm1(-((whitened - whitened[chosen[-1]]) ** 2).sum(axis=1) / 4))
        return np.asarray(draws[chosen])

    def _result(self, error: float, warning: str = "") -> RefinementResult:
        return RefinementResult(len(self._u), self._emulator.prior_runs, error, warning)
