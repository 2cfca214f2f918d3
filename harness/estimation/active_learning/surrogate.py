"""An emulator of each quantity, kept honest by how well it has predicted the runs before it saw them."""

from collections.abc import Sequence

import numpy as np

from harness.arrays import Array, Indices
from harness.estimation.active_learning.belief import Belief
from harness.estimation.active_learning.coordinates import InputTransforms
from harness.estimation.active_learning.evidence import active_directions, evidence_of
from harness.estimation.active_learning.failures import Failures
from harness.estimation.active_learning.runs import TrainingRuns
from harness.estimation.active_learning.targets import Target
from harness.numerics.gp.emulator import Emulator, choose_emulator, fit_emulator, suits
from harness.numerics.gp.pieces import Jump
from harness.numerics.gp.piecewise import PiecewiseEmulator, fit_pieces
from harness.problem.statistics import Probability, Threshold

_MOST_SLOPES = 300  # derivatives in one emulator: its training grows with their cube
_GROWTH = 1.2  # of the runs, after which the form of the emulators is chosen again
_FAR_AHEAD = 60.0  # in log likelihood
_FORESEEN = 1e-5  # an error, in values of order one
SURPRISE = 4.0  # standard errors


class KrigingSurrogate:
    def __init__(self, runs: TrainingRuns, targets: Sequence[Target]) -> None:
        self.runs = runs
        self.charts = InputTransforms(runs.transform)
        self.emulators: list[Emulator | PiecewiseEmulator] = []
        count = len(runs.quantities)
        self.inflation = np.ones(count)
        self._thresholds: list[list[Threshold]] = [[] for _ in range(count)]
        self._levels_only = [True] * count
        for target in targets:
            if isinstance(target.statistic, Probability):
                for threshold in target.statistic.event.thresholds:
                    self._thresholds[target.columns[threshold.quantity]].append(threshold)
            else:
                self._levels_only[target.columns[target.statistic.quantities[0]]] = False
        self._smooth: list[Emulator] = []
        self._errors = np.empty((0, count))  # in standard errors, of runs not yet seen
        self.failures: dict[int, Failures] = {}
        self._chosen_at = 0

    def believe(self, u: Array, with_std: bool = True, only: Sequence[int] | None = None) -> Belief:
        latent, std = np.zeros((2, len(u), len(self.emulators)))
        safety = np.full(latent.shape, np.inf)
        charts = {emulator.chart for emulator in self.emulators} | ({0} if self.failures else set())
        places = {chart: self.charts.coordinates(chart, u) for chart in charts}
        for q in range(len(self.emulators)) if only is None else only:
            emulator = self.emulators[q]
            if q in self.failures:
                safety[:, q] = self.failures[q].safety(places[0], with_std)
            if with_std:
                latent[:, q], own = emulator.process.predict(places[emulator.chart])
                std[:, q] = np.hypot(self.inflation[q] * own, np.sqrt(emulator.process.noise))
            else:
                latent[:, q] = emulator.process.mean(places[emulator.chart])
        return Belief([emulator.warp for emulator in self.emulators], latent, std, safety)

    def covariance(self, column: int, u: Array) -> tuple[Array, float]:
        """Of the errors in one warped quantity, and the variance of the noise on top of them."""
        emulator = self.emulators[column]
        covariance = emulator.process.covariance(self.charts.coordinates(emulator.chart, u))
        return self.inflation[column] ** 2 * covariance, emulator.process.noise

    def learn(self, u: Array, *, choose: bool = False) -> Array:
        """Run these points and fit again. Gives the errors of the predictions, in standard errors."""
        before = self.believe(u)
        values = self.runs.keep(u)
        latent = np.column_stack([warp.forward(y) for warp, y in zip(before.warps, values.T, strict=True)])
        errors = (latent - before.latent[: len(values)]) / before.std[: len(values)]
        self._errors = np.vstack([self._errors, errors * self.inflation])
        recent = np.nan_to_num(self._errors[-max(8, len(self.runs) // 5) :], nan=1.0)
        # The new fit takes in a great surprise, so that one counts for no more than a fair one.
        self.inflation = np.sqrt(np.maximum(np.minimum(recent**2, SURPRISE**2).mean(axis=0), 1.0))
        surprised = (np.abs(errors) > SURPRISE).any() and len(self.runs) > 1.1 * self._chosen_at
        foreseen = (np.abs(errors * before.std[: len(values)]) < _FORESEEN).all(axis=0)
        self.fit(choose=choose or bool(surprised), settled=np.flatnonzero(foreseen).tolist())
        return np.asarray(errors)

    def fit(self, *, choose: bool = False, settled: Sequence[int] = ()) -> None:
        """The emulators of the `settled` quantities have just been exact, and keep their form."""
        choose = choose or len(self.runs) >= _GROWTH ** (1 + (len(self.runs) > 40)) * self._chosen_at
        smooth: list[Emulator] = []
        fitted: list[Emulator | PiecewiseEmulator] = []
        for q, thresholds in enumerate(self._thresholds):
            whole = evidence_of(self.runs, self.charts, q, thresholds, self._levels_only[q])
            evidence = whole.with_last_slopes(
                max(3, (_MOST_SLOPES if q in self.runs.sloped else 100) // self.runs.size)
            )
            afresh = choose and q not in settled
            last, pieces = self._smooth[q] if self._smooth else None, self.pieces(q)
            if last is not None and pieces is not None and pieces.lead > _FAR_AHEAD:  # a mere yardstick
                smooth.append(fit_emulator(evidence, last.chart, last.warp, last.kernel, steps=2))
            elif last is None or afresh or not suits(last.warp, evidence):
                smooth.append(choose_emulator(evidence, last, active_directions(whole)))
            else:
                smooth.append(fit_emulator(evidence, last.chart, last.warp, last.kernel, steps=10))
            fitted.append(fit_pieces(whole, smooth[q], pieces, thorough=afresh) or smooth[q])
        self._smooth, self.emulators = smooth, fitted
        places, failed = self.charts.coordinates(0, self.runs.u), np.isnan(self.runs.values).T
        self.failures = {q: Failures(places, rows) for q, rows in enumerate(failed) if rows.any()}
        if choose:
            self._chosen_at = len(self.runs)

    def take_after(self, other: "KrigingSurrogate") -> None:
        """Start from the forms that served at another design."""
        if len(other.charts) == len(self.charts):
            self._smooth, self._chosen_at = other._smooth, len(self.runs)

    def pieces(self, column: int) -> PiecewiseEmulator | None:
        emulator = self.emulators[column] if self.emulators else None
        return emulator if isinstance(emulator, PiecewiseEmulator) else None

    def jumps(self, column: int) -> bool:
        return isinstance(self.emulators[column].process, Jump)

    def strays(self, column: int) -> Indices:
        """The runs of a piece that has too few of them to show its shape."""
        if (pieces := self.pieces(column)) is None:
            return np.empty(0, dtype=np.intp)
        few = [k for k in pieces.loose if len(pieces.plain[k].seen.stacked) < 2 * self.runs.size + 2]
        good = np.flatnonzero(~np.isnan(self.runs.values[:, column]))[: len(pieces.labels)]
        return good[np.isin(pieces.labels, few)]
