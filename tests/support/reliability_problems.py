"""Analytic reliability problems with known answers, and a model of them that counts its own runs.

The indices are those on which an independent NumPy solve, Dakota 6.24 and OpenTURNS 1.28 agree to 1e-5.
The true probabilities are from quadrature, or from importance sampling for the steel column.
"""

import json
import zlib
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from harness.problem.formula import Formula


class Row(NamedTuple):
    level: float
    beta: float
    first_order: float
    breitung: float
    hohenbichler_rackwitz: float
    true: float


@dataclass(frozen=True)
class ReliabilityProblem:
    """The event is `g <= level` if `below`, else `g > level`."""

    variables: dict
    correlations: list
    g: str
    below: bool
    mean_value: dict
    levels: list[Row]

    def events(self, kind="beta"):
        return [f"{kind}(g {'<=' if self.below else '>'} {row.level})" for row in self.levels]

    def quantiles(self):
        """The statistics whose answers are the levels."""
        return [f"level(g, {row.beta if self.below else -row.beta})" for row in self.levels]

    def study(self, statistics, model=None, **options):
        return {
            "variables": self.variables,
            "correlations": self.correlations,
            "model": model or {"adapter": "expression", "responses": {"g": self.g}},
            "analysis": {"method": "reliability", "statistics": list(statistics), **options},
        }


PROBLEMS = {
    name: ReliabilityProblem(**entry | {"levels": [Row(*row) for row in entry["levels"]]})
    for name, entry in json.loads(Path(__file__).with_suffix(".json").read_text()).items()
}


class CountingModel:
    """Formulas as a black box. `runs` counts distinct points; a value with its derivatives is one.

    `names` are the variables that it reads. `digits` rounds the values as a printed output would.
    `noise` bounds a scatter that is the same whenever a point is run again.
    """

    def __init__(self, responses, names, *, gradients=False, hessians=False, digits=None, noise=0.0):
        self.names = list(names)
        self.formulas = {name: Formula.parse(text, self.names) for name, text in responses.items()}
        self.gradients, self.hessians, self.digits = gradients, hessians, digits
        self.noise, self.points = noise, set()

    @property
    def runs(self):
        return len(self.points)

    def value(self, response, x):
        value = float(self.formulas[response].evaluate(point := self._count(x)))
        if self.noise:
            value += self.noise * (zlib.crc32(repr(point).encode()) / 2**31 - 1)
        return value if self.digits is None else float(f"{value:.{self.digits}g}")

    def gradient(self, response, x):
        """By the name of the variable."""
        gradient = self.formulas[response].gradient(self._count(x), self._seeds())
        return dict(zip(self.names, gradient.tolist(), strict=True))

    def hessian(self, response, x):
        rows = self.formulas[response].hessian(self._count(x), self._seeds(), {}).tolist()
        return {a: dict(zip(self.names, row, strict=True)) for a, row in zip(self.names, rows, strict=True)}

    def section(self):
        """The `model:` section of a study that calls this."""
        flags = {"gradients": self.gradients, "hessians": self.hessians}
        return {"adapter": "python", "function": self.answer, "responses": list(self.formulas), **flags}

    def answer(self, x):
        answer = {response: self.value(response, x) for response in self.formulas}
        if self.gradients:
            answer["gradients"] = {response: self.gradient(response, x) for response in self.formulas}
        if self.hessians:
            answer["hessians"] = {response: self.hessian(response, x) for response in self.formulas}
        return answer

    def _seeds(self):
        return dict(zip(self.names, np.eye(len(self.names)), strict=True))

    def _count(self, x):
        values = {name: float(x[name]) for name in self.names}
        self.points.add(tuple(values.values()))
        return values
