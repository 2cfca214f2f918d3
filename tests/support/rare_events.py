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

_RESISTANCE_AND_LOAD = {"R": _normal(10, 1), "Q": _normal(3, 1)}
_COUNTS = np.arange(60)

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


def label(*probabilities):
    values = [f"l{k}" for k in range(len(probabilities))]
    return {"distribution": "categorical", "values": values, "probabilities": list(probabilities)}


def _weakened(by):
    return ndtr((by - 7) / np.sqrt(2))


# A rare value holds much of each probability.
DISCRETE_EVENTS = {
    **{
        f"rare label {place}": (
            _RESISTANCE_AND_LOAD | {"w": label(*np.roll([2e-5, 0.7, 0.29998], k).tolist())},
            {"g": f"R - Q - where(w == 'l{k}', 7, 0)"},
            "g <= 0",
            2e-5 * _weakened(7) + (1 - 2e-5) * _weakened(0),
        )
        for k, place in enumerate(["first", "in the middle", "last"])
    },
    "label with a region of its own": (
        normals(3) | {"w": label(0.5, 0.03, 0.47)},
        {"g": "where(w == 'l1', 4 + x2, 5 - x1)"},
        "g <= 0",
        0.03 * ndtr(-4) + 0.97 * ndtr(-5),
    ),
    "two rare labels at once": (
        _RESISTANCE_AND_LOAD | {"w": label(0.5, 1e-3, 0.499), "v": label(0.3, 2e-3, 0.698)},
        {"g": "R - Q - where(w == 'l1' and v == 'l1', 7, 0)"},
        "g <= 0",
        2e-6 * _weakened(7) + _weakened(0),
    ),
    "one label of 100": (
        normals(2) | {"w": label(*[0.01] * 100)},
        {"g": "5 - x1 - where(w == 'l37', 2, 0)"},
        "g <= 0",
        0.01 * ndtr(-3) + 0.99 * ndtr(-5),
    ),
    "Poisson count": (
        normals(1) | {"n": {"distribution": "poisson", "mean": 2}},
        {"g": "n + x1"},
        "g > 14",
        stats.poisson.pmf(_COUNTS, 2) @ ndtr(_COUNTS - 14),
    ),
}

# For the density of a cheap function, which has no limit on its runs.
LARGE_EVENTS = {
    "series of 30": (normals(30), {"g": "max" + _sum(30).replace(" +", ",")}, "g > 4.5", 1 - ndtr(4.5) ** 30),
    "two regions, 150 variables": (
        normals(150),
        {"g": f"min(4.2 - {_sum(75)}/sqrt(75), 4.3 - {_sum(150, first=76)}/sqrt(75))"},
        "g <= 0",
        1 - ndtr(4.2) * ndtr(4.3),
    ),
    "island": (
        normals(2),
        {"g": "min(4.5 - x1, (x1 + 2)**2 + (x2 - 2)**2 - 0.01)"},
        "g <= 0",
        ndtr(-4.5) + stats.ncx2.cdf(0.01, 2, 8),
    ),
}
