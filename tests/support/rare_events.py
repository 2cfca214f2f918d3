"""Events with known probabilities, as studies: (variables, responses, event, probability)."""

import numpy as np
from scipy import integrate, stats
from scipy.special import ndtr


def normals(count):
    return {f"x{i}": {"distribution": "normal", "mean": 0, "std": 1} for i in range(1, count + 1)}


def study(variables, responses, statistics, method, seed=1, execution=None, **options):
    return {
        "seed": seed,
        "variables": variables,
        "model": {"adapter": "expression", "responses": responses},
        "analysis": {"method": method, "statistics": statistics, **options},
        "execution": execution or {},
    }


def _sum(count, term="x{}", first=1):
    return "(" + " + ".join(term.format(i) for i in range(first, count + 1)) + ")"


def _integral(function, lower, upper):
    return integrate.quad(function, lower, upper, epsabs=0, limit=200)[0]


def _normal(mean, std):
    return {"distribution": "normal", "mean": mean, "std": std}


_UNIT = {"distribution": "uniform", "lower": 0, "upper": 1}
_BRANCHES = {
    "a": "3 + 0.1*(x1-x2)**2 - (x1+x2)/sqrt(2)",
    "b": "3 + 0.1*(x1-x2)**2 + (x1+x2)/sqrt(2)",
    "c": "x1 - x2 + 6/sqrt(2)",
    "d": "x2 - x1 + 6/sqrt(2)",
}

EVENTS = {
    "linear": (normals(2), {"g": "5 - x1 - x2"}, "g <= 0", ndtr(-5 / np.sqrt(2))),
    "linear, 100 variables": (normals(100), {"g": f"5.6 - {_sum(100)}/10"}, "g <= 0", ndtr(-5.6)),
    "four-branch": (normals(2), _BRANCHES, "a <= 0 or b <= 0 or c <= 0 or d <= 0", 4.45733e-3),
    "multimodal": (
        {"x1": _normal(1.5, 1), "x2": _normal(2.5, 1)},
        {"g": "(x1**2 + 4)*(x2 - 1)/20 - sin(5*x1/2) - 2"},
        "g > 0",
        0.0313204857,
    ),
    "cubic": (
        {"x1": _normal(10, 5), "x2": _normal(9.9, 5)},
        {"g": "x1**3 + x2**3 - 18"},
        "g <= 0",
        5.70846e-3,
    ),
    "two-sided, 50 variables": (normals(50), {"g": f"{_sum(50)}/sqrt(50)"}, "g < -4 or g > 4", 2 * ndtr(-4)),
    "narrow band": (normals(3), {"g": "x1"}, "2.99 <= g <= 3.01", ndtr(-2.99) - ndtr(-3.01)),
    "parallel": (
        normals(3),
        {"a": "x1", "b": "1000*x2", "c": "x3/1000"},
        "a > 2 and b > 2000 and c > 0.002",
        ndtr(-2) ** 3,
    ),
    "series of 10": (normals(10), {"g": "max" + _sum(10).replace(" +", ",")}, "g > 4", 1 - ndtr(4) ** 10),
    "nearly certain": (normals(2), {"g": "x1"}, "-5 < g < 5", 1 - 2 * ndtr(-5)),
    "holds the origin": (normals(2), {"g": "x1**2 + x2**2"}, "g <= 0.001", stats.chi2.cdf(0.001, 2)),
    "likely": (normals(1), {"g": "x1 - 1"}, "g <= 0", ndtr(1)),
    "saddle": (
        normals(2),
        {"g": "8 - x1*x2"},
        "g <= 0",
        2 * _integral(lambda x: stats.norm.pdf(x) * ndtr(-8 / x), 0.01, 12),
    ),
    "misleading slope": (
        normals(2),
        {"g": "min(5 - x1, where(x2 < 3.5, 6, 12*(4 - x2)))"},
        "g <= 0",
        1 - ndtr(5) * ndtr(4),
    ),
    "concave, 20 variables": (
        normals(20),
        {"g": f"5 - x1 - 0.1*{_sum(20, 'x{}**2', 2)}"},
        "g <= 0",
        _integral(lambda s: stats.chi2.pdf(s, 19) * ndtr(0.1 * s - 5), 0, 150),
    ),
    "sphere, 5 variables": (normals(5), {"g": _sum(5, "x{}**2")}, "g > 25", stats.chi2.sf(25, 5)),
    "pass or fail": (normals(2), {"g": "where(x1 > 2.5, 1, 0)"}, "g > 0", ndtr(-2.5)),
    "bounded corner": ({"x1": _UNIT, "x2": _UNIT}, {"g": "x1 + x2"}, "g > 1.99", 0.01**2 / 2),
}
