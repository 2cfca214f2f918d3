"""A tail of the true model as a function of u, and what a sampler has found of it."""

from dataclasses import dataclass, field
from math import inf
from typing import Any

import numpy as np

from harness.arrays import Array
from harness.estimation.model import StandardSpaceModel
from harness.estimation.tails import Tail
from harness.numerics.sampling.margin_sample import SamplingStage
from harness.problem.estimate import DesignPoint


@dataclass
class LimitState:
    """A failed run lies in the tail if `failures_inside`, and outside it otherwise."""

    responses: StandardSpaceModel
    tail: Tail
    failures_inside: bool
    runs: int = 0
    failures: int = 0

    def margin(self, u: Array) -> Array:
        values = self.tail.margin(self.responses.values(self.tail.quantities, u))
        failed = np.isnan(values)
        self.runs += len(u)
        self.failures += int(np.count_nonzero(failed))
        return np.where(failed, -inf if self.failures_inside else inf, values)

    def linearise(self, u: Array) -> tuple[float, Array]:
        """The margin and its gradient, NaN where the model fails."""
        values, gradients = self.responses.gradients(self.tail.quantities, u[None])
        return float(self.tail.margin(values)[0]), self.tail.gradient(values, gradients)[0]

    def rng(self, purpose: int) -> np.random.Generator:
        return np.random.default_rng(self.responses.seed(purpose))


@dataclass(frozen=True)
class TailSample:
    stage: SamplingStage
    notes: tuple[str, ...] = ()
    details: dict[str, Any] = field(default_factory=dict)
    trouble: str = ""  # why it has not converged, if it is not merely short of samples
    design_points: tuple[DesignPoint, ...] = ()
