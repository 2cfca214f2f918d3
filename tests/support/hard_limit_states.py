"""Seeded limit states that are harder than the published ones, and a reference search of their own."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.optimize import minimize

import harness
from harness.study import load_study

MARGINALS = [
    {"distribution": "normal", "mean": 10, "std": 2},
    {"distribution": "lognormal", "mean": 10, "std": 3},
    {"distribution": "gumbel", "mean": 10, "std": 2},
    {"distribution": "weibull", "mean": 10, "std": 2},
    {"distribution": "uniform", "lower": 6, "upper": 14},
    {"distribution": "gamma", "mean": 10, "std": 2.5},
]


class RandomLimitState:
    """A plane plus a quadratic and a ripple, then perhaps an exponential or a large offset."""

    def __init__(self, seed):
        rng = np.random.default_rng(seed)
        size = self.size = int(rng.choice([1, 2, 2, 3, 3, 5, 8]))
        laws = [0, *rng.choice(len(MARGINALS), size - 1)] if seed % 3 else [0] * size
        self.variables = {f"x{i}": MARGINALS[law] for i, law in enumerate(laws)}
        self.correlations = [["x0", "x1", float(rng.uniform(-0.5, 0.7))]] if size > 1 and seed % 2 else []
        self.slopes = rng.normal(size=size) * 10 ** rng.uniform(-1, 0, size)
        self.slopes /= np.linalg.norm(self.slopes)
        bends = rng.normal(size=(size, size)) * rng.choice([0.01, 0.05, 0.12]) / np.sqrt(size)
        self.bends = bends + bends.T
        self.wave, self.ripple = rng.normal(size=size) / np.sqrt(size), rng.choice([0, 0.05, 0.2])
        self.growth, self.offset = rng.choice([0, 0, 0.4]), rng.choice([0, 20])
        self.scale = 10.0 ** rng.integers(-6, 8)
        self.distances = np.sort(rng.uniform(-4, 4, int(rng.choice([1, 3, 9]))))

    def function(self, x):
        y = (x - 10) / 2
        value = self.slopes @ y + y @ self.bends @ y / 2 + self.ripple * np.sin(self.wave @ y + 1)
        gradient = (self.slopes + self.bends @ y + self.ripple * np.cos(self.wave @ y + 1) * self.wave) / 2
        if self.growth:
            value = np.exp(self.growth * value)
            gradient = self.growth * value * gradient
        return self.scale * (value + self.offset), self.scale * gradient

    def study(self, statistics, gradients=False, digits=17, **options):
        def answer(x):
            value, gradient = self.function(np.array([x[name] for name in self.variables]))
            slopes = {"gradients": {"g": dict(zip(self.variables, gradient, strict=True))}}
            return {"g": float(f"{value:.{digits}g}"), **(slopes if gradients else {})}

        return {
            "variables": self.variables,
            "correlations": self.correlations,
            "model": {"adapter": "python", "function": answer, "responses": ["g"], "gradients": gradients},
            "analysis": {"method": "reliability", "statistics": statistics, **options},
        }

    @cached_property
    def transform(self):
        return load_study(self.study(["mean(g)"])).variables.transform(np.zeros(0))

    def value(self, u):
        return self.function(self.transform.to_x(u))[0]

    def gradient(self, u):
        return self.function(self.transform.to_x(u))[1] @ self.transform.jacobian(u)

    def statistics(self, inverse):
        """Levels that the response does reach: its values along the steepest line through the median."""
        if inverse:
            return [f"level(g, {distance:.4f})" for distance in self.distances]
        line = self.gradient(np.zeros(self.size))
        return [f"beta(g <= {self.value(d * line / np.linalg.norm(line)):.12g})" for d in self.distances]

    def nearest(self, level, start):
        """The index of the level by SciPy's SLSQP on the exact function, or NaN."""
        origin = np.zeros(self.size)
        slope = np.linalg.norm(self.gradient(start)) or self.scale
        on_level = {
            "type": "eq",
            "fun": lambda u: (self.value(u) - level) / slope,
            "jac": lambda u: self.gradient(u) / slope,
        }
        with np.errstate(all="ignore"):
            found = minimize(
                lambda u: (u @ u / 2, u),
                start,
                jac=True,
                method="SLSQP",
                bounds=[(-9, 9)] * self.size,
                constraints=on_level,
                options={"ftol": 1e-11, "maxiter": 60},
            )
        if not abs(self.value(found.x) - level) < 1e-7 * np.linalg.norm(self.gradient(found.x)):
            return np.nan
        return np.sign(self.value(origin) - level) * np.linalg.norm(found.x)


@dataclass(frozen=True)
class Check:
    """One statistic against the reference search."""

    converged: bool
    error: float  # of the index, against the local minimum beside the reported point
    missed: float  # how much nearer the best of several starts is
    warned: bool


def check(problem, inverse, starts=0, **variant):
    """Run the study. Returns the result, and a Check for each statistic."""
    result = harness.run(problem.study(problem.statistics(inverse), **variant), jobs=1)
    rng, checks = np.random.default_rng(0), []
    for estimate in result.statistics:
        if not estimate.converged:
            checks.append(Check(False, np.nan, np.nan, True))
            continue
        (point,) = estimate.details["design_points"]
        u, level = np.array(list(point["u"].values())), point["level"]
        local = problem.nearest(level, u + 0.02 * np.linalg.norm(u) * rng.normal(size=len(u)))
        others = [problem.nearest(level, 2 * rng.normal(size=len(u))) for _ in range(starts)]
        missed = abs(local) - np.nanmin(np.abs([local, *others, np.inf]))
        checks.append(Check(True, abs(point["index"] - local), missed, bool(estimate.warnings)))
    return result, checks
