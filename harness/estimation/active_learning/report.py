"""From the end of the loop to estimates, with the notes, the warnings and the charts that go with them."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from harness.arrays import Array, Indices
from harness.charts import Band, Chart, Contours, Layer, Line, Points
from harness.estimation.active_learning.assessment import Finding
from harness.estimation.active_learning.loop import ActiveLearning, NothingToLearn, Observer
from harness.estimation.active_learning.settings import Settings
from harness.estimation.active_learning.targets import EventTarget, Target, scaled_tail
from harness.estimation.cheap_estimates import (
    design_differences,
    with_design_point,
    with_extrapolated_index,
    with_sensitivity,
)
from harness.estimation.model import StandardSpaceModel, Values
from harness.estimation.statistics import Sampled
from harness.estimation.surrogate.study import StudySurrogate
from harness.estimation.tails import outcomes
from harness.numerics.sampling.intervals import Interval, binomial_estimate
from harness.problem.estimate import Estimate
from harness.problem.statistics import Probability

_GRID = 49


def estimate_by_learning(
    surrogate: StudySurrogate,
    model: StandardSpaceModel,
    statistics: Sequence[Sampled],
    settings: Settings,
    *,
    sensitivities: bool = False,
    observer: Observer | None = None,
) -> list[Estimate]:
    """Return the statistics at the model's design, after adding to the surrogate the runs that they need.

    With `sensitivities` the estimates have design gradients, and otherwise design points and charts.
    """
    learning = ActiveLearning(surrogate, model, statistics, settings)
    try:
        learning.run(design_steps=sensitivities, observer=observer)
    except NothingToLearn as reason:
        return [Estimate(s.name, np.nan, False, warnings=(str(reason),)) for s in statistics]
    posterior, integrator = learning.posterior, learning.integrator
    failure_is_event = model.problem.evaluator.failure_is_event
    estimates = []
    for finding, target in zip(learning.findings, posterior.targets, strict=True):
        estimate = with_extrapolated_index(
            _estimate(learning, finding, target), target.statistic, posterior.sample
        )
        if sensitivities:

            def gradients_at(rows: Indices, target: Target = target) -> Values:
                def at(design: Array) -> Values:
                    return surrogate.median(target.statistic.quantities, posterior.u[rows], design)

                return design_differences(at, model.problem.variables, model.design)

            estimate = with_sensitivity(
                estimate, target.statistic, posterior.sample, gradients_at, failure_is_event
            )
        else:
            estimate = with_design_point(
                estimate, target.statistic, integrator.median, posterior.sample, posterior.u, model
            )
        estimates.append(estimate)
    if not sensitivities:
        _show_charts(learning)
    return estimates


def _estimate(learning: ActiveLearning, finding: Finding, target: Target) -> Estimate:
    surrogate, settings = learning.surrogate, learning.settings
    estimate = finding.result.estimate(settings.tolerance)
    details: dict[str, object] = {"route": "corrected" if finding.correction else "surrogate"}
    note = ("EGRA: " if settings.egra else "") + surrogate.description
    if finding.correction:
        note += f", corrected by importance sampling on {finding.correction.runs:,} of them"
    elif settings.checked:
        note += ", validated on runs that it had not seen" if finding.validated else ", not yet validated"
    notes = [note]
    if isinstance(target, EventTarget) and (coverage := learning.coverage) is not None:
        details["search"] = {"probability": coverage.probability, "open_fraction": coverage.open_fraction}
        notes.append(
            f"other ways to fail were sought in half-spaces and bands of the inputs with a probability above "
            f"{coverage.probability:.1g}: the runs rule out {1 - coverage.open_fraction:.0%} of those, and a "
            "smaller region could hide"
        )
    flat, contradictions = _is_flat(surrogate, target), 0
    if isinstance(target, EventTarget) and not finding.correction:
        contradictions = learning.assessment.contradictions(target, learning.runs_here()[0])
    if cause := learning.stopped or _cause(learning, finding, flat, contradictions):
        warning = f"{estimate.name} is not converged. {cause}"
        estimate = replace(estimate, converged=False, warnings=(warning, *estimate.warnings))
    if flat or contradictions:
        estimate = replace(
            estimate, interval=_unsupported_interval(finding, contradictions, len(surrogate.training))
        )
    return replace(estimate, notes=tuple(notes), details=details)


def _cause(learning: ActiveLearning, finding: Finding, flat: bool, contradictions: int) -> str:
    """Return why a statistic is not converged and what to do, or "". Failed runs warn for themselves."""
    settings, result = learning.settings, finding.result
    if flat:
        return (
            f"The response was flat: it had one value in all {len(learning.surrogate.training)} runs, which "
            "says nothing of where it changes. See with 'harness check' that the inputs reach the model, or "
            "use a response that varies before the limit is reached."
        )
    if contradictions:
        return (
            f"The surrogate cannot explain {contradictions} of the runs, which fell in the event where it "
            "sees none. There may be another way to fail: give it a response of its own, or use the method "
            "'subset'."
        )
    if (
        result.within(settings.tolerance)
        or np.isnan(result.value)
        or result.failed.shift > settings.tolerance * result.scale
    ):
        return ""
    if settings.egra:
        return "More runs do not narrow the surrogate's error. Use the method 'auto'."
    return "Its interval is wider than `tolerance` allows, even on the largest sample. Raise `tolerance`."


def _is_flat(surrogate: StudySurrogate, target: Target) -> bool:
    """Return whether a probability's quantities depend on the model, and had one value in all its runs."""
    quantities = target.statistic.quantities
    if not isinstance(target.statistic, Probability) or not any(
        q.names & {*surrogate.responses} for q in quantities
    ):
        return False
    observed = surrogate.observed(quantities, np.arange(len(surrogate.training)))
    return all(np.ptp(values) == 0 for values in observed.values())


def _unsupported_interval(finding: Finding, hits: int, runs: int) -> Interval:
    """Return an interval that needs no surrogate: up to what the runs would show, had they been random."""
    statistic, found = finding.result.statistic, finding.result.probability
    if found is None or not isinstance(statistic, Probability):
        return -np.inf, np.inf
    found = replace(found, lower=0.0, upper=min(found.upper + binomial_estimate(hits, runs).upper, 1.0))
    return found.index_interval if statistic.as_index else found.interval


def _show_charts(learning: ActiveLearning) -> None:
    show, history = learning.model.problem.show, learning.history
    if len(history) > 2:
        values = np.array([(found.value, *found.interval) for found in history.values()])
        name, runs = learning.statistics[0].name, list(history)
        # Early intervals are so wide that they would flatten the rest.
        reach = 10 * np.ptp(values[-1]) + np.ptp(values[len(values) // 2 :, 0])
        value, lower, upper = np.clip(values, values[-1, 0] - reach, values[-1, 0] + reach).T
        layers: list[Layer] = [Band("95% interval", runs, lower, upper), Line("estimate", runs, value)]
        show(
            Chart(
                "Learning the surrogate",
                layers,
                "runs",
                name,
                "The estimate as the runs came in.",
                section="diagnostics",
            )
        )
    events = [target for target in learning.posterior.targets if isinstance(target, EventTarget)]
    if learning.model.dimension == 2 and events:
        show(_limit_state(learning, events[0]))


def _limit_state(learning: ActiveLearning, target: EventTarget) -> Chart:
    (rows, u), tail = learning.runs_here(), scaled_tail(target)
    axis = np.linspace(-1, 1, _GRID) * (np.abs(u).max(initial=3.0) + 0.5)
    grid = np.stack(np.meshgrid(axis, axis), axis=-1).reshape(-1, 2)
    margin = tail.margin(learning.integrator.median(tail.quantities, grid)) - tail.level
    event = target.statistic.event if isinstance(target.statistic, Probability) else target.event
    surely, possibly = outcomes(event, learning.surrogate.observed(tail.quantities, rows))
    layers: list[Layer] = [Contours("limit state", axis, axis, margin.reshape(_GRID, _GRID), [0.0])]
    for label, own in (
        ("runs in the event", surely),
        ("other runs", ~possibly),
        ("failed runs", surely ^ possibly),
    ):
        if own.any():
            layers.append(Points(label, u[own, 0], u[own, 1], prominent=own is surely))
    first, second = (f"u of {variable.name}" for variable in learning.model.problem.variables.random)
    caption = f"Where the surrogate puts the limit state of {event}, in standard normal space."
    return Chart("The surrogate's limit state", layers, first, second, caption, equal=True)
