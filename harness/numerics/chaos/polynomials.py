"""The polynomials that are orthonormal under one distribution."""

from dataclasses import dataclass

import numpy as np

from harness.arrays import Array
from harness.numerics.probability.discrete import Discrete
from harness.numerics.probability.marginals import Marginal, Normal, ScipyMarginal

MOST_DEGREE = 40


@dataclass(frozen=True)
class Polynomials:
    """The recurrence b[k] ψ[k+1] = (t − a[k]) ψ[k] − b[k−1] ψ[k−1], from ψ[0] = 1."""

    a: Array
    b: Array

    @property
    def most_degree(self) -> int:
        return len(self.b)

    def table(self, t: Array, degree: int) -> Array:
        """ψ[0] to ψ[degree], as (degree + 1, points)."""
        table = np.ones((degree + 1, len(t)))
        for k in range(degree):
            before = self.b[k - 1] * table[k - 1] if k else 0.0
            table[k + 1] = ((t - self.a[k]) * table[k] - before) / self.b[k]
        return table

    def gauss_rule(self, degree: int) -> tuple[Array, Array]:
        """The degree + 1 nodes and weights, from the eigenvalues of the Jacobi matrix (Golub and Welsch)."""
        jacobi = np.diag(self.a[: degree + 1] - self.a[0]) + np.diag(self.b[:degree], -1)
        # Without its round-off, the middle node of a symmetric law is one run for all odd rules.
        offsets = np.linalg.eigvalsh(jacobi)
        nodes = self.a[0] + np.where(np.abs(offsets) < 1e-12 * self.b[0], 0.0, offsets)
        return nodes, 1 / (self.table(nodes, degree) ** 2).sum(axis=0)


def orthonormal_polynomials(law: Marginal) -> Polynomials:
    """The Wiener-Askey family of the law if it has one, and else those computed from the law itself."""
    if isinstance(law, Normal):
        return _standardised(law, np.zeros(MOST_DEGREE + 1), np.arange(1.0, MOST_DEGREE + 1))  # Hermite
    if isinstance(law, Discrete):  # Charlier, Krawtchouk, Meixner and Hahn come out of this
        return polynomials_of_masses(law.values, law.masses)
    name = family_name(law)
    if name in ("expon", "gamma"):
        return _laguerre(law)
    if name in ("uniform", "beta"):
        return _jacobi(law)
    z = np.linspace(-20, 20, 8001)
    return polynomials_of_masses(law.from_normal(z), np.exp(-(z**2) / 2))


def family_name(law: Marginal) -> str:
    """SciPy's name for it, if any."""
    return str(law.law.dist.name) if isinstance(law, ScipyMarginal) else ""


def _laguerre(law: Marginal) -> Polynomials:
    shape = ((law.mean - law.support[0]) / law.std) ** 2
    k = np.arange(MOST_DEGREE + 1.0)
    return _standardised(law, 2 * k + shape, k[1:] * (k[1:] + shape - 1))


def _jacobi(law: Marginal) -> Polynomials:
    """For the weight (1 − t)^alpha (1 + t)^beta. Legendre's have both exponents zero."""
    lower, upper = law.support
    share = (law.mean - lower) / (upper - lower)
    total = share * (1 - share) * ((upper - lower) / law.std) ** 2 - 1
    alpha, beta = (
        (0.0, 0.0) if family_name(law) == "uniform" else ((1 - share) * total - 1, share * total - 1)
    )
    k = np.arange(1.0, MOST_DEGREE + 1)
    s = 2 * k + alpha + beta
    centres = np.append((beta - alpha) / (alpha + beta + 2), (beta**2 - alpha**2) / (s * (s + 2)))
    ratio = np.append(1.0, (k[1:] + alpha + beta) / (s[1:] - 1))  # its first is 0/0 for the arcsine law
    return _standardised(law, centres, 4 * k * (k + alpha) * (k + beta) * ratio / (s**2 * (s + 1)))


def _standardised(law: Marginal, centres: Array, squares: Array) -> Polynomials:
    """Shift and scale a textbook recurrence to the law's mean and deviation."""
    scale = law.std / np.sqrt(squares[0])
    return Polynomials(law.mean + scale * (centres - centres[0]), scale * np.sqrt(squares))


def polynomials_of_masses(points: Array, masses: Array, degree: int = MOST_DEGREE) -> Polynomials:
    """Stieltjes's procedure in Lanczos's form, with full reorthogonalisation."""
    masses = masses / masses.sum()
    mean = masses @ points
    offsets, vectors = points - mean, np.sqrt(masses)[None]
    a = [0.0]
    b: list[float] = []
    while len(b) < min(degree, len(points) - 1):
        vector = offsets * vectors[-1]
        for _ in range(2):
            vector -= vectors.T @ (vectors @ vector)
        b.append(float(np.linalg.norm(vector)))
        vectors = np.vstack([vectors, vector / b[-1]])
        a.append(float(offsets @ vectors[-1] ** 2))
    return Polynomials(mean + np.array(a), np.array(b))
