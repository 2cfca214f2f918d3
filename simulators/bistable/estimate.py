"""Adjoint estimates of the force's mesh error (exact minus computed), cell by cell."""

from collections.abc import Callable
from typing import Any, Protocol

import numpy as np
import ufl
from dolfinx import fem

from ..assembly import Array, VectorAssembler, assign
from ..errors import SimulationError
from ..recovery import GradientRecovery
from .model import Field, LegModel


class Estimator(Protocol):
    def indicators(self, u: Array, z: Array) -> Array:
        """The signed share of each of this rank's cells; their sum is the estimate."""


def estimator_for(model: LegModel) -> Estimator:
    """Recovery is the cheaper, but cannot see the much smaller error of quadratic cells."""
    return RecoveredAdjoint(model) if model.degree == 1 else EnrichedAdjoint(model)


class RecoveredAdjoint:
    """The stress weighted by the recovered minus the computed adjoint gradient (equation 2.29)."""

    def __init__(self, model: LegModel) -> None:
        self._field = field = model.field
        self._recovery = GradientRecovery(field.z)
        weight = self._recovery.gradient - ufl.grad(field.z)
        stress = model.material.stress(ufl.grad(field.u))
        self._by_cell = _cell_integrals(model, ufl.inner(stress, weight), field.dx)

    def indicators(self, u: Array, z: Array) -> Array:
        assign(self._field.u, u)
        assign(self._field.z, z)
        self._recovery.update()
        return self._by_cell()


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
        weight = ufl.grad(rich.z - self._field.z)
        self._by_cell = _cell_integrals(model, -ufl.inner(change, weight), rich.dx)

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


def _cell_integrals(model: LegModel, density: Any, dx: Any) -> Callable[[], Array]:
    space = fem.functionspace(model.mesh, ("DG", 0))
    assemble = VectorAssembler(density * ufl.TestFunction(space) * dx)
    order = np.array(space.dofmap.list[model.cells, 0])
    return lambda: assemble()[order]
