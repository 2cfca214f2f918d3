"""Linear, rank and partial correlations of a response with its inputs, in any sample."""

from dataclasses import dataclass

import numpy as np

from harness.arrays import Array
from harness.numerics.sampling.intervals import student_factor

MEASURES = ("pearson", "spearman", "partial", "partial_rank")
_GROUPS = 30
_MAX_CORRELATION = 1 - 1e-12


@dataclass(frozen=True)
class Association:
    """Correlations with their 95% confidence intervals, as (measures, inputs).

    A partial correlation is NaN where the inputs are collinear.
    """

    values: Array
    lower: Array
    upper: Array
    explained: float  # the fraction of the variance in the better of the linear and the rank regression


def associate(x: Array, y: Array) -> Association:
    """Return each of `MEASURES` between the inputs x (n, inputs) and the response y (n,).

    The confidence intervals are a jackknife's on Fisher's z, so the sample need not be normal.
    """
    values, explained = _measures(x, y)
    count = min(_GROUPS, len(y))
    groups = np.random.default_rng(0).permutation(len(y)) % count  # a table may be in order
    scores = np.arctanh(
        np.clip(
            [_measures(x[groups != k], y[groups != k])[0] for k in range(count)],
            -_MAX_CORRELATION,
            _MAX_CORRELATION,
        )
    )
    half_width = np.nan_to_num(
        student_factor(count - 1) * np.sqrt((count - 1) * scores.var(axis=0)), nan=np.inf
    )
    centre = np.arctanh(np.clip(values, -_MAX_CORRELATION, _MAX_CORRELATION))
    lower, upper = (
        np.minimum(np.tanh(centre - half_width), values),
        np.maximum(np.tanh(centre + half_width), values),
    )
    return Association(values, lower, upper, explained)


def _measures(x: Array, y: Array) -> tuple[Array, float]:
    from scipy.stats import rankdata

    sample = np.column_stack([x, y])
    linear, ranked = _regress(sample), _regress(rankdata(sample, axis=0))
    return np.array([linear[0], ranked[0], linear[1], ranked[1]]), max(linear[2], ranked[2])


def _regress(sample: Array) -> tuple[Array, Array, float]:
    """Regress the last column on the others. Return its simple and partial correlations, and R²."""
    with np.errstate(all="ignore"):
        matrix = np.atleast_2d(np.corrcoef(sample.T))
    simple, input_correlations = matrix[-1, :-1], matrix[:-1, :-1]
    if (
        len(sample) <= len(matrix)
        or np.isnan(matrix).any()
        or np.linalg.eigvalsh(input_correlations)[0] < 1e-10
    ):
        return simple, np.full(len(simple), np.nan), 1.0
    inverse = np.linalg.inv(input_correlations)
    coefficients = inverse @ simple
    # In an exact fit, an unused input would give 0/0.
    unexplained = max(1 - float(simple @ coefficients), 1e-14)
    return simple, coefficients / np.sqrt(coefficients**2 + unexplained * np.diag(inverse)), 1 - unexplained
