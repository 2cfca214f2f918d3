"""A tail of the model itself as a function of u, and a sampler's sample of it."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from math import inf
from typing import Any

import numpy as np

from harness.arrays import Array
from harness.estimation.integration import discrete_axes
from harness.estimation.model import StandardSpaceModel
from harness.estimation.tails import Tail
from harness.numerics.sampling.importance import fixed_density_stages
from harness.numerics.sampling.intervals import ProbabilityEstimate
from harness.numerics.sampling.margin_sample import SamplingStage
from harness.numerics.sampling.rare_events import DensityTarget, importance_density
from harness.problem.estimate import DesignPoint


@dataclass
class LimitState:
    """The margin of a tail, with counts of its runs. A failed run is in the tail if `failures_inside`."""

    model: StandardSpaceModel
    tail: Tail
    failures_inside: bool
    runs: int = 0
    failures: int = 0

    def margin(self, u: Array) -> Array:
        """Return the margin (n,) at u (n, dimension). It is infinite where the run failed."""
        return self.counted(self.tail.margin(self.model.values(self.tail.quantities, u)))

    def counted(self, margin: Array) -> Array:
        """Count the runs behind a margin (n,), and return it with infinity in the place of NaN."""
        failed = np.isnan(margin)
        self.runs += len(margin)
        self.failures += int(np.count_nonzero(failed))
        return np.where(failed, -inf if self.failures_inside else inf, margin)

    def linearise(self, u: Array) -> tuple[float, Array]:
        """Return the margin and its gradient at one point, or NaN if the run fails."""
        values, gradients = self.model.gradients(self.tail.quantities, u[None])
        return float(self.tail.margin(values)[0]), self.tail.gradient(values, gradients)[0]

    def general_stages(self, tolerance: float, max_samples: int) -> Iterator[SamplingStage]:
        """Yield ever better importance samples from the density that `auto` builds for a formula.

        Its search takes tens of thousands of runs, but crosses plateaus and finds rare discrete values.
        """
        tail, rng = self.tail, self.rng(5)
        target = DensityTarget(lambda u: self.margin(u) - tail.level, tail.probability)
        discrete = discrete_axes(self.model.transform)
        return fixed_density_stages(
            self.margin,
            importance_density([target], self.model.dimension, rng, discrete=discrete),
            rng,
            tolerance=tolerance,
            level=tail.level,
            probability=tail.probability,
            max_samples=max_samples,
        )

    def rng(self, purpose: int) -> np.random.Generator:
        """Return random numbers that differ for each purpose, and are the same at every design."""
        return np.random.default_rng(self.model.seed(purpose))


@dataclass(frozen=True)
class TailSample:
    """A sampler's sample of a limit state so far, and what it has to say of it."""

    stage: SamplingStage
    notes: tuple[str, ...] = ()
    details: dict[str, Any] = field(default_factory=dict)
    fault: str = ""  # why it has not converged, if it is not merely short of samples
    design_points: tuple[DesignPoint, ...] = ()

    @property
    def probability(self) -> ProbabilityEstimate:
        """The probability of the tail."""
        return self.stage.sample.probability(self.stage.level)
