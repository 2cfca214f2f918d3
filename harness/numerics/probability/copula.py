"""Normal scores of a sample, and tests of whether its dependence is that of a normal copula."""

from itertools import combinations

import numpy as np
from scipy import special

from harness.arrays import Array

# Each limit is an effect that matters. What chance adds to it falls with the number of draws.
_CURVED = 0.05  # the fraction of the residual variance that a polynomial explains
_UNEVEN = 0.04  # the same, of the residual's size
_CLUSTERED = 0.1  # Pearson's mean square contingency
_RADIAL = 0.05  # Kolmogorov's distance


def normal_scores(draws: Array) -> Array:
    """Return the standard normal quantile of each draw's rank in its column. Ties share a score."""
    from scipy.stats import rankdata

    return np.asarray(special.ndtri((rankdata(draws, axis=0) - 0.5) / len(draws)))


def copula_scores(draws: Array) -> Array:
    """Return normal scores (n, columns) with ties broken by a fixed shuffle, so that each is normal."""
    rng = np.random.default_rng(0)
    orders = [np.lexsort((rng.random(len(draws)), column)) for column in draws.T]
    return np.asarray(special.ndtri((np.argsort(orders, axis=1).T + 0.5) / len(draws)))


def non_normal_columns(scores: Array) -> tuple[int, ...]:
    """Return columns of `scores` (n, columns) whose dependence no correlation describes, if there are any."""
    correlation = np.atleast_2d(np.corrcoef(scores.T))
    for i, j in combinations(range(len(correlation)), 2):
        if abs(correlation[i, j]) > 1 - 1e-9 or any(
            _depends(scores[:, other] - correlation[i, j] * scores[:, given], scores[:, given])
            for given, other in ((i, j), (j, i))
        ):
            return i, j
    # Three columns can be bound together where no two are.
    everything = tuple(range(len(correlation)))
    if np.linalg.eigvalsh(correlation)[0] < 1e-9:
        return everything
    residuals = np.linalg.solve(correlation, scores.T)  # of each column's regression on the others
    for k, residual in enumerate(residuals):
        interactions = np.triu((scores.T * residual) @ scores / len(scores), 1) ** 2 / residual.var()
        interactions[k] = interactions[:, k] = 0
        if (interactions := interactions / (1 + correlation**2)).max() > _CURVED + 30 / len(scores):
            return tuple(sorted((k, *divmod(int(interactions.argmax()), len(correlation)))))
    squares = np.sort(np.einsum("ni,in->n", scores, residuals))
    distance = np.abs(special.chdtr(len(correlation), squares) - (np.arange(len(scores)) + 0.5) / len(scores))
    return everything if distance.max() > _RADIAL + 1.5 / np.sqrt(len(scores)) else ()


def _depends(residual: Array, given: Array) -> bool:
    """Return whether a regression's residual is curved, unevenly scattered or clustered along `given`."""
    powers, chance = np.vander(np.clip(given, -3, 3), 5), 30 / len(given)
    bins = 3 if len(given) < 200 else 6
    ranks = np.argsort(np.argsort([given, residual]))
    cells = np.histogram2d(ranks[0], ranks[1], bins)[0] * bins**2 / len(given)
    return bool(
        _explained(powers, residual) > _CURVED + chance
        or _explained(powers, np.abs(residual)) > _UNEVEN + chance
        or cells.var() > _CLUSTERED + chance * bins / 2
    )


def _explained(terms: Array, values: Array) -> float:
    return float((terms @ np.linalg.lstsq(terms, values)[0]).var() / (values.var() or 1.0))
