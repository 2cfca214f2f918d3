"""The polynomials that are orthonormal under one distribution."""

from dataclasses import dataclass

import numpy as np

from harness.arrays import Array
from harness.numerics.probability.discrete import Discrete
from harness.numerics.probability.marginals import Marginal, Normal, ScipyMarginal

MAX_DEGREE = 40


@dataclass(frozen=True)
class Polynomials:
    """An orthonormal family, by its three-term recurrence from ψ[0] = 1.

    b[k] ψ[k+1] = (t − a[k]) ψ[k] − b[k−1] ψ[k−1]
    """

    a: Array
    b: Array

    @property
    def max_degree(self) -> int:
        """The highest degree that the recurrence reaches."""
        return len(self.b)

    def table(self, t: Array, degree: int) -> Array:
        """Evaluate ψ[0] to ψ[degree] at the points t (n,), as (degree + 1, n)."""
        table = np.ones((degree + 1, len(t)))
        for k in range(degree):
            before = self.b[k - 1] * table[k - 1] if k else 0.0
            table[k + 1] = ((t - self.a[k]) * table[k] - before) / self.b[k]
        return table

    def gauss_rule(self, degree: int) -> tuple[Array, Array]:
        """Return the degree + 1 Gauss nodes and their weights (Golub and Welsch)."""
        jacobi = np.diag(self.a[: degree + 1] - self.a[0]) + np.diag(self.b[:degree], -1)
        # Without its round-off, the middle node of a symmetric distribution is one run for all odd rules.
        offsets = np.linalg.eigvalsh(jacobi)
        nodes = self.a[0] + np.where(np.abs(offsets) < 1e-12 * self.b[0], 0.0, offsets)
        return nodes, 1 / (self.table(nodes, degree) ** 2).sum(axis=0)


def orthonormal_polynomials(marginal: Marginal) -> Polynomials:
    """Return the polynomials that are orthonormal under a distribution.

    They are its Wiener-Askey family if it has one, and otherwise computed numerically.
    """
    if isinstance(marginal, Normal):
        return _standardised(marginal, np.zeros(MAX_DEGREE + 1), np.arange(1.0, MAX_DEGREE + 1))  # Hermite
    if isinstance(marginal, Discrete):  # Charlier, Krawtchouk, Meixner and Hahn come out of this
        return discrete_polynomials(marginal.values, marginal.masses)
    name = family_name(marginal)
    if name in ("expon", "gamma"):
        return _laguerre(marginal)
    if name in ("uniform", "beta"):
        return _jacobi(marginal)
    z = np.linspace(-20, 20, 8001)
    return discrete_polynomials(marginal.from_normal(z), np.exp(-(z**2) / 2))


def family_name(marginal: Marginal) -> str:
    """Return SciPy's name of the distribution, or an empty string."""
    return str(marginal.law.dist.name) if isinstance(marginal, ScipyMarginal) else ""


def _laguerre(marginal: Marginal) -> Polynomials:
    shape = ((marginal.mean - marginal.support[0]) / marginal.std) ** 2
    k = np.arange(MAX_DEGREE + 1.0)
    return _standardised(marginal, 2 * k + shape, k[1:] * (k[1:] + shape - 1))


def _jacobi(marginal: Marginal) -> Polynomials:
    """Return Jacobi polynomials, for the weight (1 − t)^alpha (1 + t)^beta. Legendre's have zero for both."""
    lower, upper = marginal.support
    fraction = (marginal.mean - lower) / (upper - lower)
    total = fraction * (1 - fraction) * ((upper - lower) / marginal.std) ** 2 - 1
    alpha, beta = (
        (0.0, 0.0)
        if family_name(marginal) == "uniform"
        else ((1 - fraction) * total - 1, fraction * total - 1)
    )
    k = np.arange(1.0, MAX_DEGREE + 1)
    s = 2 * k + alpha + beta
    centres = np.append((beta - alpha) / (alpha + beta + 2), (beta**2 - alpha**2) / (s * (s + 2)))
    ratio = np.append(1.0, (k[1:] + alpha + beta) / (s[1:] - 1))  # 0/0 at k = 1 for the arcsine
    return _standardised(marginal, centres, 4 * k * (k + alpha) * (k + beta) * ratio / (s**2 * (s + 1)))


def _standardised(marginal: Marginal, centres: Array, squares: Array) -> Polynomials:
    """Shift and scale a textbook recurrence to the distribution's mean and standard deviation."""
    scale = marginal.std / np.sqrt(squares[0])
    return Polynomials(marginal.mean + scale * (centres - centres[0]), scale * np.sqrt(squares))


def discrete_polynomials(points: Array, masses: Array, degree: int = MAX_DEGREE) -> Polynomials:
    """Return the polynomials, up to `degree`, that are orthonormal under `masses` (n,) at `points` (n,).

    This is Stieltjes's procedure in Lanczos's form, with full reorthogonalisation.
    """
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
