"""Tempering from the prior (Ching and Chen, 2007), then ensemble chains, both with emcee's moves.

The moves are differential evolution (ter Braak, 2006), and draws from a mixture that is fitted to the
tempered points, which carry a walker along a curved ridge or from one mode to another.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from harness.arrays import Array
from harness.bayes.proposal import ClusteredProposal

type LogLikelihood = Callable[[Array], Array]
"""From standard normal u (n, dimension) to n values; -inf where the model has none."""

_MOST_STAGES = 200
_FIRST_STEPS = 100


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
