"""`method: subset`: subset simulation, checked against a search for regions that it has missed."""

from collections.abc import Iterator
from dataclasses import replace
from math import isfinite

from pydantic import Field

from harness.estimation.rare_events.estimator import TailEstimator, TailOptions
from harness.estimation.rare_events.limit_state import LimitState, TailSample
from harness.numerics.sampling.importance import draw_samples
from harness.numerics.sampling.margin_sample import SamplingStage
from harness.numerics.sampling.mixture import mixture_at
from harness.numerics.sampling.rare_events import scouted_points
from harness.numerics.sampling.subset import subset_stages

_FLOOR = 1e-16
_CHECK_SAMPLES = 1024


class SubsetOptions(TailOptions):
    samples: int = Field(1000, ge=100, le=10**6, description="The least points in a level of one run.")
    level_probability: float = Field(
        0.1, ge=0.01, le=0.5, description="The share of a level's points that seed the next."
    )
    tolerance: float = Field(
        0.1, gt=0, lt=1, description="The relative half-width of the probability's 95% interval to stop at."
    )
    max_samples: int = Field(5_000_000, ge=100, description="The most samples for one statistic.")


class Subset(TailEstimator[SubsetOptions]):
    options_type = SubsetOptions
    takes_discrete = True
    covers_shallower = True

    def findings(self, state: LimitState) -> Iterator[TailSample]:
        options = self.options
        for stage in subset_stages(
            state.margin,
            state.responses.dimension,
            state.rng(3),
            tolerance=options.tolerance,
            level=state.tail.level,
            probability=state.tail.probability,
            samples=options.samples,
            fraction=options.level_probability,
            floor=min(_FLOOR, (state.tail.probability or 1.0) / 1000),
            max_samples=options.max_samples,
        ):
            levels = len(stage.sample.values) / stage.sample.group_count
            finding = TailSample(
                stage,
                (f"subset simulation with {stage.sample.group_count:,} points a level",),
                {"levels": round((levels - options.level_probability) / (1 - options.level_probability))},
            )
            yield finding
        if trouble := _missed(state, stage):
            yield replace(finding, stage=replace(stage, converged=False), trouble=trouble)


def _missed(state: LimitState, stage: SamplingStage) -> str:
    """The chains follow the steepest way down, which need not lead to the likeliest region."""
    if not isfinite(stage.level):
        return ""
    points = scouted_points(state.margin, stage.level, stage.sample, state.rng(2))
    if not len(points):
        return ""
    check = next(draw_samples(state.margin, mixture_at(points), state.rng(4), _CHECK_SAMPLES)).chance(
        stage.level
    )
    found = stage.sample.chance(stage.level)
    if check.lower <= 1.2 * found.upper:
        return ""
    return (
        f"the chains have missed a region. They give {found.value:.3g} for the tail, but a sample about "
        f"its design points gives {check.value:.3g}. Use the method 'importance'."
    )
