"""What the runs at one design are worth at the next."""

from math import ceil, sqrt

import numpy as np

from harness.arrays import Array
from harness.estimation.active_learning.learner import SurrogateLearner
from harness.estimation.active_learning.runs import TrainingRuns
from harness.estimation.active_learning.survey import draw_rows
from harness.estimation.active_learning.validation import stakes
from harness.numerics.gp.kernels import squared_distances
from harness.numerics.sampling.mixture import squared_norms

_WITNESSES = 120
_FARTHEST = 7.0  # standard deviations, of an adopted run


def telling_sites(learner: SurrogateLearner) -> Array:
    """The places in u to run again. Common places make the error of the surrogate smooth in the design.

    Those are dropped that others stand in for, as seen from where the statistics are decided and from
    all round. As many stay as met the tolerance, and fewer where there was accuracy to spare.
    """
    runs, survey, rng = learner.runs, learner.survey(), np.random.default_rng(0)
    shortfalls = learner.shortfalls()
    count = learner.sufficed or (learner.started_with + len(runs)) // 2
    if count == len(runs) and max(pair[0] for pair in shortfalls) < 0.4:
        count -= ceil(0.1 * count)
    count = max(learner.fewest, count)
    each = max(8, _WITNESSES // len(shortfalls))
    deciding = [survey.u[draw_rows(stakes(survey, finding), each, rng)] for _, finding in shortfalls]
    around = rng.standard_normal((_WITNESSES, runs.size))
    around *= sqrt(runs.size + 10) / np.sqrt(squared_norms(around))[:, None]
    sites = runs.u
    gaps = np.sqrt(squared_distances(np.vstack([*deciding, around, sites]), sites))
    weights = np.repeat([1.0, 0.3, 0.3], [each * len(deciding), _WITNESSES, len(sites)])
    while len(sites) > count:
        two = np.partition(gaps, 1, axis=1)
        losses = np.bincount(gaps.argmin(axis=1), weights * (two[:, 1] ** 2 - two[:, 0] ** 2), len(sites))
        least = int(np.argmin(np.where(sites.any(axis=1), losses, np.inf)))  # the median is often run anyway
        sites, gaps = np.delete(sites, least, axis=0), np.delete(gaps, least, axis=1)
    return sites


def adopt_runs(runs: TrainingRuns, earlier: TrainingRuns, sites: Array) -> tuple[Array, bool]:
    """Keep the earlier runs if the design has changed the inputs' law alone, and not the model.

    Two of them are run again to show that. Gives the sites that are still needed, and False if it is not so.
    """
    variables = runs.problem.variables
    changed = np.flatnonzero(runs.design != earlier.design)
    if not len(changed):
        return earlier.u, True
    if not set(changed) <= set(variables.shaping) or variables.discrete:
        return sites, True
    x = earlier.transform.to_x(earlier.u)
    with np.errstate(all="ignore"):
        u = runs.transform.to_u(x)
    rows = np.flatnonzero((np.abs(u) < _FARTHEST).all(axis=1))[-(8 * runs.size + 60) :]
    good = rows[~np.isnan(earlier.values[rows]).any(axis=1)]
    if len(rows) < 0.5 * len(sites) or not len(good) or not np.ptp(earlier.values[good], axis=0).all():
        return sites, True
    tested = good[[earlier.values[good, 0].argmin(), earlier.values[good, 0].argmax()]]
    runs.require(len(tested))
    again = runs.problem.observe(runs.quantities, variables.points(x[tested], runs.design)).values
    if not np.allclose(again, earlier.values[tested], rtol=0, atol=1e-11 * np.ptp(again, axis=0)):
        return sites, False
    runs.adopt(u[rows], earlier.values[rows], earlier.gradients[rows])
    sites = sites[squared_distances(sites, runs.u).min(axis=1) > 0.75 * runs.size]
    return sites, True
