"""Which runs to make: first over the region, and then near the limit states that settle the optimum."""

from dataclasses import replace
from math import ceil, log, sqrt

import numpy as np
from scipy.linalg import block_diag

from harness.arrays import Array
from harness.errors import InputError
from harness.estimation.active_learning.acquisition import (
    Candidates,
    choose_batch,
    run_cheaper_model,
    standardised,
    variance_reduction,
)
from harness.estimation.active_learning.settings import Settings
from harness.estimation.surrogate.response import Predicted, ResponsePrediction
from harness.estimation.surrogate.study import StudySurrogate
from harness.methods.rbdo.surrogate_search.program import LocalProgram, SurrogateGoals
from harness.methods.rbdo.surrogate_search.statistics import LocalStatistic, LocalTail
from harness.numerics.sampling.latin_hypercube import latin_hypercube
from harness.problem.statistics import Probability, Quantile

_USUAL_INDEX = 2.5  # for the reach of the first runs, where no limit gives one
_BOUNDED, _OUTWARD = 0.1, (1.15, 1.4, 1.8)  # the chance of a plateau, and the factors on u that may leave it
_NOISY = 0.4  # of the variance of a run
_FILL_REACH = (0.01, 0.3)  # of each range: how far from the design idle jobs are put to use


def initial_size(inputs: int, *, with_gradients: bool) -> int:
    """Return the number of first runs for a model of so many inputs."""
    return 5 + inputs // 4 if with_gradients else max(inputs + min(inputs, 15) + 2, 10)


def informative_count(surrogate: StudySurrogate) -> int:
    """Return the runs that succeeded, with those on a plateau of a response counted as one."""
    succeeded = surrogate.succeeded()
    counts = [len(np.unique(surrogate.training.response(name)[succeeded])) for name in surrogate.responses]
    return min((count for count in counts if count > 1), default=max(counts))


def initial_points(goals: SurrogateGoals, bounds: Array, count: int) -> Array:
    """Return a Latin hypercube over the designs within bounds and the random variables, out to their tails.

    It keeps to the inequalities that need no run if it can, since the model may have no value beyond them.
    """
    size, (lower, upper) = len(goals.surrogate.problem.variables.random), bounds
    ends = [abs(limit) for goal, limit, _ in goals.limits if isinstance(goal.expression.single, Probability)]
    index = max([_USUAL_INDEX, *ends, *(abs(s.index) for s in goals.statistics if isinstance(s, Quantile))])
    reach = min(index + 0.5, sqrt(3 * (index**2 / size + 1)))
    for oversampling in (1, 2, 8, 64):
        seed = goals.rng.integers(2**32, size=1).tolist()
        cube = goals.rng.permutation(latin_hypercube(oversampling * count, np.eye(size + len(lower)), seed))
        designs = np.array(list(map(goals.box.from_unit, lower + cube[:, size:] * (upper - lower))))
        if (admitted := goals.admits(designs)).sum() >= count:
            break
    chosen = np.argsort(~admitted, kind="stable")[:count]
    return _points(goals, designs[chosen], reach * (2 * cube[chosen, :size] - 1))


def nominal_points(local: LocalProgram) -> Array:
    """Return the design's nominal point, if it has not been run and a goal or a failed run calls for it."""
    goals, surrogate = local.goals, local.goals.surrogate
    names = {name for s in np.array(goals.statistics)[goals.nominal] for name in s.quantity.names}
    wanted = surrogate.failures is not None or not names.isdisjoint(surrogate.responses)
    point = surrogate.problem.variables.nominal(local.design)[None]
    known = (surrogate.training.points == point).all(axis=1).any()
    return point[: int(wanted and not known and surrogate.problem.evaluator.has_model)]


def learning_points(local: LocalProgram, settings: Settings, aim: float, most: int | None = None) -> Array:
    """Return runs at this design for the statistics whose errors pass `aim` times those allowed, if any."""
    surrogate, (points, candidates) = local.goals.surrogate, _uncertain_points(local, aim)
    if candidates is None:
        return points
    growth = 0 if surrogate.has_gradients else ceil(settings.batch_growth * len(surrogate.training))
    chosen = points[choose_batch(candidates, most or settings.batch or max(2, growth), variance_reduction)]
    return np.asarray(chosen[~surrogate.training.holds(chosen)])


def run_cheaper_fidelity(local: LocalProgram, settings: Settings, aim: float) -> bool:
    """Run a cheaper fidelity at this design, if that tells more for its cost. Return whether it did."""
    surrogate = local.goals.surrogate
    if len(surrogate.levels) == 1:
        return False
    points, candidates = _uncertain_points(local, aim)
    return candidates is not None and run_cheaper_model(
        surrogate, points, candidates.errors / candidates.errors.sum(), settings
    )


def filling_points(local: LocalProgram, bounds: Array, count: int) -> Array:
    """Return runs for idle jobs: at the points of the uncertain statistics, at designs round this one."""
    goals, rng = local.goals, local.goals.rng
    parts = [part for part in local.parts if len(part.u)]
    chances = np.concatenate(
        [p.weights * (e + 1e-9) for p, e in zip(local.parts, local.excesses, strict=True) if len(p.u)]
    )
    chances = np.sqrt(chances) / np.sqrt(chances).sum()
    u = rng.choice(np.vstack([part.u for part in parts]), 4 * count, p=chances)
    reach = np.exp(rng.uniform(log(_FILL_REACH[0]), log(_FILL_REACH[1]), (len(u), 1)))
    y = np.clip(local.y + reach * rng.uniform(-1, 1, (len(u), len(local.y))), *bounds)
    designs = np.array(list(map(goals.box.from_unit, y)))
    chosen = np.argsort(~goals.admits(designs), kind="stable")[:count]
    return _points(goals, designs[chosen], (u + 0.3 * rng.standard_normal(u.shape))[chosen])


def _uncertain_points(local: LocalProgram, aim: float) -> tuple[Array, Candidates | None]:
    """Return the points of the statistics whose errors are too large, and the same as candidates."""
    points, blocks = [np.empty((0, local.goals.surrogate.training.points.shape[1]))], []
    for part, excess in zip(local.parts, local.excesses / aim, strict=True):
        if excess > 1 and len(part.u):
            own = _off_plateau(local, part)
            candidates = _candidates(local, part, own)
            if candidates.irreducible > _NOISY:  # noise averages out over the limit state
                excess *= sqrt(max(float(candidates.errors @ candidates.covariance @ candidates.errors), 0))
            if excess > 1:
                points.append(own)
                blocks.append(replace(candidates, errors=candidates.errors * np.log1p(excess)))
    if not blocks:
        return points[0], None
    return np.vstack(points), Candidates(
        np.concatenate([block.errors for block in blocks]),
        np.concatenate([block.scores for block in blocks]),
        block_diag(*(block.covariance for block in blocks)),
        np.concatenate([block.noise for block in blocks]),
    )


def _off_plateau(local: LocalProgram, part: LocalStatistic) -> Array:
    """Return a statistic's points, moved outward where a run would give only a plateau's value."""
    points = local.site.points(part.u)
    for factor in _OUTWARD if isinstance(part, LocalTail) else ():
        responses = part.predict(points).responses.values()
        flat = np.any(
            [np.zeros(len(points)), *(r.only_bounded > _BOUNDED for r in responses if _is_clipped(r))], axis=0
        )
        if not flat.any():
            break
        points[flat] = local.site.points(factor * part.u[flat])
    return points


def _is_clipped(response: Predicted) -> bool:
    return isinstance(response, ResponsePrediction) and not response.step


def _candidates(local: LocalProgram, part: LocalStatistic, points: Array) -> Candidates:
    """Return a statistic's points as candidates, by the response that is least certain at most of them."""
    surrogate, statistic = local.goals.surrogate, part.statistic
    prediction = part.predict(points)
    errors = np.minimum(part.errors(prediction), 1e100) * part.weights
    errors /= errors.sum() or 1.0
    event = statistic.event if isinstance(statistic, Probability) else None
    sources = prediction.least_certain(statistic.quantities, event)
    covariance, noise = np.zeros((len(points), len(points))), np.zeros(len(points))
    for source in dict.fromkeys(sources):
        own = np.flatnonzero(sources == source)
        covariance[np.ix_(own, own)], noise[own] = standardised(*surrogate.covariance(points[own], source))
    return Candidates(errors, np.zeros(len(points)), covariance, noise + 1e-6, float(errors @ noise))


def _points(goals: SurrogateGoals, designs: Array, u: Array) -> Array:
    """Return the evaluator's rows, but for the designs at which a distribution has no meaning."""
    variables, rows = goals.surrogate.problem.variables, []
    for design, own in zip(designs, u, strict=True):
        try:
            rows.append(np.append(variables.transform(design).to_x(own), design))
        except InputError:
            continue
    return np.reshape(rows, (len(rows), len(variables.names)))
