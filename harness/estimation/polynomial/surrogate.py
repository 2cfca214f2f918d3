"""A fitted surrogate by itself, away from the study that made it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from harness.arrays import Array, Mask
from harness.errors import InputError, suggest
from harness.estimation.polynomial.coordinates import Coordinates
from harness.estimation.polynomial.training import nearest
from harness.numerics.chaos.expansion import ChaosExpansion
from harness.numerics.probability.discrete import Discrete
from harness.numerics.probability.marginals import Lognormal, Normal
from harness.numerics.sparse_grids.piecewise import PiecewiseInterpolant
from harness.problem.variables import Constant, Variables

_TABLE = np.linspace(-8, 8, 801)
_USUAL_SCORE = 3.5


@dataclass(frozen=True)
class SurrogateInput:
    """The map from one random variable to its score, in plain numbers that need no distribution.

    By `kind`, the score is (x − shift) / scale, the same of ln x, or a monotone cubic through a table.
    """

    name: str
    kind: Literal["linear", "log", "table"]
    shift: float
    scale: float
    table_x: Array
    table_score: Array
    support: tuple[float, float]  # of the distribution that it was fitted for
    usual: tuple[float, float]  # its range within 3.5 normal scores
    labels: tuple[str, ...] = ()  # of a categorical variable, whose x is the position of its label

    def score(self, x: Array) -> Array:
        """Return the score of values x (n,), NaN beyond the support."""
        lower, upper = self.support
        slack = 1e-9 * (self.usual[1] - self.usual[0])
        x = np.where((x >= lower - slack) & (x <= upper + slack), np.clip(x, lower, upper), np.nan)
        if self.kind == "table":
            from scipy.interpolate import PchipInterpolator

            inside = np.clip(x, self.table_x[0], self.table_x[-1])
            return np.asarray(PchipInterpolator(self.table_x, self.table_score)(inside))
        with np.errstate(divide="ignore"):
            return np.asarray(((np.log(x) if self.kind == "log" else x) - self.shift) / self.scale)


def inputs_of(variables: Variables, coordinates: Coordinates) -> list[SurrogateInput]:
    """Return the map of each random variable that reproduces `coordinates`."""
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
            SurrogateInput(
                variable.name, kind, shift, scale, x, z, marginal.support, (low, high), variable.labels
            )
        )
    return inputs


@dataclass(frozen=True)
class SurrogateOutput:
    """Where one response is among the columns of the fit, and how good it is."""

    columns: range
    is_curve: bool
    error: float  # the estimated root-mean-square error, over the standard deviation
    failed: Mask  # for each of the surrogate's `runs`, that it gave no value


@dataclass(frozen=True)
class Surrogate:
    """A saved polynomial chaos expansion or collocation interpolant.

    Call it with a number or an array for each of `variables`, to get a dict of arrays by response.
    A curve has one more axis, the last. A value is NaN outside the support of the fit's distributions,
    and where the nearest run of the fit had none.
    """

    method: str
    inputs: Sequence[SurrogateInput]
    mixing: Array  # t = mixing · scores, which takes out the correlations
    fixed: Mapping[str, Constant]  # the design variables and constants at which it was fitted
    outputs: Mapping[str, SurrogateOutput]
    model: ChaosExpansion | PiecewiseInterpolant
    runs: Array  # the coordinates of the runs, if any failed
    spreads: Array  # the standard deviations of the coordinates, for the distance to a run

    @property
    def variables(self) -> tuple[str, ...]:
        """The names of the random variables that it takes."""
        return tuple(variable.name for variable in self.inputs)

    @property
    def errors(self) -> dict[str, float]:
        """By response, the estimated root-mean-square error over its standard deviation."""
        return {name: output.error for name, output in self.outputs.items()}

    def __call__(self, values: Mapping[str, Any], responses: Sequence[str] | None = None) -> dict[str, Array]:
        """Predict `responses`, by default all, at `values` by variable, which broadcast together."""
        for name in self.fixed.keys() & values.keys():
            if np.any(np.asarray(values[name]) != self.fixed[name]):
                raise InputError(f"the surrogate holds only for {name} = {self.fixed[name]}. Fit another.")
        for name in responses or ():
            if name not in self.outputs:
                raise InputError(f"the surrogate has no response '{name}'. {suggest(name, self.outputs)}")
        given = np.broadcast_arrays(*(_numbers(variable, values) for variable in self.inputs))
        with np.errstate(invalid="ignore"):
            scores = [variable.score(x.ravel()) for variable, x in zip(self.inputs, given, strict=True)]
            t = np.column_stack(scores) @ self.mixing.T
        known = np.flatnonzero(np.isfinite(t).all(axis=1))
        chosen = {name: self.outputs[name] for name in (self.outputs if responses is None else responses)}
        table = self.model(t[known], [j for output in chosen.values() for j in output.columns])
        closest = nearest(self.runs, t[known], self.spreads) if len(self.runs) and len(known) else None
        answers = {}
        for name, output in chosen.items():
            answer = np.full((len(t), len(output.columns)), np.nan)
            answer[known], table = np.split(table, [len(output.columns)], axis=1)
            if closest is not None:
                answer[known[output.failed[closest]]] = np.nan
            answers[name] = answer.reshape(given[0].shape + (len(output.columns),) * output.is_curve)
        return answers


def _numbers(variable: SurrogateInput, values: Mapping[str, Any]) -> Array:
    if variable.name not in values:
        raise InputError(f"the surrogate needs a value of '{variable.name}'.")
    given = np.asarray(values[variable.name])
    if variable.labels:
        matches = given[..., None] == np.array(variable.labels)
        return np.where(matches.any(axis=-1), matches.argmax(axis=-1), np.nan)
    try:
        return given.astype(float)
    except (TypeError, ValueError):
        raise InputError(f"{variable.name} must be a number, or an array of numbers.") from None
