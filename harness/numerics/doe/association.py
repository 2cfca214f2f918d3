"""Linear, rank and partial correlations of a response with its inputs, in any sample."""

from dataclasses import dataclass

import numpy as np

from harness.arrays import Array
from harness.numerics.sampling.intervals import student_factor

MEASURES = ("pearson", "spearman", "partial", "partial_rank")
_GROUPS = 30
_EDGE = 1 - 1e-12


@dataclass(frozen=True)
class Association:
    """Arrays are (measures, inputs). A partial correlation is NaN where the inputs are collinear."""

    values: Array
    lower: Array
    upper: Array
    explained: float  # the share of the variance in the better of the linear and the rank regression


def associate(x: Array, y: Array) -> Association:
    """The intervals are a jackknife's, on Fisher's z: they do not assume that the sample is normal."""
    values, explained = _measures(x, y)
    count = min(_GROUPS, len(y))
    groups = np.random.default_rng(0).permutation(len(y)) % count  # a table may be in order
    scores = np.arctanh(
        np.clip([_measures(x[groups != k], y[groups != k])[0] for k in range(count)], -_EDGE, _EDGE)
    )
    reach = np.nan_to_num(student_factor(count - 1) * np.sqrt((count - 1) * scores.var(axis=0)), nan=np.inf)
    centre = np.arctanh(np.clip(values, -_EDGE, _EDGE))
    lower, upper = np.minimum(np.tanh(centre - reach), values), np.maximum(np.tanh(centre + reach), values)
    return Association(values, lower, upper, explained)


def _measures(x: Array, y: Array) -> tuple[Array, float]:
    from scipy.stats import rankdata

    sample = np.column_stack([x, y])
    linear, ranked = _regress(sample), _regress(rankdata(sample, axis=0))
    return np.array([linear[0], ranked[0], linear[1], ranked[1]]), max(linear[2], ranked[2])


def _regress(sample: Array) -> tuple[Array, Array, float]:
    """The last column on the others: its simple correlations, its partial ones, and R²."""
    with np.errstate(all="ignore"):
        matrix = np.atleast_2d(np.corrcoef(sample.T))
    simple, among = matrix[-1, :-1], matrix[:-1, :-1]
    if len(sample) <= len(matrix) or np.isnan(matrix).any() or np.linalg.eigvalsh(among)[0] < 1e-10:
        return simple, np.full(len(simple), np.nan), 1.0
    inverse = np.linalg.inv(among)
    slopes = inverse @ simple
    left = max(1 - float(simple @ slopes), 1e-14)  # in an exact fit, an idle input would be 0/0
    return simple, slopes / np.sqrt(slopes**2 + left * np.diag(inverse)), 1 - left
