"""The last steps before a stage is believed: a sample that resolves the events, and runs on their edges."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from harness.arrays import Array, Indices
from harness.errors import BudgetSpent
from harness.estimation.integration import density_for
from harness.estimation.model import Values
from harness.estimation.polynomial.estimates import SurrogateEstimate, SurrogateEstimates, surrogate_estimates
from harness.estimation.polynomial.samples import InputSample
from harness.estimation.polynomial.stage import EventStatistic, RefinementStage
from harness.estimation.polynomial.training import PolynomialTrainingSet
from harness.estimation.tails import Tail
from harness.numerics.sampling.density import ImportanceDensity
from harness.problem.formula import Formula
from harness.problem.statistics import Conditional, Quantile, Threshold

MIN_VALIDATION_RUNS, _MAX_VALIDATION_RUNS = 8, 32
_FIRST_SAMPLE, _LARGEST_SAMPLE = 2**15, 2**19
_RARE = 0.01  # a less likely event gets its own part of the importance density
_PLATEAU_RUNS = 4
_PRIOR_RUNS_A_SIDE = 5  # of a limit state, to stand in for validation runs
_LEAST_WEIGHT = 1e-16  # of a sample point at which the model may be run


def first_sample(runs: PolynomialTrainingSet) -> InputSample:
    """Return a sample that serves the bulk of the inputs and moderate tails, whatever the surrogate."""
    rng = np.random.default_rng(runs.model.seed(4))
    density = density_for(lambda quantities, u: {}, [], runs.model.transform, rng)
    return InputSample.draw(runs.coordinates, density, _FIRST_SAMPLE, runs.model.seed(1))


def validate(
    stage: RefinementStage, is_final: Callable[[RefinementStage, SurrogateEstimates], bool]
) -> tuple[RefinementStage, SurrogateEstimates]:
    """Sample the rare events, run the model on the limit states, and reduce the sampling error.

    Args:
        is_final: tells whether the stage will be the answer. If not, a larger sample would be wasted.
    """
    if any(_is_rare(stage, statistic) for statistic in stage.event_statistics):
        stage = _resampled(stage, _density_for_events(stage), len(stage.sample.u))
    if stage.fit.local is None and stage.event_statistics:
        stage = find_plateaus(_with_validation_runs(stage))
    estimates = surrogate_estimates(stage)
    while len(stage.sample.u) < _LARGEST_SAMPLE and is_final(stage, estimates):
        if not any(_needs_more_samples(stage, estimate) for estimate in estimates.values()):
            break
        stage = _resampled(stage, stage.sample.density, 4 * len(stage.sample.u))
        estimates = surrogate_estimates(stage)
    return stage, estimates


def find_plateaus(stage: RefinementStage) -> RefinementStage:
    """Return the stage with the levels that a response stops at, such as a gap that closes.

    If runs lie exactly on a level and none beyond it, a few more are made where the surrogate is well
    beyond. Should those stop at the level too, that side of it is `impossible`.
    """
    events = (s.event for s in stage.event_statistics if not isinstance(s, Quantile))
    levels = dict.fromkeys((part.quantity, part.level) for event in events for part in event.thresholds)
    for beyond in (Threshold(q, level, below, strict=True) for q, level in levels for below in (True, False)):
        margins = beyond.margin(stage.observed)
        if beyond in stage.impossible or not (margins == 0).any() or (margins < 0).any():
            continue
        weights, depths = stage.sample.weights, -beyond.margin(stage.predictions[0].values)
        rows = np.flatnonzero((depths > stage.round_off(beyond)) & (weights > _LEAST_WEIGHT))
        rows = rows[np.argsort(depths[rows])]
        deep = rows[np.cumsum(weights[rows]) >= weights[rows].sum() / 2]
        if not len(t := stage.sample.t[_draw(stage, deep, _PLATEAU_RUNS)]) or len(t) > stage.runs.runs_left:
            continue
        with suppress(BudgetSpent):
            made = stage.runs.run(t)
            margins = beyond.margin(stage.runs.observed([beyond.quantity]))[made]
            stops = np.count_nonzero(margins == 0) > 1 and not (margins < 0).any()
            stage = stage.after_runs(impossible=stage.impossible | {beyond} if stops else stage.impossible)
    return stage


def _is_rare(stage: RefinementStage, statistic: EventStatistic) -> bool:
    probability = float(stage.sample.weights @ stage.event_of(statistic).happens(stage.predictions[0].values))
    return probability < _RARE or (probability > 1 - _RARE and not isinstance(statistic, Conditional))


def _needs_more_samples(stage: RefinementStage, estimate: SurrogateEstimate) -> bool:
    return estimate.sampling_error > max(stage.tolerance, estimate.error) / 2


def _resampled(stage: RefinementStage, density: ImportanceDensity, count: int) -> RefinementStage:
    sample = InputSample.draw(stage.runs.coordinates, density, count, stage.runs.model.seed(1))
    return replace(stage, sample=sample)


def _density_for_events(stage: RefinementStage) -> ImportanceDensity:
    runs, coordinates = stage.runs, stage.runs.coordinates

    def surrogate(quantities: Sequence[Formula], u: Array) -> Values:
        t = coordinates.from_u(u)
        return runs.without_failed(stage.predict(t, coordinates.to_x(t)), t)

    return density_for(
        surrogate,
        stage.event_statistics,
        runs.model.transform,
        np.random.default_rng(runs.model.seed(4)),
        failure_is_event=runs.problem.evaluator.failure_is_event,
        start=stage.sample.density,
    )


def _with_validation_runs(stage: RefinementStage) -> RefinementStage:
    """Run the model where the surrogate puts the likeliest parts of the limit states, and keep the errors.

    Cross-validation sees the bulk of the inputs; a polynomial may be far off in a tail all the same.
    """
    runs, validation = stage.runs, {}
    statistics = [s for s in stage.event_statistics if not _prior_runs_reach(stage, s)]
    if len(statistics) < len(stage.event_statistics):
        validation = _held_out_errors(stage)
    if not statistics:
        return stage.after_runs(validation=validation)
    count = min(MIN_VALIDATION_RUNS + 4 * (len(statistics) - 1), _MAX_VALIDATION_RUNS)
    count = int(max(min(count, runs.runs_left), MIN_VALIDATION_RUNS))
    each = np.bincount(np.linspace(0, len(statistics) - 1, count).round().astype(int))
    chosen = [_near_limit_state(stage, s, int(n)) for s, n in zip(statistics, each, strict=False) if n]
    t = stage.sample.t[np.concatenate(chosen)]
    try:
        rows = runs.run(t)
    except BudgetSpent as spent:
        return stage.after_runs(validation=validation, unvalidated=dict.fromkeys(statistics, str(spent)))
    observed = runs.observed(stage.quantities)
    for quantity, predicted in stage.predict(t, runs.x[rows]).items():
        table = np.array([predicted, observed[quantity][rows] - predicted])
        validation[quantity] = np.hstack(
            [validation.get(quantity, table[:, :0]), table[:, ~np.isnan(table[1])]]
        )
    return stage.after_runs(validation=validation)


def _prior_runs_reach(stage: RefinementStage, statistic: EventStatistic) -> bool:
    """Return whether enough prior runs lie on each side of a limit state, and of each of its parts."""
    observed = {quantity: own[: stage.runs.prior_count] for quantity, own in stage.observed.items()}
    event = stage.event_of(statistic)
    sides = (side for part in (event, *event.thresholds) for side in (part, part.opposite()))
    return all(np.count_nonzero(side.happens(observed)) >= _PRIOR_RUNS_A_SIDE for side in sides)


def _held_out_errors(stage: RefinementStage) -> dict[Formula, Array]:
    """Return the predictions at the prior runs, and their worst errors among the cross-validation fits."""
    runs, count = stage.runs, stage.runs.prior_count
    fits = [
        stage.predict(runs.t[:count], runs.x[:count], m) for m in (stage.fit.model, *stage.fit.alternatives)
    ]
    found = {}
    for quantity, observed in stage.observed.items():
        errors = np.max([np.abs(observed[:count] - fit[quantity]) for fit in fits], axis=0)
        found[quantity] = np.array([fits[0][quantity], errors])[:, ~np.isnan(errors)]
    return found


def _near_limit_state(stage: RefinementStage, statistic: EventStatistic, count: int) -> Indices:
    """Return `count` rows of the sample next to a limit state, half of them on each side if it has two."""
    event, values = stage.event_of(statistic), stage.predictions[0].values
    tail = Tail(event, scales={part.quantity: stage.scale(part.quantity) for part in event.thresholds})
    margins = tail.margin(values) - tail.level
    usable = np.flatnonzero((stage.sample.weights > _LEAST_WEIGHT) & np.isfinite(margins))
    near = usable[np.argsort(np.abs(margins[usable]), kind="stable")[: max(200, len(usable) // 200)]]
    inside = _draw(stage, near[margins[near] <= 0], count)
    outside = _draw(stage, near[margins[near] > 0], count - min(len(inside), (count + 1) // 2))
    return np.append(inside[: count - len(outside)], outside)


def _draw(stage: RefinementStage, rows: Indices, count: int) -> Indices:
    """Draw rows of the sample that have not been run, by weight (Efraimidis and Spirakis)."""
    rows = rows[stage.runs.is_new(stage.sample.t[rows])]
    rng = np.random.default_rng([*stage.runs.model.seed(3), len(stage.runs.t)])
    return rows[np.argsort(rng.exponential(size=len(rows)) / stage.sample.weights[rows])[:count]]
