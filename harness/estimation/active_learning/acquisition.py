"""Acquisition functions: which runs would tell most about the statistics."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from harness.arrays import Array, Indices
from harness.estimation.active_learning.posterior import Posterior
from harness.estimation.active_learning.settings import Settings
from harness.estimation.surrogate.prediction import Prediction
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

    prediction = surrogate.predict(posterior.points[rows], list(posterior.sample.values))
    sources, scores = np.empty(len(rows), dtype=object), np.zeros(len(rows))
    for k in np.unique(governing):
        target, own = posterior.targets[k], governing == k
        if target.event is not None:
            scores[own] = prediction.scores(target.event)[own]
        sources[own] = prediction.least_certain(target.statistic.quantities, target.event)[own]
    return rows, candidates_at(surrogate, posterior.points[rows], prediction, errors, sources, scores)


def candidates_at(
    surrogate: StudySurrogate,
    points: Array,
    prediction: Prediction,
    errors: Array,
    sources: Array,
    scores: Array,
) -> Candidates:
    """Return points as candidates. Where a run's success is less certain than its response, that counts.

    Args:
        surrogate: as last fitted.
        points: (m, columns), rows of the evaluator.
        prediction: that of the surrogate at them.
        errors: (m,), in proportion to the part of the error that each point stands for.
        sources: (m,), the name of the response whose error matters most at each.
        scores: (m,), the distance from the limit state in standard deviations, or zero for a moment.
    """
    failing = np.abs(prediction.success) < np.abs(scores)
    sources, scores = sources.copy(), np.where(failing, prediction.success, scores)
    sources[failing] = None
    errors, irreducible = errors / (errors.sum() or 1.0), 0.0
    covariance, noise = np.zeros((len(points), len(points))), np.zeros(len(points))
    for source in dict.fromkeys(sources):
        own = np.flatnonzero(sources == source)
        covariance[np.ix_(own, own)], noise[own] = standardised(*surrogate.covariance(points[own], source))
        irreducible += float(errors[own] @ noise[own])
        if source is not None:  # a bound tells as little as a noisy value
            noise[own] += (1 / (1.02 - prediction.responses[source].only_bounded[own]) - 1 / 1.02) ** 2
    return Candidates(errors, scores, covariance, noise + 1e-6, irreducible)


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


def cheaper_fidelity(
    surrogate: StudySurrogate, points: Array, errors: Array, settings: Settings
) -> tuple[StudySurrogate, Candidates] | None:
    """Return the fidelity that would remove most error for its cost, and the points as its candidates.

    Args:
        surrogate: of the finest fidelity.
        points: (m, columns), rows of the evaluator.
        errors: (m,), the part of the error that each stands for. They sum to one.
        settings: limit the use of cheaper fidelities.

    Returns:
        None, if that is the finest.
    """
    levels = surrogate.levels
    if len(levels) == 1:
        return None
    variances = np.array([level.own_variances(points) for level in levels])  # (levels, responses, m)
    fractions = variances / (variances.sum(axis=0) + 1e-300)
    shares = fractions.mean(axis=1) @ errors
    affordable = [len(level.training) < settings.most_cheaper_runs for level in levels]
    useful = affordable & (shares > settings.least_cheaper_share)
    best = int(np.argmax(np.where(useful, shares, 0) / [level.cost for level in levels]))
    if best == len(levels) - 1 or not useful[best]:
        return None
    level = levels[best]
    response = level.responses[int(np.argmax(fractions[best] @ errors))]
    covariance, noise = standardised(*level.covariance(points, response))
    if errors @ noise > settings.mostly_noise:
        return None
    own_errors = errors * fractions[best].mean(axis=0)
    return level, Candidates(own_errors, np.zeros(len(points)), covariance, noise + 1e-6)


def standardised(covariance: Array, noise: float) -> tuple[Array, Array]:
    """Return a covariance and the noise at each point, in units of the variance of a run there."""
    std = np.sqrt(np.maximum(np.diagonal(covariance), 0) + noise + 1e-300)
    return np.clip(covariance / np.outer(std, std), -1, 1), noise / std**2
