"""The Karhunen-Loève expansion of a standard normal field on scattered points.

    z(x) = Σ_k √λ_k φ_k(x) ξ_k,    with    ∫ ρ(x, y) φ_k(y) dy = λ_k φ_k(x)

The ξ_k are independent standard normals, and the domain has the measure one, so that the λ_k sum to one.
The integral is a weighted sum over m quadrature nodes (Nyström's method). With few points these are the
nodes. With n points in the many thousands the nodes are the centres of clusters, and each point is kriged
from its nearest nodes, so that no (n, n) or (n, terms) matrix is ever formed.
"""

from collections.abc import Callable
from dataclasses import dataclass
from math import sqrt
from typing import Any

import numpy as np
from scipy import special

from harness.arrays import Array, Indices
from harness.errors import InputError
from harness.numerics.probability.point_weights import cluster_centres, quadrature_weights

type Correlation = Callable[[Array], Array]  # of distances in correlation lengths

_LEVELS = (10, 11, 12)  # 2**level nodes; the eigenproblem takes eight times as long with each
_KRIGING_LOSS = 0.3  # more nodes are taken if kriging loses more than this of the variance that may be lost
_KRIGING_NODES = 12
_NUGGET = 1e-7  # keeps the kriging of a very smooth field well conditioned
_CHUNK = 8192  # points
_DEGENERATE = 1e-6  # eigenvalues with a smaller relative gap are one multiple eigenvalue
_NEGLIGIBLE = 1e-8  # an eigenvalue whose eigenvector would be mostly round-off
_FLAT = 1e-9  # correlation lengths; an axis of less extent holds only round-off
_QUANTUM = 2.0**-20  # modes are rounded to it, so that the last bits of LAPACK do not reach a cache key


def exponential(r: Array) -> Array:
    """Return exp(-r)."""
    return np.exp(-r)


def gaussian(r: Array) -> Array:
    """Return exp(-r²)."""
    return np.exp(-(r**2))


def matern(r: Array, smoothness: float) -> Array:
    """Return Matérn's correlation of √(2ν) r, which is the exponential one for the smoothness ν = 1/2."""
    s = sqrt(2 * smoothness) * r
    if polynomial := {0.5: (1,), 1.5: (1, 1), 2.5: (1 / 3, 1, 1)}.get(smoothness):
        return np.asarray(np.polyval(polynomial, s) * np.exp(-s))
    s = np.maximum(s, 1e-12)
    return np.asarray(2 * (s / 2) ** smoothness * special.kv(smoothness, s) / special.gamma(smoothness))


@dataclass(frozen=True, eq=False)
class KarhunenLoeve:
    """A truncated expansion at n points. `expand_field` makes one."""

    eigenvalues: Array  # (terms,), falling
    variance_fraction: float  # that the terms hold, averaged over the domain
    least_variance_fraction: float  # at the point where they hold least
    modes: Array  # (terms, m): √λ φ at the nodes
    interpolation: Any  # sparse (n, m), from the nodes to the points
    # Term k at point i is multiplied by 1 + restoration[i] * emphasis[k], which makes up the lost variance.
    restoration: Array  # (n,)
    emphasis: Array  # (terms,)

    def realise(self, coefficients: Array) -> Array:
        """Return the field (n,) for one set of standard normal coefficients (terms,)."""
        # Not a matrix product: the round-off of BLAS depends on the processor and on its threads.
        terms = self.modes * coefficients[:, None]
        plain, emphasised = terms.sum(axis=0), (terms * self.emphasis[:, None]).sum(axis=0)
        return np.asarray(self.interpolation @ plain + self.restoration * (self.interpolation @ emphasised))


def expand_field(
    points: Array,
    correlation: Correlation,
    *,
    variance: float = 0.95,
    terms: int | None = None,
    restore_variance: bool = True,
) -> KarhunenLoeve:
    """Return the truncated expansion. It does not depend on the order of the points.

    Args:
        points: (n, d), in correlation lengths along each axis. They may repeat.
        correlation: Of the distance between two points.
        variance: The least fraction of the variance that the terms hold.
        terms: Their number, in place of `variance`. The terms of a multiple eigenvalue stay together.
        restore_variance: Give every point the variance one. What truncation loses is of short wavelength,
            so it goes to the last terms: scaling all alike would inflate the variance of averages.
    """
    varying = np.ptp(points, axis=0) > _FLAT
    distinct, position = np.unique(
        points[:, varying] if varying.any() else 0 * points, axis=0, return_inverse=True
    )
    weights = quadrature_weights(distinct)
    nodes, node_weights, neighbours, kriging = _choose_nodes(distinct, weights, correlation, 1 - variance)
    eigenvalues, vectors = _eigenpairs(nodes, node_weights, correlation)
    interpolation = _sparse_rows(neighbours, kriging, len(nodes))

    gram = interpolation.T @ interpolation.multiply(weights[:, None])
    at_nodes = vectors * np.sqrt(eigenvalues) / np.sqrt(node_weights)[:, None]
    fractions = np.cumsum(np.einsum("mk,mk->k", at_nodes, gram @ at_nodes))
    ends = _eigenspace_ends(eigenvalues)
    count = _number_of_terms(fractions, ends, variance, terms)
    eigenvalues, modes = eigenvalues[:count], _rounded(_canonical(at_nodes, vectors, ends[ends <= count]).T)

    emphasis = _rounded((eigenvalues[-1] / eigenvalues) ** 2)
    held, mixed, emphasised = (
        _at_points((modes.T * emphasis**power) @ modes, neighbours, kriging) for power in range(3)
    )
    restoration = np.zeros(len(distinct))
    if restore_variance:
        # The positive root t of held + 2 t mixed + t² emphasised = 1.
        lost = np.maximum(1 - held, 0)
        np.divide(lost, mixed + np.sqrt(mixed**2 + lost * emphasised), out=restoration, where=mixed > 0)
    rows = position.ravel()
    return KarhunenLoeve(
        eigenvalues,
        min(float(fractions[count - 1]), 1.0),
        min(float(held.min()), 1.0),
        np.ascontiguousarray(modes),
        interpolation[rows],
        _rounded(restoration)[rows],
        emphasis,
    )


def _choose_nodes(
    points: Array, weights: Array, correlation: Correlation, allowed_loss: float
) -> tuple[Array, Array, Indices, Array]:
    """Return the nodes, their weights, and each point's nearest nodes (n, k) with their kriging weights."""
    for level in _LEVELS:
        if len(points) <= 2**level:
            return points, weights, np.arange(len(points))[:, None], np.ones((len(points), 1))
        nodes, node_weights = cluster_centres(points, weights, level)
        neighbours, kriging, variances = _krige(points, nodes, correlation)
        if weights @ variances <= _KRIGING_LOSS * allowed_loss:
            break
    return nodes, node_weights, neighbours, kriging


def _krige(points: Array, nodes: Array, correlation: Correlation) -> tuple[Indices, Array, Array]:
    """Return each point's nearest nodes (n, k), their simple kriging weights, and the kriging variance."""
    from scipy.spatial import KDTree

    distances, neighbours = KDTree(nodes).query(points, list(range(1, min(_KRIGING_NODES, len(nodes)) + 1)))
    among_nodes, to_nodes = _correlation_matrix(nodes, correlation), correlation(distances)
    among_nodes[np.diag_indices(len(nodes))] += _NUGGET
    kriging = np.empty_like(to_nodes)
    for rows in _chunks(len(points)):
        local = among_nodes[neighbours[rows, :, None], neighbours[rows, None, :]]
        kriging[rows] = np.linalg.solve(local, to_nodes[rows, :, None])[..., 0]
    return neighbours, kriging, 1 - np.einsum("nk,nk->n", kriging, to_nodes)


def _eigenpairs(nodes: Array, weights: Array, correlation: Correlation) -> tuple[Array, Array]:
    """Return the falling eigenvalues (k,) and orthonormal eigenvectors (m, k) of √W ρ √W."""
    from scipy.linalg import eigh

    matrix, roots = _correlation_matrix(nodes, correlation), np.sqrt(weights)
    matrix *= roots
    matrix *= roots[:, None]
    eigenvalues, vectors = eigh(matrix.T, overwrite_a=True, driver="evd")
    kept = np.flatnonzero(eigenvalues > _NEGLIGIBLE)[::-1]
    return eigenvalues[kept], vectors[:, kept]


def _eigenspace_ends(eigenvalues: Array) -> Indices:
    """Return the numbers of terms at which the expansion may end: never within a multiple eigenvalue."""
    return np.flatnonzero(-np.diff(eigenvalues, append=0) > _DEGENERATE * eigenvalues) + 1


def _number_of_terms(fractions: Array, ends: Indices, variance: float, terms: int | None) -> int:
    if terms is not None:
        return int(ends[ends >= min(terms, ends[-1])][0])
    enough = ends[fractions[ends - 1] >= variance - len(fractions) * _NEGLIGIBLE - 1e-6]
    if not len(enough):
        raise InputError(
            f"{len(fractions):,} terms hold only {fractions[-1]:.1%} of the variance: the field is too rough "
            "for so large a domain. Check that the length is in the units of the points. Otherwise choose a "
            "smoother correlation, or give a lower 'variance' or a number of 'terms'."
        )
    return int(enough[0])


def _canonical(modes: Array, vectors: Array, ends: Indices) -> Array:
    """Return the modes (m, terms) with signs, and bases of multiple eigenvalues, that no solver chooses.

    Each basis is the Gram-Schmidt one of fixed vectors, projected on the eigenspace.
    """
    fixed = np.random.default_rng(0).random((np.diff(ends, prepend=0).max(), len(vectors)))
    blocks = []
    for start, end in zip([0, *ends], ends, strict=False):
        rotation, triangle = np.linalg.qr((fixed[: end - start] @ vectors[:, start:end]).T)
        blocks.append(modes[:, start:end] @ (rotation * np.sign(np.diag(triangle))))
    return np.hstack(blocks)


def _at_points(covariance: Array, neighbours: Indices, kriging: Array) -> Array:
    """Return the variance (n,) at the points of a field with this covariance (m, m) at the nodes."""
    variances = np.empty(len(kriging))
    for rows in _chunks(len(kriging)):
        local = covariance[neighbours[rows, :, None], neighbours[rows, None, :]]
        variances[rows] = np.einsum("ni,nij,nj->n", kriging[rows], local, kriging[rows])
    return variances


def _correlation_matrix(nodes: Array, correlation: Correlation) -> Array:
    from scipy.spatial.distance import cdist

    return correlation(cdist(nodes, nodes))


def _sparse_rows(columns: Indices, entries: Array, width: int) -> Any:
    from scipy.sparse import csr_array

    starts = np.arange(len(columns) + 1) * columns.shape[1]
    return csr_array((entries.ravel(), columns.ravel(), starts), shape=(len(columns), width), copy=True)


def _chunks(count: int) -> list[slice]:
    return [slice(start, start + _CHUNK) for start in range(0, count, _CHUNK)]


def _rounded(values: Array) -> Array:
    return np.round(values / _QUANTUM) * _QUANTUM
