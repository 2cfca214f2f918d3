"""The last steps before a stage is believed: larger samples of it, and runs on the limit states."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np
from scipy import special

from harness.arrays import Array
from harness.errors import BudgetSpent
from harness.estimation.polynomial.estimate import Readings, SurrogateEstimate
from harness.estimation.polynomial.moments import deviation, read_moment, read_shares
from harness.estimation.polynomial.outcomes import predict
from harness.estimation.polynomial.samples import InputSample, broad_sample
from harness.estimation.polynomial.stage import RefinementStage
from harness.estimation.polynomial.tails import (
    OfEvent,
    event_of,
    is_likely,
    read_conditional,
    read_probability,
    read_quantile,
)
from harness.numerics.sampling.rare_events import rare_event
from harness.problem.statistics import Conditional, Moment, Probability, Quantile, Sobol, Statistic

FIRST_SAMPLE = 2**13
_LARGEST_SAMPLE = 2**17
_RARE = 0.01
MIN_VALIDATION_RUNS, _MOST_CHECKS = 8, 32


def read(stage: RefinementStage) -> Readings:
    shares = [statistic for statistic in stage.statistics if isinstance(statistic, Sobol)]
    readings: dict[Statistic, SurrogateEstimate] = dict(zip(shares, read_shares(stage, shares), strict=True))
    for statistic in stage.statistics:
        match statistic:
            case Moment():
                readings[statistic] = read_moment(stage, statistic)
            case Probability():
                readings[statistic] = read_probability(stage, statistic)
            case Quantile():
                readings[statistic] = read_quantile(stage, statistic)
            case Conditional():
                readings[statistic] = read_conditional(stage, statistic)
    if stage.fit.background_error is not None:  # it adds to the variance, and so moves every tail
        for statistic in of_events(stage):
            share = (stage.fit.background_error / stage.units)[
                stage.runs.columns_in(statistic.quantities)
            ].max(initial=0.0)
            error = max(readings[statistic].error, 2 * min(float(share), 1.0) ** 2)
            readings[statistic] = replace(readings[statistic], error=error)
    return readings


def of_events(stage: RefinementStage) -> list[OfEvent]:
    return [s for s in stage.statistics if isinstance(s, Probability | Quantile | Conditional)]


def verified(
    stage: RefinementStage, readings: Readings, worthwhile: Callable[[RefinementStage, Readings], bool]
) -> tuple[RefinementStage, Readings]:
    """Aim at the rare events, check the limit states, and then, if still `worthwhile`, sample finely."""
    rare = [statistic for statistic in of_events(stage) if _tail(stage, statistic) < _RARE]
    if len(stage.broad.u) == 3 * FIRST_SAMPLE and any(_is_noisy(stage, readings[s]) for s in rare):
        readings = read(stage := _enlarged(stage))
    elusive = (s for s in rare if s in stage.aimed or _is_noisy(stage, readings[s]) or _tail(stage, s) < 1e-9)
    if aims := {statistic: _aimed(stage, statistic) for statistic in elusive}:
        readings = read(stage := replace(stage, aimed={s: sample for s, sample in aims.items() if sample}))
    if stage.fit.local is None and of_events(stage):
        with suppress(BudgetSpent):  # the verdict then says that it is unchecked
            readings = read(stage := _checked(stage))
    while len(stage.broad.u) < 3 * _LARGEST_SAMPLE and worthwhile(stage, readings):
        if not any(_is_noisy(stage, reading) for s, reading in readings.items() if s not in rare):
            break
        readings = read(stage := _enlarged(stage))
    return stage, readings


def _tail(stage: RefinementStage, statistic: OfEvent) -> float:
    share = float(stage.broad.weights @ event_of(stage, statistic).happens(stage.outcomes()[0].values))
    return share if isinstance(statistic, Conditional) else min(share, 1 - share)


def _is_noisy(stage: RefinementStage, reading: SurrogateEstimate) -> bool:
    return reading.noise > max(stage.tolerance, reading.error) / 2


def _enlarged(stage: RefinementStage) -> RefinementStage:
    count = 4 * len(stage.broad.u) // 3
    return replace(stage, broad=broad_sample(stage.runs.coordinates, count, stage.runs.problem.seed))


def _checked(stage: RefinementStage) -> RefinementStage:
    """With the errors of new runs where the surrogate puts the likeliest parts of the limit states.

    Cross-validation sees the bulk of the inputs; a polynomial may be far off in a tail all the same.
    """
    runs, statistics = stage.runs, of_events(stage)
    count = min(MIN_VALIDATION_RUNS + 4 * (len(statistics) - 1), _MOST_CHECKS)
    count = int(max(min(count, runs.left), MIN_VALIDATION_RUNS))
    places = np.linspace(0, len(statistics) - 1, count).round().astype(int)
    t = np.vstack([_near_limit(stage, statistics[k], int((places == k).sum())) for k in np.unique(places)])
    rows = runs.run(t)
    x, columns = runs.coordinates.to_x(t), range(len(runs.responses))
    named = runs.named(runs.problem.variables.points(x, runs.design), columns, runs.values[rows])
    misses = {}
    for quantity, predicted in zip(
        stage.quantities, predict(runs, stage.fit.model, stage.quantities, t, x).T, strict=True
    ):
        errors = quantity.evaluate(named) - predicted
        if (known := np.isfinite(errors)).any():
            misses[quantity] = predicted[known], errors[known]
    return stage.with_misses(misses)


def _near_limit(stage: RefinementStage, statistic: OfEvent, count: int) -> Array:
    own, event = stage.outcomes(statistic)[0], event_of(stage, statistic)
    distances = np.abs(event.margin(own.values))
    if len(event.thresholds) > 1:  # each limit state of a system, whatever its units
        parts = [np.abs(p.margin(own.values)) / deviation(stage, p.quantity) for p in event.thresholds]
        deciding = np.array([np.abs(p.margin(own.values)) == distances for p in event.thresholds])
        distances = np.where(deciding, parts, np.inf).min(axis=0)
    fresh = np.flatnonzero((own.sample.weights > 1e-16) & np.isfinite(distances))
    near = fresh[np.argsort(distances[fresh], kind="stable")[: max(200, len(fresh) // 200)]]
    near = near[stage.runs.unknown(own.sample.t[near])] if len(near) else near
    # A weighted draw without replacement (Efraimidis and Spirakis).
    rng = np.random.default_rng([stage.runs.problem.seed, 3, len(stage.runs.t)])
    return own.sample.t[near[np.argsort(rng.exponential(size=len(near)) / own.sample.weights[near])[:count]]]


def _aimed(stage: RefinementStage, statistic: OfEvent) -> InputSample | None:
    runs, quantities = stage.runs, statistic.quantities
    event, coordinates = event_of(stage, statistic), runs.coordinates
    sign = -1 if is_likely(stage, event) else 1

    def margin(u: Array) -> Array:
        t = coordinates.from_u(u)
        table = predict(runs, stage.fit.model, quantities, t, coordinates.to_x(t))
        return sign * event.margin(dict(zip(quantities, table.T, strict=True)))

    index = abs(statistic.index) if isinstance(statistic, Quantile) else None
    found = rare_event(
        margin,
        coordinates.size,
        np.random.default_rng([runs.problem.seed, 4]),
        tolerance=stage.tolerance,  # of the probability: a third of that in the index, or less
        probability=None if index is None else float(special.ndtr(-index)),
    )
    if found.mixture is None or found.chance.complement:
        return None
    sample = found.sample
    return InputSample(coordinates, sample.points, sample.weights, sample.groups, sample.group_count)
