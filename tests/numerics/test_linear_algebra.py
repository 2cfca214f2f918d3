"""The jittered Cholesky factor."""

import numpy as np
import pytest

from harness.numerics.linear_algebra import jittered_cholesky


@pytest.mark.parametrize("rank", [1, 3, 8])
def test_the_factor_gives_back_the_matrix_with_the_jitter_that_it_reports(rank):
    root = np.random.default_rng(rank).standard_normal((8, rank))
    matrix = root @ root.T - (rank < 8) * 1e-9 * np.eye(8)
    factor, multiple = jittered_cholesky(matrix, 1e-12, growth=10)
    assert multiple == 1 if rank == 8 else 1e3 <= multiple <= 1e4
    assert factor @ factor.T == pytest.approx(matrix + multiple * 1e-12 * np.eye(8), abs=1e-13)
    assert not np.triu(factor, 1).any()


@pytest.mark.parametrize("entry", [np.nan, np.inf, 1e6])
def test_a_matrix_that_is_no_covariance_is_refused(entry):
    with pytest.raises(np.linalg.LinAlgError):
        jittered_cholesky(np.array([[1.0, entry], [entry, 1.0]]), 1e-12)
