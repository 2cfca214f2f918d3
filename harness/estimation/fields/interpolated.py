"""Field statistics from an interpolant of all the runs at one design, whichever method made them.

The interpolant is integrated over a large sample. Its error is the largest of three tests, each of which
shifts a third of the points and sees how far the statistic moves:

0. By the cross-validation residual of the nearest run. This finds an error at a jump or a limit state.
1. By those of the random runs in turn. With many inputs, one central run is nearest to nearly all points.
2. Toward a spline of another degree. This finds an error in the tails, beyond all runs.

A test's error is that change, plus a multiple of the scatter of the runs' contributions to it.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, cast

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from harness.arrays import Array, Indices, Mask
from harness.estimation.fields.sampled import ElementEstimates, evaluate_field
from harness.estimation.model import StandardSpaceModel
from harness.evaluation.history import EvaluationHistory
from harness.numerics.array_interpolation import ArrayInterpolant
from harness.numerics.sampling.density import ImportanceSampler
from harness.numerics.sampling.intervals import TAIL, student_factor
from harness.numerics.sampling.mixture import Component, Mixture
from harness.problem.array_rows import BLOCK_SIZE, select_rows
from harness.problem.formula import Formula
from harness.problem.statistics.fields import FieldStatistic

_MOST_RUNS = 1000  # that are interpolated
_LEAST_RUNS = 5
_NUMBERS = 1 << 26  # points of the large sample times elements, within these limits on the points:
_LEAST_POINTS, _MOST_POINTS = 1 << 12, 1 << 14
_STREAMS = 8  # each holds sums at all the elements
# Of the median distance to the nearest run. Closer runs, as of a finite difference, would make the spline
# singular and its cross-validation too easy.
_CLOSE = 0.2
_BIAS_FACTOR = 3.0  # standard errors of the bias; a few runs may carry all of it
_TESTS = 3
_FINEST = 1e-3  # of the standard deviation; below it, a few far points decide and the streams mislead
_NOT_RARE = 2.0  # a design point within this distance needs no points of its own
_MOST_CENTRES = 4


def input_columns(model: StandardSpaceModel) -> list[int]:
    """Return the columns of the random variables that the model sees."""
    return [j for j in model.problem.evaluator.used_columns if j < model.dimension]


def runs_at_design(model: StandardSpaceModel, history: EvaluationHistory) -> Indices:
    """Return the rows of the runs at the model's design, up to the number that is interpolated."""
    columns = [j for j in model.problem.evaluator.used_columns if j >= model.dimension]
    design = model.design[np.array(columns, dtype=np.intp) - model.dimension]
    rows = np.flatnonzero(np.isclose(history.points[:, columns], design, rtol=1e-12, atol=0).all(axis=1))
    return rows[np.linspace(0, len(rows) - 1, min(len(rows), _MOST_RUNS)).astype(np.intp)]


@dataclass(frozen=True)
class _LargeSample:
    points: Array  # rows of the evaluator
    weights: Array
    streams: Indices  # independent randomisations of one Sobol sequence

    @classmethod
    def draw(cls, model: StandardSpaceModel, centres: Array, elements: int) -> "_LargeSample":
        """Draw half of the points about the design points `centres`, if they lie in the tail."""
        centres = centres[np.linalg.norm(centres, axis=1) > _NOT_RARE][:_MOST_CENTRES]
        fractions = [0.5, *[0.5 / len(centres)] * len(centres)] if len(centres) else [1.0]
        axes, ones = np.eye(model.dimension), np.ones(model.dimension)
        parts = (Component(f, c, axes, ones) for f, c in zip(fractions, [0 * ones, *centres], strict=True))
        sampler = ImportanceSampler(Mixture(tuple(parts), centres), np.random.default_rng(model.seed(21)))
        count = 1 << int(np.log2(np.clip(_NUMBERS // elements, _LEAST_POINTS, _MOST_POINTS)))
        u, ratios, streams = sampler.take(count)
        return cls(model.points(u), ratios / ratios.sum(), streams % _STREAMS)


class FieldInterpolation:
    """The statistics of an interpolant of the runs.

    Args:
        history: The study's runs, with their arrays aligned.
        random_runs: Its rows from this one on are a random sample of the inputs.
        centres: Design points (k, dimension) in u, near which probabilities are resolved more finely.
    """

    def __init__(
        self, model: StandardSpaceModel, history: EvaluationHistory, random_runs: int, centres: Array
    ) -> None:
        self._model, self._history, self._random_runs = model, history, random_runs
        firsts = (next((a for a in arrays if a is not None), ()) for arrays in history.curves.values())
        self._elements = max(1, *map(len, firsts))
        self._sample = _LargeSample.draw(model, centres, self._elements)
        rows = runs_at_design(model, history)
        at_runs, self._at_sample = self._coordinates(history.points[rows], self._sample.points)
        spacing = float(np.median(KDTree(at_runs[0]).query(self._at_sample[0][:_LEAST_POINTS])[0]))
        kept = _thinned(at_runs[0], _CLOSE * spacing)
        self._rows, self._at_runs = rows[kept], [coordinates[kept] for coordinates in at_runs]
        self._nearest: Indices = KDTree(self._at_runs[0]).query(self._at_sample[0])[1]

    def estimates(self, statistics: Sequence[FieldStatistic]) -> dict[FieldStatistic, ElementEstimates]:
        """Return the statistics for which enough runs have succeeded."""
        by_outputs: dict[frozenset[str], list[FieldStatistic]] = {}
        responses = self._model.problem.evaluator.responses
        for statistic in statistics:
            names = statistic.quantity.arrays | statistic.quantity.names.intersection(responses)
            by_outputs.setdefault(names, []).append(statistic)
        return {s: e for names, group in by_outputs.items() for s, e in self._estimate(sorted(names), group)}

    def _estimate(
        self, names: Sequence[str], statistics: Sequence[FieldStatistic]
    ) -> Iterator[tuple[FieldStatistic, ElementEstimates]]:
        outputs = {name: self._output(name) for name in names}
        succeeded = np.all([[array is not None for array in arrays] for arrays in outputs.values()], axis=0)
        if len(good := np.flatnonzero(succeeded)) < _LEAST_RUNS:
            return
        masses = np.bincount(self._nearest, self._sample.weights, len(self._rows))
        coordinates, fits = [each[good] for each in self._at_runs], {}
        for name, arrays in outputs.items():
            known = cast(Sequence[Array], select_rows(arrays, good.tolist()))
            fits[name] = ArrayInterpolant(coordinates, known, masses[good])
        sums = self._integrate(fits, [statistic.quantity for statistic in statistics], succeeded)
        failing, note = (
            float(masses[~succeeded].sum()),
            f"interpolated between {len(good):,} well-spaced runs",
        )
        for statistic in statistics:
            yield statistic, ElementEstimates(*sums[statistic.quantity].read(statistic.kind), failing, note)

    def _integrate(
        self, fits: Mapping[str, ArrayInterpolant], quantities: Sequence[Formula], succeeded: Mask
    ) -> dict[Formula, "_Sums"]:
        scores = {name: fit.scores(self._at_sample) for name, fit in fits.items()}
        sums = {quantity: _Sums(self._sample) for quantity in quantities}
        for test, run, rows in self._shifts(succeeded):
            residuals = {} if run is None else {name: fit.residual(run) for name, fit in fits.items()}
            for block in np.array_split(rows, min(len(rows), 1 + len(rows) * self._elements // BLOCK_SIZE)):
                predicted = {name: fit.expand(scores[name][0, block]) for name, fit in fits.items()}
                if run is None:
                    shifted = {name: fit.expand(scores[name][1, block]) for name, fit in fits.items()}
                else:
                    shifted = {name: predicted[name] + residuals[name] for name in fits}
                points = self._sample.points[block]
                for quantity, total in sums.items():
                    total.add(block, *(self._field(quantity, points, each) for each in (predicted, shifted)))
            for total in sums.values():
                total.end_shift(test)
        return sums

    def _output(self, name: str) -> Sequence[Array | None]:
        """Return an array response at each run. A scalar response is an array of one element."""
        if name in self._history.curves:
            return select_rows(self._history.curves[name], self._rows.tolist())
        column = self._history.values[self._rows, self._model.problem.evaluator.responses.index(name)]
        return [None if np.isnan(value) else np.array([value]) for value in column]

    def _field(self, quantity: Formula, points: Array, outputs: Mapping[str, Array]) -> Array:
        values: dict[str, Any] = self._model.problem.variables.by_name(points)
        values |= {name: x if name in self._history.curves else x[:, 0] for name, x in outputs.items()}
        return evaluate_field(quantity, values, len(points))

    def _coordinates(self, runs: Array, sample: Array) -> tuple[list[Array], list[Array]]:
        """Return both sets of points in standardised inputs, and also with the positive ones' logarithms."""
        columns = input_columns(self._model)
        physical = np.vstack([runs, sample])[:, columns]
        alternatives = [physical]
        if (positive := (physical > 0).all(axis=0)).any():
            alternatives.append(np.where(positive, np.log(np.where(positive, physical, 1.0)), physical))
        scaled = [(x - x.mean(axis=0)) / np.where(np.ptp(x, axis=0), x.std(axis=0), 1) for x in alternatives]
        return [x[: len(runs)] for x in scaled], [x[len(runs) :] for x in scaled]

    def _shifts(self, succeeded: Mask) -> Iterator[tuple[int, int | None, Indices]]:
        """Yield one of the module's three tests, the run whose residual shifts some points, and those points.

        Runs are counted among those that succeeded. None stands for the second spline.
        """
        positions, nearest = np.cumsum(succeeded) - 1, self._nearest
        random = np.flatnonzero(self._rows[succeeded] >= self._random_runs)
        random = random if len(random) >= _LEAST_RUNS else np.arange(np.count_nonzero(succeeded))
        first, second, third = np.array_split(np.flatnonzero(succeeded[nearest]), _TESTS)
        for test, (rows, runs) in enumerate(
            [(first, positions[nearest[first]]), (second, np.resize(random, len(second)))]
        ):
            for run in np.unique(runs).tolist():
                yield test, run, rows[runs == run]
        if len(third):
            yield 2, None, third


class _Sums:
    """Weighted sums of a quantity and its square at each element, and what the residuals change in them."""

    def __init__(self, sample: _LargeSample) -> None:
        self._weights = np.eye(sample.streams.max() + 1)[sample.streams] * sample.weights[:, None]
        self._masses = np.zeros(self._weights.shape[1])  # by stream
        self._origin: Array | None = None

    def add(self, rows: Indices, predicted: Array, shifted: Array) -> None:
        if self._origin is None:
            self._origin, length = np.nan_to_num(predicted[0]), predicted.shape[1]
            self._sums = np.zeros((2, len(self._masses), length))  # by power and stream
            self._by_squares = np.zeros(length)  # the quantity, weighted by the squares of the weights
            self._change = np.zeros((2, length))  # of each power, by the current shift
            self._changes = np.zeros((_TESTS, 2, length))  # by test, of each power
            self._products = np.zeros((_TESTS, 2, 2, length))  # the same, of the products of those changes
        weights, before, after = self._weights[rows], predicted - self._origin, shifted - self._origin
        self._masses += weights.sum(axis=0)
        self._by_squares += weights.sum(axis=1) ** 2 @ predicted
        for power, (old, new) in enumerate([(before, after), (before * before, after * after)]):
            self._sums[power] += weights.T @ old
            self._change[power] += weights.sum(axis=1) @ (new - old)

    def end_shift(self, test: int) -> None:
        self._changes[test] += self._change
        self._products[test] += self._change[:, None] * self._change
        self._change[:] = 0.0

    def read(self, kind: str) -> tuple[Array, Array, Array, Array]:
        """Return the statistic, its error, the interpolant's part in that, and the standard deviation."""
        assert self._origin is not None
        mass, streams = self._masses.sum(), len(self._masses)
        first, second = self._sums.sum(axis=1) / mass
        variance = np.maximum(second - first**2, 0.0)
        # The derivatives of the mean, or of the variance, in the two powers.
        ones = np.ones_like(first)
        slopes = np.array([-2 * first, ones] if kind == "std" else [ones, 0 * ones])
        bias = np.abs(np.einsum("kpm,pm->km", self._changes, slopes))
        scatter = np.sqrt(np.abs(np.einsum("kpqm,pm,qm->km", self._products, slopes, slopes)))
        interpolation = (bias + _BIAS_FACTOR * scatter).max(axis=0) / (mass / _TESTS)
        by_stream = np.einsum("psm,pm->sm", self._sums, slopes) / self._masses[:, None]
        sampling = student_factor(streams - 1) * by_stream.std(axis=0, ddof=1) / np.sqrt(streams)
        std, values = np.sqrt(variance), self._origin + first
        if kind == "mean":
            sampling = np.maximum(sampling, _FINEST * std)
        if kind == "std":
            sampling = np.maximum(sampling, 2 * _FINEST * variance)
            shifts = [np.sqrt(variance + error) - std for error in (interpolation + sampling, interpolation)]
            return std, shifts[0], shifts[1], std
        if kind == "prob":
            values = np.clip(values, 0, 1) * (self._by_squares > 0)
            # The streams may all agree where few points are in the event, so a few more are allowed for.
            weight = np.divide(
                self._by_squares, values * mass, out=ones * self._weights.max(), where=values > 0
            )
            sampling = sampling - np.log(TAIL) * weight
        return values, interpolation + sampling, interpolation, std


def _thinned(points: Array, radius: float) -> Indices:
    """Return the rows of the points that are not within the radius of an earlier one that is kept."""
    kept, close = np.ones(len(points), dtype=bool), cdist(points, points) <= radius
    for row in range(len(points)):
        if kept[row]:
            kept[row + 1 :] &= ~close[row, row + 1 :]
    return np.flatnonzero(kept)
