"""The options of `importance`, and the way from a limit state to a density to sample from."""

from collections.abc import Generator, Iterator
from dataclasses import replace
from typing import Literal

import numpy as np
from pydantic import Field

from harness.arrays import Array
from harness.estimation.rare_events.estimator import TailEstimator, TailOptions
from harness.estimation.rare_events.limit_state import LimitState, TailSample
from harness.methods.importance.design_points import SeveralPoints
from harness.numerics.mpp.history import length
from harness.numerics.sampling.cross_entropy import MOST_REGIONS
from harness.numerics.sampling.importance import importance_stages
from harness.numerics.sampling.margin_sample import SamplingStage
from harness.numerics.sampling.mixture import Mixture, mixture_at, weighty
from harness.numerics.sampling.rare_events import mixture_from
from harness.numerics.sampling.subset import subset_stages

_FLOOR = 1e-16
_MOST_STRAYS = 4


class ImportanceOptions(TailOptions):
    proposal: Literal["multimodal", "adaptive", "design_points"] = Field(
        "multimodal",
        description="`design_points` keeps a unit normal at each design point; `adaptive` moves and "
        "reshapes those; `multimodal` also adds one wherever the sample shows a need.",
    )
    tolerance: float = Field(
        0.05, gt=0, lt=1, description="The relative half-width of the probability's 95% interval to stop at."
    )
    max_samples: int = Field(500_000, ge=100, description="The most samples for one statistic.")


class Importance(TailEstimator[ImportanceOptions]):
    options_type = ImportanceOptions
    covers_shallower = False

    def findings(self, state: LimitState) -> Iterator[TailSample]:
        options, tail = self.options, state.tail
        search = SeveralPoints(state)
        search.search()
        design_points = search.described()
        centres = _centres(search)
        mixture = mixture_at(centres) if search.points else None
        if mixture is None:
            explorer = subset_stages(
                state.margin,
                state.responses.dimension,
                state.rng(3),
                tolerance=1e6,  # any run that gets there will do
                level=tail.level,
                probability=tail.probability,
                samples=max(500, 40 * state.responses.dimension),
                floor=_FLOOR,
                max_samples=options.max_samples,
            )
            mixture = yield from _explore(explorer, centres)
            if mixture is None:
                return
        regions = {"multimodal": len(mixture.centres) + MOST_REGIONS, "adaptive": len(mixture.centres)}
        for stage in importance_stages(
            state.margin,
            mixture,
            state.rng(4),
            tolerance=options.tolerance,
            level=tail.level,
            probability=tail.probability,
            regions=regions.get(options.proposal, 0),
            early=True,
            max_samples=options.max_samples,
        ):
            # result.json has the key even where no design point was found.
            yield TailSample(stage, (_note(search),), {"design_points": []}, design_points=design_points)


def _centres(search: SeveralPoints) -> Array:
    strays = sorted(search.strays, key=length)[:_MOST_STRAYS]
    points = [*(point.u for point in search.points), *strays]
    return weighty(np.reshape(points, (-1, search.state.responses.dimension)))


def _explore(stages: Iterator[SamplingStage], centres: Array) -> Generator[TailSample, None, Mixture | None]:
    """Subset simulation, until it gets to the event or has bounded it."""
    for stage in stages:
        bounded = stage.converged and stage.error == np.inf and not len(centres)
        yield TailSample(replace(stage, converged=bounded), ("searched by subset simulation",))
    mixture = mixture_from(stage.sample, stage.level, known=centres)
    return mixture or (mixture_at(centres) if len(centres) else None)


def _note(search: SeveralPoints) -> str:
    indices = [f"{length(point.u):.4g}" for point in search.points]
    if not indices:
        return "no design point was found; subset simulation located the event"
    if len(indices) == 1:
        return f"one design point, at a distance of {indices[0]}"
    shown = ", ".join(indices[:6]) + (", ..." if len(indices) > 6 else "")
    return f"{len(indices)} design points, at distances of {shown}"
