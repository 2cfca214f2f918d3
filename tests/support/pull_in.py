"""The pull-in simulator driven without the engine, and what it is compared with."""

from math import sqrt
from pathlib import Path

import jinja2
import numpy as np
from scipy.interpolate import BarycentricInterpolator

TEMPLATES = Path(__file__).parents[2] / "templates" / "pull_in"
NOMINAL = {
    "E": 169000,
    "gap": 1,
    "V": 11.3,
    "length": 80,
    "thickness": 1,
    "poissons_ratio": 0.06,
    "refinement": 0,
}
GEOMETRIES = [{"thickness": 1, "gap": 1}, {"thickness": 0.5, "gap": 0.7}]
PERMITTIVITY = 8.854e-6


def write_decks(folder, edits=None, **values):
    folder.mkdir(parents=True, exist_ok=True)
    for name in ("mesh.toml", "solver.toml"):
        text = jinja2.Template((TEMPLATES / f"{name}.j2").read_text()).render(NOMINAL | values)
        for old, new in (edits or {}).items():
            text = text.replace(old, new)
        (folder / name).write_text(text)
    return folder


def beam_theory_voltage(thickness, gap):
    """An Euler-Bernoulli cantilever under parallel-plate pressure pulls in at 6 εV²L⁴ / Et³g³ = 1.6808."""
    return sqrt(1.6808 * NOMINAL["E"] * thickness**3 * gap**3 / (6 * PERMITTIVITY * NOMINAL["length"] ** 4))


def tip_moments(responses_at, voltage):
    """The mean and the variance of the tip, for ±10% in E and in the gap, with no collocation.

    The tip depends on V²/E and the gap alone, and is smooth in s = √(1 − V²/V_pull_in²) and the gap.
    So 35 runs give it by polynomials, and Gauss rules integrate each side of the jump by itself.
    """
    gaps, roots = 1 + 0.1 * np.cos(np.pi * np.arange(5) / 4), 0.35 - 0.35 * np.cos(np.pi * np.arange(7) / 6)
    folds = [responses_at(gap=gap, V=1000.0) for gap in gaps]
    table = [
        [fold["tip_at_pull_in"]]
        + [responses_at(gap=gap, V=fold["V_pull_in"] * sqrt(1 - s * s))["tip"] for s in roots[1:]]
        for gap, fold in zip(gaps, folds, strict=True)
    ]
    limits = BarycentricInterpolator(gaps, [fold["V_pull_in"] for fold in folds])
    fine = np.linspace(0.9, 1.1, 2001)
    x, w = np.polynomial.legendre.leggauss(40)
    x, w, sums = (x + 1) / 2, w / 2, np.zeros(2)
    for stiffness, weight in zip(0.9 + 0.2 * x, w, strict=True):
        edge = np.interp(voltage / sqrt(stiffness), limits(fine), fine)
        gap = edge + (1.1 - edge) * x**2
        s = np.sqrt(np.maximum(1 - voltage**2 / stiffness / limits(gap) ** 2, 0))
        by_gap = BarycentricInterpolator(roots, table, axis=1)(s)
        tips = BarycentricInterpolator(gaps, by_gap)(gap).diagonal()
        for k in (1, 2):
            landed = (edge ** (k + 1) - 0.9 ** (k + 1)) / (k + 1)
            sums[k - 1] += weight * (landed + (1.1 - edge) * (2 * x * w) @ tips**k) / 0.2
    return sums[0], sums[1] - sums[0] ** 2
