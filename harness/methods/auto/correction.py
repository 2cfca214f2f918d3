"""Importance sampling on the true model, with the surrogate as a control variate.

The statistic is the surrogate's, plus the mean difference between model and surrogate at points drawn
at random, mostly from where the surrogate is in doubt. That has no bias however wrong the surrogate is:
a worse one only costs more runs.
"""

from math import ceil, inf, sqrt

import numpy as np

from harness.arrays import Array
from harness.estimation.active_learning.aiming import Sampler
from harness.estimation.active_learning.focus import EventFocus, Focus
from harness.estimation.active_learning.learner import Assessment, SurrogateLearner
from harness.estimation.active_learning.survey import Survey, draw_rows, with_errors
from harness.estimation.active_learning.tally import Correction, SurrogateTally
from harness.estimation.active_learning.targets import Finding
from harness.numerics.sampling.intervals import student_factor

LEAST_RUNS = 100
_MANY_RUNS = 2000
_ANYWHERE, _WIDENED = 0.15, 0.2  # the shares of the runs that do not trust the surrogate's doubt
_UNSEEN = 2.0  # differences that are allowed for on top of those seen


def expected_runs(survey: Survey, finding: Finding) -> float:
    """What a correction would cost, if the surrogate's doubt is right."""
    spread = float(survey.weights @ _spread(survey, finding.focus, 1.0))
    return min(2.4 * spread / max(finding.room, 1e-300), 1e6) ** 2


def _spread(survey: Survey, focus: Focus, widen: float) -> Array:
    doubt = survey.doubt(focus) if widen == 1 else focus.doubt(survey.belief, widen)
    return np.asarray(np.sqrt(doubt.rms**2 + doubt.failure))


class Corrector:
    def __init__(self, learner: SurrogateLearner) -> None:
        self.learner = learner
        learner.survey(fresh=True)
        count = 2 ** (17 if learner.runs.size <= 12 else 16)
        u, ratios = Sampler(learner.mixture, learner.rng).take(count)
        self.survey = Survey(learner.surrogate, u, ratios / count, learner.rng)
        findings = [target.find(self.survey.tally, learner.tolerance) for target in learner.targets]
        needs = np.array([max(expected_runs(self.survey, finding), LEAST_RUNS / 10) for finding in findings])
        self.chances = np.full(count, _ANYWHERE / count)
        for finding, need in zip(findings, needs / needs.sum(), strict=True):
            for widen, share in ((1.0, 1 - _ANYWHERE - _WIDENED), (3.0, _WIDENED)):
                masses = self.survey.weights * _spread(self.survey, finding.focus, widen)
                self.chances += need * share * (masses / masses.sum() if masses.sum() > 0 else 1 / count)
        self.rows = np.empty(0, dtype=np.intp)
        self.true = np.empty((0, len(learner.runs.quantities)))
        self.verdict: Assessment | None = None
        self.needed = inf  # runs in all, as they are now foreseen

    def extend(self) -> None:
        """One more round of runs."""
        have = len(self.rows)
        count = ceil(np.clip(0.8 * (self.needed - have), have / 6, have)) if have else LEAST_RUNS
        self.learner.runs.problem.reporter.progress(
            f"Correcting the surrogate by sampling: {have + count:,} runs"
        )
        if have >= 4 * LEAST_RUNS and self.needed > _MANY_RUNS:
            self.learner.runs.problem.reporter.warn(
                "No surrogate fits the response, and sampling it takes thousands of runs. If the model "
                "should be smooth, stop and run 'harness check': a deck may be misread, or the solver noisy."
            )
        rows = draw_rows(self.chances, count, self.learner.rng)
        true = self.learner.runs.look(self.survey.u[rows])
        self.rows, self.true = np.append(self.rows, rows[: len(true)]), np.vstack([self.true, true])
        if len(self.rows) < LEAST_RUNS / 3:
            return
        plain = self.survey.tally
        weights = plain.weights[self.rows] / self.chances[self.rows] / len(self.rows)
        tally = SurrogateTally(
            plain.values, plain.weights, Correction(self.true, plain.values[self.rows], weights)
        )
        findings = [target.find(tally, self.learner.tolerance) for target in self.learner.targets]
        errors = [self._errors(finding.focus, tally) for finding in findings]
        findings = [with_errors(finding, tally, pair) for finding, pair in zip(findings, errors, strict=True)]
        self.verdict = Assessment(findings, tally, self.survey.u)
        self.needed = len(self.rows) * max(
            min(max(pair) / max(f.room, 1e-300), 1e6) ** 2 * 1.1
            for f, pair in zip(findings, errors, strict=True)
        )

    @property
    def settled(self) -> bool:
        """Within the tolerance, or as near to it as more runs could bring it."""
        if self.verdict is None or len(self.rows) < LEAST_RUNS:
            return False
        return self.needed < 0.2 * len(self.rows) or all(
            max(f.below, f.above) <= f.room or (f.blocked and len(self.rows) >= 4 * LEAST_RUNS)
            for f in self.verdict.findings
        )

    def lessons(self, count: int) -> Array:
        """The runs at which the surrogate's errors weighed most."""
        assert self.verdict is not None
        weight = sum(
            np.abs(self._differences(f.focus, self.verdict.tally)[0]) / max(f.room, 1e-300)
            for f in self.verdict.findings
        )
        order = np.argsort(-np.asarray(weight))[: min(count, np.count_nonzero(weight))]
        return self.survey.u[np.unique(self.rows[order])]

    def _differences(self, focus: Focus, tally: SurrogateTally) -> list[Array]:
        runs = tally.correction
        assert runs is not None
        pairs = zip(focus.integrand(runs.true), focus.integrand(runs.predicted), strict=True)
        return [runs.weights * (true - predicted) for true, predicted in pairs]

    def _errors(self, focus: Focus, tally: SurrogateTally) -> tuple[float, float]:
        assert tally.correction is not None
        unseen = 0.0
        if isinstance(focus, EventFocus):
            masses = self.survey.weights * self.survey.doubt(focus).mean
            if masses.sum() > 0:
                typical = np.exp(masses @ np.log(self.survey.weights / self.chances + 1e-300) / masses.sum())
                unseen = _UNSEEN * (typical / len(self.rows)) ** 2
        errors = []
        for terms in self._differences(focus, tally):
            squares = (terms - terms.mean()) ** 2
            # The second term is the sample's own error, which shows when it is drawn from often.
            variance = squares.sum() + terms**2 @ self.chances[self.rows] * len(terms) + unseen
            freedom = 3 * variance**2 / max(squares @ squares, 1e-300)
            errors.append(student_factor(min(freedom, len(terms))) * sqrt(variance))
        return errors[0], errors[1]
