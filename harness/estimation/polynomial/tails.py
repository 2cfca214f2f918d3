"""Probabilities, quantiles and conditional moments, from a sample of the surrogate."""

from math import exp, inf, pi, sqrt

import numpy as np
from scipy import special

from harness.arrays import Array, Mask
from harness.estimation.polynomial.estimate import SurrogateEstimate, about
from harness.estimation.polynomial.moments import deviation, group_error
from harness.estimation.polynomial.outcomes import NEGLIGIBLE, Outcomes, happens_if_moved, index_of
from harness.estimation.polynomial.samples import GROUPS, weighted_moments
from harness.estimation.polynomial.stage import RefinementStage
from harness.problem.statistics import Conditional, Event, Probability, Quantile, Threshold

type OfEvent = Probability | Quantile | Conditional


def event_of(stage: RefinementStage, statistic: OfEvent) -> Event:
    if not isinstance(statistic, Quantile):
        return statistic.event
    level = stage.outcomes(statistic)[0].quantile(statistic)
    return Threshold(statistic.quantity, level, below=statistic.index >= 0)


def is_likely(stage: RefinementStage, event: Event) -> bool:
    """Then its opposite is what gets measured, which keeps the digits of the index."""
    return bool(stage.broad.weights @ event.happens(stage.outcomes()[0].values) > 0.5)


def read_probability(stage: RefinementStage, statistic: Probability) -> SurrogateEstimate:
    event, outcomes = statistic.event, stage.outcomes(statistic)
    own, weights = outcomes[0], outcomes[0].sample.weights
    likely, undefined = is_likely(stage, event), stage.undefined(own, statistic.quantities)
    failing = undefined & stage.runs.problem.evaluator.failure_is_event
    undefined = undefined & ~failing

    def counted(happens: Mask) -> Mask:
        return (happens | failing) ^ likely

    inside = counted(event.happens(own.values))
    chance = own.sample.of(np.empty(0)).chance_of(inside)
    index = index_of(chance.value)

    def change(*probabilities: float | Array) -> float:
        return max(abs(index_of(probability) - index) for probability in probabilities)

    error = float(stage.doubt([index_of(weights @ counted(event.happens(o.values))) for o in outcomes]))
    surely, maybe = map(counted, _bracket(stage, own, event))
    element_errors = None
    if stage.fit.local is None:
        # The edge of the region of failed runs is known no better than by counting them.
        failures = np.count_nonzero(np.isnan(stage.runs.values[:, stage.runs.columns_in(stage.quantities)]))
        edge = 2 * float(weights @ failing) / sqrt(int(failures) or 1)
        error = max(error, change(weights @ surely, weights @ maybe, *about(chance.value, edge)))
    else:
        element_errors = stage.by_element(own.sample, weights * (surely ^ maybe))
        total = float(stage.fit.local.total(element_errors))
        error = max(error, change(chance.value + total))
        element_errors /= _density(index_of(chance.value + total))

    ends = float(weights @ (inside & ~undefined)), float(weights @ (inside | undefined))
    far = float(weights @ (inside & stage.outside(own.sample)))
    noise, beyond = change(chance.lower, chance.upper), change(chance.value + far)
    arm = error + noise + beyond
    lower, upper = (
        float(special.ndtr(side * arm - index_of(end))) if side * arm or end > NEGLIGIBLE else end
        for side, end in zip((-1, 1), ends, strict=True)
    )
    found = np.array([chance.value, min(lower, ends[0]), max(upper, ends[1], NEGLIGIBLE)]).clip(0, 1)
    if statistic.as_index:
        found = special.ndtri(found) * (1 if likely else -1)
    elif likely:
        found = 1 - found
    interval = (float(found[1:].min()), float(found[1:].max()))
    share = float(weights @ undefined)
    return SurrogateEstimate(
        float(found[0]), interval, error, noise, change(*ends), beyond, share, element_errors
    )


def read_quantile(stage: RefinementStage, statistic: Quantile) -> SurrogateEstimate:
    outcomes, event = stage.outcomes(statistic), event_of(stage, statistic)
    assert isinstance(event, Threshold)
    own, weights, value = outcomes[0], outcomes[0].sample.weights, event.level
    if not np.isfinite(value):
        return SurrogateEstimate(np.nan, (-inf, inf), inf)
    tail, sign = own.tail(statistic)
    probability = float(special.ndtr(-abs(statistic.index)))

    def change(mass: float) -> float:
        """Of the level, if so much probability is on the wrong side of it."""
        ends = (tail.level(p) if p > 0 else -inf for p in about(probability, mass))
        return max(abs(sign * end - value) for end in ends)

    slope = 2 * abs(own.quantile(statistic, 0.25) - own.quantile(statistic, -0.25))
    unit = max(deviation(stage, statistic.quantity), slope if np.isfinite(slope) else 0.0)
    error = float(stage.doubt([o.quantile(statistic) for o in outcomes]))
    element_errors = None
    if stage.fit.local is None:
        error = max(error, float(stage.error_near(own, event)))
    else:
        surely, maybe = _bracket(stage, own, event)
        element_errors = stage.by_element(own.sample, weights * (surely ^ maybe))
        error = max(error, change(float(stage.fit.local.total(element_errors))))
        element_errors /= _density(statistic.index)
    inside = event.happens(own.values)
    # Points that tie with the level are no part of the noise: the level stays, however many they are.
    chance = tail.chance_of(inside & (own.values[statistic.quantity] != value))
    share = float(weights @ stage.undefined(own, [statistic.quantity]))
    far = float(weights @ (inside & stage.outside(own.sample)))
    noise, lost, beyond = change(chance.value - chance.lower), change(share), change(far / 2)
    interval = about(value, error + noise + lost + beyond)
    return SurrogateEstimate(
        value, interval, error / unit, noise / unit, lost / unit, beyond / unit, share, element_errors
    )


def read_conditional(stage: RefinementStage, statistic: Conditional) -> SurrogateEstimate:
    event, quantity, which = statistic.event, statistic.quantity, int(statistic.kind == "std")
    outcomes = stage.outcomes(statistic)
    own, sample = outcomes[0], outcomes[0].sample
    undefined, values = stage.undefined(own, statistic.quantities), own.values[quantity]
    weights, inside = sample.weights * ~undefined, event.happens(own.values)
    surely, maybe = _bracket(stage, own, event)
    mass, unit = float(weights @ inside), deviation(stage, quantity)
    if mass <= NEGLIGIBLE:
        others = max(float(weights @ mask) for mask in (maybe, *(event.happens(o.values) for o in outcomes)))
        return SurrogateEstimate(np.nan, (-inf, inf), inf if others > NEGLIGIBLE else 0.0)

    def moment(values: Array, among: Mask) -> float:
        return weighted_moments(values, weights * among)[which]

    value = moment(values, inside)
    error = float(stage.doubt([moment(o.values[quantity], event.happens(o.values)) for o in outcomes]))
    centre = weighted_moments(values, weights * inside)[0]
    off = stage.error_near(own, Threshold(quantity, centre, below=True))
    element_errors = None
    if stage.fit.local is None:
        moved = np.nan_to_num([abs(moment(values, among) - value) for among in (surely, maybe)], nan=inf)
        error = max(error, *moved, float(off))
    else:
        # Where the event is of the quantity itself, a value that is far off is one that leaves the event.
        staying = surely if any(part.quantity == quantity for part in event.thresholds) else inside
        shifts = off * staying + 2 * np.nan_to_num(np.abs(values - centre)) * (inside & ~surely)
        element_errors = stage.by_element(sample, weights * shifts) / mass / unit
        error = max(error, float(stage.fit.local.total(element_errors)) * unit)
    groups = np.array([moment(values, inside & (sample.groups % GROUPS == g)) for g in range(GROUPS)])
    noise = inf if np.isnan(groups).any() else group_error(groups)
    share = float(sample.weights @ undefined)
    lost, beyond = 2 * share / mass, float(weights @ (inside & stage.outside(sample))) / mass
    interval = about(value, error + noise + (lost + beyond) * unit)
    return SurrogateEstimate(value, interval, error / unit, noise / unit, lost, beyond, share, element_errors)


def _bracket(stage: RefinementStage, own: Outcomes, event: Event) -> tuple[Mask, Mask]:
    """Where the event happens whatever the surrogate's error, and where it may."""
    return (
        happens_if_moved(event, own.values, lambda part: -stage.error_near(own, part)),
        happens_if_moved(event, own.values, lambda part: stage.error_near(own, part)),
    )


def _density(index: float) -> float:
    return exp(-(min(abs(index), 30) ** 2) / 2) / sqrt(2 * pi)
