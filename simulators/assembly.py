"""Assembly of vectors and stiffness matrices, the same on one rank or many.

A vector is a plain array of this rank's own unknowns; ghosts appear only inside this module.
"""

from collections.abc import Callable
from typing import Any

import basix
import numpy as np
import ufl
from dolfinx import fem, la
from mpi4py import MPI
from numpy.typing import NDArray
from petsc4py import PETSc

type Array = NDArray[np.float64]

_JIT_OPTIONS = {"cffi_extra_compile_args": ["-O3", "-g0"]}
# A variable's label is in the compiled code's name: with a new one, every mesh would compile anew.
_LABEL = ufl.classes.Label(10**9)


def compile_form(form: Any) -> Any:
    return fem.form(form, jit_options=_JIT_OPTIONS)


def owned_size(space: Any) -> int:
    return int(space.dofmap.index_map.size_local * space.dofmap.index_map_bs)


def assign(function: Any, values: Array) -> None:
    function.x.array[: values.size] = values
    function.x.scatter_forward()


class VectorAssembler:
    """A linear form, compiled, that gives its vector when called."""

    def __init__(self, form: Any) -> None:
        self._form = compile_form(form)
        self._vector = fem.create_vector(self._form.function_spaces[0])
        self._size = owned_size(self._form.function_spaces[0])

    def __call__(self) -> Array:
        self._vector.array[:] = 0.0
        fem.assemble_vector(self._vector.array, self._form)
        self._vector.scatter_reverse(la.InsertMode.add)
        return np.array(self._vector.array[: self._size])


class StiffnessAssembler:
    """The matrix of the integral of flux(grad trial) : grad test, for a linear `flux`.

    Pulled back to the reference cell, the basis gradients are the same in every cell, so all the
    cell matrices are one product of the moduli with a fixed table. With PETSc's assembly by
    coordinates, that is several times as fast as a compiled bilinear form.
    """

    def __init__(self, space: Any, flux: Callable[[Any], Any], quadrature_degree: int) -> None:
        self._mesh = mesh = space.mesh
        self._cells = np.arange(mesh.topology.index_map(mesh.topology.dim).size_local, dtype=np.int32)
        size = space.dofmap.index_map_bs
        points, weights = basix.make_quadrature(mesh.basix_cell(), quadrature_degree)
        self._moduli = fem.Expression(_reference_moduli(mesh, flux, size), points, jit_options=_JIT_OPTIONS)
        slopes = space.element.basix_element.tabulate(1, points)[1:, :, :, 0]
        table = np.einsum("q,kqa,lqb->qklab", weights, slopes, slopes)
        self._table = table.reshape(-1, slopes.shape[-1] ** 2)

        nodes = space.dofmap.list[self._cells]
        nodes = space.dofmap.index_map.local_to_global(nodes.ravel()).reshape(nodes.shape)
        unknowns = (size * nodes[:, None, :] + np.arange(size)[:, None]).astype(PETSc.IntType)
        rows, columns = np.broadcast_arrays(unknowns[:, :, None, :, None], unknowns[:, None, :, None, :])
        # PETSc frees a parallel matrix only when its communicator is cleaned, as a worker's is.
        is_world = mesh.comm.Compare(MPI.COMM_WORLD) in (MPI.IDENT, MPI.CONGRUENT)
        self.matrix: Any = PETSc.Mat().create(MPI.COMM_WORLD if is_world else mesh.comm)
        self.matrix.setSizes([(owned_size(space), None)] * 2)
        self.matrix.setType("aij")
        self.matrix.setPreallocationCOO(rows.flatten(), columns.flatten())

    def __call__(self) -> None:
        moduli = self._moduli.eval(self._mesh, self._cells)  # cell, point, i, j, k, m
        entries = np.moveaxis(moduli, 1, 3).reshape(-1, len(self._table)) @ self._table
        self.matrix.setValuesCOO(entries.ravel(), PETSc.InsertMode.INSERT_VALUES)


def _reference_moduli(mesh: Any, flux: Callable[[Any], Any], size: int) -> Any:
    """Entry (i, j, k, m) couples test component i along axis k with trial component j along m."""
    inverse, volume = ufl.JacobianInverse(mesh), abs(ufl.JacobianDeterminant(mesh))
    # The flux is linear, so it does not matter where it is differentiated.
    gradient = ufl.classes.Variable(ufl.as_tensor([ufl.SpatialCoordinate(mesh)] * size), _LABEL)
    moduli = ufl.diff(flux(gradient), gradient)
    i, j, k, m, x, y = ufl.indices(6)
    return ufl.as_tensor(volume * moduli[i, x, j, y] * inverse[k, x] * inverse[m, y], (i, j, k, m))
