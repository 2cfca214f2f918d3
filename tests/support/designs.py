"""Design problems with known optima, as studies whose model counts its own runs."""

from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
import yaml
from scipy.optimize import brentq, minimize_scalar
from scipy.special import ndtr, ndtri
from support.reliability_problems import CountingModel

import harness
from harness.problem.formula.syntax import NAME

STUDIES = Path(__file__).parents[2] / "studies"


@dataclass(frozen=True)
class DesignProblem:
    variables: dict
    responses: dict
    goals: dict  # the objective and `subject_to`
    objective: float
    design: dict = field(default_factory=dict)
    correlations: tuple = ()

    def started_at(self, **starts):
        moved = {name: self.variables[name] | {"start": start} for name, start in starts.items()}
        return replace(self, variables=self.variables | moved)

    def model(self, **options):
        used = {name for text in self.responses.values() for name in NAME.findall(text)}
        return CountingModel(self.responses, [name for name in self.variables if name in used], **options)

    def study(self, model=None, **options):
        return {
            "variables": self.variables,
            "correlations": list(self.correlations),
            "model": model.section() if model else {"adapter": "expression", "responses": self.responses},
            "analysis": {"method": "rbdo", **self.goals, "using": {"method": "reliability"}, **options},
        }


def _example(name, objective, design):
    # PyYAML reads 2.9e7 as text.
    study = yaml.safe_load(
        (STUDIES / name / "study.yaml").read_text().replace("e7", "e+7").replace("e6", "e+6")
    )
    goals = {key: value for key, value in study["analysis"].items() if key not in ("method", "using")}
    responses, correlations = study["model"]["responses"], tuple(study.get("correlations", ()))
    return DesignProblem(study["variables"], responses, goals, objective, design, correlations)


def _means(std, **designed):
    """Normal variables x1, x2, ... whose means d1, d2, ... are designed, from (start, lower, upper)."""
    variables = {name: {"start": start, "bounds": bounds} for name, (start, *bounds) in designed.items()}
    return variables | {f"x{d[1:]}": {"distribution": "normal", "mean": d, "std": std} for d in designed}


def _reliable(responses, index):
    return [f"beta({name} <= 0) >= {index}" for name in responses]


_THREE = {
    "g1": "x1**2*x2/20 - 1",
    "g2": "(x1 + x2 - 5)**2/30 + (x1 - x2 - 12)**2/120 - 1",
    "g3": "80/(x1**2 + 8*x2 + 5) - 1",
}
_REDUCER = {
    "g1": "1 - 27/(x1*x2**2*x3)",
    "g2": "1 - 397.5/(x1*x2**2*x3**2)",
    "g3": "1 - 1.93*x4**3/(x2*x3*x6**4)",
    "g4": "1 - 1.93*x5**3/(x2*x3*x7**4)",
    "g5": "1100 - sqrt((745*x4/(x2*x3))**2 + 16.9e6)/(0.1*x6**3)",
    "g6": "850 - sqrt((745*x5/(x2*x3))**2 + 157.5e6)/(0.1*x7**3)",
    "g7": "40 - x2*x3",
    "g8": "x1/x2 - 5",
    "g9": "12 - x1/x2",
    "g10": "1 - (1.5*x6 + 1.9)/x4",
    "g11": "1 - (1.1*x7 + 1.9)/x5",
}

# The first-order optima, as published.
DESIGNS = {
    "short column": _example("short-column", 216.71245, {"b": 8.668498, "h": 25}),
    "cantilever": _example("cantilever", 9.5202508, {"w": 2.448388, "t": 3.888375}),
    "steel column": _example("steel-column", 3.1320859, {"b": 200, "d": 17.5, "h": 100}),
    "three constraints": DesignProblem(
        _means(0.3, d1=(5, 0, 10), d2=(5, 0, 10)),
        _THREE,
        {"minimize": "d1 + d2", "subject_to": _reliable(_THREE, 3)},
        6.7257,
        {"d1": 3.4391, "d2": 3.2866},
    ),
    "speed reducer": DesignProblem(
        _means(
            0.005,
            d1=(3.2, 2.6, 3.6),
            d2=(0.75, 0.7, 0.8),
            d3=(23, 17, 28),
            d4=(8, 7.3, 8.3),
            d5=(8, 7.3, 8.3),
            d6=(3.6, 2.9, 3.9),
            d7=(5, 5, 5.5),
        ),
        _REDUCER,
        {
            "minimize": "0.7854*d1*d2**2*(3.3333*d3**2 + 14.9334*d3 - 43.0934) - 1.508*d1*(d6**2 + d7**2)"
            " + 7.477*(d6**3 + d7**3) + 0.7854*(d4*d6**2 + d5*d7**2)",
            "subject_to": _reliable(_REDUCER, 3),
        },
        3038.6,
        {"d1": 3.5765, "d2": 0.7, "d3": 17, "d4": 7.3, "d5": 7.7541, "d6": 3.3652, "d7": 5.3017},
    ),
}


def normal(mean, std):
    return {"distribution": "normal", "mean": mean, "std": std}


def designed(start, lower, upper):
    return {"start": start, "bounds": [lower, upper]}


def bar(objective=np.nan, bounds=(0.5, 20), **goals):
    """A bar of area a, whose index is `bar_index(a)`."""
    variables = {"R": normal(10, 1), "S": normal(20, 3), "a": designed(bounds[1], *bounds)}
    return DesignProblem(variables, {"g": "a*R - S"}, goals, objective)


def bar_index(area):
    return (10 * area - 20) / np.hypot(area, 3)


def bar_area(index):
    return brentq(lambda area: bar_index(area) - index, 0.5, 20)


def _least(function, lower, upper):
    return minimize_scalar(function, bounds=(lower, upper), options={"xatol": 1e-9}).fun


def _robust(objective):
    variables = {"X": normal(1, 0.2), "Y": normal(0, 0.1), "p": designed(2, -3, 3), "q": designed(2, -3, 3)}
    least = _least(lambda p: 5 + (p - 1) ** 2 + p + 3 * np.hypot(0.2 * p, 0.1), -1, 1)
    return DesignProblem(
        variables, {"f": "5 + (p - 1)**2 + (q + 1)**2 + p*X + Y"}, {"minimize": objective}, least
    )


# Each response is linear in normal variables, so the first-order optimum is the true one.
EXACT = {
    "a rare event": bar(bar_area(-ndtri(1e-6)), minimize="a", subject_to=["prob(g <= 0) <= 1e-6"]),
    "the chance of success": bar(bar_area(ndtri(0.99)), minimize="a", subject_to=["prob(g > 0) >= 0.99"]),
    "an equality": bar(bar_area(2), maximize="a", subject_to=["beta(g <= 0) == 2"]),
    "a range of indices": bar(bar_area(4), maximize="a", subject_to=["2 <= beta(g <= 0) <= 4"]),
    "a margin in deviations": bar(bar_area(3), minimize="a", subject_to=["mean(g) >= 3*std(g)"]),
    "an expected cost": bar(
        _least(lambda a: a + 100 * ndtr(-bar_index(a)), 2, 6), minimize="a + 100*prob(g <= 0)"
    ),
    "mean and deviation": _robust("mean(f) + 3*std(f)"),
    "a quantile": _robust(f"quantile(f, {ndtr(3)})"),
    "designed deviations": DesignProblem(
        {
            "s": designed(0.05, 0.01, 1),
            "t": designed(0.05, 0.01, 1),
            "X": normal(0, "s"),
            "Y": normal(0, "t"),
        },
        {"g": "1 - X - 2*Y"},
        {"minimize": "1/s + 1/t", "subject_to": ["beta(g <= 0) >= 3"]},
        3 * (1 + 2 ** (2 / 3)) ** 1.5,
    ),
    "a mean that is an input too": DesignProblem(
        {"m": designed(4, 0, 5), "X": normal("m", 0.5)},
        {"g": "X + m - 3"},
        {"minimize": "m", "subject_to": ["beta(g <= 0) >= 2"]},
        2,
    ),
    "a series system": DesignProblem(
        {"X": normal(0, 1), "Y": normal(0, 1), "p": designed(5, 0, 8), "q": designed(1, 0, 8)},
        {"g": "p - X", "h": "q - Y"},
        {"minimize": "p + q", "subject_to": ["prob(g <= 0 or h <= 0) <= 0.01"]},
        2 * ndtri(0.99**0.5),
    ),
    "an interval": DesignProblem(
        {"X": normal("m", 1), "m": designed(-4, -5, 5)},
        {"g": "X"},
        {"maximize": "prob(0 <= g <= 2)"},
        ndtr(1) - ndtr(-1),
    ),
}


def black_box(variables, function, objective, *constraints, responses=("g",), **options):
    """Return a study for the default search, with a function as its model."""
    analysis = {"method": "rbdo", "minimize": objective, "subject_to": list(constraints), **options}
    model = {"adapter": "python", "function": function, "responses": list(responses)}
    return {"variables": variables, "model": model, "analysis": analysis}


def solved_on_surrogate(study):
    result = harness.run(study)
    assert result.converged, result.warnings
    assert any("Gaussian process" in note for note in result.notes)
    return result
