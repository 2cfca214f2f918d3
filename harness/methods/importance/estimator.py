"""The options of `importance`, and the way from a limit state to a density to sample from."""

from collections.abc import Iterator
from dataclasses import replace
from math import inf
from typing import Literal

import numpy as np
from pydantic import Field

from harness.arrays import Array
from harness.estimation.rare_events.estimator import TailEstimator, TailOptions
from harness.estimation.rare_events.limit_state import LimitState, TailSample
from harness.methods.importance.design_points import DesignPointSearch
from harness.numerics.mpp.history import length
from harness.numerics.sampling.cross_entropy import MOST_REGIONS
from harness.numerics.sampling.importance import importance_stages
from harness.numerics.sampling.mixture import mixture_at, significant_points
from harness.numerics.sampling.rare_events import mixture_from
from harness.numerics.sampling.subset import is_stalled, subset_stages

_FLOOR = 1e-16
_MOST_UNSETTLED = 4  # starts of failed descents, that also get a component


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
    """Adaptive importance sampling of the model itself, about all design points."""

    options_type = ImportanceOptions
    serves_likelier_levels = False

    def samples_of(self, state: LimitState) -> Iterator[TailSample]:
        options, tail = self.options, state.tail
        search = DesignPointSearch(state)
        search.search()
        design_points = search.described()
        centres = _centres(search)
        mixture = mixture_at(centres, search.small_regions) if search.points else None
        if mixture is None:
            explorer = subset_stages(
                state.margin,
                state.model.dimension,
                state.rng(3),
                tolerance=inf,  # one run
                level=tail.level,
                probability=tail.probability,
                samples=max(500, 40 * state.model.dimension),
                floor=_FLOOR,
                max_samples=options.max_samples,
            )
            for run in explorer:
                bounded = run.converged and run.sample.probability(run.level).bounded and not len(centres)
                yield TailSample(replace(run, converged=bounded), ("searched by subset simulation",))
            if bounded:
                return
            mixture = mixture_from(run.sample, run.level, known=centres)
            mixture = mixture or (mixture_at(centres) if len(centres) else None)
            if mixture is None or (tail.probability is not None and is_stalled(run, quantile=True)):
                for general in state.general_stages(options.tolerance, options.max_samples):
                    yield TailSample(general, (_note(search),), {"design_points": []})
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
            max_samples=options.max_samples,
        ):
            # result.json has the key even where no design point was found.
            yield TailSample(stage, (_note(search),), {"design_points": []}, design_points=design_points)


def _centres(search: DesignPointSearch) -> Array:
    unsettled = sorted(search.unsettled, key=length)[:_MOST_UNSETTLED]
    points = [*(point.u for point in search.points), *unsettled]
    return significant_points(np.reshape(points, (-1, search.state.model.dimension)))


def _note(search: DesignPointSearch) -> str:
    indices = [f"{length(point.u):.4g}" for point in search.points]
    if not indices:
        return "no design point was found; subset simulation located the event"
    nearest = min(map(length, search.small_regions), default=None)
    small = "" if nearest is None else f", and a small region at {nearest:.2g}"
    if len(indices) == 1:
        return f"one design point, at a distance of {indices[0]}{small}"
    shown = ", ".join(indices[:6]) + (", ..." if len(indices) > 6 else "")
    return f"{len(indices)} design points, at distances of {shown}{small}"
