"""An independence proposal that follows the shape of a sample, through its bends and its separate modes."""

import warnings
from typing import Any

import numpy as np
from scipy import special

from harness.arrays import Array

_MOST_CLUSTERS = 24
_WIDENING = 1.8  # of each cluster's covariance, so that the pieces overlap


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
