"""The quantities of a study as functions of standard normal u, at one design."""

from collections.abc import Iterable, Sequence

import numpy as np

from harness.arrays import Array
from harness.problem.formula import Formula
from harness.problem.problem import Problem
from harness.problem.statistics import Statistic

type Values = dict[Formula, Array]


def quantities_of(statistics: Iterable[Statistic]) -> list[Formula]:
    return list(dict.fromkeys(quantity for statistic in statistics for quantity in statistic.quantities))


class SampledModel:
    """A quantity is NaN where the model failed, or where it is not finite."""

    def __init__(self, problem: Problem, design: Array) -> None:
        self.problem, self.design = problem, design
        self.transform = problem.variables.transform(design)
        self.dimension = self.transform.size

    def seed(self, purpose: int) -> list[int]:
        """Each purpose has random numbers of its own, and the same ones at every design."""
        return [self.problem.seed % 2**64, purpose]

    def values(self, quantities: Sequence[Formula], u: Array) -> Values:
        values = self.problem.observe(quantities, self._points(u)).values
        values[np.isinf(values)] = np.nan
        return dict(zip(quantities, values.T, strict=True))

    def gradients(self, quantities: Sequence[Formula], u: Array) -> tuple[Values, Values]:
        """The values, and their gradients (n, dimension) in u."""
        seen = self.problem.observe(quantities, self._points(u), wrt=range(self.dimension))
        in_u = seen.gradients @ self.transform.jacobian(u)
        return _by(quantities, seen.values), _by(quantities, in_u)

    def design_slopes(self, quantities: Sequence[Formula], u: Array) -> tuple[Values, Values]:
        """The values, and their derivatives (n, design variables) at fixed u."""
        variables = self.problem.variables
        motion = variables.design_jacobian(u, self.design)
        moving = np.flatnonzero(motion.any(axis=(0, 2)))
        columns = [*moving.tolist(), *range(self.dimension, len(variables.names))]
        seen = self.problem.observe(quantities, self._points(u), wrt=columns)
        slopes = seen.gradients[..., : len(moving)] @ motion[:, moving] + seen.gradients[..., len(moving) :]
        return _by(quantities, seen.values), _by(quantities, slopes)

    def slopes_affordable(self, quantities: Sequence[Formula]) -> int:
        """At how many points to take design slopes: they may each cost a difference stencil."""
        free = self.problem.evaluator.cheap or all(map(self.problem.gives_gradients, quantities))
        return 2000 if free else 100

    def _points(self, u: Array) -> Array:
        to_x = self.transform.to_x_quickly if self.problem.evaluator.cheap else self.transform.to_x
        return self.problem.variables.points(to_x(u), self.design)


def _by(quantities: Sequence[Formula], array: Array) -> Values:
    return {quantity: array[:, q] for q, quantity in enumerate(quantities)}
