"""A surrogate of the predictions, refined wherever it cannot rule out that the posterior lies.

Its outputs are the principal components of the predictions in units of the noise. An error of length e
in those moves the posterior by at most about e of its own deviations.
"""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np
from scipy import special

from harness.arrays import Array
from harness.errors import BudgetSpent
from harness.methods.calibration.experiment import Experiment
from harness.numerics.gp.incremental import IncrementalGp
from harness.numerics.mcmc import NoSupport, temper
from harness.problem.problem import Problem

_PARTICLES = 200
_MOST_COMPONENTS = 12
_FEW_OUTPUTS = 4  # each is then learnt as it is
_FIRST_SPREAD = 1.3


@dataclass(frozen=True)
class RefinementResult:
    points: int
    error: float  # at the last runs, which were drawn from the posterior and not yet learnt
    trouble: str = ""


class PosteriorSurrogate:
    def __init__(self, problem: Problem, experiment: Experiment, tolerance: float) -> None:
        self._problem, self._experiment, self._tolerance = problem, experiment, tolerance
        self._size = experiment.prior.size
        self._u, self._runs = np.empty((0, self._size)), np.empty((0, len(experiment.measured)))
        self._stand_ins: defaultdict[int, IncrementalGp] = defaultdict(IncrementalGp)
        # A variable with hard ends is flat in the tails of its normal score, and smooth in its probability.
        x = np.array([m.from_normal(np.array([-6.0, -3, 0, 3, 6])) for m in experiment.prior.marginals])
        steps = np.diff(x, axis=1)
        self._boxed = (steps[:, 0] < 0.02 * steps[:, 1]) & (steps[:, 3] < 0.02 * steps[:, 2])

    def refine(self, rng: np.random.Generator, max_points: int) -> RefinementResult:
        """Raises NoSupport if the model fails all over the prior, and BudgetSpent within the first runs."""
        from scipy.stats import qmc

        first = qmc.LatinHypercube(self._size, rng=rng).random(min(4 * self._size + 2, max_points - 1))
        spread = np.where(self._boxed, 1.0, _FIRST_SPREAD)
        self._add(np.vstack([np.zeros(self._size), spread * special.ndtri(0.02 + 0.96 * first)]))
        error, barren = np.inf, 0
        while (room := max_points - len(self._u)) > 0:
            self._problem.reporter.progress(f"refining the surrogate of {len(self._u)} points")
            draws = temper(lambda u: self.log_likelihood(u, hopeful=True), self._size, _PARTICLES, rng)
            u = self._most_doubtful(draws)[:room]
            expected, doubts = self._predict(u)
            try:
                found = self._add(u)
            except BudgetSpent as spent:
                return RefinementResult(len(self._u), error, str(spent))
            misses = np.linalg.norm((found - expected) / self._experiment.noise(u, found), axis=1)
            if np.isnan(misses).any():
                if (barren := barren + 1) > 2:
                    return RefinementResult(len(self._u), error, "The model fails where the posterior lies.")
                continue
            error = float(np.sqrt(np.mean(misses**2)))
            if error <= self._tolerance and np.linalg.norm(doubts, axis=1).max() <= 3 * self._tolerance:
                return RefinementResult(len(self._u), error)
        trouble = (
            f"After {len(self._u)} points the surrogate still misses by {error:.2g} of the noise. "
            "Raise `max_points` or `tolerance`, or make the model's output smoother."
        )
        return RefinementResult(len(self._u), error, trouble)

    def predict(self, u: Array) -> Array:
        return self._predict(u)[0]

    @np.errstate(over="ignore", invalid="ignore")
    def log_likelihood(self, u: Array, *, hopeful: bool = False) -> Array:
        """The surrogate's own variance adds to the noise. If `hopeful`, doubt forgives and costs nothing."""
        predicted, doubts = self._predict(u)
        noise = self._experiment.noise(u, predicted)
        shares = (doubts * (self._unit / noise).mean(axis=1, keepdims=True)) ** 2
        along = ((self._experiment.measured - predicted) / noise) @ self._axes.T
        forgiven = (along**2 * (1 - 1 / (1 + shares)) - (0 if hopeful else np.log1p(shares))).sum(axis=1)
        logs = self._experiment.log_likelihood(u, predicted) + forgiven / 2
        return np.where(np.isfinite(logs), logs, -np.inf)

    def _chart(self, u: Array) -> Array:
        z = u @ self._experiment.prior.cholesky.T
        return np.where(self._boxed, np.sqrt(12) * (special.ndtr(z) - 0.5), z)

    def _add(self, u: Array) -> Array:
        found = self._experiment.predict(self._problem, u)
        self._u, self._runs = np.vstack([self._u, u]), np.vstack([self._runs, found])
        logs = self._experiment.log_likelihood(self._u, self._runs)
        known = np.isfinite(self._runs).all(axis=1)
        if np.count_nonzero(known) <= self._size + 1 or not np.isfinite(logs).any():
            raise NoSupport
        best = [int(logs.argmax())]
        self._origin, self._unit = (
            self._runs[best][0],
            self._experiment.noise(self._u[best], self._runs[best])[0],
        )
        offsets = (self._runs[known] - self._origin) / self._unit
        self._axes = np.eye(offsets.shape[1])
        if offsets.shape[1] > _FEW_OUTPUTS:
            # Every run counts alike, so that far ones do not crowd out the shapes that matter near the best.
            lengths = np.maximum(np.linalg.norm(offsets, axis=1, keepdims=True) / 10, 1.0)
            _, sizes, axes = np.linalg.svd(offsets / lengths, full_matrices=False)
            self._axes = axes[: np.clip(np.count_nonzero(sizes > self._tolerance / 4), 1, _MOST_COMPONENTS)]
        for k, scores in enumerate(self._axes @ offsets.T):
            self._stand_ins[k].fit(self._chart(self._u[known]), scores)
        return found

    def _predict(self, u: Array) -> tuple[Array, Array]:
        """The predictions, and the deviation of each component."""
        chart = self._chart(u)
        low, middle, high = np.array(
            [self._stand_ins[k].band(chart, 1.0) for k in range(len(self._axes))]
        ).transpose(1, 2, 0)
        return self._origin + (middle @ self._axes) * self._unit, (high - low) / 2

    def _most_doubtful(self, draws: Array) -> Array:
        """The draw that the surrogate knows least, then those that are both doubtful and far from it."""
        doubts, chart = np.linalg.norm(self._predict(draws)[1], axis=1) + 1e-12, self._chart(draws)
        variances, axes = np.linalg.eigh(np.atleast_2d(np.cov(chart.T)))
        round_chart = chart @ axes / np.sqrt(np.maximum(variances, 1e-24))
        chosen = []
        for _ in range(max(4, self._size + 1)):
            chosen.append(int(doubts.argmax()))
            doubts = doubts * -np.expm1(-((round_chart - round_chart[chosen[-1]]) ** 2).sum(axis=1) / 4)
        return np.asarray(draws[chosen])
