"""Estimates of the mesh error, cell by cell: the force's by its adjoint, and the global one of ZZ.

A cell's indicator comes in two parts, for its length along the leg and for its height across it.
The force's estimate is exact minus computed.
"""

from collections.abc import Callable
from functools import cached_property
from typing import Any, Protocol

import numpy as np
import ufl
from dolfinx import fem

from ..assembly import Array, VectorAssembler, assign
from ..elasticity import NeoHookean
from ..errors import SimulationError
from ..recovery import GradientRecovery
from .model import Field, LegModel


class ForceEstimator(Protocol):
    def indicators(self, u: Array, z: Array) -> Array:
        """The signed shares (cells of this rank, 2); their sum is the estimate."""

    def lagrangian(self, material: NeoHookean) -> Any:
        """A form whose derivatives in u, z, the mesh and the material are those of the estimate."""

    def set_multipliers(self) -> None:
        """Make `lagrangian` hold for the last call of `indicators`."""


def force_estimator(model: LegModel) -> ForceEstimator:
    """Recovery is the cheaper, but cannot see the much smaller error of quadratic cells."""
    if model.degree > 1:
        return EnrichedAdjoint(model)
    return RecoveredErrors(model) if model.grid.is_adapted else RecoveredAdjoint(model)


class RecoveredAdjoint:
    """The stress weighted by the recovered minus the computed adjoint gradient (equation 2.29).

    The report drops the term -R''(e, e, z) / 2 of its equation 2.23, with e the error of u. For
    linear cells that is of the estimate's own order, so it is kept, with e from recovery too.
    """

    def __init__(self, model: LegModel) -> None:
        self._model, self._field = model, model.field
        self._by_cell = _cell_integrals(model, self._densities(model.material), model.field.dx)

    def indicators(self, u: Array, z: Array) -> Array:
        assign(self._field.u, u)
        assign(self._field.z, z)
        self._model.recovered_u.update()
        self._model.recovered_z.update()
        return self._by_cell()

    def lagrangian(self, material: NeoHookean) -> Any:
        model, field = self._model, self._field
        pairs = ((model.recovered_u, field.u), (model.recovered_z, field.z))
        through_recovery = sum(ufl.inner(recovery.transposed, ufl.grad(w)) for recovery, w in pairs)
        volume = abs(ufl.JacobianDeterminant(model.mesh))
        return (sum(self._densities(material)) + through_recovery / volume) * field.dx

    def set_multipliers(self) -> None:
        for recovery, by_recovered_value in self._by_recovered_values:
            recovery.transpose(by_recovered_value())

    def _densities(self, material: NeoHookean) -> list[Any]:
        model, H, Z = self._model, ufl.grad(self._field.u), ufl.grad(self._field.z)
        miss = model.recovered_u.gradient - H
        # Differenced at the middle of e, this is R''(e, ., z) / 2 but for terms of higher order.
        bend = material.stress_change(H + miss / 2, Z) - material.stress_change(H, Z)
        first_order = _by_axis(model, material.stress(H), model.recovered_z.gradient - Z)
        return [a - b for a, b in zip(first_order, _by_axis(model, bend, miss), strict=True)]

    @cached_property
    def _by_recovered_values(self) -> list[tuple[GradientRecovery, VectorAssembler]]:
        model = self._model
        estimate = sum(self._densities(model.material)) * self._field.dx
        recoveries = (model.recovered_u, model.recovered_z)
        return [(r, VectorAssembler(ufl.derivative(estimate, r.gradient))) for r in recoveries]


class RecoveredErrors(RecoveredAdjoint):
    """The same estimate as a product of two errors, -K(e, z - z_h) - R''(e, e, z) / 2.

    Where cells change size the recovered gradient has an error of first order. The report's form
    multiplies that by the whole stress, and then sees only 65 to 80% of the force's error.
    """

    def _densities(self, material: NeoHookean) -> list[Any]:
        model, H, Z = self._model, ufl.grad(self._field.u), ufl.grad(self._field.z)
        miss = model.recovered_u.gradient - H
        recovered = material.stress_change(H + miss / 2, model.recovered_z.gradient)
        return _by_axis(model, material.stress_change(H, Z) - recovered, miss)


class EnrichedAdjoint:
    """The residual weighted by an adjoint of one degree more (equation 2.23).

    With e the Newton correction in the richer space, R(z+ - z) = -K(e, z+ - z). The right side is
    a product of two errors, so its cell shares show where the error is made and do not cancel.
    """

    def __init__(self, model: LegModel) -> None:
        self._field = model.field
        self._rich = rich = Field(model, model.degree + 1)
        self._correction = fem.Function(rich.space)
        change = model.material.stress_change(ufl.grad(rich.u), ufl.grad(self._correction))
        self._weight = ufl.grad(rich.z - self._field.z)
        self._by_cell = _cell_integrals(model, _by_axis(model, -change, self._weight), rich.dx)

    def indicators(self, u: Array, z: Array) -> Array:
        rich = self._rich
        assign(self._field.u, u)
        assign(self._field.z, z)
        rich.u.interpolate(self._field.u)
        rich.solver.forget()
        coupling = rich.linearise()
        if coupling is None:
            raise SimulationError("cannot estimate the error: the adjoint problem is singular")
        assign(rich.z, rich.push - rich.solver.solve(coupling))
        assign(self._correction, -rich.solver.solve(rich.residual()))
        return self._by_cell()

    def lagrangian(self, material: NeoHookean) -> Any:
        H = ufl.grad(self._field.u)
        adjoint_equation = material.stress_change(H, ufl.grad(self._rich.z))
        estimate = ufl.inner(material.stress(H), self._weight)
        return (estimate + ufl.inner(adjoint_equation, ufl.grad(self._correction))) * self._rich.dx

    def set_multipliers(self) -> None:
        """The correction e is the multiplier of the richer adjoint's equation already."""


class GradientError:
    """The estimate of Zienkiewicz and Zhu: the recovered minus the computed gradient of u (2.30)."""

    def __init__(self, model: LegModel) -> None:
        self._model, field = model, model.field
        self._recovery = model.recovered_u
        H = ufl.grad(field.u)
        miss = self._recovery.gradient - H
        self._by_cell = _cell_integrals(model, [*_by_axis(model, miss, miss), ufl.inner(H, H)], field.dx)

    def squares(self, u: Array) -> tuple[Array, float]:
        """The shares (cells of this rank, 2) of the estimate's square, and the norm of grad u."""
        assign(self._model.field.u, u)
        self._recovery.update()
        integrals = self._by_cell()
        return integrals[:, :2], float(np.sqrt(self._model.total(integrals[:, 2].sum())))


def _by_axis(model: LegModel, flux: Any, weight: Any) -> list[Any]:
    """flux : weight, as the terms of the weight's derivatives along each axis of the cell."""
    axes, inverse = ufl.Jacobian(model.mesh), ufl.JacobianInverse(model.mesh)
    return [ufl.dot(flux * inverse[k, :], weight * axes[:, k]) for k in range(2)]


def _cell_integrals(model: LegModel, densities: list[Any], dx: Any) -> Callable[[], Array]:
    space = fem.functionspace(model.mesh, ("DG", 0, (len(densities),)))
    assemble = VectorAssembler(ufl.dot(ufl.as_vector(densities), ufl.TestFunction(space)) * dx)
    order = np.array(space.dofmap.list[model.cells, 0])
    return lambda: assemble().reshape(-1, len(densities))[order]
