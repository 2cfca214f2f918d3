"""An emulator of each quantity, kept honest by how well it has predicted the runs before it saw them."""

from collections.abc import Sequence

import numpy as np

from harness.arrays import Array
from harness.methods.egra.belief import Belief
from harness.methods.egra.charts import Charts
from harness.methods.egra.runs import Runs
from harness.surrogates.emulator import Emulator, Evidence, choose_emulator, fit_emulator, suits
from harness.surrogates.kernels import squared_distances

_MOST_SLOPES = 420  # derivatives in one emulator: its training grows with their cube
_GROWTH = 1.25  # of the runs, after which the form of the emulators is chosen again
SURPRISE = 4.0  # standard errors
_MOST_DIRECTIONS = 4
_FEW_VARIABLES = 3


class Surrogate:
    def __init__(self, runs: Runs, levels: Sequence[Sequence[float]]) -> None:
        self.runs = runs
        self.charts = Charts(runs.transform)
        self.emulators: list[Emulator] = []
        self.inflation = np.ones(len(levels))
        self._levels = levels
        self._errors = np.empty((0, len(levels)))  # in standard errors, of runs not yet seen
        self._bearings: list[list[tuple[Array, Array]]] = [[] for _ in levels]
        self._chosen_at = 0

    def believe(self, u: Array, with_std: bool = True) -> Belief:
        latent, std = np.zeros((2, len(u), len(self.emulators)))
        places = {chart: self.charts.coordinates(chart, u) for chart in {e.chart for e in self.emulators}}
        for q, emulator in enumerate(self.emulators):
            if with_std:
                latent[:, q], own = emulator.process.predict(places[emulator.chart])
                std[:, q] = np.hypot(self.inflation[q] * own, np.sqrt(emulator.kernel.noise))
            else:
                latent[:, q] = emulator.process.mean(places[emulator.chart])
        return Belief([emulator.warp for emulator in self.emulators], latent, std, self._safety(u))

    def covariance(self, column: int, u: Array) -> tuple[Array, float]:
        """Of the errors in one warped quantity, and the variance of the noise on top of them."""
        emulator = self.emulators[column]
        covariance = emulator.process.covariance(self.charts.coordinates(emulator.chart, u))
        return self.inflation[column] ** 2 * covariance, emulator.kernel.noise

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
        surprised = (np.abs(errors) > SURPRISE).any() and len(self.runs) > 1.05 * self._chosen_at
        self.fit(choose=choose or bool(surprised))
        return np.asarray(errors)

    def fit(self, *, choose: bool = False) -> None:
        choose = choose or len(self.runs) >= _GROWTH * self._chosen_at
        fitted = []
        for q in range(len(self._levels)):
            evidence, last = self._evidence(q), self.emulators[q] if self.emulators else None
            if last is None or choose or not suits(last.warp, evidence):
                fitted.append(choose_emulator(evidence, last, self._directions(q)))
            else:
                fitted.append(fit_emulator(evidence, last.chart, last.warp, last.kernel, steps=10))
        self.emulators = fitted
        if choose:
            self._chosen_at = len(self.runs)

    def take_after(self, other: "Surrogate") -> None:
        """Start from the forms that served at another design."""
        if len(other.charts) == len(self.charts):
            self.emulators, self._chosen_at = other.emulators, other._chosen_at

    def add_bearing(self, column: int, u: Array, gradient: Array) -> None:
        """A gradient in x that was paid for, as a direction along which the quantity varies."""
        if np.isfinite(gradient).all() and gradient.any():
            self._bearings[column].append((u, gradient))

    def _evidence(self, column: int) -> Evidence:
        runs = self.runs
        good = ~np.isnan(runs.values[:, column])
        u, gradients = runs.u[good], runs.gradients[good, column]
        sloped = np.flatnonzero(np.isfinite(gradients).all(axis=1))[-max(4, _MOST_SLOPES // runs.size) :]
        charts = range(len(self.charts))
        return Evidence(
            [self.charts.coordinates(chart, u) for chart in charts],
            runs.values[good, column],
            sloped,
            gradients[sloped],
            [self.charts.stretch(chart, u[sloped]) for chart in charts],
            self._levels[column],
        )

    def _directions(self, column: int) -> list[Array]:
        """In each chart, the span of the gradients: the active subspace of Constantine (2015)."""
        runs = self.runs
        given = np.isfinite(runs.gradients[:, column]).all(axis=1)
        pairs = [*self._bearings[column], *zip(runs.u[given], runs.gradients[given, column], strict=True)]
        if runs.size <= _FEW_VARIABLES or not pairs:
            return []
        u, gradients = (np.array(part) for part in zip(*pairs, strict=True))
        found = []
        for chart in range(len(self.charts)):
            slopes = gradients * self.charts.stretch(chart, u)
            slopes /= np.maximum(np.linalg.norm(slopes, axis=1, keepdims=True), 1e-300)
            _, sizes, axes = np.linalg.svd(slopes, full_matrices=False)
            found.append(axes[sizes > 0.01 * sizes[0]][:_MOST_DIRECTIONS].T)
        return found

    def _safety(self, u: Array) -> Array:
        """A point is expected to fare like the run nearest to it, the more so the nearer that is."""
        failed = np.isnan(self.runs.values)
        safety = np.full((len(u), failed.shape[1]), np.inf)
        if failed.any():
            for start in range(0, len(u), 4096):
                rows = slice(start, start + 4096)
                squares = squared_distances(u[rows], self.runs.u)
                for q in np.flatnonzero(failed.any(axis=0)):
                    bad, good = (np.sqrt(squares[:, m].min(axis=1)) for m in (failed[:, q], ~failed[:, q]))
                    safety[rows, q] = 3 * (bad - good) / np.maximum(np.minimum(bad, good), 1e-9)
        return safety
