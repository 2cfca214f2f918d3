"""What a table of prior runs is worth to a regression: the weights of its rows, and where it is blind.

Cross-validation judges a fit only where the table has rows. A narrow table, a two-level factorial or a
study of one variable at a time is fitted perfectly by a polynomial that is wrong everywhere else.
"""

from collections.abc import Sequence

import numpy as np
from scipy import special

from harness.arrays import Array
from harness.estimation.polynomial.samples import normal_points
from harness.estimation.polynomial.training import PolynomialTrainingSet
from harness.numerics.chaos.expansion import ChaosExpansion, basis_matrix
from harness.numerics.chaos.terms import neighbours, union

_WEIGHTS = (0.02, 5.0)  # the least and the greatest, over the mean
_MAX_DEGREE = 3  # of the terms that a table must be able to show; a small sample hardly shows higher ones
_MAX_CHECKED_TERMS = 2000
_LEAST_TERM = 1e-3  # of the standard deviation: a smaller one stands in for nothing that matters
_LEAST_VISIBLE = 0.5  # a term's sum of squares beyond the fitted ones; a random row adds about 1
_INEXACT = 0.1  # of the standard deviation: with this residual, nothing beyond the runs is believed
_SAMPLE = 4096


def prior_weights(runs: PolynomialTrainingSet) -> Array:
    """Return the density of the inputs over that of a normal fitted to the prior runs, at each of those."""
    u = runs.model.transform.to_u(runs.x[: runs.prior_count]).clip(-8, 8)
    if len(u) < 2:
        return np.ones(len(u))
    scores = (u - u.mean(axis=0)) / np.maximum(u.std(axis=0), 1e-9)
    return np.asarray(len(u) * special.softmax((scores**2 - u**2).sum(axis=1) / 2)).clip(*_WEIGHTS)


def extrapolation_error(runs: PolynomialTrainingSet, expansion: ChaosExpansion, residual: Array) -> Array:
    """Return, by output, the doubtful part of the standard deviation that arises beyond the runs' range.

    An inexact fit, as of a kink, overshoots there in every fold alike. An exact one may be extrapolated.
    """
    u = normal_points(_SAMPLE, runs.coordinates.size, runs.model.seed(5))[0]
    t = runs.coordinates.from_u(u).clip(runs.t.min(axis=0), runs.t.max(axis=0))
    errors, std = np.zeros(len(residual)), expansion.moments[1][runs.needed]
    beyond = np.maximum(std - expansion(t, runs.needed).std(axis=0), 0.0)
    errors[runs.needed] = beyond * np.minimum(residual[runs.needed] / (_INEXACT * std + 1e-300), 1.0)
    return errors


def blind_spot(runs: PolynomialTrainingSet, expansion: ChaosExpansion, columns: Sequence[int]) -> str:
    """Return what the prior runs cannot show of some outputs of their fit, as a sentence, or ""."""
    names, t = runs.problem.variables.names, runs.t[: runs.prior_count]
    allowed = float(np.clip(10 / len(t), 0.02, 0.25))  # a random sample leaves out 2 / n on average
    for j, marginal in enumerate(runs.coordinates.marginals):
        lower, upper = marginal.to_normal(np.array([t[:, j].min(), t[:, j].max()]))
        beyond = float(special.ndtr(lower) + special.ndtr(-upper))
        if beyond > allowed and not marginal.discrete and j in runs.problem.evaluator.used_columns:
            return f"{100 * beyond:.2g}% of the values of {names[j]} lie outside the range of the prior runs."

    sizes = np.linalg.norm(expansion.coefficients[:, columns], axis=1)
    matters = (sizes > _LEAST_TERM * np.linalg.norm(sizes[1:])) | (np.arange(len(sizes)) == 0)
    families, terms = expansion.families, expansion.terms[matters]
    limits = np.array([min(family.max_degree, _MAX_DEGREE) for family in families])
    limits[np.setdiff1d(np.arange(len(limits)), runs.problem.evaluator.used_columns)] = 0
    candidates = union([neighbours(terms, limits)])[0]
    is_fitted = (candidates[:, None] == terms).all(axis=2).any(axis=1)
    candidates = candidates[~is_fitted & (candidates.sum(axis=1) <= _MAX_DEGREE)][:_MAX_CHECKED_TERMS]
    if not len(candidates):
        return ""
    fitted, others = (basis_matrix(families, basis, t).T for basis in (terms, candidates))
    visible = ((others - fitted @ np.linalg.lstsq(fitted, others)[0]) ** 2).sum(axis=0)
    if visible.min() >= _LEAST_VISIBLE:
        return ""
    term = min(candidates[visible < _LEAST_VISIBLE], key=sum)
    product = " * ".join(names[j] + f"**{term[j]}" * int(term[j] > 1) for j in np.flatnonzero(term))
    return f"The prior runs are so placed that they cannot tell a term in {product} from others."
