"""Moments and Sobol indices: in closed form where the surrogate has one, and else from a sample of it."""

from math import inf, sqrt

import numpy as np

from harness.arrays import Array
from harness.estimation.polynomial.estimate import SurrogateEstimate, about
from harness.estimation.polynomial.outcomes import predict
from harness.estimation.polynomial.samples import GROUPS, normal_points, weighted_moments
from harness.estimation.polynomial.stage import RefinementStage
from harness.numerics.chaos.expansion import ChaosExpansion
from harness.numerics.sampling.intervals import student_factor
from harness.numerics.sampling.sobol_indices import SobolIndices
from harness.numerics.sparse_grids.smolyak import GridInterpolant
from harness.problem.formula import Formula
from harness.problem.statistics import Moment, Sobol

_BRIDGED = 0.1  # the most probability of failed runs across which the surrogate is still believed
_UNSEEN_SPREAD = 2.0  # how many deviations from the mean the missing values are allowed to lie


def group_error(values: Array) -> float:
    """The 95% error of the mean of independent estimates."""
    return student_factor(len(values) - 1) * float(np.std(values, ddof=1)) / sqrt(len(values))


def deviation(stage: RefinementStage, quantity: Formula) -> float:
    """What the errors of a quantity are relative to."""
    if (column := stage.column(quantity)) is not None:
        return float(stage.units[column])
    values = stage.outcomes()[0].values[quantity]
    mean, std = weighted_moments(values, stage.broad.weights * np.isfinite(values))
    return max(std, 1e-13 / stage.tolerance * abs(mean), 1e-300)


def read_moment(stage: RefinementStage, statistic: Moment) -> SurrogateEstimate:
    quantity, which = statistic.quantity, int(statistic.kind == "std")
    unit, column = deviation(stage, quantity), stage.column(quantity)
    sample, (own, *alternatives) = stage.broad, stage.outcomes()
    values, noise = own.values[quantity], 0.0
    if column is not None:
        value, error = (
            float(stage.fit.model.moments[which][column]),
            float(stage.moment_errors[which, column]),
        )
    else:
        weights = sample.weights * np.isfinite(values)
        found = [
            weighted_moments(o.values[quantity], weights * np.isfinite(o.values[quantity]))[which]
            for o in (own, *alternatives)
        ]
        moment_error = (stage.fit.moment_error / stage.units)[stage.runs.columns_in([quantity])].max(
            initial=0.0
        )
        value, error = found[0], max(float(stage.doubt(found)), moment_error * unit)
        groups = [weighted_moments(values, weights * (sample.groups == g))[which] for g in range(GROUPS)]
        noise = group_error(np.array(groups))

    undefined, lost = stage.undefined(own, [quantity]), 0.0
    share = float(sample.weights @ undefined)
    if share:
        bridged, among = (
            weighted_moments(values, sample.weights * kept)[which]
            for kept in (np.isfinite(values), ~undefined)
        )
        value = among if share > _BRIDGED else value
        lost = max(abs(among - bridged), share * _UNSEEN_SPREAD * unit)
    far = stage.outside(sample) & ~undefined
    centre = weighted_moments(values, sample.weights * ~undefined)[0]
    beyond = float(sample.weights[far] @ (np.abs(values[far] - centre) / unit) ** (1 + which)) / 2
    lower, upper = about(value, error + noise + lost + beyond * unit)
    interval = (max(lower, 0.0) if which else lower, upper)
    return SurrogateEstimate(value, interval, error / unit, noise / unit, lost / unit, beyond, share)


def read_shares(stage: RefinementStage, statistics: list[Sobol]) -> list[SurrogateEstimate]:
    if not statistics:
        return []
    columns = {statistic: stage.column(statistic.quantity) for statistic in statistics}
    models = [
        m.expansion if isinstance(m, GridInterpolant) else m
        for m in (stage.fit.model, *stage.fit.alternatives)
    ]
    expansions = [model for model in models if isinstance(model, ChaosExpansion)]
    exact = len(expansions) == len(models)
    sampled = _sampled_shares(stage, [s for s in statistics if not exact or columns[s] is None])
    readings = []
    for statistic in statistics:
        column, group = columns[statistic], statistic.columns(stage.runs.problem.variables)
        if statistic in sampled:
            found, noise = sampled[statistic].mean(axis=1), group_error(sampled[statistic][0])
        else:
            assert column is not None
            found = np.array([m.sobol_index(column, group, total=statistic.total) for m in expansions])
            noise = 0.0
        used = stage.runs.columns_in([statistic.quantity]) if column is None else [column]
        residual, moment_error = (
            float((e / stage.units)[used].max(initial=0.0))
            for e in (stage.fit.residual, stage.fit.moment_error)
        )
        value = float(np.clip(found[0], 0, 1))
        # What the fit leaves out may belong to any variable; the error of what it has is first-order.
        floor = residual**2 + 2 * moment_error * sqrt(value * (1 - value))
        error = inf if np.isnan(value) else max(float(stage.doubt(found)), floor)
        share = float(stage.broad.weights @ stage.undefined(stage.outcomes()[0], [statistic.quantity]))
        lower, upper = about(value, error + noise + _UNSEEN_SPREAD * share)
        interval = (max(lower, 0.0), min(upper, 1.0))
        readings.append(
            SurrogateEstimate(value, interval, error, noise, _UNSEEN_SPREAD * share, lost_share=share)
        )
    return readings


def _sampled_shares(stage: RefinementStage, statistics: list[Sobol]) -> dict[Sobol, Array]:
    """Each share as (the surrogate and its rivals, independent groups)."""
    if not statistics:
        return {}
    runs, size = stage.runs, stage.runs.coordinates.size
    u, groups = normal_points(len(stage.broad.u) // 3, 2 * size, [runs.problem.seed, 2], GROUPS)
    base, other = (runs.coordinates.from_u(half) for half in (u[:, :size], u[:, size:]))
    quantities = list(dict.fromkeys(statistic.quantity for statistic in statistics))

    def predicted(t: Array) -> Array:
        x = runs.coordinates.to_x(t)
        return np.array(
            [predict(runs, m, quantities, t, x) for m in (stage.fit.model, *stage.fit.alternatives)]
        )

    first, second = predicted(base), predicted(other)
    shares = {statistic: np.empty((len(first), GROUPS)) for statistic in statistics}
    swapped = {statistic: statistic.columns(runs.problem.variables) for statistic in statistics}
    for columns in dict.fromkeys(swapped.values()):
        mixed = predicted(np.where(np.isin(np.arange(size), columns), other, base))
        for statistic in (s for s in statistics if swapped[s] == columns):
            q = quantities.index(statistic.quantity)
            for model, group in np.ndindex(len(first), GROUPS):
                share = SobolIndices(total=statistic.total)
                share.add(*(values[model, groups == group, q] for values in (first, second, mixed)))
                shares[statistic][model, group] = share.value
    return shares
