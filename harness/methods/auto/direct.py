"""The routes that need no surrogate: all cases of discrete inputs, or importance sampling on a formula."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import product
from math import prod

import numpy as np

from harness.arrays import Indices
from harness.estimation.cheap_estimates import with_design_point, with_extrapolated_index, with_sensitivity
from harness.estimation.integration import density_for, integrate
from harness.estimation.model import StandardSpaceModel, Values, quantities_of
from harness.estimation.statistics import Sampled, SampleStatistic, sample_statistic
from harness.numerics.probability.discrete import Discrete
from harness.numerics.sampling.weighted import WeightedSample
from harness.problem.estimate import Estimate

_MOST_CASES, _MOST_CASES_OF_FORMULA = 256, 200_000
_FORMULA_POINTS = (
    500_000  # that the budget must allow; under a smaller one a formula is learnt like any model
)
_AMBITION = 0.1  # of the tolerance, while that is quick
_QUICK = 3e6  # coordinates drawn


def affords_sampling(model: StandardSpaceModel) -> bool:
    """Return whether the model is a formula that may be evaluated at a large sample."""
    return model.problem.evaluator.cheap and model.runs_left >= _FORMULA_POINTS


def by_enumeration(
    model: StandardSpaceModel, statistics: Sequence[Sampled], tolerance: float
) -> list[Estimate] | None:
    """Return the exact statistics, or None unless all inputs are discrete and independent, with few cases."""
    marginals = [marginal for marginal in model.transform.marginals if isinstance(marginal, Discrete)]
    most = min(_MOST_CASES_OF_FORMULA if affords_sampling(model) else _MOST_CASES, model.runs_left)
    if len(marginals) < model.dimension or not model.transform.independent:
        return None
    if prod(len(marginal.values) for marginal in marginals) > most:
        return None
    u = np.array(list(product(*(marginal.to_normal(marginal.values) for marginal in marginals))))
    masses = np.prod(list(product(*(marginal.masses for marginal in marginals))), axis=1)
    sample = WeightedSample.exact(model.values(quantities_of(statistics), u), masses)
    failure_is_event = model.problem.evaluator.failure_is_event
    found = [sample_statistic(s, sample, failure_is_event=failure_is_event) for s in statistics]
    return [_estimate(each, tolerance, "enumeration", f"all {len(u):,} cases, exactly") for each in found]


def by_sampling(
    model: StandardSpaceModel, statistics: Sequence[Sampled], tolerance: float, *, sensitivities: bool
) -> list[Estimate]:
    """Return the statistics of a formula, by importance sampling on it."""
    rng, failure_is_event = np.random.default_rng(model.seed(5)), model.problem.evaluator.failure_is_event
    density = density_for(model.values, statistics, model.transform, rng, failure_is_event=failure_is_event)
    ambition = _AMBITION / (2 if len(model.design) else 1)
    for aim, most in ((ambition, max(_QUICK / (model.dimension + 2), 2**15)), (0.7, np.inf)):
        result = integrate(
            model.values,
            statistics,
            density,
            rng,
            tolerance=aim * tolerance,
            failure_is_event=failure_is_event,
            min_samples=2**15,
            max_samples=most,
        )
        if result.spent or all(found.within(0.7 * tolerance) for found in result.statistics):
            break
    note, estimates = f"importance sampling on the formula, with {len(result.u):,} points", []
    for statistic, found in zip(statistics, result.statistics, strict=True):
        estimate = _estimate(found, tolerance, "sampling", note, result.spent)
        estimate = with_extrapolated_index(estimate, statistic, result.sample)

        def gradients_at(rows: Indices, statistic: Sampled = statistic) -> Values:
            return model.design_gradients(statistic.quantities, result.u[rows])[1]

        if sensitivities:
            estimates.append(
                with_sensitivity(estimate, statistic, result.sample, gradients_at, failure_is_event)
            )
        else:
            estimates.append(
                with_design_point(estimate, statistic, model.values, result.sample, result.u, model)
            )
    return estimates


def _estimate(found: SampleStatistic, tolerance: float, route: str, note: str, spent: str = "") -> Estimate:
    estimate = replace(found.estimate(tolerance), notes=(note,), details={"route": route})
    if estimate.converged or (estimate.warnings and not spent):
        return estimate
    cause = (
        spent
        or "Its interval is wider than `tolerance` allows, even on the largest sample. Raise `tolerance`."
    )
    return replace(estimate, warnings=(f"{estimate.name} is not converged. {cause}", *estimate.warnings))
