"""A model that costs nothing needs no surrogate: importance sampling on the model itself."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from harness.arrays import Array
from harness.errors import BudgetSpent
from harness.estimation.active_learning.aiming import Aim, Sampler
from harness.estimation.active_learning.belief import Belief
from harness.estimation.active_learning.learner import Assessment
from harness.estimation.active_learning.runs import TrainingRuns
from harness.estimation.active_learning.survey import with_errors
from harness.estimation.active_learning.tally import SurrogateTally
from harness.estimation.active_learning.targets import FLOOR, Finding, Target
from harness.numerics.gp.warps import Warp

_BLOCK = 2**15
_AMBITION = 0.1  # of the tolerance, while that is quick
_QUICK, _MOST = 3e6, 6e7  # coordinates drawn
_MOST_POINTS = 2**22
_EFFORT = 2000


class Direct:
    def __init__(self, runs: TrainingRuns, targets: Sequence[Target], tolerance: float) -> None:
        self.runs, self.targets, self.tolerance = runs, targets, tolerance
        self.rng = np.random.default_rng([runs.problem.seed, 5])
        pilot = self._values(self.rng.standard_normal((256, runs.size)))
        self._warps = [_scaling(column[~np.isnan(column)]) for column in pilot.T]
        self._failed = False

    def believe(self, u: Array, with_std: bool = False, only: Sequence[int] | None = None) -> Belief:
        values = self._values(u)
        self._failed |= bool(np.isnan(values).any())
        latent = np.column_stack([warp.forward(y) for warp, y in zip(self._warps, values.T, strict=True)])
        return Belief(self._warps, latent, np.zeros_like(latent), np.where(np.isnan(values), -1.0, np.inf))

    def verdict(self) -> Assessment:
        size = self.runs.size
        aim = Aim(self.believe, size, self.rng, _EFFORT + 10 * size).at(self.targets, doubtful=False)
        if self._failed:
            aim = Aim(self.believe, size, self.rng, aim.effort).at(self.targets, doubtful=True)
        sampler = Sampler(aim.mixture, self.rng)
        u, ratios = sampler.take(_BLOCK)
        values = self._values(u)
        while True:
            tally = SurrogateTally(values, ratios / len(ratios))
            findings = [with_errors(target.find(tally, self.tolerance), tally) for target in self.targets]
            verdict = Assessment([_bounded(finding, aim, len(ratios)) for finding in findings], tally, u)
            work = 2 * len(ratios) * (size + 2)
            share = _AMBITION / (2 if len(self.runs.design) else 1) if work < _QUICK else 0.7
            if (
                all(max(f.below, f.above) <= share * f.room for f in verdict.findings)
                or work > _MOST
                or len(ratios) >= _MOST_POINTS
            ):
                return verdict
            try:
                blocks = (sampler.take(_BLOCK) for _ in range(len(ratios) // _BLOCK))
                parts = [(self._values(points), weights) for points, weights in blocks]
            except BudgetSpent:
                return verdict
            values = np.vstack([values, *(part[0] for part in parts)])
            ratios = np.concatenate([ratios, *(part[1] for part in parts)])

    def _values(self, u: Array) -> Array:
        self.runs.require(len(u))
        values = self.runs.observe(range(len(self.runs.quantities)), u, ()).values
        return np.where(np.isfinite(values), values, np.nan)


def _scaling(values: Array) -> Warp:
    """By a power of two, so that a value on a level stays exactly on it."""
    width = float(np.subtract(*np.quantile(values, [0.9, 0.1]))) if len(values) else 0.0
    return Warp(width=float(2.0 ** np.round(np.log2(width))) if width > 0 else 1.0)


def _bounded(finding: Finding, aim: Aim, count: int) -> Finding:
    """Where the response is flat, no search can close in on the event: only the sample bounds it."""
    if finding.target not in aim.unreached or finding.value >= FLOOR:
        return finding
    return replace(finding, above=max(finding.above, min(aim.unreached[finding.target], 40 / count)))
