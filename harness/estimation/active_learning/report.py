"""From findings to estimates, with the notes and the warnings that go with them."""

from collections.abc import Sequence
from math import isnan

from harness.arrays import Array
from harness.estimation.active_learning.belief import Believer
from harness.estimation.active_learning.first_order import first_order_value
from harness.estimation.active_learning.focus import MomentFocus
from harness.estimation.active_learning.learner import Assessment
from harness.estimation.active_learning.targets import FLOOR, NEGLIGIBLE, ChanceTarget, Finding
from harness.problem.estimate import Estimate


def estimates_from(
    verdict: Assessment,
    route: str,
    note: str,
    *,
    stopped: str = "",
    believe: Believer | None = None,
    slopes: Sequence[Array | None] | None = None,
) -> list[Estimate]:
    """`stopped` says why no estimate is converged. With `believe`, first-order values are compared."""
    estimates = []
    for k, finding in enumerate(verdict.findings):
        name = finding.target.statistic.name
        value, interval = finding.target.answer(finding, verdict.tally)
        converged = finding.within_tolerance and not stopped and not isnan(value)
        notes, details = [note], dict[str, object](route=route)
        if converged and isinstance(finding.target, ChanceTarget) and finding.value < FLOOR:
            notes.append(f"the smaller probability is below {NEGLIGIBLE:g}; the value is an extrapolation")
        if believe is not None:
            first = first_order_value(finding, believe, verdict.u, verdict.tally.values[: len(verdict.u)])
            if first is not None:
                details["first_order"] = first
                if not 2 * interval[0] - value <= first <= 2 * interval[1] - value and abs(
                    first - value
                ) > 0.01 * abs(value):
                    notes.append(f"a first-order method would say {first:.4g}")
        warnings = (
            []
            if converged
            else [
                f"{name} is not converged. {finding.doubt or _trouble(finding, verdict) or stopped or _WIDE}"
            ]
        )
        estimates.append(
            Estimate(
                name,
                value,
                converged,
                None if isnan(value) else interval,
                tuple(notes),
                tuple(warnings),
                details,
                slopes[k] if slopes else None,
            )
        )
    return estimates


_WIDE = "Its interval is wider than `tolerance` allows."


def _trouble(finding: Finding, verdict: Assessment) -> str:
    if not finding.hindered and finding.most - finding.least < 0.8 * finding.allowed:
        return ""
    failing = f"Runs fail with a probability of about {verdict.tally.failing(finding.focus.used):.2g}"
    if isinstance(finding.focus, MomentFocus):
        return f"{failing}, and it is of those that succeed. Mend the model, or set `execution.substitute`."
    return (
        f"{failing}, and the interval counts them both ways. "
        "Mend the model, or say what a failed run means with `execution.on_failure`."
    )
