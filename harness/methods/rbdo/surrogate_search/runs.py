"""Which runs to make: first over the region, and then near the limit states that settle the optimum."""

from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import compress
from math import inf, log, sqrt

import numpy as np
from scipy.linalg import block_diag

from harness.arrays import Array
from harness.errors import InputError
from harness.estimation.active_learning.acquisition import (
    Candidates,
    candidates_at,
    cheaper_fidelity,
    choose_batch,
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
# How far from the design runs are made for their slopes: of the trust radius, and at least of each range.
_SLOPE_REACH, _LEAST_SLOPE_REACH = 0.5, 0.005
# Times the allowed error. Steps on a cheaper fidelity wander once its discrepancy is less certain than this.
_MOST_DISCREPANCY = 25.0
_OVERSAMPLING = 16  # of random designs, so that enough of them meet the inequalities
_FILL_REACH = (0.01, 0.3)  # of each range: how far from the design idle jobs are put to use


def hypercube_size(inputs: int, *, with_gradients: bool) -> int:
    """Return the number of first runs for a model of so many inputs."""
    return 5 + inputs // 4 if with_gradients else max(inputs + min(inputs, 15) + 2, 10)


def informative_count(surrogate: StudySurrogate) -> int:
    """Return the runs that succeeded, with those on a plateau of a response counted as one."""
    succeeded = surrogate.succeeded()
    counts = [len(np.unique(surrogate.training.response(name)[succeeded])) for name in surrogate.responses]
    return min((count for count in counts if count > 1), default=max(counts))


def hypercube_points(goals: SurrogateGoals, bounds: Array, count: int) -> Array:
    """Return a Latin hypercube over the designs within bounds, and the random variables with their tails."""
    size, (lower, upper) = len(goals.surrogate.problem.variables.random), bounds
    ends = [abs(limit) for goal, limit, _ in goals.limits if isinstance(goal.expression.single, Probability)]
    index = max([_USUAL_INDEX, *ends, *(abs(s.index) for s in goals.statistics if isinstance(s, Quantile))])
    reach = min(index + 0.5, sqrt(3 * (index**2 / size + 1)))
    for oversampling in (1, 2, 8, 64):
        seed = goals.rng.integers(2**32, size=1).tolist()
        cube = goals.rng.permutation(latin_hypercube(oversampling * count, np.eye(size + len(lower)), seed))
        y = lower + cube[:, size:] * (upper - lower)
        if goals.admits(np.array(list(map(goals.box.from_unit, y)))).sum() >= count:
            break
    return _admitted_points(goals, y, reach * (2 * cube[:, :size] - 1), count)


@dataclass(frozen=True)
class Runs:
    """Rows of the evaluator, and the surrogate of the fidelity at which to run them."""

    level: StudySurrogate
    points: Array

    def __len__(self) -> int:
        return len(self.points)


def next_runs(
    local: LocalProgram,
    settings: Settings,
    aim: float,
    *,
    trust_region: Array | None = None,
    count: int | None = None,
    nominal: bool = True,
) -> Runs:
    """Return the runs that this design still needs, at the fidelity that tells most for its cost.

    Args:
        local: The design.
        settings: Those of the estimator.
        aim: Runs go to the statistics whose errors pass so many times those allowed.
        trust_region: (2, n). Where the model gives no gradients, runs are spread in it to give the slopes.
        count: The size of the batch, if not the usual one.
        nominal: Run the nominal point even if no other is needed.
    """
    goals, finest = local.goals, local.goals.surrogate
    points, candidates = _uncertain_points(local, aim, trust_region)
    uncertain = list(compress(goals.statistics, (local.excesses > aim) & ~goals.nominal))

    def runs_of(level: StudySurrogate, candidates: Candidates | None) -> Runs:
        # A few gradients tell all that a step needs.
        size = settings.batch_size(0 if level.gives_gradients(uncertain) else level.fitted_count, level.cost)
        chosen = _best_points(level, points, candidates, count or size)
        centre = _nominal_point(local, level)[: int(nominal or len(chosen) > 0)]
        return Runs(level, np.vstack([centre, chosen]))

    cheaper = None
    if candidates is not None:
        cheaper = cheaper_fidelity(finest, points, candidates.errors / candidates.errors.sum(), settings)
        if cheaper and trust_region is not None:
            of_discrepancy = local.excesses[~goals.nominal].max() * sqrt(max(1 - cheaper[1].errors.sum(), 0))
            cheaper = None if of_discrepancy > _MOST_DISCREPANCY else cheaper
    elif aim < inf and len(centre := _nominal_point(local, finest)):
        cheaper = cheaper_fidelity(finest, centre, np.ones(1), settings)
    if cheaper is not None and (runs := runs_of(cheaper[0], None if candidates is None else cheaper[1])):
        return runs
    return runs_of(finest, candidates)


def stencil(local: LocalProgram, step: float, settings: Settings) -> Runs:
    """Return a run at the design, and one a step away in each continuous variable, to the better side.

    All are at one point of the random variables: a typical one of the least certain decisive statistic.
    """
    goals = local.goals
    sampled = np.flatnonzero(local.decisive(settings.distrust) & ~goals.nominal)
    u = np.zeros(len(goals.surrogate.problem.variables.random))
    if len(sampled):
        part = local.parts[sampled[np.argmax(local.excesses[sampled])]]
        u = part.u[np.argmin(np.linalg.norm(part.u - part.weights @ part.u, axis=1))]
    points = [_admitted_points(goals, local.y[None], u[None], 1)]
    for move in step * np.eye(len(local.y))[goals.box.continuous]:
        sides = [y for y in (local.y - move, local.y + move) if y.min() >= 0 and y.max() <= 1]
        ranked = sorted(local.program.points(np.array(sides)), key=lambda point: point.objective)
        points.append(_admitted_points(goals, np.array([point.y for point in ranked]), np.array([u, u]), 1))
    return Runs(goals.surrogate, np.vstack(points))


def filling_points(local: LocalProgram, settings: Settings, aim: float, bounds: Array, count: int) -> Array:
    """Return runs for `count` idle jobs: more of those that tell most, and others at designs nearby."""
    goals, rng = local.goals, local.goals.rng
    best = _best_points(
        goals.surrogate, *_uncertain_points(local, aim, None), settings.batch_size(0) + count // 3
    )
    parts = [part for part in local.parts if len(part.u)]
    chances = np.concatenate(
        [p.weights * (e + 1e-9) for p, e in zip(local.parts, local.excesses, strict=True) if len(p.u)]
    )
    chances = np.sqrt(chances) / np.sqrt(chances).sum()
    u = rng.choice(np.vstack([part.u for part in parts]), 4 * count, p=chances)
    reach = np.exp(rng.uniform(log(_FILL_REACH[0]), log(_FILL_REACH[1]), (len(u), 1)))
    y = np.clip(local.y + reach * rng.uniform(-1, 1, (len(u), len(local.y))), *bounds)
    return np.vstack([best, _admitted_points(goals, y, u + 0.3 * rng.standard_normal(u.shape), count)])


def _nominal_point(local: LocalProgram, level: StudySurrogate) -> Array:
    """Return the design's nominal point, if it has not been run and a goal or a failed run calls for it."""
    goals = local.goals
    names = {name for s in compress(goals.statistics, goals.nominal) for name in s.quantities[0].names}
    wanted = goals.surrogate.failures is not None or not names.isdisjoint(level.responses)
    point = level.problem.variables.nominal(local.design)[None]
    known = (level.training.points == point).all(axis=1).any()
    return point[: int(wanted and not known and level.problem.evaluator.has_model)]


def _best_points(level: StudySurrogate, points: Array, candidates: Candidates | None, count: int) -> Array:
    if candidates is None:
        return points[:0]
    chosen = points[choose_batch(candidates, count, variance_reduction)]
    return np.asarray(chosen[~level.training.holds(chosen)])


def _uncertain_points(
    local: LocalProgram, aim: float, bounds: Array | None
) -> tuple[Array, Candidates | None]:
    """Return the points of the statistics whose errors are too large, and the same as candidates."""
    points, blocks = [np.empty((0, local.goals.surrogate.training.points.shape[1]))], []
    for part, excess in zip(local.parts, local.excesses / aim, strict=True):
        if excess > 1 and len(part.u):
            own = _off_plateau(local, part)
            candidates = _candidates(local, part, own)
            if candidates.irreducible > _NOISY:  # noise averages out over the limit state
                excess *= sqrt(max(float(candidates.errors @ candidates.covariance @ candidates.errors), 0))
            if excess > 1:
                if bounds is not None and not local.goals.surrogate.gives_gradients([part.statistic]):
                    own = np.vstack([own, _around(local, part.u, bounds)])
                    candidates = _candidates(local, part, own)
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


def _around(local: LocalProgram, u: Array, bounds: Array) -> Array:
    """Return the points u (k, dimension), each at a random design within part of the trust region."""
    reach = np.maximum(_SLOPE_REACH * np.ptp(bounds, axis=0) / 2, _LEAST_SLOPE_REACH)
    y = local.y + reach * local.goals.rng.uniform(-1, 1, (_OVERSAMPLING * len(u), len(local.y)))
    return _admitted_points(local.goals, y.clip(0, 1), np.tile(u, (_OVERSAMPLING, 1)), len(u))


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
    """Return a statistic's points as candidates, which may be its own and then as many at other designs."""
    statistic, prediction = part.statistic, part.predict(points)
    errors = np.minimum(part.errors(prediction), 1e100) * np.resize(part.weights, len(points))
    event = statistic.event if isinstance(statistic, Probability) else None
    sources = prediction.least_certain(statistic.quantities, event)
    scores = np.zeros(len(points)) if event is None else prediction.scores(event)
    return candidates_at(local.goals.surrogate, points, prediction, errors, sources, scores)


def _admitted_points(goals: SurrogateGoals, y: Array, u: Array, count: int) -> Array:
    """Return the evaluator's rows for `count` of the designs y in the unit cube, each with its point u.

    Those that meet the inequalities that need no run come first, since the model may have no value beyond
    them. A design at which a distribution has no meaning is left out.
    """
    variables, rows = goals.surrogate.problem.variables, []
    designs = np.array(list(map(goals.box.from_unit, y)))
    for k in np.argsort(~goals.admits(designs), kind="stable"):
        with suppress(InputError):
            rows.append(np.append(variables.transform(designs[k]).to_x(u[k]), designs[k]))
        if len(rows) == count:
            break
    return np.reshape(rows, (len(rows), len(variables.names)))
