"""Runs at random points, which validate the surrogate and correct it as a control variate.

With h the integrand of a statistic, ĥ the surrogate's expectation of it, φ the normal density and n points
drawn from a density q that favours the surrogate's uncertainty,

    E[h] = E[ĥ] + (1/n) Σ (h - ĥ) φ / q.

That has no bias however wrong the surrogate is: a worse one only costs more runs. Each round of runs is
compared with the surrogate from before it, and then trains the next.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from math import ceil

import numpy as np

from harness.arrays import Array, Indices
from harness.estimation.active_learning.posterior import Posterior
from harness.estimation.active_learning.settings import Settings
from harness.estimation.active_learning.targets import Target
from harness.estimation.model import Values
from harness.estimation.surrogate.study import StudySurrogate
from harness.numerics.sampling.intervals import NORMAL_FACTOR, student_factor
from harness.numerics.sampling.weighted import effective_size


class Proposal:
    """The chance of each point of a sample to be run.

    Attributes:
        runs_needed: (targets,), for a correction within the errors `allowed`.
    """

    def __init__(self, posterior: Posterior, allowed: Array, settings: Settings) -> None:
        self.posterior = posterior
        weights, (expected, wider, anywhere) = posterior.weights, settings.draw_fractions
        self.chances = np.full(len(weights), anywhere / len(weights))
        for fraction, found in (
            (expected, posterior.uncertainties),
            (wider, posterior.inflated(settings.distrust)),
        ):
            masses = np.sqrt([each.variance for each in found]) * weights / allowed[..., None]
            masses = np.sqrt((masses**2).sum(axis=(0, 1)))
            self.chances += fraction * (masses / masses.sum() if masses.sum() > 0 else 1 / len(weights))
        self.runs_needed = (np.minimum(NORMAL_FACTOR * np.sqrt(self.variances()) / allowed, 1e6) ** 2).max(
            axis=1
        )

    def variances(self, factors: Mapping[str, float] | float = 1.0) -> Array:
        """Return the variances (targets, 2) of one run's term, if the surrogate errs by these factors."""
        variances = np.array([each.variance for each in self.posterior.inflated(factors)])
        return np.asarray(variances @ (self.posterior.weights**2 / self.chances))

    def draw(self, count: int, rng: np.random.Generator) -> Indices:
        """Return rows of the sample, one from each of `count` strata of equal chance, in random order."""
        order = np.argsort(self.chances)
        cumulative = np.cumsum(self.chances[order])
        positions = (rng.permutation(count) + rng.random(count)) / count * cumulative[-1]
        return np.asarray(order[np.searchsorted(cumulative[:-1], positions)])


@dataclass(frozen=True)
class Round:
    """What n random runs showed of each target."""

    proposal: Proposal  # that they were drawn from, under the surrogate from before
    expected: Array  # (targets, 2): the integrals under the surrogate
    terms: Array  # (targets, 2, n): each run's estimate of the correction
    variances: Array  # (targets, 2): of a term, from the errors of the responses

    @classmethod
    def of(cls, proposal: Proposal, rows: Indices, observed: Values, factors: Mapping[str, float]) -> "Round":
        """Compare the quantities `observed` at these rows of the proposal's sample with their prediction.

        `factors` say how many standard deviations of the surrogate its errors were, for each response.
        """
        posterior = proposal.posterior
        pairs = list(zip(posterior.targets, posterior.uncertainties, strict=True))
        differences = np.array([target.integrand(observed) - found.mean[:, rows] for target, found in pairs])
        expected = np.array([found.mean @ posterior.weights for _, found in pairs])
        terms = differences * posterior.weights[rows] / proposal.chances[rows]
        # The sample is finite, and its own error counts too.
        of_sample = 2 * len(rows) * np.array([found.variance for _, found in pairs]) @ posterior.weights**2
        return cls(proposal, expected, terms, proposal.variances(factors) + of_sample)

    def in_hindsight(self, surrogate: StudySurrogate) -> "Round":
        """Return the round as a correction of the present median, which may show that it missed a region."""
        posterior = self.proposal.posterior
        quantities, weights = list(posterior.sample.values), posterior.weights
        median = surrogate.outcome(surrogate.predict_median(posterior.points, quantities), quantities)
        now = np.array([target.integrand(median) for target in posterior.targets])
        changes = (now - np.array([found.mean for found in posterior.uncertainties])) ** 2
        variances = np.maximum(self.variances, changes @ (weights**2 / self.proposal.chances))
        return replace(self, expected=self.expected - now @ weights, variances=variances)


@dataclass(frozen=True)
class Correction:
    """How much higher one target's integrals (2,) are than those of the surrogate's median."""

    offsets: Array
    errors: Array  # at 95%
    runs: int
    excess: Array  # the observed variance of a run's term, over what the surrogate foresaw


def corrections_from(
    rounds: Sequence[Round], surrogate: StudySurrogate, targets: Sequence[Target], settings: Settings
) -> list[Correction | None]:
    """Return the correction of each target of the present fit, or None where no round applies to it."""
    rounds, found = [each.in_hindsight(surrogate) for each in rounds], list[Correction | None]()
    for k, target in enumerate(targets):
        used = [each for each in rounds if target.continues(each.proposal.posterior.targets[k])]
        counts = np.cumsum([each.terms.shape[-1] for each in used])
        # The surrogate has learnt from the early rounds, which may be left out, but never most of the runs.
        starts = range(1 + np.count_nonzero(2 * counts <= counts[-1])) if used else ()
        options = [_combined(used[i:], k, target.allowed(settings.tolerance), settings) for i in starts]
        found.append(
            min(
                options,
                key=lambda each: (each.runs < settings.least_correction, each.errors.max()),
                default=None,
            )
        )
    return found


def _combined(rounds: Sequence[Round], k: int, allowed: Array, settings: Settings) -> Correction:
    """Weight each round by the variance that its errors imply. Its own outcome would bias the mean."""
    offsets = np.array([each.expected[k] + each.terms[k].mean(axis=-1) for each in rounds])
    counts = np.array([[r.terms.shape[-1]] for r in rounds])
    # No surrogate is believed to be so good that one run could settle a statistic.
    least = (allowed / NORMAL_FACTOR) ** 2 + 1e-300
    foreseen = np.maximum([r.variances[k] for r in rounds], least)
    weights = counts / foreseen / (counts / foreseen).sum(axis=0)
    offset = (weights * offsets).sum(axis=0)

    variance, parts, excess = np.zeros(2), [], np.ones(2)
    for each, weight, expected in zip(rounds, weights, foreseen, strict=True):
        terms, prior = each.terms[k], settings.prior_weight / len(rounds)
        count = terms.shape[-1]
        squares = (terms - terms.mean(axis=-1, keepdims=True) * count / (count + prior)) ** 2
        spread = (prior * settings.prior_excess * expected + squares.sum(axis=-1)) / (prior + count)
        variance += weight**2 * spread / count
        excess += weight * (spread / expected - 1)
        parts.append(
            np.hstack([squares, np.tile(expected[:, None], ceil(prior))]) * (weight[:, None] / count) ** 2
        )
    # A variance that rests on a few large terms is itself uncertain (Satterthwaite).
    factors = [student_factor(3 * effective_size(row)) for row in np.hstack(parts)]
    return Correction(offset, np.array(factors) * np.sqrt(variance), int(counts.sum()), excess)
