"""Whether a stage is good enough, and what to tell the user if it is not."""

from collections.abc import Iterator

import numpy as np

from harness.estimation.polynomial.estimates import SurrogateEstimate, SurrogateEstimates
from harness.estimation.polynomial.stage import FLAT_RUNS, RefinementStage
from harness.problem.estimate import Estimate
from harness.problem.statistics import Statistic

_MOST_SAMPLING_ERROR = 0.02
_NOTABLE_ERROR = 0.1


def worst_error(stage: RefinementStage, estimates: SurrogateEstimates) -> float:
    """Return the greatest error that more runs can reduce, among the statistics and the curves.

    An error counts for less where it is far below one that they cannot reduce.
    """
    curves = [stage.relative(stage.moment_errors, columns) for columns in stage.fitted_curves.values()]
    errors = [
        e.error / max(1.0, (e.failed.shift + e.extrapolation_error) / 10 / stage.tolerance)
        for e in estimates.values()
    ]
    return float(np.nan_to_num([*errors, *curves], nan=np.inf, posinf=np.inf).max())


def is_refined(stage: RefinementStage, estimates: SurrogateEstimates) -> bool:
    """Return whether more runs are not needed, or would not help."""
    if stage.fit.untested:
        return False
    if stage.flat_responses(stage.quantities):
        if len(stage.runs.t) < FLAT_RUNS:
            return False
        estimates = {s: e for s, e in estimates.items() if not _responses_without_value(stage, s)}
    return not estimates or worst_error(stage, estimates) <= stage.tolerance


def final_estimate(
    stage: RefinementStage, statistic: Statistic, found: SurrogateEstimate, stopped: str, advice: str
) -> Estimate:
    """Return the estimate to report, converged unless a warning says why not.

    Args:
        stopped: why the refinement ended early, or "".
        advice: what to try if the surrogate is not within the tolerance.
    """
    name, count = statistic.name, len(stage.runs.t)
    for response in _responses_without_value(stage, statistic):
        warning = f"{name} has no value: {response} had none in any of the {count:,} runs."
        return Estimate(name, np.nan, False, warnings=(warning,))
    remarks = [
        f"{response} had one value at all {count:,} points. It may have another between them."
        for response in stage.flat_responses(statistic.quantities)
    ]
    if np.isnan(found.value):
        return Estimate(name, np.nan, False, warnings=(*found.warnings, *remarks))
    faults = list(_faults(stage, statistic, found, stopped, advice))
    converged = not faults and (not remarks or count >= FLAT_RUNS)
    if stage.fit.accepted and not stage.fit.untested and found.error > _NOTABLE_ERROR:
        remarks.append(
            f"{name} may be off by {found.error:.2g} standard deviations: some elements pass `threshold`, "
            "but other runs contradict them. Without `threshold`, those are split too."
        )
    estimate = Estimate(
        name,
        found.value,
        converged,
        found.interval,
        notes=(stage.fit.note,),
        warnings=(*faults, *remarks, *found.warnings),
        details={"estimated_error": found.error, **stage.fit.details},
    )
    return found.failed.applied_to(estimate, stage.tolerance)


def _faults(
    stage: RefinementStage, statistic: Statistic, found: SurrogateEstimate, stopped: str, advice: str
) -> Iterator[str]:
    """Yield each reason why an estimate is not converged."""
    name, tolerance, fit, runs = statistic.name, stage.tolerance, stage.fit, stage.runs
    if fit.untested:
        yield f"{name} is not converged. {fit.untested} {stopped}".rstrip()
    elif statistic in stage.unvalidated:
        yield (
            f"{name} is not converged: no run has checked the surrogate on its limit state. "
            f"{stage.unvalidated[statistic]}"
        )
    elif stopped and not fit.stops_at_tolerance:
        yield f"{name} is not converged: some elements are still above `threshold`. {stopped}"
    elif not found.error <= tolerance and not fit.accepted:
        yield (
            f"{name} is not converged: its estimated error is {found.error:.2g}, and `tolerance` is "
            f"{tolerance:g}. {stopped or 'The options fix the size of the surrogate: raise or remove them.'}"
        )
        yield advice
    if found.extrapolation_error > tolerance:
        yield f"{name} depends on inputs beyond the elements, which is extrapolation. Raise `reach`."
    if found.sampling_error > max(tolerance, found.error, _MOST_SAMPLING_ERROR):
        yield f"{name} is not converged: the surrogate could not be sampled finely enough."
    succeeded = ~np.isnan(runs.values[:, runs.columns_in(statistic.quantities)]).any(axis=1)
    for column, values in runs.coordinates.rare_values.items():
        if len(missed := np.setdiff1d(values, runs.x[succeeded, column])):
            variable = runs.problem.variables.random[column]
            value = variable.labels[int(missed[0])] if variable.labels else f"{missed[0]:g}"
            yield f"{name} is not converged: no run with {variable.name} = {value} has given a value."


def _responses_without_value(stage: RefinementStage, statistic: Statistic) -> list[str]:
    runs = stage.runs
    columns = runs.columns_in(statistic.quantities)
    return [runs.responses[j] for j in columns if np.isnan(runs.values[:, j]).all()]
