"""From a study's variables to a surrogate's coordinates, in plain numbers that need no distribution."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from harness.arrays import Array
from harness.estimation.polynomial.coordinates import Coordinates
from harness.numerics.probability.discrete import Discrete
from harness.numerics.probability.marginals import Lognormal, Normal
from harness.problem.variables import Variables

_TABLE = np.linspace(-8, 8, 801)
_USUAL_SCORE = 3.5


@dataclass(frozen=True)
class Input:
    """Its score is (x − shift) / scale, or that of ln x, or a monotone cubic through a table."""

    name: str
    kind: Literal["linear", "log", "table"]
    shift: float
    scale: float
    table_x: Array
    table_score: Array
    support: tuple[float, float]  # of the distribution that it was fitted for
    usual: tuple[float, float]  # where that has all but a sliver of its probability
    labels: tuple[str, ...] = ()  # of a categorical variable, whose x is the position of its label

    def score(self, x: Array) -> Array:
        """NaN beyond the support."""
        lower, upper = self.support
        slack = 1e-9 * (self.usual[1] - self.usual[0])
        x = np.where((x >= lower - slack) & (x <= upper + slack), np.clip(x, lower, upper), np.nan)
        if self.kind == "table":
            from scipy.interpolate import PchipInterpolator

            inside = np.clip(x, self.table_x[0], self.table_x[-1])
            return np.asarray(PchipInterpolator(self.table_x, self.table_score)(inside))
        with np.errstate(divide="ignore"):
            return np.asarray(((np.log(x) if self.kind == "log" else x) - self.shift) / self.scale)


def inputs_of(variables: Variables, coordinates: Coordinates) -> list[Input]:
    inputs = []
    for i, (variable, marginal) in enumerate(
        zip(variables.random, coordinates.transform.marginals, strict=True)
    ):
        kind: Literal["linear", "log", "table"] = "log" if coordinates.logarithmic[i] else "linear"
        shift, scale, x, z = 0.0, 1.0, np.empty(0), np.empty(0)
        if isinstance(marginal, Normal):
            shift, scale = marginal.centre, marginal.spread
        elif isinstance(marginal, Lognormal):
            kind, shift, scale = "log", marginal.log_mean, marginal.log_std
        elif coordinates.normal[i]:
            x = marginal.values if isinstance(marginal, Discrete) else np.unique(marginal.from_normal(_TABLE))
            kind, z = "table", marginal.to_normal(x)
            x, z = x[np.isfinite(z)], z[np.isfinite(z)]
        low, high = marginal.from_normal(np.array([-_USUAL_SCORE, _USUAL_SCORE])).tolist()
        inputs.append(
            Input(variable.name, kind, shift, scale, x, z, marginal.support, (low, high), variable.labels)
        )
    return inputs


def to_coordinates(inputs: Sequence[Input], mixing: Array, columns: Sequence[Array]) -> Array:
    """t = `mixing` · scores, which takes out the correlations."""
    with np.errstate(invalid="ignore"):
        return np.asarray(
            np.column_stack([i.score(x) for i, x in zip(inputs, columns, strict=True)]) @ mixing.T
        )
