"""The Rosenblatt transform, for variables whose parameters depend on other random variables.

    x_i = F_i⁻¹(Φ(z_i) | θ_i(x of its parents))

The other variables follow the Nataf transform. A conditional one is correlated with none, so its z is its u.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache, reduce
from graphlib import TopologicalSorter
from math import inf
from typing import Any

import numpy as np
from scipy import special

from harness.arrays import Array, Mask
from harness.numerics.probability.families import InvalidParameters
from harness.numerics.probability.marginals import Marginal, Normal, normal_log_density, normal_score
from harness.numerics.probability.nataf import Nataf

_STEP = 1e-5  # in u, for the Jacobian
_HESSIAN_STEP = 1e-3
_RETREAT = 0.8  # of the distance of invalid parameters from those at the parents' medians
_MOST_RETREATS = 200
_GAUSS_ORDERS = (32, 32, 20, 10, 7, 5)  # by dimension; beyond these, Sobol points serve
_SOBOL_LEVEL = 12
_KNOTS = np.linspace(-6, 6, 9)
_WIDENING = 2.0  # of the standard deviation of the sample that reaches the tails


@dataclass(frozen=True)
class ConditionalDistribution:
    """A distribution whose parameters are functions of other variables."""

    parents: tuple[int, ...]  # their columns
    parameters: Callable[[Array], Mapping[str, Any]]  # of points (m, n); each that varies is an array (m,)
    build: Callable[[Mapping[str, Any]], Marginal]  # raises InvalidParameters


class Rosenblatt(Nataf):
    """A Nataf transform with conditional variables. Their `marginals` serve for ranges and scales only.

    Args:
        marginals: A distribution for each variable.
        pairs: (i, j, correlation) between variables that are not conditional.
    """

    def __init__(
        self,
        marginals: Sequence[Marginal | ConditionalDistribution],
        pairs: Sequence[tuple[int, int, float]] = (),
    ) -> None:
        given = {i: m for i, m in enumerate(marginals) if isinstance(m, ConditionalDistribution)}
        order = TopologicalSorter({i: m.parents for i, m in given.items()}).static_order()
        self._conditionals = {i: given[i] for i in order if i in given}
        # It leaves the score z in the column of each conditional variable.
        self._nataf = Nataf([m if isinstance(m, Marginal) else Normal(0, 1) for m in marginals], pairs)
        super().__init__(
            [m if isinstance(m, Marginal) else _Unconditional(self, i) for i, m in enumerate(marginals)],
            pairs,
        )
        self.independent = False
        self.conditional = tuple(self._conditionals)
        self.dependent[[*given, *(parent for m in given.values() for parent in m.parents)]] = True

    def to_x(self, u: Array) -> Array:
        return self.condition(self._nataf.to_x(u))

    def to_x_quickly(self, u: Array, *, always: bool = False) -> Array:
        return self.condition(self._nataf.to_x_quickly(u, always=always))

    def condition(self, points: Array) -> Array:
        x = np.array(points, dtype=float).reshape(-1, self.size)
        for i in self._conditionals if len(x) else ():
            x[:, i] = self._given(i, x)[0].from_normal(x[:, i])
        return x.reshape(np.shape(points))

    def to_u(self, x: Array) -> Array:
        rows = np.asarray(x, dtype=float).reshape(-1, self.size)
        scored = rows.copy()
        for i in self._conditionals if len(rows) else ():
            scored[:, i] = self._given(i, rows)[0].to_normal(rows[:, i])
        return self._nataf.to_u(scored.reshape(np.shape(x)))

    def jacobian(self, u: Array) -> Array:
        """Return dx_i/du_j (..., n, n). The parents move along their tangents, so a discrete one stays."""
        jacobian, columns = self._nataf.jacobian(u), np.flatnonzero(self.dependent)
        steps = _STEP * np.swapaxes(jacobian[..., columns], -1, -2)
        centre = self._nataf.to_x(u)[..., None, :]
        ahead, behind = self.condition(np.stack([centre + steps, centre - steps]))
        for i in self._conditionals:
            jacobian[..., i, columns] = (ahead - behind)[..., i] / (2 * _STEP)
        return jacobian

    def hessian_in_u(self, u: Array, gradient: Array, hessian: Array) -> Array:
        steps = _HESSIAN_STEP * np.eye(self.size)
        jacobians = self.jacobian(np.vstack([u, u + steps, u - steps]))
        ahead, behind = np.split(gradient @ jacobians[1:], 2)
        of_transform = (ahead - behind) / (2 * _HESSIAN_STEP)
        return np.asarray(jacobians[0].T @ hessian @ jacobians[0] + (of_transform + of_transform.T) / 2)

    @cached_property
    def covariance(self) -> Array:
        covariance = self._nataf.covariance.copy()
        for i in self._conditionals:
            covariance[i] = covariance[:, i] = self.moments[1][i]
        return covariance

    @cached_property
    def moments(self) -> tuple[Array, Array]:
        """The means (n,) and covariances (n, n) of the dependent variables, by quadrature."""
        points, weights = _quadrature(int(self.dependent.sum()))
        x = self._at(points)
        centred = (x - weights @ x) * self.dependent
        return weights @ x, (centred.T * weights) @ centred

    @cached_property
    def wide_sample(self) -> tuple[Array, Array]:
        """Points x (m, n) that reach far into the tails of the dependent variables, and their weights."""
        points = _sobol_normals(int(self.dependent.sum()))
        weights = np.exp((normal_log_density(_WIDENING * points) - normal_log_density(points)).sum(axis=1))
        return self._at(_WIDENING * points), weights / weights.sum()

    def invalid_probability(self, column: int) -> tuple[float, InvalidParameters | None]:
        """Return the probability that a conditional variable's parameters are invalid, and one reason."""
        x, weights = self.wide_sample
        _, invalid, error = self._given(column, x)
        return float(weights @ invalid), error

    def support_of(self, column: int) -> tuple[float, float]:
        """Return a conditional variable's support. An end that moves with its parents is infinite."""
        lower, upper = map(np.ravel, self._given(column, self.wide_sample[0])[0].support)
        return (
            float(lower[0]) if (lower == lower[0]).all() else -inf,
            float(upper[0]) if (upper == upper[0]).all() else inf,
        )

    def _at(self, of_dependent: Array) -> Array:
        u = np.zeros((len(of_dependent), self.size))
        u[:, self.dependent] = of_dependent
        return self.to_x(u)

    def _given(self, column: int, x: Array) -> tuple[Marginal, Mask, InvalidParameters | None]:
        """Return a variable's distribution at each row of x, and where and why its parameters were invalid.

        Far in a parent's tail they may be, as a negative std. There they retreat until they are valid.
        """
        conditional, invalid, reason = self._conditionals[column], np.zeros(len(x), dtype=bool), None
        parameters = dict(conditional.parameters(x))
        for _ in range(_MOST_RETREATS):
            try:
                return conditional.build(parameters), invalid, reason
            except InvalidParameters as error:
                invalid, reason = invalid | error.invalid, error
                for key, central in self._central_parameters[column].items():
                    offsets = np.nan_to_num(parameters[key] - central, posinf=0, neginf=0)
                    parameters[key] = np.where(error.invalid, central + _RETREAT * offsets, parameters[key])
        return conditional.build(parameters), invalid, reason

    @cached_property
    def _central_parameters(self) -> dict[int, dict[str, Array]]:
        """The random parameters of each conditional variable, with the others at their medians."""
        x, central = self._nataf.to_x(np.zeros((1, self.size))), {}
        for i, conditional in self._conditionals.items():
            parameters = conditional.parameters(x)
            x[:, i] = conditional.build(parameters).from_normal(x[:, i])
            central[i] = {key: value for key, value in parameters.items() if isinstance(value, np.ndarray)}
        return central


class _Unconditional(Marginal):
    """The distribution of a conditional variable by itself. Its quantiles are those of a weighted sample."""

    def __init__(self, transform: Rosenblatt, column: int) -> None:
        self._transform, self._column = transform, column

    @cached_property
    def _curve(self) -> Any:
        """x(z), through so few quantiles that the sample's noise does not make it rough."""
        from scipy.interpolate import PchipInterpolator

        x, weights = self._transform.wide_sample
        order = np.argsort(x[:, self._column])
        weights = weights[order]
        below, above = np.cumsum(weights) - weights / 2, np.cumsum(weights[::-1])[::-1] - weights / 2
        return PchipInterpolator(
            _KNOTS, np.interp(_KNOTS, normal_score(below, above), x[order, self._column])
        )

    def from_normal(self, z: Array) -> Array:
        return np.asarray(self._curve(np.clip(z, _KNOTS[0], _KNOTS[-1])))

    def to_normal(self, x: Array) -> Array:
        z = np.linspace(_KNOTS[0], _KNOTS[-1], 1001)
        return np.asarray(np.interp(x, self._curve(z), z, left=-inf, right=inf))

    def log_density(self, x: Array) -> Array:
        z = self.to_normal(x)
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.asarray(normal_log_density(z) - np.log(self._curve(z.clip(_KNOTS[0], _KNOTS[-1]), 1)))

    @property
    def mean(self) -> float:
        return float(self._transform.moments[0][self._column])

    @property
    def std(self) -> float:
        return float(np.sqrt(self._transform.moments[1][self._column, self._column]))

    @cached_property
    def support(self) -> tuple[float, float]:
        return self._transform.support_of(self._column)


@lru_cache
def _quadrature(dimension: int) -> tuple[Array, Array]:
    """Return points (m, dimension) and weights for an expectation over standard normals."""
    if dimension > len(_GAUSS_ORDERS):
        points = _sobol_normals(dimension)
        return points / points.std(axis=0), np.full(len(points), 1 / len(points))
    nodes, weights = special.roots_hermitenorm(_GAUSS_ORDERS[dimension - 1])
    grid = np.stack(np.meshgrid(*[nodes] * dimension), axis=-1).reshape(-1, dimension)
    return grid, np.ravel(reduce(np.multiply.outer, [weights / weights.sum()] * dimension))


@lru_cache
def _sobol_normals(dimension: int) -> Array:
    from scipy.stats import qmc

    half = special.ndtri(qmc.Sobol(dimension, rng=0).random_base2(_SOBOL_LEVEL - 1) + 2.0**-31)
    return np.vstack([half, -half])
