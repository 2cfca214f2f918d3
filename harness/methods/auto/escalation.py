"""The order in which `auto` spends runs on a model that costs something."""

from dataclasses import dataclass, replace

import numpy as np

from harness.errors import BudgetSpent
from harness.methods.auto.correction import LEAST_RUNS, Corrector, expected_runs
from harness.methods.auto.probes import Probes
from harness.methods.auto.validation import validate
from harness.methods.egra.acquisition import error_removed, next_points
from harness.methods.egra.learner import Learner, Verdict
from harness.methods.egra.targets import FLOOR, ChanceTarget, Finding

_MOST_LEARNT = 300  # runs in the surrogate, beyond two for each variable
_MOST_REJECTIONS = 5
_MANY_VARIABLES = 8
_UNCHECKED = 2.0  # widens the interval of a surrogate that was never checked


@dataclass(frozen=True)
class Conclusion:
    verdict: Verdict
    route: str
    note: str
    stopped: str = ""  # why nothing in it counts as converged
    hopeless: bool = False  # sampling without the surrogate should be tried


class Escalation:
    """Learn, probe, validate and, if the surrogate does not hold up, correct it by sampling."""

    def __init__(self, learner: Learner, batch: int | None, *, checks: bool = True) -> None:
        self.learner, self.runs, self.batch, self.checks = learner, learner.runs, batch, checks
        self.probes = Probes(learner)
        self.corrector: Corrector | None = None
        self._rejections = 0
        self._bearings = 0
        self._first = len(self.runs)

    def run(self) -> Conclusion:
        try:
            verdict = self._learn()
            if verdict is not None:
                checked = ", checked on runs that it had not seen" if self.checks else ""
                return Conclusion(
                    verdict, "surrogate", f"a Gaussian process of {len(self.runs)} runs{checked}"
                )
            return self._correct()
        except BudgetSpent as spent:
            if self.corrector is not None and self.corrector.verdict is not None:
                corrected = self._corrected()
                wide = [max(f.below, f.above) > f.room for f in corrected.verdict.findings]
                return replace(corrected, stopped=str(spent) if any(wide) else corrected.stopped)
            verdict = self.learner.verdict()
            findings = [
                replace(f, below=_UNCHECKED * f.below, above=_UNCHECKED * f.above) for f in verdict.findings
            ]
            note = f"a Gaussian process of {len(self.runs)} runs, not yet checked"
            return Conclusion(replace(verdict, findings=findings), "surrogate", note, str(spent))

    def _learn(self) -> Verdict | None:
        """The surrogate's own verdict, or None where it is not to be trusted alone."""
        learner, validated_at = self.learner, 0
        while True:
            shortfalls = learner.shortfalls()
            findings, unmet = [f for _, f in shortfalls], [pair for pair in shortfalls if pair[0] > 1]
            worthwhile = unmet and self._worth_learning(unmet)
            if worthwhile and (self._take_bearings(unmet) or learner.step(unmet, error_removed, self.batch)):
                continue
            if self.checks and self.probes.search(findings):
                continue
            if unmet or self._is_rough(findings):
                return None
            if self.checks and len(self.runs) > 1.3 * validated_at:
                if validate(learner, findings):
                    validated_at = len(self.runs)
                else:
                    self._rejections += 1
            elif (verdict := learner.conclude()) is not None:
                return verdict

    def _worth_learning(self, unmet: list[tuple[float, Finding]]) -> bool:
        """Until it has cost as much as a correction would."""
        learnt, survey = len(self.runs) - self._first, self.learner.survey()
        if len(self.runs) >= _MOST_LEARNT + 2 * self.runs.size:
            return False
        needed = max(LEAST_RUNS, *(expected_runs(survey, finding) for _, finding in unmet))
        if self.runs.left < min(needed, learnt) and self.runs.left > LEAST_RUNS:
            return False
        return learnt < needed

    def _take_bearings(self, unmet: list[tuple[float, Finding]]) -> bool:
        """With many variables, a gradient by differences shows a direction that values alone hide."""
        runs = self.runs
        due = len(runs) >= self._first + (self._bearings + 1) * max(runs.size // 3, 15)
        if runs.size < _MANY_VARIABLES or not due or self._bearings >= 4 or max(s for s, _ in unmet) < 4:
            return False
        self._bearings += 1
        worst = max(unmet, key=lambda pair: pair[0])
        columns = [q for q in worst[1].focus.used if q not in runs.sloped]
        if not columns or runs.left < 4 * runs.size:
            return False
        for u in next_points(self.learner.survey(), [worst], 1, error_removed):
            for q in columns:
                self.learner.surrogate.add_bearing(q, u, runs.gradient(q, u))
            self.learner.surrogate.learn(u[None], choose=True)
        return True

    def _is_rough(self, findings: list[Finding]) -> bool:
        """The model has shown something that a Gaussian process cannot vouch for."""
        failures = any(f.most - f.least > 0.3 * f.allowed or f.hindered for f in findings)
        counted = self.runs.problem.evaluator.failure_is_event and np.isnan(self.runs.values).any()
        surprises = len(self.learner.landmarks) or self._rejections >= _MOST_REJECTIONS
        return bool(failures or counted or surprises or self._is_flat())

    def _is_flat(self) -> bool:
        columns = (values[~np.isnan(values)] for values in self.runs.values.T)
        return any(np.unique(y, return_counts=True)[1].max() > max(2, 0.3 * len(y)) for y in columns)

    def _correct(self) -> Conclusion:
        for last in (False, False, True):
            corrector = Corrector(self.learner)
            corrector.extend()
            while True:
                self.corrector = corrector if corrector.verdict else self.corrector
                if corrector.settled:
                    return self._corrected()
                hopeless = corrector.needed > 4 * (self.runs.left + len(corrector.rows))
                if hopeless and self.runs.left > 10 * len(corrector.rows) >= 20 * LEAST_RUNS:
                    break
                corrector.extend()
            if not last and len(lessons := corrector.lessons(30)):
                self.learner.surrogate.learn(lessons, choose=True)
                self._first = len(self.runs)
                self._rejections = _MOST_REJECTIONS
                self._learn()
        return replace(self._corrected(), hopeless=True)

    def _corrected(self) -> Conclusion:
        assert self.corrector is not None and self.corrector.verdict is not None
        verdict = self.corrector.verdict
        note = (
            f"importance sampling with {len(self.corrector.rows):,} runs, "
            f"which corrects a Gaussian process of {len(self.runs)}"
        )
        unseen = any(isinstance(f.target, ChanceTarget) and f.value < FLOOR for f in verdict.findings)
        stopped = (
            "Probes found more regions of the event than could be followed."
            if self.probes.unexplained
            else ""
        )
        if unseen and self._is_flat():
            stopped = "The response is flat, and no run has reached the event."
        return Conclusion(verdict, "corrected", note, stopped, hopeless=bool(stopped))
