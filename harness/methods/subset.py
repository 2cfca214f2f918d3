"""`method: subset`: subset simulation, checked against a search for regions that it has missed."""

from collections.abc import Iterator
from dataclasses import replace
from math import inf

from pydantic import Field

from harness.estimation.integration import discrete_axes
from harness.estimation.rare_events.estimator import TailEstimator, TailOptions
from harness.estimation.rare_events.limit_state import LimitState, TailSample
from harness.numerics.sampling.importance import draw_samples
from harness.numerics.sampling.margin_sample import SamplingStage
from harness.numerics.sampling.mixture import mixture_at
from harness.numerics.sampling.rare_events import local_design_points
from harness.numerics.sampling.subset import is_stalled, subset_stages

_FLOOR = 1e-16
_CHECK_SAMPLES = 1024


class SubsetOptions(TailOptions):
    samples: int = Field(1000, ge=100, le=10**6, description="The least points in a level of one run.")
    level_probability: float = Field(
        0.1, ge=0.01, le=0.5, description="The fraction of a level's points that seed the next."
    )
    tolerance: float = Field(
        0.1, gt=0, lt=1, description="The relative half-width of the probability's 95% interval to stop at."
    )
    max_samples: int = Field(5_000_000, ge=100, description="The most samples for one statistic.")


class Subset(TailEstimator[SubsetOptions]):
    """Subset simulation of the model itself."""

    options_type = SubsetOptions
    takes_discrete = True
    serves_likelier_levels = True

    def samples_of(self, state: LimitState) -> Iterator[TailSample]:
        options = self.options
        obstacle = "a discrete variable has rare values" if discrete_axes(state.model.transform) else ""
        for stage in subset_stages(
            state.margin,
            state.model.dimension,
            state.rng(3),
            tolerance=inf if obstacle else options.tolerance,  # one run, in case the budget ends later
            level=state.tail.level,
            probability=state.tail.probability,
            samples=options.samples,
            fraction=options.level_probability,
            floor=min(_FLOOR, (state.tail.probability or 1.0) / 1000),
            max_samples=options.max_samples,
        ):
            levels = len(stage.sample.values) / stage.sample.group_count
            found = TailSample(
                stage,
                (f"subset simulation with {stage.sample.group_count:,} points a level",),
                {"levels": round((levels - options.level_probability) / (1 - options.level_probability))},
            )
            if is_stalled(stage, quantile=state.tail.probability is not None):
                obstacle = "the response has a plateau"
                yield replace(found, stage=replace(stage, converged=False))
                break
            yield replace(found, stage=replace(stage, converged=stage.converged and not obstacle))
        if obstacle:
            note = f"importance sampling after subset simulation, since {obstacle}"
            for stage in state.general_stages(options.tolerance, options.max_samples):
                yield TailSample(stage, (note,), found.details)
        elif fault := _missed_region(state, stage):
            yield replace(found, stage=replace(stage, converged=False), fault=fault)


def _missed_region(state: LimitState, stage: SamplingStage) -> str:
    """Return a warning if the design points hold more probability than the chains found, or else "".

    The chains follow the steepest way down, which need not lead to the likeliest region.
    """
    found = stage.sample.probability(stage.level)
    points = local_design_points(state.margin, stage.level, found.value, state.model.dimension, state.rng(2))
    if not len(points):
        return ""
    sample = next(draw_samples(state.margin, mixture_at(points), state.rng(4), _CHECK_SAMPLES))
    check = sample.probability(stage.level)
    if check.lower <= 1.2 * found.upper:
        return ""
    return (
        f"the chains have missed a region. They give {found.value:.3g} for the tail, but a sample about "
        f"its design points gives {check.value:.3g}. Use the method 'importance'."
    )
