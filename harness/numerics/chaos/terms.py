"""Multi-index sets of a polynomial basis, as integer arrays (terms, variables)."""

from collections.abc import Sequence
from math import inf

import numpy as np

from harness.arrays import Indices


def total_degree_set(degrees: Sequence[int], max_terms: float = inf) -> Indices | None:
    """Return every multi-index k with Σ k[i] / degrees[i] ≤ 1, or None if there are over `max_terms`.

    With equal degrees this is the usual total-degree basis.
    """
    terms, used = np.zeros((1, 0), dtype=np.intp), np.zeros(1)
    for degree in degrees:
        fractions = used[:, None] + np.arange(degree + 1) / max(degree, 1)
        rows, last = np.nonzero(fractions <= 1 + 1e-9)
        if len(rows) > max_terms:
            return None
        terms, used = np.column_stack([terms[rows], last]), fractions[rows, last]
    return terms


def tensor_set(degrees: Sequence[int] | Indices) -> Indices:
    """Return every multi-index k with k[i] ≤ degrees[i], the last variable running fastest."""
    terms = np.zeros((1, 0), dtype=np.intp)
    for degree in degrees:
        last = np.tile(np.arange(degree + 1), len(terms))
        terms = np.column_stack([np.repeat(terms, degree + 1, axis=0), last])
    return terms


def union(sets: Sequence[Indices]) -> tuple[Indices, list[Indices]]:
    """Return the distinct terms of several sets, the constant first, and each set's rows among them."""
    stacked = np.vstack(sets)
    # Big-endian bytes sort as the rows do, and far faster.
    labels = np.ascontiguousarray(stacked, dtype=">u2").view(f"V{2 * stacked.shape[1]}").ravel()
    _, first, positions = np.unique(labels, return_index=True, return_inverse=True)
    return stacked[first], np.split(positions, np.cumsum([len(terms) for terms in sets])[:-1])


def neighbours(terms: Indices, limits: Indices) -> Indices:
    """Return the terms and their neighbours in one variable, up to the degrees `limits` (variables,).

    Neighbours reach two degrees up, because an even or odd function skips every other degree.
    """
    steps = np.vstack([step * np.eye(terms.shape[1], dtype=np.intp) for step in (1, 2, -1)])
    moved = np.vstack([terms, (terms[:, None] + steps).reshape(-1, terms.shape[1])])
    return moved[((moved >= 0) & (moved <= limits)).all(axis=1)]
