"""One leg in finite elements: its spaces, supports and weak forms."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property, partial
from typing import Any

import basix.ufl
import numpy as np
import ufl
from dolfinx import fem
from dolfinx.mesh import compute_midpoints, create_mesh
from mpi4py import MPI
from numpy.typing import NDArray

from ..assembly import Array, StiffnessAssembler, VectorAssembler, assign, compile_form, owned_size
from ..elasticity import NeoHookean, lame_constants
from ..linear import SymmetricSolver
from ..recovery import GradientRecovery
from .geometry import SEGMENTS, Leg
from .grid import Grid


class LegModel:
    """A mesh of the strip, bent into whichever leg `configure` names.

    Every parameter sits in a constant or in the coordinates, so no design compiles a form.
    """

    def __init__(self, comm: MPI.Comm, grid: Grid, degree: int) -> None:
        nodes, cells = (part[:0] if comm.rank else part for part in grid.mesh())
        element = basix.ufl.element("Lagrange", "quadrilateral", 1, shape=(2,))
        self.mesh: Any = create_mesh(comm, cells, ufl.Mesh(element), nodes)
        mesh, self.grid = self.mesh, grid
        self.degree = degree
        self.strip: Array = mesh.geometry.x[:, :2].copy()
        self.cells = np.arange(mesh.topology.index_map(2).size_local, dtype=np.int32)
        self.material = NeoHookean(*(fem.Constant(mesh, 0.0) for _ in range(3)))
        self.field = Field(self, degree)

    def configure(
        self, leg: Leg, youngs_modulus: float, poissons_ratio: float, residual_stress: float
    ) -> None:
        self.leg = leg
        self.field.solver.forget()
        self.mesh.geometry.x[:, :2] = leg.place(self.strip)
        self.material.mu.value, self.material.lam.value = lame_constants(youngs_modulus, poissons_ratio)
        self.material.residual_stress.value = residual_stress

    def total(self, values: Any) -> Any:
        """Sum a number or an array over the ranks."""
        comm = self.mesh.comm
        return comm.allreduce(values) if comm.size > 1 else values

    def dot(self, a: Array, b: Array) -> float:
        return float(self.total(a @ b))

    def gather(self, by_cell: Array) -> Array:
        """Every rank's rows, in the cell order of the mesh as it was made."""
        comm = self.mesh.comm
        order = np.concatenate(comm.allgather(self.mesh.topology.original_cell_index[self.cells]))
        rows: Array = np.concatenate(comm.allgather(by_cell))[np.argsort(order)]
        return rows

    def cell_centres(self) -> Array:
        return np.array(compute_midpoints(self.mesh, 2, self.cells)[:, :2])

    def von_mises(self, u: Array) -> Array:
        """The stress at the nodes of this rank's cells, each cell taken by itself."""
        assign(self.field.u, u)
        stresses: Array = self._von_mises.eval(self.mesh, self.cells).ravel()
        return stresses

    def force_gradient(self, u: Array, z: Array) -> dict[str, float]:
        """The derivatives of the reaction at fixed travel, given its adjoint z."""
        assign(self.field.u, u)
        assign(self.field.z, z)
        by_node, by_stress = self._sensitivity_forms
        return self.in_parameters(by_node(), float(np.real(fem.assemble_scalar(by_stress))))

    def in_parameters(self, by_node: Array, by_stress: float) -> dict[str, float]:
        """A gradient, from this rank's share of the derivatives in `motions` and the residual stress."""
        gradient = self.leg.pull_back(self._vertices, by_node.reshape(-1, 2)) | {"Sr": by_stress}
        return dict(zip(gradient, self.total(np.array([*gradient.values()])).tolist(), strict=True))

    def transfer(self, vector: Array, other: "LegModel") -> Array:
        """A displacement, interpolated to the nodes of the same leg on another grid."""
        degree, grid = self.degree, self.grid
        table = np.zeros((degree * len(grid.along) + 1, degree * len(grid.across) + 1, 2))
        table[grid.positions(self.field.nodes, degree)] = vector.reshape(-1, 2)
        table = grid.transfer(self.total(table), degree, other.grid)
        return table[other.grid.positions(other.field.nodes, degree)].ravel()

    @contextmanager
    def unbent(self) -> Iterator[None]:
        """The mesh has the strip's coordinates meanwhile."""
        placed = self.mesh.geometry.x.copy()
        self.mesh.geometry.x[:, :2] = self.strip
        yield
        self.mesh.geometry.x[:] = placed

    def strip_points(self, space: Any) -> Array:
        """Where in the strip this rank's own nodes of `space` are."""
        with self.unbent():
            return np.array(space.tabulate_dof_coordinates()[: space.dofmap.index_map.size_local, :2])

    @cached_property
    def motions(self) -> Any:
        """The space of the mesh's movements."""
        return fem.functionspace(self.mesh, ("Lagrange", 1, (2,)))

    @cached_property
    def recovered_u(self) -> GradientRecovery:
        with self.unbent():
            return GradientRecovery(self.field.u)

    @cached_property
    def recovered_z(self) -> GradientRecovery:
        with self.unbent():
            return GradientRecovery(self.field.z)

    @cached_property
    def _vertices(self) -> Array:
        return self.strip_points(self.motions)

    @cached_property
    def _von_mises(self) -> Any:
        stress = self.material.von_mises(ufl.grad(self.field.u))
        return fem.Expression(stress, self.field.space.element.interpolation_points)

    @cached_property
    def _sensitivity_forms(self) -> tuple[VectorAssembler, Any]:
        field = self.field
        H, Z = ufl.grad(field.u), ufl.grad(field.z)
        motion = ufl.grad(ufl.TestFunction(self.motions))
        by_node = ufl.inner(self.material.shape_stress(H, Z), motion) * field.dx
        by_stress = ufl.inner(ufl.cofac(ufl.Identity(2) + H), Z) * field.dx
        return VectorAssembler(by_node), compile_form(by_stress)


class Field:
    """The displacement u and the adjoint z in one polynomial degree.

    `push` moves the shuttle's face down by one and nothing else. It is the report's test function
    psi, so push . residual is the post-processed reaction (2.15), positive against the travel.
    """

    def __init__(self, model: LegModel, degree: int) -> None:
        self.space = fem.functionspace(model.mesh, ("Lagrange", degree, (2,)))
        self.u, self.z = fem.Function(self.space), fem.Function(self.space)
        self.dx = ufl.Measure("dx", model.mesh, metadata={"quadrature_degree": 2 * degree})
        self.nodes = model.strip_points(self.space)
        self.along: Array = self.nodes[:, 0] / SEGMENTS

        at_anchor, at_shuttle = (np.abs(self.along - end) < 1e-12 for end in (0.0, 1.0))
        held = np.flatnonzero(np.repeat(at_anchor | at_shuttle, 2))
        self.held: NDArray[np.int32] = held.astype(np.int32)
        self.push = np.zeros(owned_size(self.space))
        self.push[1::2][at_shuttle] = -1.0

        material, H = model.material, ufl.grad(self.u)
        virtual_work = ufl.inner(material.stress(H), ufl.grad(ufl.TestFunction(self.space)))
        self.residual = VectorAssembler(virtual_work * self.dx)
        self._tangent = StiffnessAssembler(self.space, partial(material.stress_change, H), 2 * degree)
        band = 2 * degree * (degree * len(model.grid.across) + 2)
        self.solver = SymmetricSolver(self._tangent.matrix, self.held, band)

    def linearise(self, damping: float = 0.0) -> Array | None:
        """Factor the tangent at u. Return the tangent times `push`, or None if it is singular."""
        self._tangent()
        coupling = self.solver.multiply(self.push)
        return coupling if self.solver.factor(damping) else None
