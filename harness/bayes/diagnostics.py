"""Whether chains (steps, walkers) have mixed, and how many independent draws they are worth."""

import numpy as np

from harness.arrays import Array
from harness.probability.empirical import normal_scores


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
