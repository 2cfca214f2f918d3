"""Samples of standard normal u, in chunks. Every point is standard normal, so that no average is biased."""

import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy import special

from harness.arrays import Array
from harness.numerics.sampling.latin_hypercube import latin_hypercube
from harness.numerics.sampling.voronoi import centroidal_voronoi

type Scheme = Literal["monte_carlo", "latin_hypercube", "halton", "sobol", "voronoi"]

LARGEST_HYPERCUBE = 250_000  # a larger sample is a series of hypercubes, one for each chunk
_CHUNK_NUMBERS = 2**18
_EDGE = 2.0**-53
_TIGHTEST = 0.3  # a variable with less spread than this, given the others, cannot be paired by ranks


@dataclass(frozen=True)
class SamplingPlan:
    """A sample of `count` points. A hypercube stratifies the normal scores `cholesky @ u`."""

    scheme: Scheme
    count: int
    cholesky: Array
    seed: Sequence[int]
    grown_from: Sequence[int] = ()

    def chunks(self) -> Iterator[Array]:
        """Yield u, the same at every call. Except for `voronoi`, a larger count can begin with it."""
        dimension, rng = len(self.cholesky), np.random.default_rng(self.seed)
        rows = max(4096, _CHUNK_NUMBERS >> dimension.bit_length())
        sizes = [min(rows, self.count - start) for start in range(0, self.count, rows)]
        if self.scheme == "monte_carlo":
            yield from (rng.standard_normal((size, dimension)) for size in sizes)
        elif self.scheme == "voronoi":
            yield _normal(centroidal_voronoi(self.count, dimension, rng))
        elif self.scheme != "latin_hypercube":
            yield from map(_normal, _sequence(self.scheme, dimension, sizes, rng))
        elif self.count > LARGEST_HYPERCUBE:
            for size in sizes:
                cells = rng.permuted(np.tile(np.arange(size), (dimension, 1)), axis=1)
                yield _normal((cells + rng.random(cells.shape)).T / size)
        else:
            yield from np.split(self._hypercube(), np.cumsum(sizes)[:-1])

    def _hypercube(self) -> Array:
        identity = np.eye(len(self.cholesky))
        cholesky = self.cholesky if np.diag(self.cholesky).min() >= _TIGHTEST else identity
        scores = _normal(latin_hypercube(self.count, cholesky, self.seed, self.grown_from))
        if np.array_equal(cholesky, identity):
            return scores
        # The rounding of a matrix product may depend on its size, and the cache must know a point again.
        return np.asarray(np.einsum("ij,kj->ik", scores, np.linalg.inv(cholesky)))


def _sequence(
    scheme: Scheme, dimension: int, sizes: Sequence[int], rng: np.random.Generator
) -> Iterator[Array]:
    from scipy.stats import qmc

    engine = qmc.Sobol(dimension, bits=52, rng=rng) if scheme == "sobol" else qmc.Halton(dimension, rng=rng)
    for size in sizes:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "The balance properties")
            cube = engine.random(size)
        yield cube


def _normal(cube: Array) -> Array:
    return np.asarray(special.ndtri(np.clip(cube, _EDGE, 1 - _EDGE)))
