"""Acquisition functions: which runs would tell most about the statistics."""

from collections.abc import Callable
from dataclasses import dataclass
from math import ceil

import numpy as np
from scipy import special

from harness.arrays import Array, Indices
from harness.estimation.active_learning.posterior import Posterior
from harness.estimation.active_learning.settings import Settings
from harness.estimation.surrogate.study import StudySurrogate
from harness.numerics.sampling.weighted import systematic_resample


@dataclass(frozen=True)
class Candidates:
    """m points at which the surrogate is uncertain, given the runs of a batch that are already chosen."""

    errors: Array  # (m,): the part of the statistics' error that each stands for
    scores: Array  # (m,): its distance from the limit state, in standard deviations before the batch
    covariance: Array  # (m, m), of the errors of the surrogate, in units of those standard deviations
    noise: Array  # (m,), as a variance in the same units
    irreducible: float = 0.0  # the fraction of the error that is noise


type Acquisition = Callable[[Candidates], Array]


def variance_reduction(candidates: Candidates) -> Array:
    """Return how much of the statistics' error a run at each candidate would remove, over all candidates."""
    variance = np.maximum(np.diagonal(candidates.covariance), 1e-12)
    explained = candidates.covariance**2 / (variance + candidates.noise)
    total = variance + candidates.noise
    return np.asarray(
        candidates.errors @ (np.sqrt(total)[:, None] - np.sqrt(np.maximum(total[:, None] - explained, 0)))
    )


def expected_feasibility(candidates: Candidates) -> Array:
    """Return E[max(2σ - |g|, 0)] of Bichon et al. (2008, equation 17), times each candidate's weight."""
    std = np.sqrt(np.maximum(np.diagonal(candidates.covariance), 1e-12))
    t = -np.abs(candidates.scores) / std

    def ramp(z: Array) -> Array:
        return np.asarray(z * special.ndtr(z) + np.exp(-z * z / 2) / np.sqrt(2 * np.pi))

    return np.asarray(candidates.errors * std * (ramp(t + 2) - 2 * ramp(t) + ramp(t - 2)))


def candidates_from(
    surrogate: StudySurrogate, posterior: Posterior, urgency: Array, count: int
) -> tuple[Indices, Candidates]:
    """Draw rows of a sample in proportion to their errors.

    Args:
        surrogate: whose present fit `posterior` is of.
        posterior: the sample.
        urgency: (targets, 2), the factor on each error; zero for one that is small enough.
        count: the most rows.
    """
    masses = np.array([k @ found.bound for k, found in zip(urgency, posterior.uncertainties, strict=True)])
    total = masses.sum(axis=0) * posterior.weights * ~surrogate.training.holds(posterior.points)
    # The square root gives small regions of error their candidates too.
    chances = np.sqrt(total * total.sum() / len(total))
    rows, fractions = systematic_resample(chances + 1e-300, count)
    errors, governing = fractions * total[rows] / (chances[rows] + 1e-300), masses[:, rows].argmax(axis=0)

    prediction = surrogate.predict(posterior.points[rows])
    sources, scores = np.empty(len(rows), dtype=object), np.zeros(len(rows))
    for k in np.unique(governing):
        target, own = posterior.targets[k], governing == k
        if target.event is not None:
            scores[own] = prediction.scores(target.event)[own]
        sources[own] = prediction.least_certain(target.statistic.quantities, target.event)[own]
    failing = np.abs(prediction.success) < np.abs(scores)
    sources[failing], scores[failing] = None, prediction.success[failing]

    errors /= errors.sum() or 1.0
    irreducible = 0.0
    covariance, noise = np.zeros((len(rows), len(rows))), np.zeros(len(rows))
    for source in dict.fromkeys(sources):
        own = np.flatnonzero(sources == source)
        covariance[np.ix_(own, own)], noise[own] = standardised(
            *surrogate.covariance(posterior.points[rows[own]], source)
        )
        irreducible += float(errors[own] @ noise[own])
        if source is not None:  # a bound tells as little as a noisy value
            noise[own] += (1 / (1.02 - prediction.responses[source].only_bounded[own]) - 1 / 1.02) ** 2
    return rows, Candidates(errors, scores, covariance, noise + 1e-6, irreducible)


def choose_batch(candidates: Candidates, count: int, acquisition: Acquisition) -> Indices:
    """Return up to `count` candidates, each the best as if those before it had been run."""
    chosen: list[int] = []
    covariance = candidates.covariance.copy()
    for _ in range(min(count, len(covariance))):
        gains = acquisition(Candidates(candidates.errors, candidates.scores, covariance, candidates.noise))
        gains[chosen] = -np.inf
        chosen.append(best := int(np.argmax(gains)))
        column = covariance[best].copy()
        covariance -= np.outer(column, column) / (
            max(column[best], np.max(column**2)) + candidates.noise[best]
        )
    return np.array(chosen, dtype=np.intp)


def run_cheaper_model(surrogate: StudySurrogate, points: Array, errors: Array, settings: Settings) -> bool:
    """Run the fidelity that would remove most error for its cost, unless that is the finest.

    Args:
        surrogate: of the finest fidelity.
        points: (m, columns), the candidates.
        errors: (m,), the part of the error that each stands for. They sum to one.
        settings: give the size of the batch.

    Returns:
        Whether there are new runs.
    """
    levels = surrogate.levels
    variances = np.array([level.own_variances(points) for level in levels])  # (levels, responses, m)
    fractions = (variances / (variances.sum(axis=0) + 1e-300)).mean(axis=1)
    shares = fractions @ errors
    useful = [len(level.training) < settings.most_cheaper_runs for level in levels] & (
        shares > settings.least_cheaper_share
    )
    best = int(np.argmax(np.where(useful, shares, 0) / [level.cost for level in levels]))
    if best == len(levels) - 1 or not useful[best]:
        return False
    level, known = levels[best], len(levels[best].training)
    response = level.responses[int(np.argmax(variances[best] / (variances.sum(axis=0) + 1e-300) @ errors))]
    covariance, noise = standardised(*level.covariance(points, response))
    if errors @ noise > settings.mostly_noise:
        return False
    candidates = Candidates(errors * fractions[best], np.zeros(len(points)), covariance, noise + 1e-6)
    level.run(points[choose_batch(candidates, ceil(2 * settings.batch_growth * known), variance_reduction)])
    return len(level.training) > known


def standardised(covariance: Array, noise: float) -> tuple[Array, Array]:
    """Return a covariance and the noise at each point, in units of the variance of a run there."""
    std = np.sqrt(np.maximum(np.diagonal(covariance), 0) + noise + 1e-300)
    return np.clip(covariance / np.outer(std, std), -1, 1), noise / std**2
