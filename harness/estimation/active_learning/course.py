"""The course of learning at one design: refine the surrogate, look for what it has missed, and test it."""

from dataclasses import replace
from math import inf

import numpy as np

from harness.estimation.active_learning.acquisition import Merit
from harness.estimation.active_learning.bearings import Bearings
from harness.estimation.active_learning.focus import EventFocus
from harness.estimation.active_learning.holes import Holes
from harness.estimation.active_learning.learner import Assessment, SurrogateLearner
from harness.estimation.active_learning.probes import Probes
from harness.estimation.active_learning.targets import FLOOR, NEVER_DECISIVE, ChanceTarget, Finding
from harness.estimation.active_learning.validation import validate

_SMALL_STEP = 0.02  # of the design variables' ranges
_UNVERIFIABLE = 0.2  # of the tolerance: a few runs cannot vouch for a narrower interval
_UNCHECKED = 2.0  # widens the interval of a surrogate that was never checked


class Course:
    """Without `checks` it only refines, as for an optimiser whose last design is checked afresh."""

    def __init__(self, learner: SurrogateLearner, merit: Merit, batch: int | None, *, checks: bool) -> None:
        self.learner, self.runs, self.merit, self.batch = learner, learner.runs, merit, batch
        self.checks = checks
        self.probes, self._holes, self._bearings = Probes(learner), Holes(learner), Bearings(learner)
        self.rejections = 0
        self._validated_at = 0
        self._seen_error = 0.0  # at the validation, over the room for it

    @property
    def note(self) -> str:
        pieces = [self.learner.surrogate.pieces(q) for q in range(len(self.runs.quantities))]
        most = max((len(found.plain) for found in pieces if found), default=0)
        return f"a Gaussian process of {len(self.runs)} runs" + (f" in {most} pieces" if most else "")

    def learn(self) -> Assessment | None:
        """The surrogate's own verdict, or None where it is not to be trusted alone."""
        learner, idle = self.learner, 0
        while idle < 20:  # runs that are all repeats, as of discrete variables, teach nothing
            spent, shortfalls = self.runs.spent, learner.shortfalls()
            findings, unmet = [f for _, f in shortfalls], [pair for pair in shortfalls if pair[0] > 1]
            learner.sufficed = learner.sufficed or (0 if unmet else len(self.runs))
            if not (self._refine(unmet) or (self.checks and self.probes.search(findings))):
                if unmet or self.gives_up(findings):
                    if self.checks and self._holes.fill(findings):
                        continue
                    return None
                busy = self._check(findings) or self._polish(shortfalls)
                if not busy and (verdict := learner.conclude()) is not None:
                    return verdict
            idle = 0 if self.runs.spent > spent else idle + 1
        return None

    def unchecked(self) -> Assessment:
        """What the surrogate says when learning is cut short."""
        verdict = self.learner.verdict()
        wider = [replace(f, below=_UNCHECKED * f.below, above=_UNCHECKED * f.above) for f in verdict.findings]
        return replace(verdict, findings=wider)

    def judged(self, verdict: Assessment) -> Assessment:
        """With no interval narrower than could be checked, and the reasons not to trust one at all."""
        findings = []
        for finding in verdict.findings:
            if self.probes.unexplained and isinstance(finding.focus, EventFocus):
                finding = replace(finding, doubt="Probes found more regions than could be followed.")
            if isinstance(finding.target, ChanceTarget) and finding.value < FLOOR:
                for values in self.runs.values[:, finding.focus.used].T:
                    if np.unique(values, return_counts=True)[1].max() > max(2, 0.8 * len(values)):
                        doubt = "The response is flat, and no run has reached the event."
                        finding = replace(finding, above=3 / len(values), doubt=doubt)
            share = min(max(_UNVERIFIABLE, 1.5 * self._seen_error), 0.99)
            least = share * min(finding.allowed, finding.room) * (not self.learner.designs)
            findings.append(
                replace(finding, below=max(finding.below, least), above=max(finding.above, least))
            )
        return replace(verdict, findings=findings)

    def worth_learning(self, unmet: list[tuple[float, Finding]]) -> bool:
        return True

    def gives_up(self, findings: list[Finding]) -> bool:
        return False

    def _refine(self, unmet: list[tuple[float, Finding]]) -> bool:
        if unmet and not (self.worth_learning(unmet) and (self.checks or self._worth_steering())):
            return False
        return self._bearings.take(unmet) or bool(unmet and self.learner.step(unmet, self.merit, self.batch))

    def _worth_steering(self) -> bool:
        """An optimiser may well throw this design away, the more likely the further it has stepped."""
        learner = self.learner
        share = 1.0 if learner.stride < _SMALL_STEP else 0.4
        return len(self.runs) - learner.started_with < share * max(learner.fewest, learner.started_with / 2)

    def _check(self, findings: list[Finding]) -> bool:
        if not self.checks:
            return False
        if len(self.runs) <= 1.3 * self._validated_at + 10 * bool(self._validated_at):
            return self._holes.fill(findings)
        if (error := validate(self.learner, findings)) <= 1:
            self._validated_at, self._seen_error = len(self.runs), error
        else:
            self.rejections += 1
        return True

    def _polish(self, shortfalls: list[tuple[float, Finding]]) -> bool:
        """A design is only as exact as its statistics, so a few more runs go to narrowing those."""
        learner = self.learner
        coarse = [
            (shortfall / learner.POLISH, finding)
            for shortfall, finding in shortfalls
            if (finding.value if isinstance(finding.target, ChanceTarget) else inf) > NEVER_DECISIVE
            and shortfall > learner.POLISH
        ]
        near = learner.designs and learner.stride < _SMALL_STEP
        wanted = near and coarse and len(self.runs) < learner.polished + 10 * self.checks
        return bool(wanted and self.runs.affordable > 2 and learner.step(coarse, self.merit, self.batch))
