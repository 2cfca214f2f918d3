"""Independent randomisations of one Sobol sequence, whose scatter gives the error of their mean."""

import warnings

import numpy as np

from harness.arrays import Array, Indices

_BITS = 30


class SobolStreams:
    """Point i belongs to stream i % count. A stream is the scrambled sequence with its own shift."""

    def __init__(self, dimension: int, count: int, rng: np.random.Generator) -> None:
        from scipy.stats import qmc

        self.count = count
        self._engine = qmc.Sobol(dimension, bits=_BITS, rng=rng)
        self._shifts = rng.integers(2**_BITS, size=(count, dimension), dtype=np.int32)

    def take(self, each: int) -> tuple[Array, Indices]:
        """Return the next `each` points of every stream, in the unit cube, and the stream of each."""
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "The balance properties")
            digits = (self._engine.random(each) * 2**_BITS).astype(np.int32)
        shifted = (digits[:, None] ^ self._shifts).reshape(each * self.count, -1)
        return (shifted + 0.5) / 2**_BITS, np.tile(np.arange(self.count), each)
