"""The inputs of a study: random variables, design variables and constants."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from harness.arrays import Array
from harness.errors import InputError, within
from harness.formula import Formula
from harness.probability import Marginal, Nataf
from harness.probability.families import Form, build_marginal

type Constant = int | float | str | bool

_DESIGN_STEP = 1e-6  # of the range, for differences of the transform alone: they cost no run


@dataclass(frozen=True)
class RandomVariable:
    """A parameter is a number, a list of numbers, or a formula of design variables and constants."""

    name: str
    form: Form
    parameters: Mapping[str, Any]

    @cached_property
    def depends_on(self) -> frozenset[str]:
        return frozenset(
            n for value in self.parameters.values() if isinstance(value, Formula) for n in value.names
        )

    def marginal(self, values: Mapping[str, Constant]) -> Marginal:
        return self._build(values) if self.depends_on else self._fixed

    @cached_property
    def _fixed(self) -> Marginal:
        return self._build({})

    def _build(self, values: Mapping[str, Constant]) -> Marginal:
        numbers = {
            k: float(v.evaluate(values)) if isinstance(v, Formula) else v for k, v in self.parameters.items()
        }
        with within("variables", self.name):
            return build_marginal(self.form, numbers)


@dataclass(frozen=True)
class DesignVariable:
    name: str
    start: float
    lower: float
    upper: float


class Variables:
    """A point is a row over `names`: the random variables, then the design variables.

    A `design` is an array over the design variables alone. Constants are in no point.
    """

    def __init__(
        self,
        random: Sequence[RandomVariable] = (),
        design: Sequence[DesignVariable] = (),
        constants: Mapping[str, Constant] | None = None,
        correlations: Sequence[tuple[int, int, float]] = (),
    ) -> None:
        self.random = tuple(random)
        self.design = tuple(design)
        self.constants = dict(constants or {})
        self.correlations = tuple(correlations)
        self.names = (*(v.name for v in self.random), *(v.name for v in self.design))
        self.numeric_names = (
            *self.names,
            *(n for n, value in self.constants.items() if not isinstance(value, str)),
        )
        self.start = np.array([variable.start for variable in self.design], dtype=float)
        self.lower = np.array([variable.lower for variable in self.design], dtype=float)
        self.upper = np.array([variable.upper for variable in self.design], dtype=float)
        # Positions in a design of the variables that are parameters of some distribution.
        self.shaping = tuple(
            j for j, d in enumerate(self.design) if any(d.name in r.depends_on for r in self.random)
        )
        self._transform = lru_cache(maxsize=256)(self._build_transform)

    def transform(self, design: Array) -> Nataf:
        """The joint distribution of the random variables at this design."""
        return self._transform(tuple(float(design[j]) for j in self.shaping))

    def points(self, x: Array, design: Array) -> Array:
        """Rows for the evaluator, from values (n, random variables) at one design."""
        x = np.atleast_2d(x)
        return np.hstack([x, np.broadcast_to(design, (len(x), len(self.design)))]) if self.design else x

    def nominal(self, design: Array) -> Array:
        return np.concatenate([self.transform(design).means, design])

    def by_name(self, points: Array) -> dict[str, Any]:
        """The constants, and the columns of `points`."""
        return {**self.constants, **{name: points[..., j] for j, name in enumerate(self.names)}}

    def design_jacobian(self, u: Array, design: Array) -> Array:
        """dx/d(design) at fixed u, as (..., random, design): equation 2.83 of SAND2006-6286."""
        return self._differentiate(lambda transform: transform.to_x(u), design)

    def mean_jacobian(self, design: Array) -> Array:
        """d(means)/d(design), as (random, design)."""
        return self._differentiate(lambda transform: transform.means, design)

    def _differentiate(self, function: Callable[[Nataf], Array], design: Array) -> Array:
        jacobian = np.zeros((*function(self.transform(design)).shape, len(self.design)))
        for j in self.shaping:
            above, below = design.copy(), design.copy()
            step = _DESIGN_STEP * (self.upper[j] - self.lower[j])
            above[j], below[j] = min(design[j] + step, self.upper[j]), max(design[j] - step, self.lower[j])
            change = function(self.transform(above)) - function(self.transform(below))
            jacobian[..., j] = change / (above[j] - below[j])
        return jacobian

    def _build_transform(self, shaping: tuple[float, ...]) -> Nataf:
        moved = {self.design[j].name: value for j, value in zip(self.shaping, shaping, strict=True)}
        try:
            marginals = [variable.marginal(self.constants | moved) for variable in self.random]
            with within("correlations"):
                return Nataf(marginals, self.correlations)
        except InputError as error:
            if moved:
                where = ", ".join(f"{name} = {value:g}" for name, value in moved.items())
                error.message += f" This is at {where}: check the bounds of the design variables."
            raise
