"""The surrogate over a weighted sample: the statistics, and how far its own errors could move them."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from math import hypot

import numpy as np

from harness.arrays import Array, Indices
from harness.estimation.active_learning.belief import Belief
from harness.estimation.active_learning.focus import Doubt, Focus
from harness.estimation.active_learning.surrogate import KrigingSurrogate
from harness.estimation.active_learning.tally import SurrogateTally
from harness.estimation.active_learning.targets import Finding
from harness.numerics.gp.process import joint_errors

_POINTS = 256
_PATHS = 300
# Independent errors cancel only if the process is right. Of their expected total, this much never does.
_UNCANCELLED = 1.0
_IN_STEP = 2.5  # the 95% error over that total, were all errors one


def draw_rows(masses: Array, count: int, rng: np.random.Generator) -> Indices:
    """Rows in proportion to their masses."""
    cumulative = np.cumsum(masses)
    return np.asarray(np.searchsorted(cumulative[:-1], rng.random(count) * cumulative[-1]))


@dataclass(frozen=True)
class Survey:
    surrogate: KrigingSurrogate
    u: Array
    weights: Array
    rng: np.random.Generator
    _doubts: dict[int, tuple[Focus, Doubt]] = field(default_factory=dict, init=False, repr=False)

    @cached_property
    def belief(self) -> Belief:
        return self.surrogate.believe(self.u)

    @cached_property
    def tally(self) -> SurrogateTally:
        return SurrogateTally(self.belief.values, self.weights)

    def doubt(self, focus: Focus) -> Doubt:
        if id(focus) not in self._doubts:
            self._doubts[id(focus)] = focus, focus.doubt(self.belief)
        return self._doubts[id(focus)][1]

    def noise_share(self, focus: Focus) -> float:
        """Of the variance, where the focus is in doubt."""
        doubt = self.doubt(focus)
        noises = np.array([emulator.process.noise for emulator in self.surrogate.emulators])
        shares = noises[doubt.column] / self.belief.std[np.arange(len(self.u)), doubt.column] ** 2
        return float((self.weights * doubt.mean) @ shares / max(self.weights @ doubt.mean, 1e-300))

    def shortfall(self, finding: Finding) -> float:
        """The surrogate's error over the room for it, as exactly as is needed to tell that from one."""
        doubt, room = self.doubt(finding.focus), max(finding.room, 1e-300)
        total, failure = float(self.weights @ doubt.mean), 2 * float(self.weights @ doubt.failure)
        if _IN_STEP * total + failure < 0.5 * room or _UNCANCELLED * total + failure > room:
            return (_IN_STEP * total + failure) / room
        return max(self.errors(finding.focus)) / room

    def errors(self, focus: Focus) -> tuple[float, float]:
        """Below and above, at 95%, from joint draws of the surrogate's errors where it is in doubt."""
        doubt = self.doubt(focus)
        failure = 2 * float(self.weights @ doubt.failure)
        masses = self.weights * doubt.rms
        if not masses.sum() > 0:
            return failure, failure
        rows, copies = np.unique(draw_rows(masses, _POINTS, self.rng), return_counts=True)
        latent = np.tile(self.belief.latent[rows], (_PATHS, 1, 1))
        for q in focus.used:
            covariance, noise = self.surrogate.covariance(q, self.u[rows])
            latent[..., q] += joint_errors(covariance + noise * np.eye(len(rows)), _PATHS, self.rng)
        changes = (
            focus.integrand(self.belief.unwarped(latent))[0] - focus.integrand(self.belief.values[rows])[0]
        )
        shifts = changes @ (copies / _POINTS * masses.sum() / doubt.rms[rows])
        below, above = np.quantile(shifts, [0.025, 0.975])
        least = _UNCANCELLED * float(self.weights @ doubt.mean)
        return max(-below, least) + failure, max(above, least) + failure


def with_errors(finding: Finding, tally: SurrogateTally, others: tuple[float, float] = (0.0, 0.0)) -> Finding:
    """Add the sample's own error to `others`, which are independent of it."""
    below, above = map(hypot, tally.sampling_errors(finding.focus), others)
    return replace(finding, below=below, above=above)
