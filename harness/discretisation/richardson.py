"""Richardson extrapolation, for a value f(h) = exact + C h^p on meshes of sizes h1 < h2 < h3."""

from collections.abc import Sequence
from math import nan

# An order below the first means that the values hardly converge; none above the last is credible.
LOWEST_ORDER, HIGHEST_ORDER = 0.3, 8.0


def observed_order(sizes: Sequence[float], values: Sequence[float]) -> float:
    """The p of (f2 - f1) / (f3 - f2) = (h2^p - h1^p) / (h3^p - h2^p); NaN if they do not converge."""
    from scipy.optimize import brentq

    (h1, h2, h3), (f1, f2, f3) = sizes, values
    if not (f2 - f1) * (f3 - f2) > 0:
        return nan

    def excess(p: float) -> float:
        return float((1 - (h1 / h2) ** p) / ((h3 / h2) ** p - 1) - (f2 - f1) / (f3 - f2))

    if excess(LOWEST_ORDER) < 0:
        return nan
    return HIGHEST_ORDER if excess(HIGHEST_ORDER) > 0 else float(brentq(excess, LOWEST_ORDER, HIGHEST_ORDER))


def weight(sizes: Sequence[float], order: float) -> float:
    """The error of f1, exact minus computed, is this times f1 - f2."""
    return float(1 / ((sizes[1] / sizes[0]) ** order - 1))
