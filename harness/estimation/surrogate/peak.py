"""The surrogate of a peak over an array: of its signed elements, with the formula applied afterwards.

A peak has a kink wherever another element takes over, and each element is smooth. But a peak that moves
along the array, as a resonance does, is simpler than any element. So the runs choose between the two.
"""

from dataclasses import dataclass, replace

import numpy as np

from harness.arrays import Array, Indices
from harness.estimation.surrogate.inputs import InputTransforms
from harness.estimation.surrogate.modes import ModeSurrogate
from harness.estimation.surrogate.response import (
    Predicted,
    ResponsePrediction,
    ResponseRuns,
    ResponseSurrogate,
)
from harness.estimation.surrogate.scalar import MOST_VALUES
from harness.estimation.surrogate.training_set import TrainingSet
from harness.numerics.gp.elements import ElementEmulator, fit_elements, governing_elements
from harness.problem.formula import Formula
from harness.problem.formula.syntax import Node
from harness.problem.variables import Variables

_SIGNED = "signed elements"  # a name that no study can use
_SCREENED = 4000  # elements that are held for all runs at once
_OPTIMISM = 3.0  # standard deviations by which an element is given the benefit of the doubt
_HELD_OUT = 0.2  # of the runs, the latest, on which the alternatives are compared
_REGROWTH = 1.4  # of the runs, before they are compared again


@dataclass(frozen=True)
class Peak:
    """A response that is the greatest or the least element of `outer`, a function of the array `signed`."""

    sign: int  # 1 for the greatest
    signed: Formula
    outer: Formula

    @classmethod
    def of(cls, formula: Formula, variables: Variables) -> "Peak | None":
        """Return the parts of a formula such as max(abs(x) / fy), or None if it is no such peak."""
        node = formula.node
        if not (node.is_reduction and node.label in ("max", "min")):
            return None
        (inner,) = node.operands
        signed = next(
            (part.operands[0] for part in inner.walk() if part.label == "abs" and part.is_array), inner
        )
        outer = Formula(_replaced(inner, signed), formula.text)
        elementwise = not any(
            part.kind in ("slice", "list") or part.is_reduction for part in outer.node.walk()
        )
        if not (
            elementwise and outer.names <= {_SIGNED, *variables.input_names} and outer.arrays == {_SIGNED}
        ):
            signed, outer = inner, Formula(_replaced(inner, inner), formula.text)
        return cls(1 if node.label == "max" else -1, Formula(signed, formula.text), outer)


def _replaced(node: Node, part: Node) -> Node:
    if node == part:
        return Node("array", _SIGNED)
    return replace(node, operands=tuple(_replaced(operand, part) for operand in node.operands))


class _ElementSurrogate:
    """A `ResponseSurrogate` of the elements that can govern."""

    _inputs: InputTransforms
    _transform: int

    def __init__(self, peak: Peak, variables: Variables, *, sparse: bool) -> None:
        self._peak, self._variables, self._sparse = peak, variables, sparse
        self._emulator: ElementEmulator | None = None
        self.elements = np.empty((0, 0))  # (runs of the training set, elements), set before each fit

    @property
    def description(self) -> str:
        return f"the peak of {self.elements.shape[1]} elements that can govern"

    def fit(self, runs: ResponseRuns, *, choose: bool) -> None:
        rows, points = runs.rows[:MOST_VALUES], runs.points[:MOST_VALUES]
        start = self._emulator.kernel if self._emulator and runs.inputs is self._inputs else None
        self._inputs, self._transform = runs.inputs, min(len(runs.inputs) - 1, 1)
        coordinates = runs.inputs.apply(self._transform, points)
        self._emulator = fit_elements(coordinates, self.elements[rows], sparse=self._sparse, start=start)

    def censor(self, points: Array, bound: float, side: int) -> None:
        """A bound on the peak says nothing of any one element."""

    def predict(self, points: Array, *, with_std: bool = True) -> ResponsePrediction:
        emulator, sign = self._emulator, self._peak.sign
        assert emulator is not None
        mean, std = emulator.predict(self._inputs.apply(self._transform, points), with_std=with_std)
        inputs = self._variables.by_name(points)

        def outer(latent: Array) -> Array:
            return sign * self._peak.outer.evaluate(inputs | {_SIGNED: emulator.values(latent)})

        peak = outer(mean).max(axis=1)
        if not with_std:
            return ResponsePrediction(sign * peak, np.zeros(len(peak)))
        # An element that does not govern counts as far as its error could make it do so.
        highest = np.maximum(outer(mean + _OPTIMISM * std), outer(mean - _OPTIMISM * std)).max(axis=1)
        return ResponsePrediction(sign * peak, np.maximum(highest - peak, 0) / _OPTIMISM)

    def covariance(self, points: Array) -> tuple[Array, float]:
        assert self._emulator is not None
        process = self._emulator.process
        return process.covariance(self._inputs.apply(self._transform, points)), process.kernel.noise


class PeakSurrogate:
    """A `ResponseSurrogate` that learns the elements or the peak itself, whichever predicts better."""

    def __init__(self, peak: Peak, training: TrainingSet, variables: Variables, seed: int) -> None:
        self._peak, self._training, self._variables, self._seed = peak, training, variables, seed
        self._of_elements = [_ElementSurrogate(peak, variables, sparse=sparse) for sparse in (True, False)]
        self.scalar = ModeSurrogate()
        self._chosen: ResponseSurrogate = self._of_elements[0]
        self._chosen_at = 0

    @property
    def description(self) -> str:
        return self._chosen.description

    def give_up_elements(self) -> None:
        """Learn the peak alone from now on, since the array has changed its length."""
        self._chosen, self._of_elements = self.scalar, []

    def fit(self, runs: ResponseRuns, *, choose: bool) -> None:
        due = bool(self._of_elements) and (choose or len(runs.rows) >= _REGROWTH * self._chosen_at)
        if due or self._chosen is not self.scalar:
            elements = self._governing(runs.rows)
            for surrogate in self._of_elements:
                surrogate.elements = elements
        if due:
            alternatives: list[ResponseSurrogate] = [*self._of_elements, self.scalar]
            self._chosen = min(alternatives, key=lambda s: _held_out_error(s, runs))
            self._chosen_at = len(runs.rows)
        self._chosen.fit(runs, choose=choose and not due)

    def censor(self, points: Array, bound: float, side: int) -> None:
        self._chosen.censor(points, bound, side)

    def predict(self, points: Array, *, with_std: bool = True) -> Predicted:
        return self._chosen.predict(points, with_std=with_std)

    def covariance(self, points: Array) -> tuple[Array, float]:
        return self._chosen.covariance(points)

    def _governing(self, rows: Indices) -> Array:
        """Return the signed elements that can govern, for each run of the training set; NaN if it failed."""
        # Two passes, so that a field of any size is never held for all the runs at once.
        total = squares = np.zeros(1)
        leaders = []
        for row in rows:
            outer = self._evaluate(int(row))[1]
            total, squares = total + outer, squares + outer**2
            leaders.append(int(outer.argmax()))
        mean = total / len(rows)
        promise = mean + _OPTIMISM * np.sqrt(np.maximum(squares / len(rows) - mean**2, 0))
        # A fine mesh has thousands of nodes about one hot spot, which must not crowd out the next.
        ranked = np.argsort(-promise, kind="stable")
        spread = np.geomspace(1, len(ranked), _SCREENED).astype(np.intp) - 1
        screened = np.union1d(ranked[np.union1d(np.arange(len(ranked))[: _SCREENED // 4], spread)], leaders)
        signed, outer = np.stack([self._evaluate(int(row))[:, screened] for row in rows], axis=1)
        chosen = governing_elements(outer, np.random.default_rng([self._seed, len(rows)]))
        elements = np.full((len(self._training), len(chosen)), np.nan)
        elements[rows] = signed[:, chosen]
        return elements

    def _evaluate(self, row: int) -> Array:
        """Return one run's signed elements, and the function of them whose greatest is the peak: (2, m)."""
        training, formula = self._training, self._peak.signed
        values = self._variables.by_name(training.points[row])
        for name in formula.names - values.keys():
            values[name] = (
                training.array(name)[row] if name in formula.arrays else training.response(name)[row]
            )
        signed = formula.evaluate(values)
        return np.array([signed, self._peak.sign * self._peak.outer.evaluate(values | {_SIGNED: signed})])


def _held_out_error(surrogate: ResponseSurrogate, runs: ResponseRuns) -> float:
    """Fit all but the latest runs, and return the mean error on those."""
    count = max(int(_HELD_OUT * len(runs.rows)), 1)
    surrogate.fit(runs.subset(np.arange(count, len(runs.rows))), choose=True)
    predicted = surrogate.predict(runs.points[:count], with_std=False).at(0.0)
    # The square root keeps one run far out from deciding alone.
    return float(np.mean(np.sqrt(np.abs(predicted - runs.values[:count]))))
