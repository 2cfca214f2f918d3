"""The independent coordinates t in which a surrogate is fitted."""

from functools import cached_property

import numpy as np

from harness.arrays import Array
from harness.numerics.chaos.polynomials import family_name
from harness.numerics.probability import Marginal, Nataf
from harness.numerics.probability.discrete import Discrete
from harness.numerics.probability.families import build_marginal, choose_form
from harness.numerics.probability.marginals import Lognormal, Normal

_LIGHT_TAILED = ("", "expon", "gamma", "truncnorm")
_FARTHEST = 8.0  # beyond this score, some of SciPy's quantile functions do not converge


class Coordinates:
    """A coordinate is the variable itself, its logarithm, or its standard normal u of the Nataf transform.

    Models are smoothest in their own variables, so u serves only where it must: for a correlated variable,
    for a tail that polynomials may not span, and for a discrete variable unless nodes lie `on_support`.
    """

    def __init__(self, transform: Nataf, *, on_support: bool) -> None:
        self.transform, self.size = transform, transform.size
        alone = np.count_nonzero(transform.correlation, axis=1) == 1
        own = [_is_own_coordinate(marginal, on_support) for marginal in transform.marginals]
        self.normal = ~(alone & np.array(own))
        self.logarithmic = ~self.normal & [family_name(m) == "loguniform" for m in transform.marginals]
        self.marginals = [
            Normal(0.0, 1.0) if normal else _logarithm_of(marginal) if logarithmic else marginal
            for marginal, normal, logarithmic in zip(
                transform.marginals, self.normal, self.logarithmic, strict=True
            )
        ]

    @cached_property
    def stds(self) -> Array:
        return np.array([marginal.std for marginal in self.marginals])

    def from_u(self, u: Array) -> Array:
        u = np.where(self.normal, u, u.clip(-_FARTHEST, _FARTHEST))
        return np.column_stack(
            [marginal.from_normal(z) for marginal, z in zip(self.marginals, u.T, strict=True)]
        )

    def to_x(self, t: Array) -> Array:
        """Row by row the same in any batch, since the cache must know a point again."""
        x = t.copy()
        for i, marginal in enumerate(self.transform.marginals):
            if self.normal[i]:
                row = self.transform.cholesky[i]
                x[:, i] = marginal.from_normal(np.asarray(sum(row[j] * t[:, j] for j in np.flatnonzero(row))))
            else:
                x[:, i] = np.clip(np.exp(t[:, i]) if self.logarithmic[i] else t[:, i], *marginal.support)
        return x

    def from_x(self, x: Array) -> Array:
        t = x.copy()
        t[:, self.logarithmic] = np.log(x[:, self.logarithmic])
        if self.normal.any():
            inside = np.where(self.normal, x, self.transform.means)
            with np.errstate(invalid="ignore"):
                t[:, self.normal] = self.transform.to_u(inside)[:, self.normal]
        return t


def _is_own_coordinate(marginal: Marginal, on_support: bool) -> bool:
    if isinstance(marginal, Discrete):
        return on_support
    if isinstance(marginal, Normal | Lognormal):
        return False
    return bool(np.isfinite(marginal.support).all()) or family_name(marginal) in _LIGHT_TAILED


def _logarithm_of(loguniform: Marginal) -> Marginal:
    bounds = dict(zip(("lower", "upper"), np.log(loguniform.support).tolist(), strict=True))
    return build_marginal(choose_form("uniform", bounds), bounds)
