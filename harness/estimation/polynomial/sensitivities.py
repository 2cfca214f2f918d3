"""The derivatives of a surrogate's statistics in the design variables."""

from collections.abc import Mapping

import numpy as np
from scipy import special

from harness.arrays import Array
from harness.estimation.polynomial.fit import Approximation
from harness.estimation.polynomial.outcomes import Outcomes, index_of
from harness.estimation.polynomial.samples import InputSample, weighted_moments
from harness.estimation.polynomial.stage import RefinementStage
from harness.estimation.polynomial.tails import event_of, is_likely
from harness.problem.formula import Formula
from harness.problem.statistics import Conditional, Moment, Probability, Quantile, Statistic

_STEP = 1e-7  # of a design variable's range, on the surrogate alone
_WIDE = 0.05  # of a quantity's deviation: enough for many points of a sample to cross a level


def design_slopes(stage: RefinementStage) -> dict[Statistic, Array]:
    """A design variable that moves a distribution costs no run. One that the model reads costs a gradient
    at each run, and those gradients are fitted as the values were. Sobol indices are left out.
    """
    tangents = _tangents(stage)
    rates: dict[InputSample, list[dict[Formula, Array]]] = {}
    slopes: dict[Statistic, Array] = {}
    for statistic in stage.statistics:
        if isinstance(statistic, Moment | Probability | Quantile | Conditional):
            own = stage.outcomes(statistic)[0]
            if own.sample not in rates:
                rates[own.sample] = _rates(stage, own, tangents)
            slopes[statistic] = np.array([_slope(stage, statistic, own, rate) for rate in rates[own.sample]])
    return slopes


def _tangents(stage: RefinementStage) -> list[Approximation | None]:
    runs, variables = stage.runs, stage.runs.problem.variables
    columns, first = runs.columns_in(stage.quantities), len(variables.random)
    gradients = runs.problem.evaluator.evaluate(
        variables.points(runs.coordinates.to_x(runs.t), runs.design),
        wrt=range(first, first + len(variables.design)),
        responses=[runs.responses[j] for j in columns],
    ).gradients
    assert gradients is not None and stage.fit.refit is not None
    return [
        stage.fit.refit(table) if np.nan_to_num(table).any() else None
        for table in np.moveaxis(gradients[:, columns], 2, 0)
    ]


def _rates(
    stage: RefinementStage, own: Outcomes, tangents: list[Approximation | None]
) -> list[dict[Formula, Array]]:
    """For each design variable, the derivative of each quantity at each point, at fixed u."""
    runs, variables, sample = stage.runs, stage.runs.problem.variables, own.sample
    columns, rates = runs.columns_in(stage.quantities), []
    motion = variables.design_jacobian(sample.u, runs.design)

    def at(x: Array, design: Array, extra: Array | float) -> list[Array]:
        fitted = own.model(runs.coordinates.from_x(x), columns) + extra
        named = runs.named(variables.points(x, design), columns, fitted)
        return [quantity.evaluate(named) for quantity in stage.quantities]

    with np.errstate(all="ignore"):
        here = at(sample.x, runs.design, 0.0)
        for j, tangent in enumerate(tangents):
            step = _STEP * variables.design_scales_at(runs.design)[j]
            extra = 0.0 if tangent is None else step * tangent(sample.t, range(len(columns)))
            there = at(sample.x + step * motion[..., j], runs.design + step * np.eye(len(tangents))[j], extra)
            changes = (
                np.broadcast_to((b - a) / step, len(sample.u)) for a, b in zip(here, there, strict=True)
            )
            finite = (np.where(np.isfinite(change), change, 0.0) for change in changes)
            rates.append(dict(zip(stage.quantities, finite, strict=True)))
    return rates


def _slope(
    stage: RefinementStage,
    statistic: Moment | Probability | Quantile | Conditional,
    own: Outcomes,
    rates: Mapping[Formula, Array],
) -> float:
    weights = own.sample.weights * ~stage.undefined(own, statistic.quantities)
    speed = 0.0
    for quantity in statistic.quantities:
        spread = weighted_moments(own.values[quantity], weights)[1]
        speed = max(speed, float(np.hypot(*weighted_moments(rates[quantity], weights))) / (spread or np.inf))
    step = (1e-4 if isinstance(statistic, Moment) else _WIDE) / (speed or 1.0)

    def measure(shift: float) -> float:
        values = {q: own.values[q] + shift * rates[q] for q in statistic.quantities}
        if isinstance(statistic, Probability):
            likely = is_likely(stage, statistic.event)
            return (-1 if likely else 1) * index_of(weights @ (statistic.event.happens(values) ^ likely))
        if isinstance(statistic, Quantile):
            sign = 1 if statistic.index >= 0 else -1
            tail = own.sample.of(np.nan_to_num(sign * values[statistic.quantity], nan=np.inf))
            return sign * tail.level(float(special.ndtr(-abs(statistic.index))))
        among = event_of(stage, statistic).happens(values) if isinstance(statistic, Conditional) else 1.0
        return weighted_moments(values[statistic.quantity], weights * among)[statistic.kind == "std"]

    slope = (measure(step) - measure(-step)) / (2 * step)
    if isinstance(statistic, Probability) and not statistic.as_index:
        return -slope * float(np.exp(-(measure(0.0) ** 2) / 2) / np.sqrt(2 * np.pi))
    return slope
