"""The order in which `auto` spends runs on a model that costs something."""

from dataclasses import dataclass, replace

import numpy as np

from harness.errors import BudgetSpent
from harness.estimation.active_learning.acquisition import error_removed
from harness.estimation.active_learning.course import Course
from harness.estimation.active_learning.learner import Assessment, SurrogateLearner
from harness.estimation.active_learning.targets import Finding
from harness.methods.auto.correction import LEAST_RUNS, Corrector, expected_runs

_MOST_LEARNT = 300  # runs in the surrogate, beyond two for each variable
_MOST_REJECTIONS = 5
_MOSTLY_NOISE = 0.9  # of the surrogate's variance: more runs would not lessen that part
_LAST_STEPS = 0.005  # of the design variables' ranges: before those, an optimiser can do without a correction


@dataclass(frozen=True)
class Conclusion:
    verdict: Assessment
    route: str
    note: str
    stopped: str = ""  # why nothing in it counts as converged
    hopeless: bool = False  # sampling without the surrogate should be tried


class Escalation(Course):
    """Learn, probe, validate and, if the surrogate does not hold up, correct it by sampling."""

    def __init__(self, learner: SurrogateLearner, batch: int | None, *, checks: bool) -> None:
        super().__init__(learner, error_removed, batch, checks=checks)
        self.corrector: Corrector | None = None
        self._first = len(self.runs)

    def run(self) -> Conclusion:
        try:
            verdict = self.learn()
            needed = self.checks or (self.learner.rough and self.learner.stride < _LAST_STEPS)
            if verdict is None and needed:
                self.learner.rough = True
                return self._correct()
            verdict = verdict or self.learner.verdict()
            checked = ", checked on runs that it had not seen" if self.checks else ""
            return Conclusion(self.judged(verdict), "surrogate", self.note + checked)
        except BudgetSpent as spent:
            if self.corrector is not None and self.corrector.verdict is not None:
                corrected = self._corrected()
                return corrected if self.corrector.settled else replace(corrected, stopped=str(spent))
            return Conclusion(self.unchecked(), "surrogate", f"{self.note}, not yet checked", str(spent))

    def worth_learning(self, unmet: list[tuple[float, Finding]]) -> bool:
        """Until it has cost as much as a correction would."""
        learnt, survey = len(self.runs) - self._first, self.learner.survey()
        if len(self.runs) >= _MOST_LEARNT + 2 * self.runs.size:
            return False
        # Where runs fail by chance, none shows where the next will: only the values are left to learn.
        by_chance = any(failures.by_chance for failures in self.learner.surrogate.failures.values())
        if by_chance and all(2 * survey.weights @ survey.doubt(f.focus).mean < f.allowed for _, f in unmet):
            return False
        if learnt > LEAST_RUNS / 2 and all(survey.noise_share(f.focus) > _MOSTLY_NOISE for _, f in unmet):
            return False
        needed = max(LEAST_RUNS, *(expected_runs(survey, finding) for _, finding in unmet))
        if LEAST_RUNS < self.runs.affordable < min(needed, learnt):
            return False
        return learnt < needed or self.runs.affordable <= LEAST_RUNS

    def gives_up(self, findings: list[Finding]) -> bool:
        """The model has shown something that a Gaussian process cannot vouch for."""
        surrogate, columns = self.learner.surrogate, range(len(self.runs.quantities))
        failures = any(f.most - f.least > 0.3 * f.allowed or f.hindered for f in findings)
        counted = self.runs.problem.evaluator.failure_is_event and np.isnan(self.runs.values).any()
        unexplained = len(self.learner.landmarks) and not any(
            pieces and not pieces.loose for pieces in map(surrogate.pieces, columns)
        )
        odd = unexplained or any(map(surrogate.jumps, columns)) or self.rejections >= _MOST_REJECTIONS
        return bool(failures or (self.checks and (counted or odd)))

    def _correct(self) -> Conclusion:
        for last in (False, False, True):
            corrector = Corrector(self.learner)
            corrector.extend()
            while True:
                self.corrector = corrector if corrector.verdict else self.corrector
                if corrector.settled:
                    return self._corrected()
                left = self.runs.affordable
                hopeless = corrector.needed > 4 * (left + len(corrector.rows))
                if hopeless and left > 10 * len(corrector.rows) >= 20 * LEAST_RUNS:
                    break
                corrector.extend()
            if not last and len(lessons := corrector.lessons(30)):
                self.learner.surrogate.learn(lessons, choose=True)
                self._first, self.rejections = len(self.runs), _MOST_REJECTIONS
                self.learn()
        return replace(self._corrected(), hopeless=True)

    def _corrected(self) -> Conclusion:
        assert self.corrector is not None and self.corrector.verdict is not None
        verdict = self.corrector.verdict
        note = f"importance sampling with {len(self.corrector.rows):,} runs, which corrects {self.note}"
        return Conclusion(self.judged(verdict), "corrected", note, hopeless=self.probes.unexplained)
