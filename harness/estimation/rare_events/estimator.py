"""What `importance` and `subset` share: the side to sample, shared samples, failed runs and the budget."""

from abc import abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from math import inf

import numpy as np

from harness.arrays import Array
from harness.errors import BudgetSpent
from harness.estimation.model import StandardSpaceModel, Values, quantities_of
from harness.estimation.rare_events.estimates import TailResult, estimate_from
from harness.estimation.rare_events.limit_state import LimitState, TailSample
from harness.estimation.tails import Tail
from harness.numerics.sampling.intervals import binomial_estimate
from harness.numerics.sampling.margin_sample import MarginSample, SamplingStage
from harness.options import Options
from harness.problem.estimate import Estimate
from harness.problem.method import Estimator
from harness.problem.problem import Problem
from harness.problem.statistics import Probability, Quantile, Statistic

_PILOT = 40


class TailOptions(Options):
    tolerance: float
    max_samples: int


class TailEstimator[T: TailOptions](Estimator[T]):
    """Samples the less likely side of each event, and the nearer tail of each quantile."""

    covers_shallower: bool
    """A sample for one level serves the likelier levels too; if not, the less likely ones."""

    @abstractmethod
    def findings(self, state: LimitState) -> Iterator[TailSample]:
        """Ever better answers. The last is the final one."""

    def refusal(self, statistic: Statistic) -> str | None:
        return None if isinstance(statistic, Probability | Quantile) else "it samples only the tails"

    def estimate(
        self, problem: Problem, statistics: Sequence[Statistic], design: Array, *, sensitivities: bool = False
    ) -> list[Estimate]:
        responses = StandardSpaceModel(problem, design)
        u = np.random.default_rng(responses.seed(1)).standard_normal((_PILOT, responses.dimension))
        work = _Work(self, responses, u, responses.values(quantities_of(statistics), u), sensitivities, [])
        asked = [statistic for statistic in statistics if isinstance(statistic, Probability | Quantile)]
        found = {}
        for statistic in sorted(asked, key=work.depth, reverse=self.covers_shallower):
            problem.reporter.progress(f"sampling for {statistic.name}")
            answer = work.answer(statistic)
            found[statistic] = estimate_from(statistic, answer, self.options.tolerance, sensitivities)
        return [found[statistic] for statistic in asked]


@dataclass
class _Work:
    """At one design."""

    estimator: TailEstimator  # type: ignore[type-arg]
    responses: StandardSpaceModel
    pilot_points: Array
    pilot: Values
    sensitivities: bool
    solved: list[tuple[LimitState, TailSample]]
    spent: str = ""

    def side(self, statistic: Probability | Quantile) -> tuple[Tail, bool]:
        """The tail to sample, and whether it is the opposite of the event."""
        tail = Tail.of(statistic, self.pilot)
        if isinstance(statistic, Quantile):
            return tail, False
        margins = tail.margin(self.pilot)
        inside = np.count_nonzero(margins <= tail.level)
        if self.responses.problem.evaluator.failure_is_event:
            inside += np.count_nonzero(np.isnan(margins))
        return (tail.opposite(), True) if inside > np.count_nonzero(margins > tail.level) else (tail, False)

    def depth(self, statistic: Probability | Quantile) -> tuple[bool, float]:
        """Orders the tails of one margin from the likeliest to the rarest."""
        tail, _ = self.side(statistic)
        return (False, -tail.level) if tail.probability is None else (True, -tail.probability)

    def answer(self, statistic: Probability | Quantile) -> TailResult:
        tail, complement = self.side(statistic)
        answer = self._both_ways(tail, complement, isinstance(statistic, Probability))
        if tail.probability is None and answer.finding.stage.sample.chance(tail.level).value > 0.6:
            answer = self._both_ways(tail.opposite(), not complement, True)  # the pilot chose wrongly
        return answer

    def _both_ways(self, tail: Tail, complement: bool, is_event: bool) -> TailResult:
        if is_event and self.responses.problem.evaluator.failure_is_event:
            return TailResult(*self._solve(tail, not complement), complement, spent=self.spent)
        state, finding = self._solve(tail, False)
        # Samplers steer clear of failed runs that they count as safe, so those need a search of their own.
        other = self._solve(tail, True)[1] if state.failures else None
        return TailResult(state, finding, complement, other, self.spent)

    def _solve(self, tail: Tail, failures_inside: bool) -> tuple[LimitState, TailSample]:
        if shared := self._shared(tail, failures_inside):
            return shared
        state = LimitState(self.responses, tail, failures_inside)
        finding = TailSample(self._from_pilot(state))
        try:
            for finding in () if self.spent else self.estimator.findings(state):  # noqa: B007
                pass
        except BudgetSpent as spent:
            if self.sensitivities:
                raise
            self.spent = str(spent)
            finding = replace(finding, stage=replace(finding.stage, converged=False))
        # Samples are large, so only the latest of each margin is kept.
        self.solved = [
            (s, f)
            for s, f in self.solved
            if (s.tail.family, s.failures_inside) != (tail.family, failures_inside)
        ]
        self.solved.append((state, finding))
        return state, finding

    def _shared(self, tail: Tail, failures_inside: bool) -> tuple[LimitState, TailSample] | None:
        for state, finding in self.solved:
            if (state.tail.family, state.failures_inside) != (tail.family, failures_inside):
                continue
            if state.tail == tail:
                return state, finding
            sample, before = finding.stage.sample, finding.stage
            level = tail.level if tail.probability is None else sample.level(tail.probability)
            chance = sample.chance(level)
            covered = before.converged and (level >= before.level) == self.estimator.covers_shallower
            good = covered and chance.error <= self.estimator.options.tolerance and not self.sensitivities
            if good or self.spent:
                note = "from the sample of another level"
                return replace(state, tail=tail), TailSample(
                    SamplingStage(sample, level, chance.error, good), (note,)
                )
        return None

    def _from_pilot(self, state: LimitState) -> SamplingStage:
        """All that is known if the budget ends before the first sample."""
        tail, count = state.tail, len(self.pilot_points)
        values = tail.margin(self.pilot)
        state.runs, state.failures = count, int(np.count_nonzero(np.isnan(values)))
        values = np.where(np.isnan(values), -inf if state.failures_inside else inf, values)
        weights, unseen = np.full(count, 1 / count), binomial_estimate(0, count).upper
        sample = MarginSample(values, weights, np.arange(count), count, self.pilot_points, unseen)
        return SamplingStage(
            sample, tail.level if tail.probability is None else sample.level(tail.probability), inf, False
        )
