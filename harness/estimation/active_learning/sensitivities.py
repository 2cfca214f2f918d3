"""Derivatives of the statistics in the design variables, from the model's derivatives, not from samples.

The derivative of a probability is the integral of -dg/dd over the limit state. Like those of quantiles
and moments it is a weighted sum of dg/dd over points of the sample: an `Influence`.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from harness.arrays import Array, Indices
from harness.estimation.active_learning.belief import Believer
from harness.estimation.active_learning.focus import EventFocus, MomentFocus
from harness.estimation.active_learning.learner import Assessment
from harness.estimation.active_learning.runs import TrainingRuns
from harness.estimation.active_learning.tally import SurrogateTally
from harness.estimation.active_learning.targets import (
    FLOOR,
    ChanceTarget,
    Finding,
    extended_index,
    margin_sample,
)
from harness.numerics.gp.training import first_kernel
from harness.numerics.gp.trend import trend_variances
from harness.numerics.probability.marginals import normal_log_density

_BAND = 0.35  # of the probability, on each side of the limit state
_MOST_POINTS = 4096
_STEP = 1e-2  # in u
_GOOD_ENOUGH = 0.03  # of the scatter of dg/dd


@dataclass(frozen=True)
class Influence:
    u: Array
    weights: Array  # (points, quantities)


def sensitivities(
    verdict: Assessment, believe: Believer, runs: TrainingRuns, *, exact: bool
) -> list[Array | None]:
    """`exact` asks the model for its derivatives at every point, and otherwise at a few."""
    variables = runs.problem.variables
    if any(variables.random[column].depends_on for column in variables.discrete):
        return [None] * len(verdict.findings)  # the design moves mass between values, and moves no value
    influences = [_influence(finding, verdict.tally, verdict.u) for finding in verdict.findings]
    known = [influence for influence in influences if influence is not None]
    direct = iter([_at_every_point(i, runs) for i in known] if exact else _from_few_points(known, runs))
    return [None if i is None else next(direct) + _through_parameters(i, believe, runs) for i in influences]


def _influence(finding: Finding, tally: SurrogateTally, u: Array) -> Influence | None:
    focus, target = finding.focus, finding.target
    values, weights = tally.values[: len(u)], tally.weights[: len(u)]
    if isinstance(focus, MomentFocus):
        deviation = (values[:_MOST_POINTS, focus.column] - focus.mean) / (focus.std or np.inf)
        rows = np.flatnonzero(~np.isnan(deviation))
        shares, deviation = weights[rows] / weights[rows].sum(), deviation[rows]
        if focus.squared:
            deviation -= shares @ deviation
            shares = shares * deviation / (shares @ deviation**2 or np.inf)
        return _gather(u, rows, np.full(len(rows), focus.column), shares, values.shape[1])

    rows, shares, density = limit_state_band(focus, tally, len(u))
    _, columns, slopes = focus.scaled_margin(values[rows], tally.scales)
    if isinstance(target, ChanceTarget):
        side, negligible = -1 if focus.opposite else 1, finding.value < FLOOR
        if negligible:
            index, rate = extended_index(focus, tally)
        else:
            index = -float(special.ndtri(finding.value))
            rate = density / float(np.exp(normal_log_density(np.array(index))))
        if not negligible and not (len(rows) and np.isfinite(rate)):
            return None
        rate *= 1 if target.as_index else -float(np.exp(normal_log_density(np.array(index))))
        shares = side * rate * slopes * shares
    return _gather(u, rows, columns, shares, values.shape[1])


def limit_state_band(focus: EventFocus, tally: SurrogateTally, among: int) -> tuple[Indices, Array, float]:
    """Those of the first rows that lie next to the limit state, their shares, and the margin's density.

    The shares taper towards the edges of the band, which lets Sobol points keep their edge over random ones.
    """
    sample = margin_sample(focus, tally)
    p = max(float(sample.weights @ (sample.values <= 0)), FLOOR)
    low, high, nearer_low, nearer_high = (sample.level(p * (1 + k * _BAND)) for k in (-1, 1, -0.3, 0.3))
    rows = np.flatnonzero((sample.values[:among] >= low) & (sample.values[:among] <= high))[:_MOST_POINTS]
    jumps = not nearer_high - nearer_low < 0.7 * (high - low) < np.inf
    shares = sample.weights[rows]
    if jumps:
        return rows, shares / shares.sum(), np.nan
    across = np.interp(sample.values[rows], [low, nearer_low, nearer_high, high], [-1, -0.3, 0.3, 1])
    shares = shares * (1.001 - across**2)
    # The secant is taken in the index: in a tail, one in the probability itself is 4% short.
    least, middle, most = special.ndtri(np.minimum(p * np.array([1 - _BAND, 1, 1 + _BAND]), 0.999))
    return (
        rows,
        shares / shares.sum(),
        float(np.exp(normal_log_density(middle)) * (most - least) / (high - low)),
    )


def _gather(u: Array, rows: Indices, columns: Indices, shares: Array, quantities: int) -> Influence:
    weights = np.zeros((len(rows), quantities))
    weights[np.arange(len(rows)), columns] = shares
    return Influence(u[rows], weights)


def _design_gradients(runs: TrainingRuns, u: Array, columns: Sequence[int]) -> Array:
    """(points, quantities, design variables), at fixed random variables."""
    wrt = range(runs.size, runs.size + len(runs.design))
    found = np.zeros((len(u), len(runs.quantities), len(wrt)))
    if len(u) and len(columns):
        found[:, columns] = runs.observe(columns, u, wrt).gradients
    return found


def _at_every_point(influence: Influence, runs: TrainingRuns) -> Array:
    gradients = _design_gradients(runs, influence.u, np.flatnonzero(influence.weights.any(axis=0)).tolist())
    return np.asarray(np.einsum("nq,nqd->d", influence.weights, np.nan_to_num(gradients)))


def _from_few_points(influences: Sequence[Influence], runs: TrainingRuns) -> list[Array]:
    """Bayesian quadrature: dg/dd is taken to be smooth in u, and is had at the most telling points."""
    kernel = first_kernel("matern52", runs.size)
    kernel = replace(kernel, lengths=2 * kernel.lengths, trend=trend_variances(100.0, 0.3, 1e-3))
    sums = [(k, q) for k, i in enumerate(influences) for q in np.flatnonzero(i.weights.any(axis=0))]
    totals = [np.zeros(len(runs.design)) for _ in influences]
    if not sums:
        return totals
    parts = [(influences[k].u, influences[k].weights[:, q]) for k, q in sums]
    columns = sorted({int(q) for _, q in sums})
    sites = runs.u[~np.isnan(runs.values[:, columns]).any(axis=1)]
    free = set(columns) <= set(runs.free) and not runs.adopted
    if not free:
        halves = [(u, np.maximum(side * w, 0)) for u, w in parts for side in (1, -1)]
        sites = np.vstack([sites, *(w @ u / w.sum() for u, w in halves if w.any())])
    covariance = kernel.between(sites, sites) + 1e-6 * np.eye(len(sites))
    shared = np.column_stack([kernel.between(sites, u) @ w for u, w in parts])
    chosen = np.arange(len(sites))
    if not free:
        sizes = np.array([np.abs(w).sum() for _, w in parts])
        chosen = _most_telling(covariance, shared / sizes, min(2 + runs.size, 8) + len(parts))
    if runs.adopted and not _design_gradients(runs, sites[chosen[:1]], columns).any():
        return totals  # the model does not see the design
    gradients = _design_gradients(runs, sites[chosen], columns)
    for part, (k, q) in enumerate(sums):
        good = np.isfinite(gradients[:, q]).all(axis=1)
        rows = chosen[good]
        rule = np.linalg.solve(covariance[np.ix_(rows, rows)], shared[rows, part])
        totals[k] += rule @ gradients[good, q] if good.any() else np.nan
    return totals


def _most_telling(covariance: Array, shared: Array, most: int) -> Indices:
    """Sites, one by one, while they still explain a useful part of the sums' variances."""
    chosen: list[int] = []
    while len(chosen) < most:
        variances = np.maximum(np.diag(covariance), 1e-6)
        gains = shared**2 / variances[:, None]
        site = int(np.argmax(gains.sum(axis=1)))
        if chosen and gains.max() < _GOOD_ENOUGH**2:
            break
        chosen.append(site)
        pull = covariance[site] / variances[site]
        covariance, shared = (
            covariance - np.outer(pull, covariance[site]),
            shared - np.outer(pull, shared[site]),
        )
    return np.array(chosen)


def _through_parameters(influence: Influence, believe: Believer, runs: TrainingRuns) -> Array:
    """Where a design variable is a parameter of a distribution, it moves x at a fixed u."""
    variables, u, transform = runs.problem.variables, influence.u, runs.transform
    total = np.zeros(len(runs.design))
    if not variables.shaping or not len(u):
        return total
    motion, z = variables.design_jacobian(u, runs.design), u @ transform.cholesky.T
    stretch = np.column_stack([marginal.slope(z[:, i]) for i, marginal in enumerate(transform.marginals)])
    for j in variables.shaping:
        in_z = np.divide(motion[..., j], stretch, out=np.zeros_like(z), where=stretch > 0)
        drift = np.linalg.solve(transform.cholesky, in_z.T).T
        speed = np.linalg.norm(drift, axis=1, keepdims=True)
        step = _STEP * drift / np.maximum(speed, 1e-300)
        change = believe(u + step, False).values - believe(u - step, False).values
        total[j] = np.nansum(influence.weights * change * speed) / (2 * _STEP)
    return total
