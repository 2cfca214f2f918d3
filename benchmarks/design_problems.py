"""Design problems with known optima, and a brute-force check of a design that owes nothing to the harness.

python benchmarks/design_problems.py [NAME ...] [--seeds 10] [--cheap]
"""

import argparse
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from math import gamma, pi, prod, sqrt

import numpy as np
from markdown_table import header, row
from scipy import optimize, special, stats

import harness


@dataclass(frozen=True)
class DesignCase:
    """Minimise `objective`, with each of the margins positive at the reliability `index`."""

    variables: dict
    margins: Callable  # of the variables by name, numbers or arrays; NaN where the solver fails
    objective: str
    index: float
    optimum: float
    inequalities: tuple = ()  # formulas of the design that must not be negative
    execution: dict = field(default_factory=dict)

    @property
    def start(self):
        return {name: entry["start"] for name, entry in self.variables.items() if "start" in entry}

    def study(self, seed=0, **options):
        """Return the study, with the model as a black box that gives values only."""
        names = [f"g{k + 1}" for k in range(len(self.margins(self.sample(self.start, 1))))]

        def model(x):
            values = [float(value) for value in self.margins(x)]
            if np.isnan(values).any():
                raise RuntimeError("the solver did not converge")
            return dict(zip(names, values, strict=True))

        constraints = [f"beta({name} <= 0) >= {self.index}" for name in names]
        constraints += [f"{formula} >= 0" for formula in self.inequalities]
        return {
            "seed": seed,
            "variables": self.variables,
            "model": {"adapter": "python", "function": model, "responses": names},
            "analysis": {"method": "rbdo", "minimize": self.objective, "subject_to": constraints, **options},
            "execution": self.execution | {"budget": {"runs": 1500}},
        }

    def study_with_cheap_model(self, seed=0):
        """Return it with a model at a fiftieth of the cost. That reads each random variable up to 2% off."""
        study = self.study(seed)
        fine, random = (
            study["model"]["function"],
            [k for k, v in self.variables.items() if "distribution" in v],
        )

        def model(x):
            errors = {name: x[name] * (1 + 0.02 * np.sin(3 * k + 1)) for k, name in enumerate(random)}
            return fine(x) if x["fine"] else {name: 1.05 * g for name, g in fine(dict(x) | errors).items()}

        return study | {
            "variables": self.variables | {"fine": 1},
            "model": study["model"] | {"function": model},
            "fidelities": [{"set": {"fine": 0}, "cost": 1}, {"set": {"fine": 1}, "cost": 50}],
        }

    def sample(self, design, count, seed=0):
        """Return `count` draws of the variables by name. A seed gives the same draws at every design."""
        return draw(self.variables, count, seed, design)

    def true_indices(self, design, blocks=16, block=250_000):
        """Return each margin's reliability index by Monte Carlo. A failed run is a failure."""
        safe = sum(
            np.count_nonzero(np.greater(self.margins(self.sample(design, block, seed)), 0), axis=1)
            for seed in range(blocks)
        )
        return special.ndtri(safe / (blocks * block))


def draw(variables, count, seed, design=()):
    """Return `count` draws of the variables by name, by NumPy alone."""
    rng, x = np.random.default_rng(seed), dict(design)
    for name, entry in variables.items():
        if "distribution" in entry:
            mean, std = (_value(entry[key], design) for key in ("mean", "std"))
            x[name] = _DRAWS[entry["distribution"]](rng, mean, std, count)
    return x


def _value(formula, design):
    return eval(str(formula), {}, dict(design))


def _draw_lognormal(rng, mean, std, count):
    variance = np.log1p((std / mean) ** 2)
    return rng.lognormal(np.log(mean) - variance / 2, sqrt(variance), count)


def _draw_gumbel(rng, mean, std, count):
    scale = std * sqrt(6) / pi
    return rng.gumbel(mean - np.euler_gamma * scale, scale, count)


def _draw_weibull(rng, mean, std, count):
    shape = optimize.brentq(lambda k: stats.weibull_min.std(k) / gamma(1 + 1 / k) - std / mean, 1, 100)
    return mean / gamma(1 + 1 / shape) * rng.weibull(shape, count)


_DRAWS = {
    "normal": np.random.Generator.normal,
    "lognormal": _draw_lognormal,
    "gumbel": _draw_gumbel,
    "weibull": _draw_weibull,
}


def _law(family, mean, cov):
    return {"distribution": family, "mean": mean, "std": mean * cov}


def _normal(mean, std):
    return {"distribution": "normal", "mean": mean, "std": std}


def _designed(start, lower, upper):
    return {"start": start, "bounds": [lower, upper]}


def _designed_means(designs, std):
    """Return d1, d2, ... from (start, lower, upper), and the normal x1, x2, ... whose means they are."""
    variables = {f"d{k}": _designed(*entry) for k, entry in enumerate(designs, 1)}
    return variables | {
        f"x{d[1:]}": _normal(d, std.format(d) if isinstance(std, str) else std) for d in variables
    }


def _youn_choi(x):
    """Youn and Choi, 2004."""
    x1, x2 = x["x1"], x["x2"]
    ellipse = (x1 + x2 - 5) ** 2 / 30 + (x1 - x2 - 12) ** 2 / 120
    return [x1**2 * x2 / 20 - 1, ellipse - 1, 80 / (x1**2 + 8 * x2 + 5) - 1]


def _lee_jung(x):
    """Lee and Jung, 2008."""
    x1, x2 = x["x1"], x["x2"]
    return [-(x1 * np.sin(4 * x1) + 1.1 * x2 * np.sin(2 * x2)), x1 + x2 - 3]


def _column(x):
    """Euler buckling (Dubourg, Sudret and Bourinet, 2011), in N and mm."""
    inertia = x["b"] * x["h"] ** 3 / 12
    return [x["k"] * pi**2 * x["E"] * inertia / x["L"] ** 2 - 1.4622e6]


def _bracket(x):
    """Bending of the beam in MPa, and buckling of the strut in kN (Chateauneuf and Aoues, 2008)."""
    strut_width, beam_width, depth = (x[name] / 100 for name in ("x1", "x2", "x3"))
    load, span = 1e3 * x["P"], x["L"]
    weight = 9.81 * x["rho"] * beam_width * depth * span
    stress = (load / 3 + weight / 18) * span / (beam_width * depth**2 / 6)
    strut_length = 4 * span / (3 * sqrt(3))
    critical = pi**2 * 1e9 * x["E"] * (depth * strut_width**3 / 12) / strut_length**2
    return [x["fy"] - 1e-6 * stress, 1e-3 * (critical - 3 * load - 1.5 * weight)]


# The limit, and the response surface's coefficients by the numbers of the variables in each term.
# fmt: off
_SIDE_IMPACT = [
    (1, {(): 1.16, (2, 4): -0.3717, (2, 10): -0.00931, (3, 9): -0.484, (6, 10): 0.01343}),
    (32, {(): 28.98, (3,): 3.818, (1, 2): -4.2, (5, 10): 0.0207, (6, 9): 6.63, (7, 8): -7.7, (9, 10): 0.32}),
    (32, {(): 33.86, (3,): 2.95, (10,): 0.1792, (1, 2): -5.057, (2, 8): -11, (5, 10): -0.0215, (7, 8): -9.98,
          (8, 9): 22}),
    (32, {(): 46.36, (2,): -9.9, (1, 8): -12.9, (3, 10): 0.1107}),
    (0.32, {(): 0.261, (1, 2): -0.0159, (1, 8): -0.188, (2, 7): -0.019, (3, 5): 0.0144, (5, 10): 0.0008757,
            (6, 9): 0.08045, (8, 11): 0.00139, (10, 11): 1.575e-5}),
    (0.32, {(): 0.214, (5,): 0.00817, (1, 8): -0.131, (1, 9): -0.0704, (2, 6): 0.03099, (2, 7): -0.018,
            (3, 8): 0.0208, (3, 9): 0.121, (5, 6): -0.00364, (5, 10): 0.0007715, (6, 10): -0.0005354,
            (8, 11): 0.00121}),
    (0.32, {(): 0.74, (2,): -0.61, (3, 8): -0.163, (3, 10): 0.001232, (7, 9): -0.166, (2, 2): 0.227}),
    (4, {(): 4.72, (4,): -0.5, (2, 3): -0.19, (4, 10): -0.0122, (6, 10): 0.009325, (11, 11): 0.000191}),
    (9.9, {(): 10.58, (1, 2): -0.674, (2, 8): -1.95, (3, 10): 0.02054, (4, 10): -0.0198, (6, 10): 0.028}),
    (15.7, {(): 16.45, (3, 7): -0.489, (5, 6): -0.843, (9, 10): 0.0432, (9, 11): -0.0556,
            (11, 11): -0.000786}),
]
# fmt: on


def _side_impact(x):
    """A car's side impact (Youn, Choi, Yang and Gu, 2004)."""
    return [
        limit - sum(prod((x[f"x{k}"] for k in term), start=factor) for term, factor in terms.items())
        for limit, terms in _SIDE_IMPACT
    ]


def _stepped_beam(x):
    """The peak stress over five segments of a cantilever, and its deflection, in N and cm."""
    segments = [(x[f"b{k}"], x[f"h{k}"]) for k in range(5)]
    stresses = [600 * (5 - k) * x["P"] / (b * h**2) for k, (b, h) in enumerate(segments)]
    compliance = sum(c / (b * h**3) for c, (b, h) in zip((61, 37, 19, 7, 1), segments, strict=True))
    return [x["fy"] - np.max(stresses, axis=0), 2.7 - 4e6 * x["P"] * compliance / x["E"]]


def _stepped_shaft(x):
    """The peak bending stress at three shoulders, in N and mm. The optimum is where all three compete."""
    stresses = [
        x[f"k{n}"] * 32 * (x["P"] * arm + x["M"]) / (pi * x[f"d{n}"] ** 3)
        for n, arm in enumerate((600, 400, 200), 1)
    ]
    return [1 - np.max(stresses, axis=0) / x["fy"]]


def _slender_tube(x):
    """An eccentric column, in N and mm. Its solver has 0.5% of noise, and fails close to buckling."""
    area, inertia = 2 * pi * x["r"] * x["t"], pi * x["r"] ** 3 * x["t"]
    usage = x["P"] * 3000**2 / (pi**2 * x["E"] * inertia)
    stress = x["P"] / area + x["P"] * x["e"] * x["r"] / (inertia * (1 - usage))
    phase = 1e4 * (stress + x["fy"])
    noise = 0.005 * sqrt(12) * (phase % 1 - 0.5)
    return [np.where(usage < 0.85, 1 - stress * (1 + noise) / x["fy"], np.nan)]


CASES = {
    "youn-choi": DesignCase(_designed_means([(5, 0, 10)] * 2, 0.3), _youn_choi, "d1 + d2", 3, 6.7305),
    "lee-jung": DesignCase(
        _designed_means([(2.5, 0, 3.7), (2.5, 0, 4)], 0.1), _lee_jung, "(d1 - 3.7)**2 + (d2 - 4)**2", 2, 1.326
    ),
    "column": DesignCase(
        {
            "b": _designed(300, 150, 350),
            "h": _designed(280, 150, 350),
            "k": _law("lognormal", 0.6, 0.1),
            "E": _law("lognormal", 1e4, 0.05),
            "L": _law("lognormal", 3e3, 0.01),
        },
        _column,
        "b*h",
        1.645,
        56862,
        inequalities=("b - h",),
    ),
    "bracket": DesignCase(
        _designed_means([(10, 5, 30), (10, 5, 30), (25, 5, 30)], "0.05*{}")
        | {
            "P": _law("gumbel", 100, 0.15),
            "E": _law("gumbel", 200, 0.08),
            "fy": _law("lognormal", 225, 0.08),
            "rho": _law("weibull", 7860, 0.1),
            "L": _normal(5, 0.25),
        },
        _bracket,
        "7860*5e-4*d3*(0.7698*d1 + d2)",
        2,
        1390.8,
    ),
    "side-impact": DesignCase(
        _designed_means([(1, 0.5, 1.5)] * 7, 0.03)
        | {"x8": _normal(0.345, 0.006), "x9": _normal(0.192, 0.006)}
        | {"x10": _normal(0, 10), "x11": _normal(0, 10)},
        _side_impact,
        "1.98 + 4.9*d1 + 6.67*d2 + 6.98*d3 + 4.01*d4 + 1.78*d5 + 2.73*d7",
        3,
        27.787,
    ),
    "stepped-beam": DesignCase(
        {f"b{k}": _designed(4, 1, 5) for k in range(5)}
        | {f"h{k}": _designed(60, 30, 70) for k in range(5)}
        | {
            "P": _law("gumbel", 4e4, 0.1),
            "E": _law("lognormal", 2e7, 0.04),
            "fy": _law("lognormal", 16000, 0.06),
        },
        _stepped_beam,
        " + ".join(f"b{k}*h{k}" for k in range(5)),
        2.5,
        658.6,  # by SLSQP on 300,000 samples
        inequalities=tuple(f"20*b{k} - h{k}" for k in range(5)),
    ),
}
# Their optima are by brute force, on samples of millions. The first is not to be used for tuning.
ROUGH = {
    "stepped-shaft": DesignCase(
        {f"d{n}": _designed(55, 20, 70) for n in (1, 2, 3)}
        | {f"k{n}": _law("lognormal", 1.5, 0.08) for n in (1, 2, 3)}
        | {"P": _law("gumbel", 2000, 0.12), "M": _normal(2e5, 5e4), "fy": _law("lognormal", 400, 0.06)},
        _stepped_shaft,
        "d1**2 + d2**2 + d3**2",
        2.5,
        4478,  # at 43.41, 38.89, 32.89
    ),
    "slender-tube": DesignCase(
        {
            "r": _designed(55, 20, 70),
            "t": _designed(6, 1, 8),
            "P": _law("gumbel", 5e4, 0.15),
            "e": _law("lognormal", 4, 0.4),
            "E": _law("lognormal", 2.1e5, 0.05),
            "fy": _law("lognormal", 355, 0.07),
        },
        _slender_tube,
        "r*t",
        2.5,
        103.04,  # at 35.164, 2.9303
        inequalities=("12*t - r",),
        execution={"on_failure": "event"},
    ),
}


def measure(name, case, seeds, cheap):
    """Print a row of the default's runs and CPU time, and of its worst errors by brute force."""
    began = time.process_time()
    results = [
        harness.run((case.study_with_cheap_model if cheap else case.study)(seed)) for seed in range(seeds)
    ]
    seconds = (time.process_time() - began) / seeds
    runs = [round(r.details.get("cost_in_finest_runs", r.evaluations.total)) for r in results]
    found = [r for r in results if r.design]
    shortfall = max((case.index - case.true_indices(r.design).min() for r in found), default=np.nan)
    error = max((r.objective / case.optimum - 1 for r in found), key=abs, default=np.nan)
    converged = f"{sum(r.converged for r in results)} of {seeds}"
    spread = f"{np.median(runs):g} ({min(runs)} to {max(runs)})"
    row(name, converged, spread, f"{shortfall:.3f}", f"{error:+.2%}", f"{seconds:.0f}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", choices=[*CASES, *ROUGH])
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--cheap", action="store_true", help="with `fidelities`; the cost is in finest runs")
    arguments = parser.parse_args()
    header("problem", "converged", "median runs", "worst index shortfall", "worst objective", "CPU s")
    for name, case in (CASES | ROUGH).items():
        if name in arguments.names or not arguments.names:
            measure(name, case, arguments.seeds, arguments.cheap)
