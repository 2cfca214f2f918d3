"""The epistemic variables as boxes with masses: the focal elements of their joint evidence."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import nan, prod

import numpy as np
from scipy import special

from harness.arrays import Array, Indices
from harness.errors import InputError
from harness.numerics.doe.designs import full_factorial
from harness.numerics.sampling.streams import SobolStreams
from harness.numerics.sampling.weighted import WeightedSample
from harness.problem.variables import EPISTEMIC_REACH, EpistemicVariable, Variables

MAX_CELLS = 10_000
STREAMS = 8
_DRAWS = 4096  # of the distributions, shared out among the boxes of the intervals
_MIN_DRAWS = 512


@dataclass(frozen=True)
class FocalElements:
    """Boxes in the epistemic variables, with their masses.

    A variable with a distribution is sampled: its coordinate is a normal score, and has no width.
    """

    lower: Array  # (m, d)
    upper: Array
    masses: Array  # (m,)
    streams: Indices | None = None  # (m,): independent samples, if there are draws


def count_focal_elements(epistemic: Sequence[EpistemicVariable]) -> int:
    """Return the number of boxes that the intervals combine into. Raises InputError for too many."""
    count = prod(len(variable.intervals) or 1 for variable in epistemic)
    limit = MAX_CELLS // (_MIN_DRAWS if any(variable.marginal for variable in epistemic) else 1)
    if count > limit:
        raise InputError(
            f"the intervals combine into {count:,} boxes, and the limit is {limit:,}. Merge some of them.",
            at=("method",),
        )
    return count


def without_overlaps(variable: EpistemicVariable) -> EpistemicVariable:
    """Return the variable with overlapping intervals merged. The masses then mean nothing."""
    merged: list[tuple[float, float]] = []
    for lower, upper in sorted(variable.intervals):
        if merged and lower <= merged[-1][1]:
            lower, upper = merged[-1][0], max(upper, merged.pop()[1])
        merged.append((lower, upper))
    return replace(variable, intervals=tuple(merged), masses=(1 / len(merged),) * len(merged))


def focal_elements(epistemic: Sequence[EpistemicVariable], rng: np.random.Generator) -> FocalElements:
    """Return the joint focal elements of independent variables: a box's mass is the product of its sides'."""
    boxes = count_focal_elements(epistemic)
    drawn = [j for j, variable in enumerate(epistemic) if variable.marginal is not None]
    draws = 1 if not drawn else _DRAWS if len(drawn) == len(epistemic) else _MIN_DRAWS
    choices = np.tile(full_factorial([len(v.intervals) or 1 for v in epistemic]), (draws, 1))
    ends, masses, streams = np.empty((*choices.shape, 2)), np.full(len(choices), 1 / draws), None
    for j, variable in enumerate(epistemic):
        if variable.marginal is None:
            ends[:, j] = np.array(variable.intervals)[choices[:, j]]
            masses *= np.array(variable.masses)[choices[:, j]]
    if drawn:
        cube, groups = SobolStreams(len(drawn), STREAMS, rng).take(draws // STREAMS)
        scores = np.clip(special.ndtri(cube), -EPISTEMIC_REACH, EPISTEMIC_REACH)
        ends[:, drawn], streams = np.repeat(scores, boxes, axis=0)[..., None], np.repeat(groups, boxes)
    return FocalElements(ends[..., 0], ends[..., 1], masses, streams)


def designs_at(variables: Variables, coordinates: Array) -> Array:
    """Map epistemic coordinates (n, d) to designs (n, design variables). The others stay at their start."""
    designs = np.tile(variables.start, (len(coordinates), 1))
    for variable, column in zip(variables.epistemic, coordinates.T, strict=True):
        values = column if variable.marginal is None else variable.marginal.from_normal(column)
        designs[:, variables.design.index(variable)] = values
    return designs


def epistemic_values(variables: Variables, coordinates: Array) -> dict[str, float]:
    """Return the epistemic variables by name at one point (d,)."""
    design = designs_at(variables, coordinates[None])[0]
    return {v.name: float(design[variables.design.index(v)]) for v in variables.epistemic}


def mass_quantile(values: Array, masses: Array, probability: float) -> float:
    """Return the least of `values` (m,) at which the cumulative `masses` (m,) reach this probability."""
    if np.isnan(values).any():
        return nan
    return WeightedSample.exact({"value": values}, masses / masses.sum()).quantile("value", probability)
