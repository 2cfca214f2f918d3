"""Problems that are meant to mislead a surrogate, each with an answer that owes nothing to the harness.

The answers are closed forms, quadratures in one dimension, or published values.
"""

from dataclasses import dataclass
from math import exp, gamma, log, pi, sqrt

import numpy as np
from scipy import integrate, special, stats

Phi = special.ndtr
NORMAL = {"distribution": "normal", "mean": 0, "std": 1}


@dataclass(frozen=True)
class Case:
    variables: dict
    responses: dict
    statistic: str
    truth: float
    correlations: tuple = ()


def alike(count, law=NORMAL):
    return {f"x{i}": dict(law) for i in range(1, count + 1)}


def normal(mean, std):
    return {"distribution": "normal", "mean": mean, "std": std}


def lognormal(mean, std):
    return {"distribution": "lognormal", "mean": mean, "std": std}


def uniform(lower, upper):
    return {"distribution": "uniform", "lower": lower, "upper": upper}


def total(term, first, last):
    return "(" + " + ".join(term.format(i=i) for i in range(first, last + 1)) + ")"


def over(law, function):
    """The mean of a function of one variable."""
    ends = law.ppf(1e-16), law.isf(1e-16)
    return integrate.quad(lambda x: function(x) * law.pdf(x), *ends, epsabs=0, epsrel=1e-7, limit=400)[0]


def failure(variables, g, truth, **more):
    return Case(variables, {"g": g}, "prob(g <= 0)", float(truth), **more)


def either(*probabilities):
    return 1 - np.prod([1 - p for p in probabilities])


Z = stats.norm()
PHASES = np.linspace(0, 2 * pi, 2000, endpoint=False)
RIPPLE = "sin(98765.4321*x1 + 54321.9876*x2)"  # as good as noise, and yet the same at each call
FOUR_BRANCH = (
    "min(3 + 0.1*(x1-x2)**2 - (x1+x2)/sqrt(2), 3 + 0.1*(x1-x2)**2 + (x1+x2)/sqrt(2), "
    "x1 - x2 + 6/sqrt(2), x2 - x1 + 6/sqrt(2))"
)
SADDLE = integrate.quad(lambda t: special.k0(t) / pi, 3, np.inf)[0]
LOG_VARIANCE = log(1 + 0.3**2)

PUBLISHED = {
    "multimodal": failure(
        {"x1": normal(1.5, 1), "x2": normal(2.5, 1)},
        "2 + sin(5*x1/2) - (x1**2 + 4)*(x2 - 1)/20",
        0.0313204857,
    ),
    "cubic": failure({"x1": normal(10, 5), "x2": normal(9.9, 5)}, "x1**3 + x2**3 - 18", 0.00570846081),
    "four-branch": failure(alike(2), FOUR_BRANCH, 4.45733e-3),
    "short column": failure(
        {"P": normal(500, 100), "M": normal(2000, 400), "Y": lognormal(5, 0.5)},
        "1 - 4*M/(8.668*25**2*Y) - P**2/(8.668*25*Y)**2",
        0.00597060231,
        correlations=(("P", "M", 0.5),),
    ),
    "cantilever": failure(
        {"E": normal(2.9e7, 1.45e6), "X": normal(500, 100), "Y": normal(1000, 100)},
        "4*100**3/(E*6.25)*sqrt((Y/6.25)**2 + (X/6.25)**2)/2.2535 - 1",
        1.86956894e-06,
    ),
}

OWN = {
    "one variable, two tails": failure(alike(1), "(3 - x1)*(x1 + 3.3)", Phi(-3) + Phi(-3.3)),
    "kink": failure(alike(2), "3 - x1 - abs(x2)", over(Z, lambda x: Phi(abs(x) - 3))),
    "corner": failure(alike(3), "max(1.5 - x1, 1.2 - x2, 1 - x3)", Phi(-1.5) * Phi(-1.2) * Phi(-1)),
    "hidden steep mode": failure(alike(2), "min(3 - x1, 20*(3.1 + x2))", either(Phi(-3), Phi(-3.1))),
    "hidden mode, 10 variables": failure(
        alike(10),
        f"min(3.2 - {total('x{i}', 1, 5)}/sqrt(5), 15*(3.2 + {total('x{i}', 6, 10)}/sqrt(5)))",
        either(Phi(-3.2), Phi(-3.2)),
    ),
    "ten modes": failure(
        alike(10), f"3.5 - max{total('x{i}', 1, 10).replace(' +', ',')}", 1 - Phi(3.5) ** 10
    ),
    "clipped at the level": Case(
        alike(2), {"g": "max(0, x1 + x2 - 3.5)"}, "prob(g > 0)", Phi(-3.5 / sqrt(2))
    ),
    "island": failure(
        alike(2),
        "min(3.2 - x1, sqrt((x1 + 2)**2 + (x2 - 2)**2) - 0.6)",
        Phi(-3.2) + stats.ncx2(2, 8).cdf(0.36),
    ),
    "saddle at the mean": failure(alike(2), "3 - x1*x2", SADDLE),
    "saddle, 50 variables": failure(alike(50), "3 - x1*x2", SADDLE),
    "sphere": failure(alike(5), f"22 - {total('x{i}**2', 1, 5)}", stats.chi2(5).sf(22)),
    "flat curvature": failure(alike(2), "3 - x1 - x2**4/20", over(Z, lambda x: Phi(x**4 / 20 - 3))),
    "wave": failure(alike(2), "3 - x1 + 0.5*sin(4*x2)", over(Z, lambda x: Phi(-3 - 0.5 * np.sin(4 * x)))),
    "jump": failure(alike(2), "3.5 - x1 - where(x2 > 1, 1.5, 0)", Phi(1) * Phi(-3.5) + Phi(-1) * Phi(-2)),
    "hidden jump, 8 variables": failure(
        alike(8),
        f"3 - {total('x{i}', 1, 7)}/sqrt(7) - where(x8 < -3, 20, 0)",
        either(Phi(-3), Phi(-3)),
    ),
    "pass or fail": failure(alike(2), "where(x1 + x2 > 3, -1, 1)", Phi(-3 / sqrt(2))),
    "bounded inputs": failure(alike(3, uniform(0, 1)), "2.8 - x1 - x2 - x3", 0.2**3 / 6),
    "product of uniforms": failure(alike(2, uniform(0, 1)), "x1*x2 - 0.001", 0.001 * (1 - log(0.001))),
    "exponentials": failure(
        alike(20, {"distribution": "exponential", "mean": 1}),
        f"{total('x{i}', 1, 20)} - 8.951",
        stats.gamma(20).cdf(8.951),
    ),
    "rare, curved": failure(alike(2), "5.4 - x1 + 0.2*x2**2", over(Z, lambda x: Phi(-5.4 - 0.2 * x**2))),
    "rare, two regions": failure(alike(3), "30 - (x1 + x2 + x3)**2/3", 2 * Phi(-sqrt(30))),
    "heavy tail": failure(alike(4), "400 - exp(x1 + x2 + x3 - x4)", Phi(-log(400) / 2)),
    "50 lognormals": failure(
        alike(50, lognormal(1, 0.3)),
        "100 - " + "*".join(f"x{i}" for i in range(1, 51)),
        Phi(-(log(100) + 25 * LOG_VARIANCE) / sqrt(50 * LOG_VARIANCE)),
    ),
    "100 variables, plane": failure(alike(100), f"45 - {total('x{i}', 1, 100)}", Phi(-4.5)),
    "60 variables, 2 curved": failure(
        alike(60),
        f"3.5 - {total('x{i}', 3, 60)}/sqrt(58) - 0.1*(x1**2 + x2**2)",
        over(stats.chi2(2), lambda s: Phi(0.1 * s - 3.5)),
    ),
    "50 variables, two sides": failure(
        alike(50), f"3.3 - abs({total('x{i}', 1, 50)})/sqrt(50)", 2 * Phi(-3.3)
    ),
    "faint noise": failure(alike(2), f"3 - x1 + 0.02*{RIPPLE}", Phi(-3 - 0.02 * np.sin(PHASES)).mean()),
    "loud noise": failure(
        alike(3), f"2.5 - (x1 + x3)/sqrt(2) + 0.3*{RIPPLE}", Phi(-2.5 - 0.3 * np.sin(PHASES)).mean()
    ),
    "undefined far out": failure({"x1": normal(4.5, 1), "x2": NORMAL}, "sqrt(x1) - 1.5", Phi(-2.25)),
    "narrow band": Case(
        alike(2), {"g": "x1 + x2"}, "prob(3 <= g <= 3.05)", Phi(-3 / sqrt(2)) - Phi(-3.05 / sqrt(2))
    ),
    "system": Case(
        alike(4),
        {"a": "1e6*(2 - x1)", "b": "exp(-x2) - exp(-1.5)", "c": "(3.2 - (x3 + x4)/sqrt(2))/1e3"},
        "prob((a < 0 and b < 0) or c < 0)",
        either(Phi(-2) * Phi(-1.5), Phi(-3.2)),
    ),
    "nearly certain": Case(alike(2), {"g": "x1 + x2"}, "beta(g <= 6)", -6 / sqrt(2)),
    "quantile of a maximum": Case(
        alike(3), {"g": "max(x1, x2, x3)"}, "quantile(g, 0.999)", special.ndtri(0.999 ** (1 / 3))
    ),
    "rare quantile": Case(
        alike(2, lognormal(1, 0.3)),
        {"g": "x1/x2"},
        "quantile(g, 1e-6)",
        exp(special.ndtri(1e-6) * sqrt(2 * LOG_VARIANCE)),
    ),
    "deviation of Ishigami": Case(
        alike(3, uniform(-pi, pi)),
        {"g": "sin(x1) + 7*sin(x2)**2 + 0.1*x3**4*sin(x1)"},
        "std(g)",
        sqrt(49 / 8 + 0.1 * pi**4 / 5 + 0.01 * pi**8 / 18 + 0.5),
    ),
    "mean of a norm": Case(
        alike(6), {"g": f"sqrt({total('x{i}**2', 1, 6)})"}, "mean(g)", sqrt(2) * gamma(3.5) / gamma(3)
    ),
    "deviation, heavy tail": Case(alike(2), {"g": "exp(0.8*x1 + 0.6*x2)"}, "std(g)", sqrt(exp(2) - exp(1))),
}
