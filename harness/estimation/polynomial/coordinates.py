"""The independent coordinates t in which a surrogate is fitted."""

from functools import cached_property

import numpy as np

from harness.arrays import Array, Mask
from harness.estimation.integration import RARE_VALUE, rare_values
from harness.numerics.chaos.polynomials import family_name
from harness.numerics.probability import Marginal, Nataf
from harness.numerics.probability.discrete import Discrete, Unordered
from harness.numerics.probability.families import build_marginal, choose_form
from harness.numerics.probability.marginals import Lognormal, Normal, ShiftedTruncated

_LIGHT_TAILED = ("", "expon", "gamma", "truncnorm")
_FARTHEST = 8.0  # beyond this score, some of SciPy's quantile functions do not converge
_RARE, _IMPOSSIBLE = 0.02, 1e-12  # probabilities of one value
_SHORT_LIST = 12


class Coordinates:
    """The maps between the random variables x, their standard normal u, and the coordinates t of a fit.

    A coordinate is the variable itself, its logarithm, or its standard normal u of the Nataf transform.
    Models are smoothest in their own variables, so u serves only where it must: for a dependent variable,
    for a tail that polynomials may not span, and for a discrete variable unless nodes lie `on_support`.
    """

    def __init__(self, transform: Nataf, *, on_support: bool) -> None:
        self.transform, self.size = transform, transform.size
        alone = np.count_nonzero(transform.correlation, axis=1) == 1
        own = [_is_own_coordinate(marginal, on_support) for marginal in transform.marginals]
        self.normal = ~(alone & np.array(own))
        self.normal[list(transform.conditional)] = True
        self.logarithmic = ~self.normal & [family_name(m) == "loguniform" for m in transform.marginals]
        self.marginals = [
            Normal(0.0, 1.0) if normal else _logarithm_of(marginal) if logarithmic else marginal
            for marginal, normal, logarithmic in zip(
                transform.marginals, self.normal, self.logarithmic, strict=True
            )
        ]

    @cached_property
    def stds(self) -> Array:
        """The standard deviation of each coordinate."""
        return np.array([marginal.std for marginal in self.marginals])

    @cached_property
    def rare_values(self) -> dict[int, Array]:
        """By column, the values of a discrete variable that a small design is likely to miss.

        The tails of a long list of numbers are left out: a fit extrapolates to those as to any tail.
        """
        rare = {}
        for column, masses in rare_values(self.transform).items():
            marginal = self.transform.marginals[column]
            assert isinstance(marginal, Discrete)
            before, after = np.maximum.accumulate(masses), np.maximum.accumulate(masses[::-1])[::-1]
            # No trend leads to a label, or to a value between much likelier ones.
            isolated = isinstance(marginal, Unordered) | (masses < np.minimum(before, after) / 2)
            limit = np.where(isolated, RARE_VALUE, _RARE if len(masses) <= _SHORT_LIST else 0.0)
            chosen = (masses < limit) & (masses > _IMPOSSIBLE)
            if chosen.any():
                rare[column] = marginal.values[chosen]
        return rare

    def from_u(self, u: Array) -> Array:
        """Return t at standard normal points (n, size)."""
        u = np.where(self.normal, u, u.clip(-_FARTHEST, _FARTHEST))
        return np.column_stack(
            [marginal.from_normal(z) for marginal, z in zip(self.marginals, u.T, strict=True)]
        )

    def to_x(self, t: Array) -> Array:
        """Return x at t (n, size). A row gives the same digits in any batch, so that the cache knows it."""
        x = t.copy()
        for i, marginal in enumerate(self.transform.marginals):
            if i in self.transform.conditional:
                continue
            if self.normal[i]:
                row = self.transform.cholesky[i]
                x[:, i] = marginal.from_normal(np.asarray(sum(row[j] * t[:, j] for j in np.flatnonzero(row))))
            else:
                x[:, i] = np.clip(np.exp(t[:, i]) if self.logarithmic[i] else t[:, i], *marginal.support)
        return self.transform.condition(x)

    def are_possible(self, x: Array) -> Mask:
        """Return which of the points x (n, size) lie within the distributions."""
        possible = np.ones(len(x), dtype=bool)
        for column, marginal in zip(x.T, self.transform.marginals, strict=True):
            possible &= (marginal.support[0] <= column) & (column <= marginal.support[1])
            if marginal.discrete:
                possible &= np.isfinite(marginal.log_density(column))
        with np.errstate(all="ignore"):
            t = self.from_x(np.where(possible[:, None], x, self.transform.means))
        return possible & (np.abs(t) < np.where(self.normal, 2 * _FARTHEST, np.inf)).all(axis=1)

    def from_x(self, x: Array) -> Array:
        """Return t at values (n, size) of the random variables."""
        t = x.copy()
        t[:, self.logarithmic] = np.log(x[:, self.logarithmic])
        if self.normal.any():
            inside = np.where(self.normal | self.transform.dependent, x, self.transform.means)
            with np.errstate(invalid="ignore"):
                t[:, self.normal] = self.transform.to_u(inside)[:, self.normal]
        return t


def _is_own_coordinate(marginal: Marginal, on_support: bool) -> bool:
    if isinstance(marginal, Discrete):
        return on_support
    if isinstance(marginal, Normal | Lognormal):
        return False
    if isinstance(marginal, ShiftedTruncated) and not np.isfinite(marginal.support).all():
        return _is_own_coordinate(marginal.base, on_support)
    return bool(np.isfinite(marginal.support).all()) or family_name(marginal) in _LIGHT_TAILED


def _logarithm_of(loguniform: Marginal) -> Marginal:
    bounds = dict(zip(("lower", "upper"), np.log(loguniform.support).tolist(), strict=True))
    return build_marginal(choose_form("uniform", bounds), bounds)
