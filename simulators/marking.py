"""Which parts of a mesh to refine, and which to coarsen (SAND2006-6286, section 2.2.6).

A part is one cell or several that must be split together. Parts are ranked by their error a cell,
which for single cells gives the report's two rules.
"""

import numpy as np
from numpy.typing import NDArray

type Array = NDArray[np.float64]
type Mask = NDArray[np.bool_]

# Mirror images have the same error but for round-off, which must not decide between them.
_TIE = 1e-6


def mark_by_maximum(errors: Array, cells: Array, refine: float, coarsen: float) -> tuple[Mask, Mask]:
    """Those above the share `refine` of the greatest, and those below the share `coarsen`."""
    density = np.abs(errors) / cells
    return density > refine * density.max(), density < coarsen * density.max()


def mark_by_fraction(errors: Array, cells: Array, refine: float, coarsen: float) -> tuple[Mask, Mask]:
    """The worst that hold 1 - `refine` of the error (one at least), and the best that hold `coarsen`."""
    density = np.abs(errors) / cells
    order = np.argsort(-density)
    ranked, shares = density[order], np.abs(errors[order]) / np.abs(errors).sum()
    refined = max(1, int(np.sum(np.cumsum(shares) < 1 - refine)))
    kept = max(refined, int(np.sum(np.cumsum(shares[::-1]) >= coarsen)))
    return density >= (1 - _TIE) * ranked[refined - 1], density < (1 - _TIE) * ranked[kept - 1]


STRATEGIES = {"fraction": mark_by_fraction, "maximum": mark_by_maximum}
