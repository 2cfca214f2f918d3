"""The beam in quadratic finite elements, and its outline, on which the field acts."""

from functools import partial

import numpy as np
import ufl
from dolfinx import fem
from dolfinx.mesh import CellType, create_rectangle
from mpi4py import MPI

from ..assembly import Array, StiffnessAssembler, VectorAssembler, assign
from ..elasticity import NeoHookean, lame_constants
from ..linear import SymmetricSolver
from .field import Points, corner_forces, surface_field
from .inputs import MeshDeck, SolverDeck

_GRADING = 4  # toward the corners of the tip, where the pressure grows as r^(−2/3)
_CLAMP_GRADING = 1.5  # of the cells, toward the clamp, where the bending is


class Cantilever:
    """Clamped at its left face. Every dimension is in the coordinates, so no device compiles a form."""

    def __init__(self, along: int, across: int, panels: int) -> None:
        corners, counts = [[0.0, 0.0], [along, across]], [along, across]
        self._mesh = mesh = create_rectangle(MPI.COMM_WORLD, corners, counts, CellType.quadrilateral)
        space = fem.functionspace(mesh, ("Lagrange", 2, (2,)))
        self._stations = (np.arange(along + 1) / along) ** _CLAMP_GRADING
        grid = np.rint(mesh.geometry.x[:, :2]).astype(int)
        self._unit = np.column_stack([self._stations[grid[:, 0]], grid[:, 1] / across])
        nodes = np.rint(2 * space.tabulate_dof_coordinates()[: space.dofmap.index_map.size_local, :2]) / 2
        self.size = nodes.size
        self._grid_shape, self._grid_index = (2 * along + 1, 2 * across + 1), np.rint(2 * nodes.T).astype(int)

        self._outline = _unit_outline(panels)
        cells = np.interp(self._outline.real, self._stations, np.arange(along + 1.0))
        self._trace = _shapes(cells, nodes[:, 0], along) * _shapes(
            across * self._outline.imag, nodes[:, 1], across
        )
        self._tip = panels  # the corner of the outline that is nearest to the plane

        self._u = fem.Function(space)
        self._material = material = NeoHookean(*(fem.Constant(mesh, 0.0) for _ in range(3)))
        H, dx = ufl.grad(self._u), ufl.Measure("dx", mesh, metadata={"quadrature_degree": 4})
        self._internal = VectorAssembler(
            ufl.inner(material.stress(H), ufl.grad(ufl.TestFunction(space))) * dx
        )
        self._tangent = StiffnessAssembler(space, partial(material.stress_change, H), 4)
        held = np.flatnonzero(np.repeat(nodes[:, 0] == 0, 2)).astype(np.int32)
        self._solver = SymmetricSolver(self._tangent.matrix, held)

    def configure(self, mesh: MeshDeck, solver: SolverDeck) -> None:
        self._solver.forget()
        self._mesh.geometry.x[:, :2] = self._unit * [mesh.length, mesh.thickness]
        lame = lame_constants(solver.youngs_modulus, solver.poissons_ratio)
        self._material.mu.value, self._material.lam.value = lame
        # From the tip, so that the small panels there keep their digits.
        x, y = mesh.length * (self._outline.real - 1), mesh.gap + mesh.thickness * self._outline.imag
        self._at_rest = x + 1j * y
        self.stations, self._thickness = mesh.length * self._stations, mesh.thickness

    def tip(self, u: Array) -> float:
        """The deflection toward the plane."""
        return -float(self._mesh.comm.allreduce(self._trace[self._tip] @ u[1::2]))

    def outline(self, u: Array) -> Points:
        moved = self._mesh.comm.allreduce(self._trace @ u.reshape(-1, 2))
        return np.asarray(self._at_rest + moved[:, 0] + 1j * moved[:, 1])

    def on_grid(self, u: Array) -> tuple[Array, Array]:
        """The nodes and their displacements, both (along, across, 2), whatever the number of ranks."""
        displacement = np.zeros((*self._grid_shape, 2))
        displacement[*self._grid_index] = u.reshape(-1, 2)
        x = np.interp(np.arange(len(displacement)) / 2, np.arange(len(self.stations)), self.stations)
        y = np.linspace(0, self._thickness, displacement.shape[1])
        return np.stack(np.meshgrid(x, y, indexing="ij"), axis=-1), self._mesh.comm.allreduce(displacement)

    def face_charge(self, u: Array) -> Array:
        """The mean charge density on the lower face of each cell, for εV = 1."""
        outline = self.outline(u)
        charges = surface_field(outline)[: self._tip] * np.abs(np.diff(outline[: self._tip + 1]))
        ends = self.stations[-1] * self._outline.real[: self._tip + 1]
        up_to = np.interp(self.stations, ends, np.append(0.0, np.cumsum(charges)))
        return np.asarray(np.diff(up_to) / np.diff(self.stations))

    def corrections(self, u: Array) -> tuple[Array, Array] | None:
        """Two linear responses at u: to the field with εV² = 1, and to the loss of the internal forces.

        None if the shape is through the plane, or the tangent is singular.
        """
        outline = self.outline(u)
        if not (outline.imag > 0).all():
            return None
        assign(self._u, u)
        self._tangent()
        if not self._solver.factor():
            return None
        forces = corner_forces(outline)
        load = self._trace.T @ np.column_stack([forces.real, forces.imag])
        return self._solver.solve(load.ravel()), self._solver.solve(-self._internal())


def _unit_outline(panels: int) -> Points:
    """Of the unit square, counter-clockwise from the clamp's lower corner."""
    along = 1 - np.linspace(1, 0, panels + 1) ** _GRADING
    half = np.linspace(0, 1, panels // 5 + 1)[1:] ** _GRADING / 2
    across = np.append(half, 1 - half[-2::-1])
    return np.concatenate([along, 1 + 1j * across, along[::-1] + 1j])


def _shapes(places: Array, nodes: Array, cells: int) -> Array:
    """The quadratic shape functions of a row of unit cells, as (places, nodes)."""
    first = np.minimum(np.floor(places), cells - 1)[:, None]
    x, node = places[:, None] - first, nodes - first
    shapes = [(1 - x) * (1 - 2 * x), 4 * x * (1 - x), x * (2 * x - 1)]
    return np.select([node == 0, node == 0.5, node == 1], shapes)
