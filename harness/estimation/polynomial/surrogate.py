"""A fitted surrogate by itself, away from the study that made it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from harness.arrays import Array, Mask
from harness.errors import InputError, suggest
from harness.estimation.polynomial.maps import Input, to_coordinates
from harness.estimation.polynomial.runs import nearest
from harness.numerics.chaos.expansion import ChaosExpansion
from harness.numerics.sparse_grids.piecewise import PiecewiseInterpolant
from harness.problem.variables import Constant


@dataclass(frozen=True)
class Output:
    columns: range
    is_curve: bool
    error: float  # the estimated root-mean-square error, as a share of the deviation
    failed: Mask  # for each of the surrogate's `runs`, that it gave no value


@dataclass(frozen=True)
class Surrogate:
    """Call it with a number or an array for each of `variables`, to get a dict of arrays by response.

    A curve has one more axis, the last. A value is NaN outside the support of the fit's distributions,
    and where the nearest run of the fit had none.
    """

    method: str
    inputs: Sequence[Input]
    mixing: Array
    fixed: Mapping[str, Constant]  # the design variables and constants at which it was fitted
    outputs: Mapping[str, Output]
    model: ChaosExpansion | PiecewiseInterpolant
    runs: Array  # the coordinates of the runs, if any failed
    spreads: Array  # of the coordinates, for the distance to a run

    @property
    def variables(self) -> tuple[str, ...]:
        return tuple(variable.name for variable in self.inputs)

    @property
    def errors(self) -> dict[str, float]:
        """By response, the estimated root-mean-square error as a share of its deviation."""
        return {name: output.error for name, output in self.outputs.items()}

    def __call__(self, values: Mapping[str, Any], responses: Sequence[str] | None = None) -> dict[str, Array]:
        for name in self.fixed.keys() & values.keys():
            if np.any(np.asarray(values[name]) != self.fixed[name]):
                raise InputError(f"the surrogate holds only for {name} = {self.fixed[name]}. Fit another.")
        for name in responses or ():
            if name not in self.outputs:
                raise InputError(f"the surrogate has no response '{name}'. {suggest(name, self.outputs)}")
        given = np.broadcast_arrays(*(_numbers(variable, values) for variable in self.inputs))
        t = to_coordinates(self.inputs, self.mixing, [column.ravel() for column in given])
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


def _numbers(variable: Input, values: Mapping[str, Any]) -> Array:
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
