"""From a search's result to the `DesignPoint` of an estimate."""

from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Any

import numpy as np

from harness.arrays import Array
from harness.errors import InputError
from harness.methods.reliability.tails import CdfPoint, TailQuery, first_order
from harness.numerics.mpp import MppResult, Ria
from harness.numerics.mpp.history import length
from harness.numerics.probability import Marginal
from harness.numerics.probability.correlation import normal_correlation
from harness.problem.estimate import DesignPoint, SecondaryDesignPoint
from harness.problem.variables import Variables

_STEP = 1e-6


class DesignPointBuilder:
    """Builds the design points of one design, at no cost in runs. `ranges` scale the design variables."""

    def __init__(self, variables: Variables, design: Array, ranges: Array) -> None:
        self._design, self._ranges = design, ranges
        self._variables, self._transform = variables, variables.transform(design)
        self._names = [variable.name for variable in variables.random]

    def build(self, query: TailQuery, tail: CdfPoint) -> DesignPoint | None:
        """Return the tail's MPP with its importance factors and sensitivities; None if it has none."""
        if (point := tail.point) is None:
            return None
        gradient_norm, is_ria = length(point.gradient), isinstance(query[1], Ria)
        # In the correlated normals each component belongs to one variable, whatever their order.
        in_z = np.linalg.solve(self._transform.cholesky.T, point.gradient / gradient_norm)
        by_parameter = None
        if point.converged and not point.out_of_reach:
            by_parameter = self._sensitivities(
                point.u, in_z * (tail.index_derivative if is_ria else gradient_norm)
            )
        return DesignPoint(
            x=self._by_name(self._transform.to_x(point.u)),
            u=self._by_name(point.u),
            index=point.index,
            gradient_norm=gradient_norm,
            limit_state=str(query[0]),
            level=point.level,
            error=point.error if np.isfinite(point.error) and not point.out_of_reach else None,
            importance=self._variables.importance_factors(point.gradient, self._design),
            out_of_reach=point.out_of_reach,
            sensitivity=_as_tuple(tail.sensitivity),
            secondary=tuple(self._secondary(query, tail, point, other) for other in point.secondary),
            curvatures=_as_tuple(tail.curvatures),
            index_sensitivities=by_parameter if is_ria else None,
            level_sensitivities=None if is_ria else by_parameter,
        )

    def _secondary(
        self, query: TailQuery, tail: CdfPoint, point: MppResult, other: MppResult
    ) -> SecondaryDesignPoint:
        """Describe a secondary MPP, with the main one's SORM correction applied to its value."""
        sensitivity = first_order(query, other, self._ranges).sensitivity
        value = tail.level + other.level - point.level
        if isinstance(query[1], Ria):
            value = tail.index + tail.index_derivative * (other.index - point.index)
            sensitivity = None if sensitivity is None else tail.index_derivative * sensitivity
        x = self._by_name(self._transform.to_x(other.u))
        return SecondaryDesignPoint(x, self._by_name(other.u), value, _as_tuple(sensitivity))

    def _by_name(self, values: Array) -> dict[str, float]:
        return dict(zip(self._names, values.tolist(), strict=True))

    def _sensitivities(self, u: Array, in_z: Array) -> dict[str, dict[str, float]]:
        """Return equation 2.84 for each parameter: how x moves at fixed u, times the gradient in x."""
        variables, z, x = self._variables, self._transform.cholesky @ u, self._transform.to_x(u)
        found: dict[str, dict[str, float]] = {v.name: {} for v in variables.random if not v.coefficient_of}
        scales, perturbations = np.linalg.norm(self._transform.jacobian(u), axis=1), [*self._perturbations]
        at_mpp = variables.by_name(variables.points(x, self._design)[0])
        for i in variables.parents:  # its distribution is that given its parents at the MPP
            scales[i] = variables.random[i].marginal(at_mpp).slope(z[i])
            perturbations += self._perturb(i, at_mpp)
        for i, parameter, step, marginal, moved in perturbations:
            if scales[i] > 0:
                shift = float(marginal.from_normal(z[i]) - x[i]) / scales[i]
                found[self._names[i]][parameter] = float(in_z[i] * shift + in_z @ (moved @ u - z)) / step
        return found

    @cached_property
    def _perturbations(self) -> list[tuple[int, str, float, Marginal, Array]]:
        """Those of the variables that are not conditional, which are the same at every MPP."""
        values = self._variables.by_name(self._variables.nominal(self._design))
        columns = (i for i in range(len(self._names)) if i not in self._variables.parents)
        return [perturbed for i in columns for perturbed in self._perturb(i, values)]

    def _perturb(
        self, i: int, values: Mapping[str, Any]
    ) -> Iterator[tuple[int, str, float, Marginal, Array]]:
        """Yield, for each scalar parameter of variable i, a small step, the marginal and the new L."""
        variable = self._variables.random[i]
        parameters = variable.parameters_at(values)
        scale = float(self._transform.marginals[i].slope(np.zeros(())))
        for name, value in parameters.items():
            if not isinstance(value, int | float) or not np.isfinite(value):
                continue
            size = _STEP * max(min(abs(value), scale) or scale, 1e-3 * abs(value))
            for step in (size, -size):
                try:
                    marginal = variable.build(parameters | {name: value + step})
                    cholesky = self._cholesky_with(i, marginal)
                except (InputError, np.linalg.LinAlgError):  # the parameter is at the end of its range
                    continue
                yield i, name, step, marginal, cholesky
                break

    def _cholesky_with(self, i: int, marginal: Marginal) -> Array:
        """Return the Cholesky factor L that keeps the physical correlations under this marginal."""
        transform = self._transform
        partners = [j for j in np.flatnonzero(transform.correlation[i]) if j != i]
        if not partners:
            return transform.cholesky
        matrix = transform.cholesky @ transform.cholesky.T
        for j in partners:
            partner = transform.marginals[j]
            matrix[i, j] = matrix[j, i] = normal_correlation(marginal, partner, transform.correlation[i, j])
        return np.linalg.cholesky(matrix).astype(float)


def _as_tuple(values: Array | None) -> tuple[float, ...] | None:
    return None if values is None else tuple(values.tolist())
