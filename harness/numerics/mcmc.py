"""Markov chain Monte Carlo (MCMC) in standard normal space, and its convergence diagnostics.

Tempering from the prior (Ching and Chen, 2007) is followed by ensemble chains, both run by emcee. The moves
are differential evolution (ter Braak, 2006) and independence proposals from a Gaussian mixture fitted to the
tempered sample, which carry a walker along a curved ridge or from one mode to another.
"""

import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from harness.arrays import Array
from harness.numerics.probability.copula import normal_scores

_MAX_CLUSTERS = 24
_WIDENING = 1.8  # of each cluster's covariance, so that the pieces overlap
type LogLikelihood = Callable[[Array], Array]
"""From standard normal u (n, dimension) to n values; -inf where the model has none."""

_MAX_STAGES = 200
_FIRST_STEPS = 100


def r_hat(chains: Array) -> float:
    """Return the R-hat of `chains` (steps, walkers).

    It is rank-normalised and split, and the worse of the bulk and the tails (Vehtari et al., 2021).
    """
    half = len(chains) // 2
    split = np.hstack([chains[:half], chains[half : 2 * half]])
    worst = 1.0
    for values in (split, np.abs(split - np.median(split))):
        scores = normal_scores(values.reshape(-1, 1)).reshape(split.shape)
        within, between = scores.var(axis=0, ddof=1).mean(), scores.mean(axis=0).var(ddof=1)
        if np.ptp(values):
            worst = max(worst, float(np.sqrt((half - 1) / half + between / max(within, 1e-300))))
    return worst


def effective_size(chains: Array) -> float:
    """Return the effective sample size of the mean of `chains` (steps, walkers).

    It comes from the autocorrelation time or, if that gives less, from the scatter of the walkers' means.
    """
    from emcee.autocorr import integrated_time

    moving = np.ptp(chains, axis=0) > 0
    if not moving.any():
        return float(chains.shape[1] if np.ptp(chains) else chains.size)
    time = float(integrated_time(chains[:, moving, None], tol=0)[0])
    return float(chains.size / max(time, len(chains) * chains.mean(axis=0).var(ddof=1) / chains.var(), 1.0))


class ClusteredProposal:
    """An independence proposal: a normal for each k-means cluster of a sample, and a wide one for all.

    It does not adapt, so the chains keep their stationary distribution.
    """

    def __init__(self, sample: Array, rng: np.random.Generator) -> None:
        from scipy.cluster.vq import kmeans2

        count, size = sample.shape
        overall = np.atleast_2d(np.cov(sample.T)) + 1e-24 * np.eye(size)
        overall += 1e-12 * np.diag(np.diag(overall))
        clusters = int(np.clip(count // (8 * size**2), 1, _MAX_CLUSTERS))
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "One of the clusters is empty")
            labels = kmeans2(sample / np.sqrt(np.diag(overall)), clusters, minit="points", rng=rng)[1]
        parts = [part for k in range(clusters) if len(part := sample[labels == k]) > size + 1]
        widening = _WIDENING ** min(1.0, 2 / size)
        covariances = [widening * np.atleast_2d(np.cov(part.T)) + 1e-8 * overall for part in parts]
        weights = np.array([*map(len, parts), count / 10])
        self._weights = weights / weights.sum()
        self._centres = np.array([part.mean(axis=0) for part in (*parts, sample)])
        self._factors = np.linalg.cholesky([*covariances, 2 * overall])
        self._inverses = np.linalg.inv(self._factors)
        self._log_weights = np.log(self._weights) - np.linalg.slogdet(self._factors)[1]

    def __call__(self, current: Array, random: Any) -> tuple[Array, Array]:
        """Return new points and the log ratio of the proposal densities, as emcee's MHMove expects."""
        chosen = random.choice(len(self._weights), len(current), p=self._weights)
        steps = np.einsum("nij,nj->ni", self._factors[chosen], random.standard_normal(current.shape))
        proposed = self._centres[chosen] + steps
        return proposed, self._log_density(current) - self._log_density(proposed)

    def _log_density(self, points: Array) -> Array:
        white = np.einsum("kij,nkj->nki", self._inverses, points[:, None] - self._centres)
        return np.asarray(special.logsumexp(self._log_weights - 0.5 * (white**2).sum(axis=2), axis=1))


class NoSupport(Exception):
    """The likelihood is zero at nearly every draw of the prior."""


@dataclass(frozen=True)
class Chains:
    """The states of an ensemble of walkers after burn-in, and the acceptance rate."""

    states: Array  # (steps, walkers, dimension), without the first quarter
    acceptance: float


def temper(likelihood: LogLikelihood, dimension: int, count: int, rng: np.random.Generator) -> Array:
    """Return an approximate posterior sample (count, dimension) by transitional MCMC.

    Each stage raises the likelihood's exponent until the effective sample size halves. Raises NoSupport.
    """
    u = rng.standard_normal((count, dimension))
    log_likelihoods, power = likelihood(u), 0.0
    if np.count_nonzero(np.isfinite(log_likelihoods)) <= 2 * dimension:
        raise NoSupport
    for _ in range(_MAX_STAGES):
        step = _tempering_step(log_likelihoods[np.isfinite(log_likelihoods)], 1 - power)
        cumulative = np.cumsum(special.softmax(step * log_likelihoods))
        rows = np.searchsorted(cumulative, (np.arange(count) + rng.random()) / count * cumulative[-1])
        power = 1.0 if step == 1 - power else power + step
        sampler, state = _sampler(likelihood, power, u[rows], log_likelihoods[rows], u[rows], rng)
        state = sampler.run_mcmc(state, 8 + 4 * dimension, store=False, skip_initial_state_check=True)
        u, log_likelihoods = state.coords, (state.log_prob - _log_prior(state.coords)) / power
        if power == 1:
            break
    return u


def growing_chains(
    likelihood: LogLikelihood, tempered: Array, walkers: int, rng: np.random.Generator
) -> Iterator[Chains]:
    """Yield ever longer chains, each half as long again as the last.

    The `walkers` start at points of the `tempered` sample (n, dimension), which also shapes the proposal.
    """
    start = rng.permutation(tempered)[:walkers]
    sampler, state = _sampler(likelihood, 1.0, start, likelihood(start), tempered, rng)
    while True:
        state = sampler.run_mcmc(
            state, max(_FIRST_STEPS, sampler.iteration // 2), skip_initial_state_check=True
        )
        yield Chains(
            sampler.get_chain(discard=sampler.iteration // 4), float(sampler.acceptance_fraction.mean())
        )


def _log_prior(u: Array) -> Array:
    return np.asarray(-0.5 * (u**2).sum(axis=1))


def _tempering_step(log_likelihoods: Array, max_step: float) -> float:
    """Return the rise in the exponent that halves the effective sample size, at most `max_step`."""
    from scipy.optimize import brentq

    def excess_sample_size(exponent: float) -> float:
        weights = special.softmax(np.exp(exponent) * (log_likelihoods - log_likelihoods.max()))
        return float(1 / (weights @ weights)) - len(log_likelihoods) / 2

    return (
        max_step
        if excess_sample_size(np.log(max_step)) >= 0
        else float(np.exp(brentq(excess_sample_size, -740, np.log(max_step), xtol=0.01)))
    )


def _sampler(
    likelihood: LogLikelihood,
    power: float,
    u: Array,
    log_likelihoods: Array,
    proposal_sample: Array,
    rng: np.random.Generator,
) -> tuple[Any, Any]:
    import emcee

    count, dimension = u.shape
    usual = 2.38 / np.sqrt(2 * dimension)
    moves = [
        (emcee.moves.DEMove(sigma=0.2, gamma0=usual), 3),
        (emcee.moves.DEMove(sigma=0.3, gamma0=usual / 4), 1),
        (emcee.moves.MHMove(ClusteredProposal(proposal_sample, rng)), 4),
    ]
    sampler = emcee.EnsembleSampler(
        count,
        dimension,
        lambda v: (_log_prior(v) + power * likelihood(v)).tolist(),
        moves=moves,
        vectorize=True,
    )
    seed = np.random.RandomState(rng.integers(2**32)).get_state()
    return sampler, emcee.State(u, log_prob=_log_prior(u) + power * log_likelihoods, random_state=seed)
