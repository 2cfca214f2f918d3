"""Sets of multi-indices, as arrays (terms, variables)."""

from collections.abc import Sequence
from math import inf

import numpy as np

from harness.arrays import Indices


def simplex(degrees: Sequence[int], most: float = inf) -> Indices | None:
    """Every k with Σ k[i] / degrees[i] ≤ 1: the total degree, if they are equal. None if over `most`."""
    terms, used = np.zeros((1, 0), dtype=np.intp), np.zeros(1)
    for degree in degrees:
        shares = used[:, None] + np.arange(degree + 1) / max(degree, 1)
        rows, last = np.nonzero(shares <= 1 + 1e-9)
        if len(rows) > most:
            return None
        terms, used = np.column_stack([terms[rows], last]), shares[rows, last]
    return terms


def box(degrees: Sequence[int] | Indices) -> Indices:
    """Every k with k[i] ≤ degrees[i], the last variable running fastest."""
    terms = np.zeros((1, 0), dtype=np.intp)
    for degree in degrees:
        last = np.tile(np.arange(degree + 1), len(terms))
        terms = np.column_stack([np.repeat(terms, degree + 1, axis=0), last])
    return terms


def union(sets: Sequence[Indices]) -> tuple[Indices, list[Indices]]:
    """The distinct terms, the constant first, and where the terms of each set are among them."""
    stacked = np.vstack(sets)
    # Big-endian bytes sort as the rows do, and far faster.
    labels = np.ascontiguousarray(stacked, dtype=">u2").view(f"V{2 * stacked.shape[1]}").ravel()
    _, first, places = np.unique(labels, return_index=True, return_inverse=True)
    return stacked[first], np.split(places, np.cumsum([len(terms) for terms in sets])[:-1])


def neighbours(terms: Indices, limits: Indices) -> Indices:
    """The terms, and those within two degrees in one variable: an even or odd function skips every other."""
    steps = np.vstack([step * np.eye(terms.shape[1], dtype=np.intp) for step in (1, 2, -1)])
    moved = np.vstack([terms, (terms[:, None] + steps).reshape(-1, terms.shape[1])])
    return moved[((moved >= 0) & (moved <= limits)).all(axis=1)]
