"""Gradient recovery by least-squares fits over patches of cells (SAND2006-6286, section 2.2.3)."""

from typing import Any

import basix
import numpy as np
import ufl
from dolfinx import fem, la

_TERMS = 4  # 1, x, y, xy


class GradientRecovery:
    """A continuous, piecewise linear gradient of a vector field on a plane mesh.

    `update` fits a bilinear polynomial to the field's gradient at the Gauss points of the cells
    around each vertex, and stores its value at that vertex in `gradient`.
    """

    def __init__(self, field: Any) -> None:
        self._mesh = mesh = field.function_space.mesh
        space = fem.functionspace(mesh, ("Lagrange", 1, (2, 2)))
        self.gradient = fem.Function(space)
        points, _ = basix.make_quadrature(mesh.basix_cell(), 2)
        x, G = ufl.SpatialCoordinate(mesh), ufl.grad(field)
        self._samples = fem.Expression(
            ufl.as_vector([x[0], x[1], G[0, 0], G[0, 1], G[1, 0], G[1, 1]]), points
        )
        self._cells = np.arange(mesh.topology.index_map(2).size_local, dtype=np.int32)
        # Each vertex's normal equations: four columns of matrix, then four right-hand sides.
        self._equations = la.vector(space.dofmap.index_map, _TERMS * 2 * _TERMS)

    def update(self) -> None:
        space = self.gradient.function_space
        vertices = space.dofmap.list[self._cells]
        samples = self._samples.eval(self._mesh, self._cells)[:, None]
        offset = samples[..., :2] - space.tabulate_dof_coordinates()[vertices, None, :2]
        x, y = offset[..., 0], offset[..., 1]
        basis = np.stack([np.ones_like(x), x, y, x * y], axis=-1)
        columns = np.concatenate([basis, np.broadcast_to(samples[..., 2:], basis.shape)], axis=-1)

        equations = self._equations.array.reshape(-1, _TERMS, 2 * _TERMS)
        equations[:] = 0.0
        np.add.at(equations, vertices, basis.swapaxes(-1, -2) @ columns)
        self._equations.scatter_reverse(la.InsertMode.add)

        owned = equations[: space.dofmap.index_map.size_local]
        at_vertex = np.linalg.solve(owned[..., :_TERMS], owned[..., _TERMS:])[:, 0]
        self.gradient.x.array[: at_vertex.size] = at_vertex.ravel()
        self.gradient.x.scatter_forward()
