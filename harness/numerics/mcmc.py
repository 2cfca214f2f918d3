"""Whether chains (steps, walkers) have mixed, and how many independent draws they are worth.

An independence proposal that follows the shape of a sample, through its bends and its separate modes.

Tempering from the prior (Ching and Chen, 2007), then ensemble chains, both with emcee's moves.

The moves are differential evolution (ter Braak, 2006), and draws from a mixture that is fitted to the
tempered points, which carry a walker along a curved ridge or from one mode to another.
"""

import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from harness.arrays import Array
from harness.numerics.probability.empirical import normal_scores

_MOST_CLUSTERS = 24
_WIDENING = 1.8  # of each cluster's covariance, so that the pieces overlap
type LogLikelihood = Callable[[Array], Array]
"""From standard normal u (n, dimension) to n values; -inf where the model has none."""

_MOST_STAGES = 200
_FIRST_STEPS = 100


def r_hat(chains: Array) -> float:
    """Rank-normalised and split, the worse of the bulk and the tails (Vehtari et al., 2021)."""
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
    """For their mean: by the autocorrelation time or, if worse, by the scatter of the walkers' means."""
    from emcee.autocorr import integrated_time

    moving = np.ptp(chains, axis=0) > 0
    if not moving.any():
        return float(chains.shape[1] if np.ptp(chains) else chains.size)
    time = float(integrated_time(chains[:, moving, None], tol=0)[0])
    return float(chains.size / max(time, len(chains) * chains.mean(axis=0).var(ddof=1) / chains.var(), 1.0))


class ClusteredProposal:
    """A normal for each cluster of k-means, and a wide one for the whole. Fixed, so chains stay exact."""

    def __init__(self, sample: Array, rng: np.random.Generator) -> None:
        from scipy.cluster.vq import kmeans2

        count, size = sample.shape
        whole = np.atleast_2d(np.cov(sample.T)) + 1e-24 * np.eye(size)
        whole += 1e-12 * np.diag(np.diag(whole))
        clusters = int(np.clip(count // (8 * size**2), 1, _MOST_CLUSTERS))
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "One of the clusters is empty")
            labels = kmeans2(sample / np.sqrt(np.diag(whole)), clusters, minit="points", rng=rng)[1]
        parts = [part for k in range(clusters) if len(part := sample[labels == k]) > size + 1]
        widening = _WIDENING ** min(1.0, 2 / size)
        covariances = [widening * np.atleast_2d(np.cov(part.T)) + 1e-8 * whole for part in parts]
        shares = np.array([*map(len, parts), count / 10])
        self._shares = shares / shares.sum()
        self._centres = np.array([part.mean(axis=0) for part in (*parts, sample)])
        self._factors = np.linalg.cholesky([*covariances, 2 * whole])
        self._inverses = np.linalg.inv(self._factors)
        self._logs = np.log(self._shares) - np.linalg.slogdet(self._factors)[1]

    def __call__(self, current: Array, random: Any) -> tuple[Array, Array]:
        """As emcee's MHMove wants it: new points, and the log of the ratio of the proposal's densities."""
        chosen = random.choice(len(self._shares), len(current), p=self._shares)
        steps = np.einsum("nij,nj->ni", self._factors[chosen], random.standard_normal(current.shape))
        proposed = self._centres[chosen] + steps
        return proposed, self._log_density(current) - self._log_density(proposed)

    def _log_density(self, points: Array) -> Array:
        white = np.einsum("kij,nkj->nki", self._inverses, points[:, None] - self._centres)
        return np.asarray(special.logsumexp(self._logs - 0.5 * (white**2).sum(axis=2), axis=1))


class NoSupport(Exception):
    """Hardly a draw of the prior has a likelihood."""


@dataclass(frozen=True)
class Chains:
    states: Array  # (steps, walkers, dimension), without the first quarter
    acceptance: float


def temper(likelihood: LogLikelihood, dimension: int, count: int, rng: np.random.Generator) -> Array:
    """`count` points of about the posterior. The likelihood's power rises as fast as half of them survive."""
    u = rng.standard_normal((count, dimension))
    logs, power = likelihood(u), 0.0
    if np.count_nonzero(np.isfinite(logs)) <= 2 * dimension:
        raise NoSupport
    for _ in range(_MOST_STAGES):
        rise = _rise(logs[np.isfinite(logs)], 1 - power)
        cumulative = np.cumsum(special.softmax(rise * logs))
        rows = np.searchsorted(cumulative, (np.arange(count) + rng.random()) / count * cumulative[-1])
        power = 1.0 if rise == 1 - power else power + rise
        sampler, state = _sampler(likelihood, power, u[rows], logs[rows], u[rows], rng)
        state = sampler.run_mcmc(state, 8 + 4 * dimension, store=False, skip_initial_state_check=True)
        u, logs = state.coords, (state.log_prob - _log_prior(state.coords)) / power
        if power == 1:
            break
    return u


def growing_chains(
    likelihood: LogLikelihood, tempered: Array, walkers: int, rng: np.random.Generator
) -> Iterator[Chains]:
    """Walkers start at some of the `tempered` points. Each yield is half as long again as the last."""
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


def _rise(logs: Array, most: float) -> float:
    from scipy.optimize import brentq

    def surplus(exponent: float) -> float:
        weights = special.softmax(np.exp(exponent) * (logs - logs.max()))
        return float(1 / (weights @ weights)) - len(logs) / 2

    return (
        most if surplus(np.log(most)) >= 0 else float(np.exp(brentq(surplus, -740, np.log(most), xtol=0.01)))
    )


def _sampler(
    likelihood: LogLikelihood, power: float, u: Array, logs: Array, shape: Array, rng: np.random.Generator
) -> tuple[Any, Any]:
    import emcee

    count, dimension = u.shape
    usual = 2.38 / np.sqrt(2 * dimension)
    moves = [
        (emcee.moves.DEMove(sigma=0.2, gamma0=usual), 3),
        (emcee.moves.DEMove(sigma=0.3, gamma0=usual / 4), 1),
        (emcee.moves.MHMove(ClusteredProposal(shape, rng)), 4),
    ]
    sampler = emcee.EnsembleSampler(
        count,
        dimension,
        lambda v: (_log_prior(v) + power * likelihood(v)).tolist(),
        moves=moves,
        vectorize=True,
    )
    seed = np.random.RandomState(rng.integers(2**32)).get_state()
    return sampler, emcee.State(u, log_prob=_log_prior(u) + power * logs, random_state=seed)
