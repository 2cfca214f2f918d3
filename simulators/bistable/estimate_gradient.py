"""The derivatives of a landmark's error estimate, so that a corrected value has its own gradient.

The estimate E depends on a parameter directly, through the equilibrium R(u) = 0, through the
adjoint K(u) z = 0, and through the travel at which the landmark lies. With multipliers a and b for
the two equations, all its derivatives at fixed travel are those of E + K(z, b) + R . a.
"""

from dataclasses import replace

import numpy as np
import ufl
from dolfinx import fem

from ..assembly import Array, VectorAssembler, assign, compile_form
from ..errors import SimulationError
from .equilibrium import State
from .estimate import ForceEstimator
from .model import LegModel


class EstimateGradient:
    """Each method needs the estimator's last `indicators` to have been those of its `state`."""

    def __init__(self, model: LegModel, estimator: ForceEstimator) -> None:
        self._model, self._estimator = model, estimator
        field = model.field
        self._a, self._b = fem.Function(field.space), fem.Function(field.space)
        residual_stress = ufl.variable(model.material.residual_stress)
        material, H = replace(model.material, residual_stress=residual_stress), ufl.grad(field.u)
        estimate = estimator.lagrangian(material)
        tangent = ufl.inner(material.stress_change(H, ufl.grad(field.z)), ufl.grad(self._b)) * field.dx
        whole = estimate + tangent + ufl.inner(material.stress(H), ufl.grad(self._a)) * field.dx

        self._by_u = VectorAssembler(ufl.derivative(estimate, field.u))
        self._by_z = VectorAssembler(ufl.derivative(estimate, field.z))
        self._tangent_by_u = VectorAssembler(ufl.derivative(tangent, field.u))
        motion = ufl.TestFunction(model.motions)
        self._by_node = VectorAssembler(ufl.derivative(whole, ufl.SpatialCoordinate(model.mesh), motion))
        self._by_stress = compile_form(ufl.diff(whole, residual_stress))

    def at_turn(self, state: State) -> dict[str, float]:
        """Of E at a peak or a valley, which moves so that the slope S stays zero."""
        return self._differentiate(state, None)[0]

    def at_zero(self, state: State, estimate: float) -> dict[str, float]:
        """Of -E / S at a zero of the force, where E is `estimate`."""
        gradient, rate = self._differentiate(state, -estimate / state.slope)
        force = self._model.force_gradient(state.u, state.z)
        return {name: (rate * force[name] / state.slope - gradient[name]) / state.slope for name in gradient}

    def _differentiate(self, state: State, share: float | None) -> tuple[dict[str, float], float]:
        """E + share S, in the parameters and in the travel. With no share, one that makes the latter zero."""
        model, field, z = self._model, self._model.field, state.z
        self._estimator.set_multipliers()
        if field.linearise() is None:
            raise SimulationError("cannot differentiate the error estimate: the adjoint problem is singular")
        by_u, by_z, slope_by_u = self._by_u(), self._by_z(), self._bend(z)
        # Along the travel u moves by z, and z by -K^-1 slope_by_u.
        b = -field.solver.solve(by_z)
        estimate_rate, slope_rate = model.dot(by_u, z) + model.dot(b, slope_by_u), model.dot(slope_by_u, z)
        share = -estimate_rate / slope_rate if share is None else share
        # S = K(z, z) is stationary in z, so it joins the term of the multiplier b.
        assign(self._a, -field.solver.solve(by_u + self._bend(b + share * z)))
        by_stress = float(np.real(fem.assemble_scalar(self._by_stress)))
        return model.in_parameters(self._by_node(), by_stress), estimate_rate + share * slope_rate

    def _bend(self, b: Array) -> Array:
        """The derivative of K(z, b) in u."""
        assign(self._b, b)
        return self._tangent_by_u()
