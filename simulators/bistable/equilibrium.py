"""Stable equilibria of the leg at a given travel. Forces are for one leg of unit thickness."""

from dataclasses import dataclass

import numpy as np

from ..assembly import Array, assign
from .model import LegModel

# Newton stops at a correction of this size; see `Equilibrium._accuracy`.
ROUGH = 1e-4
EXACT = 1e-8

_NEWTON_ITERATIONS = 8
_SETTLING_STEPS = 200


@dataclass(frozen=True)
class State:
    """An equilibrium. z = du/d(travel) is also the force's adjoint, as the tangent is symmetric."""

    travel: float
    u: Array
    z: Array
    force: float
    slope: float
    accuracy: float


class Equilibrium:
    """Newton's method under a prescribed travel, which never returns an unstable state."""

    def __init__(self, model: LegModel, scale: float) -> None:
        self.model = model
        self.scale = scale
        self.iterations = 0
        self._field = model.field
        self._nodes = model.field.space.dofmap.index_map.size_global
        length, widths = sum(model.leg.lengths), model.leg.etched_widths
        modulus, slenderness = float(model.material.mu.value), float(widths.min() / length)
        # Rough sizes: the unloaded matrix's lowest eigenvalue, and the strain energy at buckling.
        self._bending_stiffness = 100 * modulus * slenderness**3 / self._nodes
        self._buckling_energy = float(modulus * length * widths.mean() * (3 * slenderness**2) ** 2)

    def size(self, displacement: Array) -> float:
        """The root mean square over the nodes."""
        return float(np.sqrt(self.model.dot(displacement, displacement) / self._nodes))

    def solve(self, travel: float, guess: Array, tolerance: float) -> State | None:
        """The stable equilibrium near `guess`, or None if Newton finds none."""
        return self._newton(travel, guess, tolerance, damping=0.0)

    def settle(self, travel: float, start: Array, lean: Array) -> State | None:
        """Let the leg creep downhill from `start` until it rests, as a damped device would.

        A small sideways nudge, to the side that `lean` favours, starts it off a ridge.
        """
        bump = np.zeros_like(start)
        bump[1::2] = np.sin(np.pi * self._field.along) ** 2
        side = -1.0 if self.model.dot(bump, lean) < -1e-3 * self._nodes else 1.0
        u = start + side * 1e-2 * self.model.leg.etched_widths.min() * bump
        damping = self._bending_stiffness
        for _ in range(_SETTLING_STEPS):
            crept = self._newton(travel, u, ROUGH, damping)
            if crept is None:
                damping *= 3
                continue
            moved, u = self.size(crept.u - u), crept.u
            damping /= 2
            rest = self.solve(travel, u, EXACT) if moved < 1e-2 * self.scale else None
            if rest and self.size(rest.u - u) < 1e-2 * self.scale:
                return rest
        return None

    def _newton(self, travel: float, guess: Array, tolerance: float, damping: float) -> State | None:
        field, solver, dot = self._field, self._field.solver, self.model.dot
        u = guess.copy()
        u[field.held] = travel * field.push[field.held]
        for _ in range(_NEWTON_ITERATIONS):
            self.iterations += 1
            assign(field.u, u)
            residual = field.residual() + damping * (u - guess)
            if not np.isfinite(dot(residual, residual)):
                return None  # a cell has turned inside out
            coupling = field.linearise(damping)
            if coupling is None:
                return None
            correction = solver.solve(residual)
            u -= correction
            if not self.size(correction) < self.scale:
                return None
            accuracy = self._accuracy(correction, residual)
            if accuracy < tolerance:
                if not solver.is_positive_definite():
                    return None
                z = field.push - solver.solve(coupling)
                # Testing with z in place of push cancels Newton's error to first order.
                return State(travel, u, z, dot(z, residual), dot(z, coupling), accuracy)
        return None

    def _accuracy(self, correction: Array, residual: Array) -> float:
        """A correction's size against the travel scale, or a hundredth of its strain against buckling.

        A stretch too small to see can hold as much axial force as buckles the leg, which would
        spoil the slope and the verdict on stability.
        """
        strain = np.sqrt(abs(self.model.dot(correction, residual)) / self._buckling_energy)
        return max(self.size(correction) / self.scale, float(strain) / 100)
