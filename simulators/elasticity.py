"""Plane-strain neo-Hookean elasticity with a residual stress, in the reference configuration."""

from dataclasses import dataclass
from typing import Any

import ufl

type Expr = Any  # a UFL expression or a constant


def lame_constants(youngs_modulus: float, poissons_ratio: float) -> tuple[float, float]:
    """Return (mu, lambda)."""
    mu = youngs_modulus / (2 * (1 + poissons_ratio))
    return mu, 2 * mu * poissons_ratio / (1 - 2 * poissons_ratio)


@dataclass(frozen=True)
class NeoHookean:
    """Cauchy stress T = (mu (F F' - I) + lambda ln J I) / J + Sr I (SAND2006-6286, 2.5 and 2.6).

    Every method takes the displacement gradient H = F - I. The law has an energy, so its tangent
    is symmetric.
    """

    mu: Expr
    lam: Expr
    residual_stress: Expr

    def stress(self, H: Expr) -> Expr:
        """The first Piola-Kirchhoff stress J T F^-T."""
        F = ufl.Identity(2) + H
        return self.mu * F + self._pressure(ufl.det(F)) * ufl.cofac(F)

    def stress_change(self, H: Expr, dH: Expr) -> Expr:
        """The derivative of `stress` in the direction dH."""
        F = ufl.Identity(2) + H
        J = ufl.det(F)
        stiffness = (self.lam * (1 - ufl.ln(J)) + self.mu) / J**2
        dJ = ufl.inner(ufl.cofac(F), dH)
        return self.mu * dH + self._pressure(J) * ufl.cofac(dH) + stiffness * dJ * ufl.cofac(F)

    def von_mises(self, H: Expr) -> Expr:
        """The von Mises measure of T, with its out-of-plane component."""
        F = ufl.Identity(2) + H
        B = F * F.T
        normal = (B[0, 0] - B[1, 1]) ** 2 + (B[0, 0] - 1) ** 2 + (B[1, 1] - 1) ** 2
        return self.mu / ufl.det(F) * ufl.sqrt(normal / 2 + 3 * B[0, 1] ** 2)

    def shape_stress(self, H: Expr, Z: Expr) -> Expr:
        """S such that moving the mesh by V changes the integral of stress(H) : Z by S : grad V.

        H and Z are gradients of fields whose nodal values travel with the mesh.
        """
        P = self.stress(H)
        return ufl.inner(P, Z) * ufl.Identity(2) - H.T * self.stress_change(H, Z) - Z.T * P

    def _pressure(self, J: Expr) -> Expr:
        return (self.lam * ufl.ln(J) - self.mu) / J + self.residual_stress
