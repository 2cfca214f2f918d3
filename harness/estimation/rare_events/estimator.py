"""What `importance` and `subset` share: the side to sample, shared samples, failed runs and the budget."""

from abc import abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from math import inf
from typing import Any

import numpy as np

from harness.arrays import Array
from harness.errors import BudgetSpent
from harness.estimation.model import StandardSpaceModel, Values, quantities_of
from harness.estimation.rare_events.estimates import TailResult, tail_estimate
from harness.estimation.rare_events.limit_state import LimitState, TailSample
from harness.estimation.statistics import less_likely_side
from harness.estimation.tails import Tail
from harness.numerics.sampling.intervals import binomial_estimate
from harness.numerics.sampling.margin_sample import MarginSample, SamplingStage
from harness.numerics.sampling.weighted import WeightedSample
from harness.options import Options
from harness.problem.estimate import Estimate
from harness.problem.method import Estimator
from harness.problem.problem import Problem
from harness.problem.statistics import Probability, Quantile, Statistic

_PILOT = 40  # runs that choose the side to sample, and scale the parts of a system


class TailOptions(Options):
    """The options that both methods have, each with its own defaults."""

    tolerance: float
    max_samples: int


class TailEstimator[T: TailOptions](Estimator[T]):
    """Samples the less likely side of each event, and the nearer tail of each quantile."""

    serves_likelier_levels: bool
    """Whether a sample for one level also serves the likelier levels, or else the less likely ones."""

    @abstractmethod
    def samples_of(self, state: LimitState) -> Iterator[TailSample]:
        """Yield ever better samples of a limit state. The caller may stop at any."""

    def refusal(self, statistic: Statistic) -> str | None:
        return None if isinstance(statistic, Probability | Quantile) else "it samples only the tails"

    def estimate(
        self, problem: Problem, statistics: Sequence[Statistic], design: Array, *, sensitivities: bool = False
    ) -> list[Estimate]:
        model = StandardSpaceModel(problem, design)
        u = np.random.default_rng(model.seed(1)).standard_normal((_PILOT, model.dimension))
        sampler = _TailSampler(self, model, u, model.values(quantities_of(statistics), u), sensitivities, [])
        asked = [statistic for statistic in statistics if isinstance(statistic, Probability | Quantile)]
        found = {}
        for statistic in sorted(asked, key=sampler.rarity, reverse=self.serves_likelier_levels):
            problem.reporter.progress(f"sampling for {statistic.name}")
            result = sampler.sample(statistic)
            found[statistic] = tail_estimate(statistic, result, self.options.tolerance, sensitivities)
        return [found[statistic] for statistic in asked]


@dataclass
class _TailSampler:
    """Samples the tails at one design, and shares a sample among the levels of one margin."""

    estimator: TailEstimator[Any]
    model: StandardSpaceModel
    pilot_points: Array
    pilot: Values
    sensitivities: bool
    solved: list[tuple[LimitState, TailSample]]
    spent: str = ""

    def side(self, statistic: Probability | Quantile) -> tuple[Tail, bool]:
        """Return the tail to sample, and whether it is the opposite of the event."""
        if isinstance(statistic, Quantile):
            return Tail.of(statistic, self.pilot), False
        pilot = WeightedSample.exact(self.pilot, np.ones(len(self.pilot_points)))
        return less_likely_side(statistic, pilot, self.model.problem.evaluator.failure_is_event)

    def rarity(self, statistic: Probability | Quantile) -> tuple[bool, float]:
        """Return a key that orders the tails of one margin from the likeliest to the rarest."""
        tail, _ = self.side(statistic)
        return (False, -tail.level) if tail.probability is None else (True, -tail.probability)

    def sample(self, statistic: Probability | Quantile) -> TailResult:
        """Sample the less likely side of an event, or the nearer tail of a quantile."""
        tail, complement = self.side(statistic)
        result = self._both_ways(tail, complement, isinstance(statistic, Probability))
        if tail.probability is None and result.found.probability.value > 0.6:
            result = self._both_ways(tail.opposite(), not complement, True)  # the pilot chose wrongly
        return result

    def _both_ways(self, tail: Tail, complement: bool, is_event: bool) -> TailResult:
        if is_event and self.model.problem.evaluator.failure_is_event:
            return TailResult(*self._solve(tail, not complement), complement, spent=self.spent)
        state, found = self._solve(tail, False)
        # Samplers steer clear of failed runs that they count as safe, so those need a search of their own.
        other = self._solve(tail, True)[1] if state.failures else None
        return TailResult(state, found, complement, other, self.spent)

    def _solve(self, tail: Tail, failures_inside: bool) -> tuple[LimitState, TailSample]:
        if shared := self._shared(tail, failures_inside):
            return shared
        state = LimitState(self.model, tail, failures_inside)
        found = TailSample(self._from_pilot(state))
        if state.failures == state.runs and not self.model.problem.evaluator.failure_is_event:
            return state, replace(found, fault="every run of the pilot sample failed, so no more were made.")
        try:
            for found in () if self.spent else self.estimator.samples_of(state):  # noqa: B007
                pass
        except BudgetSpent as spent:
            if self.sensitivities:
                raise
            self.spent = str(spent)
            found = replace(found, stage=replace(found.stage, converged=False))
        # Samples are large, so only the latest of each margin is kept.
        self.solved = [
            (s, f)
            for s, f in self.solved
            if (s.tail.family, s.failures_inside) != (tail.family, failures_inside)
        ]
        self.solved.append((state, found))
        return state, found

    def _shared(self, tail: Tail, failures_inside: bool) -> tuple[LimitState, TailSample] | None:
        for state, found in self.solved:
            if (state.tail.family, state.failures_inside) != (tail.family, failures_inside):
                continue
            if state.tail == tail:
                return state, found
            sample, before = found.stage.sample, found.stage
            level = tail.level if tail.probability is None else sample.level(tail.probability)
            error = sample.probability(level).error
            covered = before.converged and (level >= before.level) == self.estimator.serves_likelier_levels
            good = covered and error <= self.estimator.options.tolerance and not self.sensitivities
            if good or self.spent:
                note = "from the sample of another level"
                return replace(state, tail=tail), TailSample(
                    SamplingStage(sample, level, error, good), (note,)
                )
        return None

    def _from_pilot(self, state: LimitState) -> SamplingStage:
        """Return all that is known if the budget ends before the first sample."""
        tail, count = state.tail, len(self.pilot_points)
        values = state.counted(tail.margin(self.pilot))
        weights, unseen = np.full(count, 1 / count), binomial_estimate(0, count).upper
        sample = MarginSample(values, weights, np.arange(count), count, self.pilot_points, unseen)
        return SamplingStage(
            sample, tail.level if tail.probability is None else sample.level(tail.probability), inf, False
        )
