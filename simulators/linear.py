"""Direct solution of a symmetric problem, the same on one rank or many."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from petsc4py import PETSc

from .assembly import Array

# Below this many unknowns, PETSc's own factorisation is up to twice as fast as MUMPS.
_SMALL = 12_000
# In a narrow band the work grows as the unknowns do, and from this many it beats both the others.
_BANDED_FROM = 5_000
_NARROW = 120


class SymmetricSolver:
    """Factors a matrix with some unknowns held, as L D L' so that its inertia is known.

    `band` is the half bandwidth that the matrix of a slender body has when numbered along it.
    """

    def __init__(self, matrix: Any, held: NDArray[np.int32], band: int | None = None) -> None:
        self._held = held
        self._matrix = matrix
        matrix.setOption(PETSc.Mat.Option.KEEP_NONZERO_PATTERN, True)
        self._held_globally = (held + matrix.getOwnershipRange()[0]).astype(PETSc.IntType)
        self._input, self._output = matrix.createVecs()
        self._is_banded = band is not None and band <= _NARROW and matrix.size[0] >= _BANDED_FROM
        is_easy = matrix.comm.size == 1 and (matrix.size[0] < _SMALL or self._is_banded)
        self._uses_mumps = not is_easy and PETSc.Sys.hasExternalPackage("mumps")
        self._solver = self._create_solver()

    def forget(self) -> None:
        """Call it between runs: MUMPS keeps choices that it made from the first matrix's values."""
        if self._uses_mumps:
            self._solver.destroy()
            self._solver = self._create_solver()

    def multiply(self, vector: Array) -> Array:
        """Apply the whole matrix; `factor` then overwrites its held rows."""
        self._input.array_w[:] = vector
        self._matrix.mult(self._input, self._output)
        return np.array(self._output.array_r)

    def factor(self, shift: float = 0.0) -> bool:
        """Factor the free unknowns' matrix plus `shift` I, and say whether that succeeded."""
        if shift:
            self._matrix.shift(shift)
        self._matrix.zeroRowsColumns(self._held_globally)
        self._solver.setFailedReason(0)
        self._solver.setUp()
        return not self._solver.getFailedReason()

    def is_positive_definite(self) -> bool:
        factors = self._solver.getFactorMatrix()
        negative = factors.getMumpsInfog(12) if self._uses_mumps else factors.getInertia()[0]
        return bool(negative == 0)

    def solve(self, load: Array) -> Array:
        """The response to `load`, which is zero at the held unknowns."""
        self._input.array_w[:] = load
        self._input.array_w[self._held] = 0.0
        self._solver.apply(self._input, self._output)
        return np.array(self._output.array_r)

    def _create_solver(self) -> Any:
        solver = PETSc.PC().create(self._matrix.comm)
        solver.setOperators(self._matrix)
        solver.setType("cholesky")
        if self._uses_mumps:
            solver.setFactorSolverType("mumps")
            solver.setFactorSetUpSolverType()
            factors = solver.getFactorMatrix()
            factors.setMumpsIcntl(7, 2)  # approximate minimum fill: fast here, and repeatable
            factors.setMumpsIcntl(13, 1)  # without ScaLAPACK, which would hide negative pivots
            factors.setMumpsIcntl(14, 100)  # room for pivoting, in per cent
        else:
            solver.setFactorOrdering("rcm" if self._is_banded else "qmd")  # or minimum degree
            solver.setFactorShift(PETSc.Mat.FactorShiftType.NONE)
        return solver
