"""Testing the surrogate on runs that it did not choose, by its errors and not by its own opinion."""

import numpy as np

from harness.arrays import Array
from harness.estimation.active_learning.focus import EventFocus
from harness.estimation.active_learning.learner import SurrogateLearner
from harness.estimation.active_learning.sensitivities import limit_state_band
from harness.estimation.active_learning.survey import Survey, draw_rows
from harness.estimation.active_learning.targets import FLOOR, Finding, margin_sample
from harness.numerics.gp.kernels import squared_distances

_DRAWS = 6  # of which the one farthest from all runs is taken


def validate(learner: SurrogateLearner, findings: list[Finding]) -> float:
    """Run where the statistics are decided. Gives the error that those runs imply, over the room for it."""
    survey, runs = learner.survey(), learner.runs
    kinds = {(type(f.focus), *f.focus.used): f for f in findings}
    count = max(3 + len(runs) // 25, min(len(findings), 5), len(kinds))
    order = [*kinds.values(), *(findings[k] for k in learner.rng.permutation(len(findings)))]
    tested, rows = [order[k % len(order)] for k in range(count)], list[int]()
    for finding in tested:
        drawn = draw_rows(stakes(survey, finding), _DRAWS, learner.rng)
        gaps = squared_distances(survey.u[drawn], np.vstack([runs.u, survey.u[rows]])).min(axis=1)
        rows.append(int(drawn[np.argmax(gaps)]))
    runs.problem.reporter.progress(f"Checking the surrogate on {count} fresh runs")
    runs.require(count)
    done = len(learner.surrogate.learn(survey.u[rows]))
    seen = zip(tested, rows, runs.values[-done:], strict=False)
    shares = [
        _implied_error(survey, finding, row, true) / max(finding.room, 1e-300) for finding, row, true in seen
    ]
    return float(np.mean(shares)) if done == count else np.inf


def stakes(survey: Survey, finding: Finding) -> Array:
    """How much each point of the survey has to say in the finding."""
    focus, stakes = finding.focus, np.zeros(len(survey.u))
    if isinstance(focus, EventFocus):
        rows, shares, _ = limit_state_band(focus, survey.tally, len(stakes))
        stakes[rows] = shares
    else:
        size = np.abs(focus.integrand(survey.tally.values)[0])
        stakes = survey.weights * (size + survey.weights @ size)
    return stakes if stakes.any() else survey.weights


def _implied_error(survey: Survey, finding: Finding, row: int, true: Array) -> float:
    """What the integral would be off by, if the error at this point were typical."""
    focus, pair = finding.focus, np.vstack([survey.tally.values[row], true])
    if np.isnan(pair[:, focus.used]).any():
        return 0.0 if np.isnan(pair[0, focus.used]).any() else 10 * finding.room
    if not isinstance(focus, EventFocus):
        shares = stakes(survey, finding)
        return float(np.ptp(focus.integrand(pair)[0]) * survey.weights[row] * shares.sum() / shares[row])
    error = float(np.diff(focus.scaled_margin(pair, survey.tally.scales)[0])[0])
    sample = margin_sample(focus, survey.tally)
    change = float(sample.weights @ (sample.values + error <= 0) - sample.weights @ (sample.values <= 0))
    return abs(change) if finding.value >= FLOOR else max(change, 0.0)
