"""Learning a surrogate at one design, run by run, until it settles the statistics."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from harness.arrays import Array
from harness.estimation.active_learning.acquisition import Merit, next_points
from harness.estimation.active_learning.aiming import Aim, Sampler, blend
from harness.estimation.active_learning.runs import TrainingRuns
from harness.estimation.active_learning.surrogate import KrigingSurrogate
from harness.estimation.active_learning.survey import Survey, with_errors
from harness.estimation.active_learning.tally import SurrogateTally
from harness.estimation.active_learning.targets import FLOOR, Finding, LevelTarget, Target
from harness.numerics.sampling.mixture import Mixture, mixture_at

_SAMPLE = 8192
_SAMPLE_SHARE, _SAMPLE_AT_MOST = 0.15, 0.6  # of the room for error: while that is quick, and after
_LARGEST_SAMPLE = 2**20
_MOST_WORK = 6e7  # points of the sample, times the runs and the variables


@dataclass(frozen=True)
class Assessment:
    """The findings with their errors, and the sample that they rest on. `u` holds its first points."""

    findings: list[Finding]
    tally: SurrogateTally
    u: Array


class SurrogateLearner:
    """`fewest` is the number of runs that any surrogate starts from."""

    POLISH = 0.125  # of the tolerance: the aim in a study with design variables, while that is cheap

    def __init__(
        self,
        runs: TrainingRuns,
        targets: Sequence[Target],
        tolerance: float,
        rng: np.random.Generator,
        fewest: int,
    ) -> None:
        self.runs, self.targets, self.tolerance, self.rng = runs, targets, tolerance, rng
        self.fewest = self.started_with = fewest
        self.sufficed = 0  # the runs that first met the tolerance
        self.stride = 0.0  # from the design that this one started from, as a share of the ranges
        self.history: dict[int, float] = {}  # by the runs: the worst error over the aim
        self.rough = False  # the surrogate has had to be corrected
        self.polished = 2 * fewest - 2  # runs, beyond which none goes to that aim
        self.designs = len(runs.design) > len(runs.problem.variables.epistemic)
        self.surrogate = KrigingSurrogate(runs, targets)
        self.landmarks = np.empty((0, runs.size))  # of regions that the true model has shown
        self.share = 0.9  # of the room, for the surrogate's error; the sample's own takes the rest
        self.aim: Aim | None = None
        self._sample = np.empty((0, runs.size)), np.empty(0)
        self._aimed_at = 0
        self._survey: tuple[object, Survey] | None = None

    @property
    def mixture(self) -> Mixture:
        assert self.aim is not None
        if not len(self.landmarks):
            return self.aim.mixture
        return blend([(0.7, self.aim.mixture), (0.3, mixture_at(self.landmarks))])

    def survey(self, *, fresh: bool = False) -> Survey:
        """`fresh` searches the surrogate for its regions again, unless that was done since the last run."""
        if self.aim is None or len(self.runs) > (1 if fresh else 1.3) * self._aimed_at:
            self.aim = Aim(self.surrogate.believe, self.runs.size, self.rng, 400 + 8 * self.runs.size)
            self.aim.at(self.targets, doubtful=True)
            self._aimed_at, self._survey = len(self.runs), None
            self._sample = Sampler(self.mixture, self.rng).take(
                _SAMPLE * (2 if len(self.aim.parts) > 4 else 1)
            )
        if self._survey is None or self._survey[0] is not self.surrogate.emulators:
            u, ratios = self._sample
            self._survey = self.surrogate.emulators, Survey(self.surrogate, u, ratios / len(u), self.rng)
        return self._survey[1]

    def shortfalls(self, *, fresh: bool = False) -> list[tuple[float, Finding]]:
        """Each finding, with the surrogate's error over the room for it."""
        for target in self.targets:
            if isinstance(target, LevelTarget):
                values, copies = np.unique(self.runs.values[:, target.column], return_counts=True)
                target.atoms = values[copies > 1].tolist()
        survey = self.survey(fresh=fresh)
        findings = [target.find(survey.tally, self.tolerance) for target in self.targets]
        if not fresh and any(
            max(survey.tally.sampling_errors(f.focus)) > 0.5 * f.value > FLOOR for f in findings
        ):
            return self.shortfalls(fresh=True)  # the event has moved away from the sample
        shortfalls = [survey.shortfall(finding) / self.share for finding in findings]
        self.history[len(self.runs)] = max(shortfalls)
        return list(zip(shortfalls, findings, strict=True))

    def conclude(self) -> Assessment | None:
        """The verdict, unless a fresh look at the surrogate shows that more runs would narrow it enough."""
        if any(shortfall > 1 for shortfall, _ in self.shortfalls(fresh=True)):
            return None
        verdict = self.verdict()
        if all(max(f.below, f.above) <= f.room for f in verdict.findings) or self.share < 0.4:
            return verdict
        self.share *= 0.8
        return None

    def step(self, unmet: Sequence[tuple[float, Finding]], merit: Merit, batch: int | None) -> bool:
        """One batch, whose size by default depends on the runs so far alone. False if there is none."""
        shortfall = max(pair[0] for pair in unmet)
        count = batch or max(2, len(self.runs) // (8 if shortfall > 5 else 14))
        self.runs.problem.reporter.progress(
            f"Learning the surrogate: after {len(self.runs)} runs its error is {shortfall:.2g} times the aim"
        )
        points = next_points(self.survey(), unmet, count, merit)
        if len(points):
            self.surrogate.learn(points)
        return bool(len(points))

    def verdict(self) -> Assessment:
        """On a sample so large that its own error is small beside the tolerance."""
        survey = self.survey(fresh=True)
        sampler = Sampler(self.mixture, self.rng)
        most = min(_LARGEST_SAMPLE // 4, _MOST_WORK / (len(self.runs) + 10 * self.runs.size))
        u, ratios = sampler.take(4 * _SAMPLE)
        values = self.surrogate.believe(u, False).values
        share = _SAMPLE_SHARE / (2.5 if self.designs else 1)
        while True:
            tally = SurrogateTally(values, ratios / len(ratios))
            findings = [target.find(tally, self.tolerance) for target in self.targets]
            worst = max(max(tally.sampling_errors(f.focus)) / max(f.room, 1e-300) for f in findings)
            quick = 2 * len(ratios) <= most
            if worst <= (share if quick else _SAMPLE_AT_MOST) or len(ratios) >= _LARGEST_SAMPLE:
                return Assessment([with_errors(f, tally, survey.errors(f.focus)) for f in findings], tally, u)
            parts = [sampler.take(4 * _SAMPLE) for _ in range(len(ratios) // (4 * _SAMPLE))]
            values = np.vstack([values, *(self.surrogate.believe(part[0], False).values for part in parts)])
            ratios = np.concatenate([ratios, *(part[1] for part in parts)])
