"""The evaluator that methods are given: a source's answers, completed by differences and by the policy."""

from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from math import inf
from typing import Any

import numpy as np

from harness.arrays import Array, Indices, Mask
from harness.errors import RunError
from harness.evaluation.deck_precision import DeckPrecision
from harness.evaluation.differences.differencer import Differencer
from harness.evaluation.differences.steps import (
    FINEST_FOR_CALLS,
    FINEST_FOR_FORMULAS,
    FINEST_FOR_LAUNCHES,
    DifferenceSteps,
)
from harness.evaluation.differences.tuning import StepTuner
from harness.evaluation.digits import Digits
from harness.evaluation.history import EvaluationHistory
from harness.evaluation.prior_runs.no_model import NO_GRADIENTS, AbsentModel
from harness.evaluation.prior_runs.runs import PriorRuns
from harness.evaluation.prior_runs.source import PriorRunLayer, check_against_model, rounding_reach
from harness.evaluation.repeatability import find_scatter
from harness.evaluation.run_source import RunSource
from harness.evaluation.source import Source
from harness.evaluation.stack import stack_layers
from harness.events import Counts, Reporter, SlotUse
from harness.execution.counter import RunCounter
from harness.execution.options import ExecutionOptions
from harness.meshes import MeshLocation
from harness.problem.adapter import Adapter, VectorAdapter
from harness.problem.evaluator import Batch, BatchCutShort
from harness.problem.formula import Formula

_GRADIENTS_KEPT = 400


class ModelEvaluator:
    """The implementation of `harness.problem.evaluator.Evaluator`, which documents its methods."""

    def __init__(
        self,
        adapter: Adapter[Any],
        reductions: Mapping[str, Formula],
        used: Sequence[int],
        source: Source,
        counter: RunCounter,
        digits: Sequence[Digits],
        formats: DeckPrecision | None,
        options: ExecutionOptions,
        reporter: Reporter,
        prior_runs: PriorRuns | None = None,
    ) -> None:
        self.responses = (*adapter.responses, *reductions)
        self.arrays, self.curves = adapter.arrays, adapter.curves
        self._reductions = {**adapter.reductions, **reductions}
        self._reporter = reporter
        self.cheap = isinstance(adapter, VectorAdapter)
        self.failure_is_event = options.on_failure == "event"
        self.source, self.digits, self.formats, self.used = source, digits, formats, used
        self.mesh_error = adapter.mesh_error
        self.estimates, self._corrected = stack_layers(
            source, adapter, reductions, used, counter, digits, reporter
        )
        # The model's own answers on the study's mesh, with the reductions.
        self.uncorrected = self.estimates.inner if adapter.mesh_error.richardson else self.estimates
        self._source = source = self._corrected or self.estimates
        ratio = self._corrected.ratio if self._corrected else None
        in_reductions = adapter.variables.with_sources(n for f in reductions.values() for n in f.names)
        self.used_columns = tuple(
            j
            for j, name in enumerate(adapter.variables.names)
            if j in used or j == ratio or name in in_reductions
        )
        # The latest points with their columns and gradients, from which an error's effect is judged.
        self.gradients_seen: deque[tuple[Array, Sequence[int], Array]] = deque(maxlen=_GRADIENTS_KEPT)
        variables = adapter.variables
        finest = FINEST_FOR_FORMULAS if self.cheap else FINEST_FOR_LAUNCHES if formats else FINEST_FOR_CALLS
        self.steps = DifferenceSteps(variables, digits, formats, options.differences, finest)
        tuned = not self.cheap and options.differences.step is None
        tuner = (
            StepTuner(source, self.steps, digits, self.responses, variables.names, reporter)
            if tuned
            else None
        )
        self._differencer = Differencer(source, self.steps, tuner)
        self._adapter = adapter
        self._counter = counter
        self._substitutes = options.substitute
        self._input_noise = np.zeros(len(self.responses))  # from the decks' rounding of the variables
        # By response and column: the last point needed no difference there. That predicts the next.
        self._given = np.ones((len(self.responses), len(variables.names)), dtype=bool)
        self.evaluations_for: dict[str, int] = {}  # by purpose, as `counting` has found
        self._scatter: str | None = None
        self._repeatability_checked = False
        self.has_model = not isinstance(adapter, AbsentModel)
        self.prior_runs = prior_runs
        # For values alone. With a model, prior runs join in once a method asks for them.
        self._values: Source = source
        self._prior_runs_used = False
        if prior_runs is not None and not self.has_model:
            self._answer_from_prior_runs()

    @property
    def prior_points(self) -> Array:
        if self.prior_runs is None:
            return np.empty((0, len(self._adapter.variables.names)))
        if not self._prior_runs_used:
            self._prior_runs_used = True
            self._answer_from_prior_runs()
        return self.prior_runs.points.copy()

    def check_prior_runs(self) -> None:
        """Raise RunError unless the model gives again what a few of the prior runs say."""
        if self.prior_runs is not None and self.has_model:
            names = self._adapter.variables.names
            with self.counting("the check of the prior runs"):
                check_against_model(self.prior_runs, self._source, names, self.responses, self.digits)

    def report_unused_prior_runs(self) -> None:
        """Warn if the method has not trained a surrogate on the prior runs."""
        if self.prior_runs is not None and not self._prior_runs_used:
            self._reporter.warn(
                "This method cannot learn from `prior_runs`"
                f"{'' if self.has_model else ', and uses only the rows at its own points'}. "
                "Those that can are 'auto', 'rbdo', 'pce' and 'calibration'."
            )

    def stochastic_evidence(self, design: Array) -> str | None:
        variables = self._adapter.variables
        inputs = [j for j in self.used if j < len(variables.random)]
        points_repeat = not variables.seeds and all(j in variables.discrete for j in inputs)
        if points_repeat and isinstance(self.source, RunSource) and not self._repeatability_checked:
            self._repeatability_checked = True
            point = variables.nominal(design)
            with self.counting("the check that the model repeats itself", besides=point[None]):
                found = find_scatter(self.source, point, self._adapter.responses)
            if found:
                self._scatter = f"The model is stochastic: at the same point, {found}."
                self.source.run_every_point()
        return self._scatter

    @property
    def reductions(self) -> Mapping[str, Formula]:
        varying = self.source.store.varying if isinstance(self.source, RunSource) else set()
        if self.prior_runs is not None:
            varying = varying | (set(self.arrays) - self.prior_runs.regular_arrays)
        return {name: formula for name, formula in self._reductions.items() if not formula.arrays & varying}

    def report_varying_arrays(self) -> None:
        """Warn of the reductions whose arrays changed their length between runs."""
        lost = [name for name in self._reductions if name not in self.reductions]
        for name in lost if self.prior_runs is None else ():
            self._reporter.warn(
                f"The array behind {name} changes its length between runs, as after remeshing, so only the "
                "reduced number is used, and not its elements."
            )

    @property
    def counts(self) -> Counts:
        return self._counter.counts

    @property
    def runs_left(self) -> float:
        return self._counter.runs_left

    @property
    def parallel_runs(self) -> int:
        return self.source.meter.parallel_runs if isinstance(self.source, RunSource) else 1

    @property
    def slot_use(self) -> SlotUse | None:
        return self.source.meter.use if isinstance(self.source, RunSource) else None

    def wait_for_most(self, points: Array) -> Mask:
        points, finished = np.asarray(points, dtype=float), np.ones(len(points), dtype=bool)
        if isinstance(self.source, RunSource) and self.parallel_runs > 1:
            prior = self._values
            new = prior.find_rows(points) < 0 if isinstance(prior, PriorRunLayer) else finished.copy()
            finished[new] = self.source.wait_for_most(points[new])
        return finished

    @contextmanager
    def counting(self, purpose: str, besides: Array | None = None) -> Iterator[None]:
        """Enter the evaluations of a block under `evaluations_for`, less those at the points `besides`."""
        before: float = self.counts.total - sum(self.evaluations_for.values())
        if besides is not None:  # a formula's points are not told apart, and cost nothing
            before += self.source.count_new(besides) if isinstance(self.source, RunSource) else inf
        try:
            yield
        finally:
            if (count := self.counts.total - sum(self.evaluations_for.values()) - before) > 0:
                self.evaluations_for[purpose] = self.evaluations_for.get(purpose, 0) + int(count)

    def array_locations(self) -> Mapping[str, MeshLocation]:
        """Return the nodes or cells of the arrays that the latest run had in mesh files."""
        return self.source.array_locations() if isinstance(self.source, RunSource) else {}

    def history(self) -> EvaluationHistory:
        """Return every distinct point so far, with the model's own answers."""
        history = self._source.history()
        return replace(history, left_out=self.counts.total - len(history.points))

    @property
    def gives_error_estimates(self) -> bool:
        if isinstance(self.source, RunSource) and self.source.has_error_estimates:
            return True
        return self.mesh_error.richardson is not None

    def error_estimates(self, points: Array) -> Array:
        """Return exact minus computed (n, r), or NaN. A model with none is run on a coarser mesh."""
        errors = self._corrected.evaluate(points).error_estimates if self._corrected else None
        return self.estimates.estimates(points) if errors is None else errors

    def gives_gradients(self, response: str) -> bool:
        if self._corrected and self._corrected.differenced[self.responses.index(response)]:
            return False
        return response in self._adapter.with_gradients

    def gives_hessians(self, response: str) -> bool:
        if self._corrected and (self.mesh_error.richardson or response in self._adapter.with_error_estimates):
            return False
        return response in self._adapter.with_hessians

    def resolution(self, response: str) -> float:
        column = self.responses.index(response)
        digits = self.digits[column]
        rounding = float(self._input_noise[column]) / digits.magnitude if digits.magnitude else 0.0
        return max(digits.resolution / 2 + rounding, float(np.finfo(float).eps))

    def round_off(self, response: str, value: float) -> float:
        column = self.responses.index(response)
        return self.digits[column].round_off(value) + float(self._input_noise[column])

    def evaluate(
        self,
        points: Array,
        *,
        wrt: Sequence[int] = (),
        hessians: bool = False,
        responses: Sequence[str] | None = None,
    ) -> Batch:
        points = np.atleast_2d(np.asarray(points, dtype=float))
        if self._values is self._source:  # prior runs may have been made anywhere
            self._require_allowed(points)
        if not len(wrt):
            return self._substitute(self._values.evaluate(points))
        if not self.has_model:
            raise BatchCutShort(NO_GRADIENTS)
        asked = np.array([responses is None or name in responses for name in self.responses], dtype=bool)
        live = np.flatnonzero(np.isin(wrt, self.used_columns))
        columns = np.asarray(wrt, dtype=np.intp)[live]
        try:
            with self.estimates.around(points), self.counting("finite differences", besides=points):
                if not hessians:
                    self._run_with_stencil(points, columns, asked)
                batch = self._source.evaluate(points)
                first, second = self._derivatives(points, batch.values, columns, asked, hessians)
        except BatchCutShort as spent:
            raise BatchCutShort(str(spent)) from None  # its count was of a stencil's rows
        gradients = np.zeros((*batch.values.shape, len(wrt)))
        gradients[:, :, live] = first
        gradients[np.isnan(batch.values)] = np.nan
        kept = slice(-_GRADIENTS_KEPT, None)
        pairs = zip(points[kept].copy(), gradients[kept].copy(), strict=True)
        self.gradients_seen.extend((point, tuple(wrt), gradient) for point, gradient in pairs)
        curvatures = None
        if second is not None:
            curvatures = np.zeros((*gradients.shape, len(wrt)))
            curvatures[:, :, live[:, None], live] = second
            curvatures[np.isnan(batch.values)] = np.nan
        return self._substitute(replace(batch, gradients=gradients, hessians=curvatures))

    def _answer_from_prior_runs(self) -> None:
        assert self.prior_runs is not None
        runs, variables = self.prior_runs, self._adapter.variables
        reach = None if self.has_model else rounding_reach(variables)
        self._values = PriorRunLayer(self._source, runs, self.used_columns, self.arrays, reach)
        self._input_noise = np.maximum(self._input_noise, np.median(runs.round_off(), axis=0))
        for digits, size in zip(self.digits, np.nan_to_num(np.abs(runs.values)).max(axis=0), strict=True):
            digits.magnitude = max(digits.magnitude, float(size))

    def _require_allowed(self, points: Array) -> None:
        variables = self._adapter.variables
        for column, values in variables.allowed.items():
            if column in self.used and not np.isin(points[:, column], values).all():
                raise RunError(f"this method needs {variables.names[column]} between its allowed values.")

    def _run_with_stencil(self, points: Array, columns: Indices, asked: Mask) -> None:
        """Run centres and neighbours as one batch, unless a centre may fail and so waste its neighbours."""
        lacking = ~self._given[:, columns] & asked[:, None]
        if self.cheap or (self._counter.failed and self.parallel_runs == 1) or not lacking.any():
            return
        stencil = self._differencer.first_stencil(points, columns[lacking.any(axis=0)], lacking.any(axis=1))
        if stencil is not None:
            self._source.evaluate(np.vstack([points, stencil]))

    def _derivatives(
        self, points: Array, values: Array, columns: Indices, asked: Mask, hessians: bool
    ) -> tuple[Array, Array | None]:
        """Return the model's own derivatives, with those that are asked and lacking differenced."""
        first, second = self._source.derivatives(points, columns.tolist(), hessians=hessians)
        needed = asked & ~np.isnan(values)
        if len(points):
            self._given[np.ix_(needed[-1], columns)] = ~np.isnan(first[-1, needed[-1]])
            self._given[asked & ~needed.all(axis=0)] = True
        if second is not None:
            known = ~np.isnan(first)
            wanted = np.isnan(second) & needed[..., None, None] & known[..., :, None] & known[..., None, :]
            if wanted.any():
                _fill(
                    second, self._differencer.hessians_from_gradients(points, first, columns, wanted), wanted
                )
            wanted = np.isnan(second) & needed[..., None, None]
            if wanted.any():
                slopes, bends = self._differencer.hessians_from_values(
                    points, values, columns, wanted, cheap=self.cheap
                )
                _fill(second, bends, wanted)
                _fill(first, slopes, np.isnan(first))
        wanted = np.isnan(first) & needed[..., None]
        if wanted.any():
            _fill(first, self._differencer.gradients(points, values, columns, wanted), np.isnan(first))
            noise = np.nan_to_num(np.abs(first)) @ self.steps.quanta[columns] / 2
            self._input_noise = np.maximum(self._input_noise, noise.max(axis=0))
        return first, second

    def _substitute(self, batch: Batch) -> Batch:
        """Put in the study's substitutes for NaN. Stencils never see them: they would difference a jump."""
        if not self._substitutes or not np.isnan(batch.values).any():
            return batch
        substitutes = np.array([self._substitutes.get(name, np.nan) for name in self.responses])
        values = np.where(np.isnan(batch.values), substitutes, batch.values)
        left = np.flatnonzero(np.isnan(values).any(axis=1)).tolist()
        return replace(
            batch,
            values=values,
            failed=np.asarray(np.isnan(values).all(axis=1)),
            reasons={row: batch.reasons[row] for row in left},
        )


def _fill(target: Array, found: Array, where: Mask) -> None:
    target[where] = found[where]
