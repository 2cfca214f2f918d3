"""Gradient recovery by least-squares fits over patches of cells (SAND2006-6286, section 2.2.3)."""

from functools import cached_property
from typing import Any

import basix
import basix.ufl
import numpy as np
import ufl
from dolfinx import fem, la
from numpy.polynomial.polynomial import polyvander2d

from .assembly import Array, assign


class GradientRecovery:
    """A continuous gradient, of the field's own degree, of a vector field on plane quadrilaterals.

    `update` fits a polynomial to the field's gradient at the Gauss points of the cells that hold
    each node, and stores its value at that node in `gradient`. The fit is made in the coordinates
    that the mesh has at construction, so it stays one linear map however the mesh moves afterwards.
    """

    def __init__(self, field: Any) -> None:
        self._mesh = mesh = field.function_space.mesh
        self._degree = degree = field.function_space.ufl_element().degree
        space = fem.functionspace(mesh, ("Lagrange", degree, (2, 2)))
        self.gradient = fem.Function(space)
        points, self._gauss_weights = basix.make_quadrature(mesh.basix_cell(), 2 * degree)
        self._samples = fem.Expression(ufl.grad(field), points)
        self._cells = np.arange(mesh.topology.index_map(2).size_local, dtype=np.int32)
        self._nodes = space.dofmap.list[self._cells]
        self._weights = self._fit(space, points)  # cell, node, point

    def update(self) -> None:
        samples = self._samples.eval(self._mesh, self._cells).reshape(len(self._cells), -1, 4)
        _add_by_node(self.gradient.x, self._nodes, self._weights @ samples)

    @cached_property
    def transposed(self) -> Any:
        """A function at the Gauss points, which `transpose` fills."""
        element = basix.ufl.quadrature_element(self._mesh.basix_cell(), (2, 2), degree=2 * self._degree)
        return fem.Function(fem.functionspace(self._mesh, element))

    def transpose(self, by_node: Array) -> None:
        """Make the integral of `transposed` : grad(field) over reference cells `by_node` . `gradient`."""
        spread = fem.Function(self.gradient.function_space)
        assign(spread, by_node)
        at_points = self._weights.swapaxes(1, 2) @ spread.x.array.reshape(-1, 4)[self._nodes]
        places = self.transposed.function_space.dofmap.list[self._cells]
        self.transposed.x.array.reshape(-1, 4)[places] = at_points / self._gauss_weights[:, None]

    def _fit(self, space: Any, points: Any) -> Array:
        """The share of each sample in each node's value."""
        corners = basix.ufl.element("Lagrange", self._mesh.basix_cell(), 1).tabulate(0, points)[0]
        sites = corners @ self._mesh.geometry.x[self._mesh.geometry.dofmaps[0][self._cells], :2]
        offset = sites[:, None] - space.tabulate_dof_coordinates()[self._nodes, None, :2]
        basis = polyvander2d(offset[..., 0], offset[..., 1], [self._degree] * 2)
        terms = basis.shape[-1]
        summed = la.vector(space.dofmap.index_map, terms**2)
        _add_by_node(summed, self._nodes, basis.swapaxes(-1, -2) @ basis)
        normal = summed.array.reshape(-1, terms, terms)
        scale = np.sqrt(np.diagonal(normal, axis1=1, axis2=2))[..., None]
        constant_term = np.eye(terms)[:, :1] / scale
        row = np.linalg.solve(normal / scale / scale.swapaxes(1, 2), constant_term) / scale
        weights: Array = (basis @ row[self._nodes])[..., 0]
        return weights


def _add_by_node(vector: Any, nodes: Any, parts: Array) -> None:
    """Set a vector, ghosts too, to the sum of each cell's block for each of its nodes."""
    blocks = vector.array.reshape(-1, vector.block_size)
    for k, part in enumerate(parts.reshape(nodes.size, -1).T):
        blocks[:, k] = np.bincount(nodes.ravel(), part, len(blocks))
    vector.scatter_reverse(la.InsertMode.add)
    vector.scatter_forward()
