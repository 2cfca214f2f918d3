"""Whether a stage is good enough, and what to tell the user if it is not."""

import numpy as np

from harness.estimation.polynomial.checks import of_events
from harness.estimation.polynomial.estimate import Readings, SurrogateEstimate
from harness.estimation.polynomial.stage import FLAT_RUNS, RefinementStage
from harness.problem.estimate import Estimate
from harness.problem.statistics import Conditional, Sobol, Statistic

_MOST_NOISE = 0.02
_NOTABLE = 0.1


def worst_error(stage: RefinementStage, readings: Readings) -> float:
    """Of all that more runs can improve. There is no point in going far below what they cannot."""
    runs = stage.runs
    curves = [stage.relative_error(block) for name, block in runs.curves.items() if name not in runs.ragged]
    errors = [r.error / max(1.0, (r.lost + r.beyond) / 10 / stage.tolerance) for r in readings.values()]
    return float(np.nan_to_num([*errors, *curves], nan=np.inf, posinf=np.inf).max())


def is_settled(stage: RefinementStage, readings: Readings) -> bool:
    if flat := stage.flat(stage.quantities):
        if len(stage.runs.t) < FLAT_RUNS:
            return False
        readings = {s: r for s, r in readings.items() if not _is_hopeless(stage, s, flat)}
    return not readings or worst_error(stage, readings) <= stage.tolerance


def verdict(
    stage: RefinementStage, statistic: Statistic, reading: SurrogateEstimate, stopped: str, advice: str
) -> Estimate:
    name, tolerance, fit = statistic.name, stage.tolerance, stage.fit
    faults: list[str] = []
    remarks: list[str] = []
    runs = len(stage.runs.t)
    for response in stage.flat(statistic.quantities):
        if np.isnan(stage.runs.values[:, stage.runs.responses.index(response)]).all():
            warning = f"{name} has no value: {response} had none in any of the {runs:,} runs."
            return Estimate(name, np.nan, False, warnings=(warning,))
        (faults if runs < FLAT_RUNS else remarks).append(
            f"{response} had one value at all {runs:,} points. It may have another between them."
        )
    if np.isnan(reading.value):
        why = "its event never happens on the surrogate" if isinstance(statistic, Conditional) else ""
        why = why or (
            "the quantity does not vary" if isinstance(statistic, Sobol) else "too many runs failed"
        )
        return Estimate(name, np.nan, False, warnings=(f"{name} has no value: {why}.", *faults, *remarks))
    if fit.unvalidated:
        faults.append(f"{name} rests on one element, which nothing has tested. Lower or remove `threshold`.")
    elif stopped and not fit.stops_at_tolerance:
        faults.append(f"{name} is not converged: some elements are still above `threshold`. {stopped}")
    elif not reading.error <= tolerance and not fit.accepted:
        faults.append(
            f"{name} is not converged: its estimated error is {reading.error:.2g}, and `tolerance` is "
            f"{tolerance:g}. {stopped or 'The options fix the size of the surrogate: raise or remove them.'}"
        )
        faults.append(advice)
    elif fit.accepted and reading.error > _NOTABLE:
        remarks.append(
            f"{name} may be off by {reading.error:.2g} of a deviation: some elements pass `threshold`, but "
            "other runs contradict them. Without `threshold`, those are split too."
        )
    if reading.lost > tolerance:
        faults.append(
            f"{name} is in doubt: about {100 * reading.lost_share:.2g}% of the inputs are nearest to a run "
            "that gave no value. Mend the model there, or say what a failure means in `execution.on_failure`."
        )
    if reading.beyond > tolerance:
        faults.append(f"{name} depends on inputs beyond the elements, which is extrapolation. Raise `reach`.")
    if reading.noise > max(tolerance, reading.error, _MOST_NOISE):
        faults.append(f"{name} is not converged: the surrogate could not be sampled finely enough.")
    unchecked = fit.local is None and stage.misses is None and statistic in of_events(stage)
    if unchecked:
        faults.append(
            f"{name} is not converged: no runs were left to check the surrogate on its limit state."
        )
    return Estimate(
        name,
        reading.value,
        not faults,
        reading.interval,
        notes=(fit.note,),
        warnings=(*faults, *remarks),
        details={"estimated_error": reading.error, **fit.details},
    )


def _is_hopeless(stage: RefinementStage, statistic: Statistic, flat: list[str]) -> bool:
    """No number of runs gives a share of no variance, or anything of a response that never has a value."""
    absent = np.isnan(stage.runs.values[:, stage.runs.columns_in(statistic.quantities)]).all(axis=0).any()
    return bool(absent) or (isinstance(statistic, Sobol) and statistic.quantity.names <= set(flat))
