"""The problems of Agarwal and Aluru (2009), with their exact moments and the paper's tables."""

import csv
from math import pi
from pathlib import Path

import numpy as np

import harness

STUDIES = Path(__file__).parents[2] / "studies"
UNIT = {"distribution": "uniform", "lower": 0, "upper": 1}

# threshold: (distinct runs, relative error of the mean, of the variance)
TABLE_1 = {1e-2: (125, "1.49e-02", "2.98e-02"), 5e-3: (161, "3.29e-03", "8.05e-03")}
# threshold: (evaluations, greatest error of a mean, of a variance)
TABLE_2 = {
    1e-1: (215, 7.50e-2, 8.28e-2),
    1e-2: (995, 4.12e-3, 1.01e-2),
    1e-3: (4495, 6.80e-4, 2.12e-3),
    1e-4: (19495, 1.81e-4, 3.37e-4),
}


def sines(size):
    return " * ".join(f"sin(pi*x{i})" for i in range(size))


def corner(size):
    """Equations 47 and 62, as (size, formula, mean, variance)."""
    outside = " or ".join(f"x{i} > 0.5" for i in range(size))
    return size, f"where({outside}, 0, {sines(size)})", pi**-size, 4.0**-size - pi ** (-2 * size)


DIAGONAL = 2, f"where(x0 + x1 <= 1, {sines(2)}, 0)", 2 / pi**2, 1 / 8 - 4 / pi**4
SMOOTH = 2, sines(2), 4 / pi**2, 1 / 4 - 16 / pi**4


def moment_errors(problem, out=None, **options):
    """The runs, and the relative errors of the mean and of the variance."""
    size, formula, mean, variance = problem
    study = {
        "variables": {f"x{i}": UNIT for i in range(size)},
        "model": {"adapter": "expression", "responses": {"f": formula}},
        "analysis": {"method": "collocation", "statistics": ["mean(f)", "std(f)"], **options},
    }
    result = harness.run(study, out=out)
    found, std = (estimate.value for estimate in result.statistics)
    return result.evaluations.total, abs(found / mean - 1), abs(std**2 / variance - 1)


def kraichnan_orszag_reference():
    """Means and variances (3, 51), by Gauss panels that close in on the jump, and SciPy's integrator."""
    from scipy.integrate import solve_ivp

    def panels(edges, count):
        x, w = np.polynomial.legendre.leggauss(count)
        half = np.diff(edges)[:, None] / 2
        return (edges[:-1, None] + half * (x + 1)).ravel(), (half * w).ravel()

    # y2 is odd in xi1, and the other two are even.
    (a, first), (b, second) = (
        panels(np.append(0, 0.25 ** np.arange(9, -1, -1)), 8),
        panels(np.array([-1, 1]), 32),
    )
    a, b = (grid.ravel() for grid in np.meshgrid(a, b, indexing="ij"))
    weights = np.outer(first, second / 2).ravel()

    def rates(_, y):
        y1, y2, y3 = y.reshape(3, -1)
        return np.concatenate([y1 * y3, -y2 * y3, y2**2 - y1**2])

    start, times = np.concatenate([np.ones_like(a), 0.1 * a, b]), np.linspace(0, 10, 51)
    y = solve_ivp(rates, (0, 10), start, "DOP853", times, rtol=1e-9, atol=1e-13).y.reshape(3, len(a), -1)
    means = weights @ y * [[1], [0], [1]]
    return means, weights @ y**2 - means**2


def kraichnan_orszag_errors(out, reference, **options):
    """The runs, and the greatest errors of a mean and of a variance over the modes and the times."""
    analysis = {"method": "collocation", "statistics": ["std(y1_end)"], "max_runs": 20_000, **options}
    result = harness.run(
        STUDIES / "kraichnan-orszag" / "study.yaml", out=out, overrides={"analysis": analysis}
    )
    with (out / "curves.csv").open() as file:
        table = np.array([(row["mean"], row["std"]) for row in csv.DictReader(file)], dtype=float)
    means, stds = table.T.reshape(2, 3, -1)
    return result.evaluations.total, abs(means - reference[0]).max(), abs(stds**2 - reference[1]).max()
