"""The flow through a borehole, as SALib wants it."""

import numpy as np

RANGES = {
    "rw": [0.05, 0.15],
    "r": [100, 50000],
    "Tu": [63070, 115600],
    "Hu": [990, 1110],
    "Tl": [63.1, 116],
    "Hl": [700, 820],
    "L": [1120, 1680],
    "Kw": [9855, 12045],
}
PROBLEM = {"num_vars": len(RANGES), "names": list(RANGES), "bounds": list(RANGES.values())}


def flow(x):
    rw, r, upper, high, lower, low, length, conductivity = x.T
    reach = np.log(r / rw)
    return (
        2
        * np.pi
        * upper
        * (high - low)
        / (reach * (1 + upper / lower) + 2 * length * upper / (rw**2 * conductivity))
    )
