"""Checks that need DOLFINx in the process, on other meshes than the switch's."""

from functools import partial

import numpy as np
import ufl
from dolfinx import fem, mesh
from harness.simulators.assembly import StiffnessAssembler
from harness.simulators.elasticity import NeoHookean
from harness.simulators.linear import SymmetricSolver
from harness.simulators.recovery import GradientRecovery
from mpi4py import MPI

square = mesh.create_unit_square(MPI.COMM_WORLD, 3, 3)
square.geometry.x[:, 0] += 0.1 * np.sin(3 * square.geometry.x[:, 1])
space = fem.functionspace(square, ("Lagrange", 2, (2,)))
u = fem.Function(space)
u.interpolate(lambda x: np.array([0.1 * x[0] * x[1], -0.05 * x[0] ** 2]))
material, H = NeoHookean(2.0, 3.0, -0.1), ufl.grad(u)

F = ufl.Identity(2) + H
J = ufl.det(F)
cauchy = 2.0 / J * (F * F.T - ufl.Identity(2)) + (3.0 * ufl.ln(J) / J - 0.1) * ufl.Identity(2)
work = ufl.inner(J * cauchy * ufl.inv(F).T, ufl.grad(ufl.TestFunction(space))) * ufl.dx(degree=4)
expected = fem.assemble_matrix(fem.form(ufl.derivative(work, u))).to_dense()
tangent = StiffnessAssembler(space, partial(material.stress_change, H), 4)
tangent()
np.testing.assert_allclose(tangent.matrix[:, :], expected, atol=1e-12)
print("tangent")

held = np.arange(10, dtype=np.int32)
lowest = np.linalg.eigvalsh(expected[10:, 10:])[0]
solver = SymmetricSolver(tangent.matrix, held)
for margin in (1e-6, -1e-6):
    tangent()
    assert solver.factor(shift=margin - lowest)
    assert solver.is_positive_definite() == (margin > 0)
print("inertia")

quadrilaterals = mesh.create_unit_square(MPI.COMM_WORLD, 3, 3, mesh.CellType.quadrilateral)
field = fem.Function(fem.functionspace(quadrilaterals, ("Lagrange", 1, (2,))))
field.interpolate(lambda x: np.array([x[0] * x[1], 2 * x[0] - x[1]]))
recovery = GradientRecovery(field)
recovery.update()
x, y, _ = recovery.gradient.function_space.tabulate_dof_coordinates().T
exact = np.column_stack([y, x, np.full_like(x, 2), np.full_like(x, -1)])
np.testing.assert_allclose(recovery.gradient.x.array.reshape(-1, 4), exact, atol=1e-10)

for degree in (1, 2):
    errors = []
    for n in (8, 16):
        plane = mesh.create_unit_square(MPI.COMM_WORLD, n, n, mesh.CellType.quadrilateral)
        wave = fem.Function(fem.functionspace(plane, ("Lagrange", degree, (2,))))
        wave.interpolate(lambda x: np.array([np.sin(3 * x[0]), np.cos(2 * x[1])]))
        recovery = GradientRecovery(wave)
        recovery.update()
        x = ufl.SpatialCoordinate(plane)
        true = ufl.grad(ufl.as_vector([ufl.sin(3 * x[0]), ufl.cos(2 * x[1])]))
        misses = [better - ufl.grad(wave) for better in (recovery.gradient, true)]
        errors.append([fem.assemble_scalar(fem.form(ufl.inner(e, e) * ufl.dx(degree=6))) for e in misses])
    effectivity = np.sqrt(np.divide(*np.transpose(errors)))
    assert abs(effectivity[1] - 1) < min(0.05, abs(effectivity[0] - 1)), effectivity
print("recovery")

out_of_plane = 3.0 * ufl.ln(J) / J - 0.1
deviator = ufl.dev(
    ufl.as_matrix([[cauchy[0, 0], cauchy[0, 1], 0], [cauchy[1, 0], cauchy[1, 1], 0], [0, 0, out_of_plane]])
)
both = ufl.as_vector([material.von_mises(H), ufl.sqrt(1.5 * ufl.inner(deviator, deviator))])
ours, defined = fem.Expression(both, np.array([[0.3, 0.3]])).eval(square, np.arange(18))[:, 0].T
np.testing.assert_allclose(ours, defined, rtol=1e-10)
print("stress")
