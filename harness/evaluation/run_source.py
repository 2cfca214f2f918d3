"""The source for a model that is run point by point, and what is remembered of each run."""

import textwrap
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from copy import copy
from dataclasses import dataclass, replace
from math import isfinite, nan
from typing import Any

import numpy as np

from harness.arrays import Array, Mask
from harness.evaluation.array_store import ArrayStore
from harness.evaluation.digits import Digits, as_printed
from harness.evaluation.history import EvaluationHistory, FailureRecord, GrowingTable
from harness.evaluation.source import describe_point, unknown_derivatives
from harness.events import Reporter
from harness.execution.cache.record import Failure, Record
from harness.execution.counter import RunCounter
from harness.execution.dispatch import Dispatcher, PointRequest
from harness.execution.lookup import AdaptedMesh, RunAdapter
from harness.meshes import MeshLocation
from harness.problem.adapter import Adapter, LaunchAdapter, PointAdapter, Values
from harness.problem.array_rows import ArrayRows, LazyRows
from harness.problem.evaluator import Batch
from harness.problem.reading import EvaluationFailed, Reading
from harness.threads import usual_threads

_MOST_WARNINGS = 10  # from the model's runs
_FIRST_SAMPLE_REPEAT = 1 << 40  # above those of seeds, and of the check that a model repeats itself
_MOST_LOGS = 1000  # held in memory; the later ones are in the cache alone


@dataclass(frozen=True, slots=True)
class CompactReading:
    """A reading, cut down so that a hundred thousand of them take little memory."""

    values: tuple[float, ...]
    printed: tuple[tuple[str, ...], ...] = ()
    reason: str | None = None
    failed: bool = False
    extras: Reading | None = None  # the reading less its arrays, if there is more in it than values
    arrays: int | None = None  # their address in the ArrayStore


def condense(
    reading: Reading, responses: Sequence[str], all_digits: Sequence[Digits], arrays: int | None
) -> CompactReading:
    """Return a reading in its compact form, and teach `all_digits` how each response is printed."""
    values = [reading.values.get(name, nan) for name in responses]
    reasons = []
    for column, name in enumerate(responses):
        if not isfinite(values[column]) or name in reading.undefined:
            values[column] = nan
            reasons.append(f"{name} has no value: {reading.undefined.get(name, 'it is not a number')}")
    printed: tuple[tuple[str, ...], ...] = ()
    if reading.printed:
        printed = tuple(tuple(reading.printed.get(name, ())) for name in responses)
    for digits, value, tokens in zip(all_digits, values, printed or [()] * len(values), strict=True):
        digits.observe(value, tokens)
    has_extras = reading.gradients or reading.hessians or reading.error_estimates or reading.unread
    extras = replace(reading, curves={}) if has_extras else None
    return CompactReading(tuple(values), printed, "; ".join(reasons) or None, False, extras, arrays)


def batch_of(answers: Sequence[CompactReading], adapter: Adapter[Any], store: ArrayStore) -> Batch:
    """Return the batch with one row for each answer. Its arrays stay in the store."""
    responses = adapter.responses
    shape = (len(answers), len(responses))
    errors = None
    if adapter.with_error_estimates or any(a.extras and a.extras.error_estimates for a in answers):
        found = [a.extras.error_estimates if a.extras else {} for a in answers]
        errors = np.array([[e.get(name, nan) for name in responses] for e in found], float).reshape(shape)

    def rows_of(name: str) -> ArrayRows:
        return LazyRows(len(answers), lambda row: store.get(answers[row].arrays, name))

    return Batch(
        values=np.array([answer.values for answer in answers], dtype=float).reshape(shape),
        failed=np.array([answer.failed for answer in answers], dtype=bool),
        error_estimates=errors,
        reasons={row: answer.reason for row, answer in enumerate(answers) if answer.reason},
        curves={name: rows_of(name) for name in store.names},
    )


class RunSource:
    """Runs each distinct point once, through the dispatcher, and remembers its answer.

    A point is known by its label: the bytes of its `used` columns, which are those that the model sees.
    """

    def __init__(
        self,
        adapter: RunAdapter,
        used: Sequence[int],
        dispatcher: Dispatcher,
        counter: RunCounter,
        digits: Sequence[Digits],
        reporter: Reporter,
        store: ArrayStore,
    ) -> None:
        self.store = store
        self.meter = dispatcher.meter
        self._adapter = adapter
        self._variables = adapter.variables
        self._used = list(used)
        self._names = [self._variables.names[j] for j in used]
        self._dispatcher = dispatcher
        self._counter = counter
        self._digits = digits[: len(adapter.responses)]
        self._reporter = reporter
        self._answers: dict[bytes, CompactReading] = {}
        self._changes: Mapping[str, Any] = {}
        self._in_history = True
        self._repeat = 0
        self._next_repeat: int | None = None  # set once every point is to be a run of its own
        # A seed that no input holds still asks for a new run, of a model that seeds itself.
        seen = self._variables.names if adapter.uses is None else adapter.uses
        self._unseen_seeds = [j for j in self._variables.seeds if self._variables.names[j] not in seen]
        self._keys: dict[bytes, str] = {}  # by label, where runs leave an adapted mesh
        self._start_history()
        self.has_error_estimates = bool(adapter.with_error_estimates)  # a model need not declare them
        self._warned: set[str] = set()
        self.latest: tuple[Record, Reading] | None = None  # of the last new point that succeeded

    def varied(self, changes: Mapping[str, Any], *, in_history: bool) -> "RunSource":
        """Return the same model with other constants or a frozen mesh, sharing the cache and the counts."""
        other = copy(self)
        other._changes, other._answers, other._keys = changes, {}, {}
        other._in_history = in_history
        if not in_history:
            other._start_history()
        return other

    def repeated(self, repeat: int) -> "RunSource":
        """Return the same model, whose runs are made again and cached under this number."""
        other = self.varied(self._changes, in_history=False)
        other._repeat = repeat
        return other

    def run_every_point(self) -> None:
        """From now on, make a new run for each row of a batch, even at a point that has been run."""
        self._next_repeat = _FIRST_SAMPLE_REPEAT

    def has_run(self, point: Array) -> bool:
        return self._labels(point[None])[0] in self._answers

    def count_new(self, points: Array) -> int:
        """Return how many distinct runs these points would add."""
        return len({label for label in self._labels(points) if label not in self._answers})

    def array_locations(self) -> Mapping[str, MeshLocation]:
        """Return the nodes or cells of the arrays that the latest run had in mesh files."""
        if self.latest is None or not isinstance(self._adapter, LaunchAdapter):
            return {}
        record = self.latest[0]
        with (
            self._dispatcher.lookup.unpacked(record.key, record.values) as folder,
            suppress(EvaluationFailed),
        ):
            return self._adapter.array_locations(folder) if folder else {}
        return {}

    def adapted_mesh(self, point: Array) -> AdaptedMesh | None:
        """Return the mesh that the run at an evaluated point has left, if any."""
        label, name = self._labels(point[None])[0], self._adapter.adapted_mesh or ""
        if isinstance(self._adapter, PointAdapter):
            mesh = self.store.get(self._answers[label].arrays, name)
            return None if mesh is None else tuple(mesh.tolist())
        key = self._keys.get(label)
        content = None if key is None else self._dispatcher.lookup.kept_file(key, name)
        return None if content is None else content.decode("latin-1")

    def evaluate(self, points: Array) -> Batch:
        labels, repeats = self._labels(points), None
        if self._next_repeat is not None:
            repeats = range(self._next_repeat, self._next_repeat + len(points))
            labels = [label + b"%d" % repeat for label, repeat in zip(labels, repeats, strict=True)]
        self._counter.expect(len({label for label in labels if label not in self._answers}))
        with usual_threads():
            for request in self._dispatcher.run_batch(self._requests(labels, points, repeats)):
                self._enter(request)
        self._counter.expect(0)
        self._counter.announce()
        done = next((row for row, label in enumerate(labels) if label not in self._answers), None)
        if done is not None:
            raise self._counter.spent(done)
        self._counter.require_success()
        if repeats is not None:  # only now, so that the part of a batch that the budget cut is free again
            self._next_repeat = repeats.stop
        return batch_of([self._answers[label] for label in labels], self._adapter, self.store)

    def wait_for_most(self, points: Array) -> Mask:
        labels = self._labels(points)
        requests = list(self._requests(labels, points))
        with usual_threads():
            finished = (
                self._dispatcher.wait_for_most(requests) if requests and not self._next_repeat else None
            )
        if finished is None:
            return np.ones(len(points), dtype=bool)
        late = {request.label for request, done in zip(requests, finished, strict=True) if not done}
        mask = np.array([label not in late for label in labels])
        self.evaluate(points[mask])
        return mask

    def derivatives(self, points: Array, wrt: Sequence[int], *, hessians: bool) -> tuple[Array, Array | None]:
        responses, names = self._adapter.responses, [self._variables.names[j] for j in wrt]
        first, second = unknown_derivatives(len(points), len(responses), len(wrt), hessians)
        for row, label in enumerate(self._labels(points)):
            if (reading := self._answers[label].extras) is None:
                continue
            unread = [k for k, name in enumerate(names) if name in reading.unread]
            for column, response in enumerate(responses):
                gradient = reading.gradients.get(response, {})
                first[row, column] = [gradient.get(name, nan) for name in names]
                if second is not None and (hessian := reading.hessians.get(response)):
                    given = np.array([[hessian.get(a, {}).get(b, nan) for b in names] for a in names])
                    second[row, column] = np.where(np.isnan(given), given.T, given)
            first[row][:, unread] = 0.0
            if second is not None:
                second[row][:, unread] = second[row][:, :, unread] = 0.0
        for array in (first, second):
            if array is not None:
                array[np.isinf(array)] = nan
        return first, second

    def error_gradients(self, points: Array, wrt: Sequence[int]) -> Array:
        """Return the gradients of the error estimates, laid out as `derivatives` are."""
        responses, names = self._adapter.responses, [self._variables.names[j] for j in wrt]
        slopes = np.full((len(points), len(responses), len(wrt)), nan)
        for row, label in enumerate(self._labels(points)):
            if reading := self._answers[label].extras:
                given = (reading.error_gradients.get(response, {}) for response in responses)
                slopes[row] = [[0.0 if n in reading.unread else g.get(n, nan) for n in names] for g in given]
        return np.where(np.isinf(slopes), nan, slopes)

    def printed(self, point: Array, response: int) -> Sequence[str]:
        answer = self._answers[self._labels(point[None])[0]]
        return (answer.printed and answer.printed[response]) or as_printed(answer.values[response])

    def history(self) -> EvaluationHistory:
        batch = batch_of(self._entered[:], self._adapter, self.store)
        return EvaluationHistory(
            self._points.array(),
            batch.values,
            batch.failed,
            batch.error_estimates,
            {name: batch.curves[name] for name in self._adapter.curves},
            dict(self._failures),
        )

    def _start_history(self) -> None:
        self._points = GrowingTable(len(self._variables.names))  # those that were counted, in order
        self._entered: list[CompactReading] = []
        self._failures: dict[int, FailureRecord] = {}

    def _labels(self, points: Array) -> list[bytes]:
        return [row.tobytes() for row in points[:, self._used] + 0.0]  # the sum turns -0.0 into 0.0

    def _requests(
        self, labels: Sequence[bytes], points: Array, repeats: Sequence[int] | None = None
    ) -> Iterator[PointRequest]:
        """Yield a request for each point that has no answer yet."""
        # A function is shown only what it has declared, so that a false declaration fails loudly.
        hide = isinstance(self._adapter, PointAdapter)
        names, rows = (self._names, points[:, self._used]) if hide else (self._variables.names, points)
        issued: set[bytes] = set()
        if repeats is None:
            repeats = (self._repeat + points[:, self._unseen_seeds].sum(axis=1)).astype(int).tolist()
        for label, row, point, repeat in zip(labels, rows, points, repeats, strict=True):
            if label in self._answers or label in issued:
                continue
            issued.add(label)
            values = dict(zip(names, row.tolist(), strict=True))
            if all(map(isfinite, values.values())):
                given = {**self._variables.values_at(values), **self._changes}
                yield PointRequest(label, point, given, repeat=repeat)
            else:
                self._answers[label] = self._failed("The point is not finite.")

    def _enter(self, request: PointRequest) -> None:
        """Turn a finished run into its answer, and apply the failure policy."""
        record = request.record
        assert record is not None
        failure, reading = record.failure, record.reading
        if reading is not None:
            try:
                reading = self._adapter.derive(reading, request.values)
            except EvaluationFailed as error:
                failure = Failure("reading", str(error))
        if failure or reading is None:
            assert failure is not None
            log = failure.log if len(self._failures) < _MOST_LOGS else ""
            fault = FailureRecord(failure.reason, record.folder, log)
            account = self._account(request.values, fault)
            self._keep(request, self._failed(account), fault)
            self._counter.count(failed=request.counted)
            if not failure.caused_by_model:
                self._counter.note_outside_failure(failure.reason)
            is_unread = failure.kind == "reading" and isinstance(self._adapter, LaunchAdapter)
            self._counter.record_failure(account, "reading" if is_unread else "run")
        else:
            address = (
                self.store.add(reading.curves, compare_lengths=self._in_history) if reading.curves else None
            )
            answer = condense(reading, self._adapter.responses, self._digits, address)
            for warning in reading.warnings:
                if len(self._warned) < _MOST_WARNINGS:
                    self._warned.add(warning)
                    self._reporter.warn(warning)
            self._keep(
                request, answer, FailureRecord(answer.reason, record.folder) if answer.reason else None
            )
            self._counter.succeeded = True
            self.latest = replace(record, values=request.values), reading
            self.has_error_estimates |= bool(reading.error_estimates)
            if self._adapter.adapted_mesh:
                self._keys[request.label] = record.key

    def _keep(self, request: PointRequest, answer: CompactReading, fault: FailureRecord | None) -> None:
        self._answers[request.label] = answer
        if request.counted:
            if fault:
                self._failures[len(self._entered)] = fault
            self._entered.append(answer)
            self._points.extend(request.point[None])

    def _failed(self, reason: str) -> CompactReading:
        return CompactReading((nan,) * len(self._adapter.responses), reason=reason, failed=True)

    def _account(self, values: Values, failure: FailureRecord) -> str:
        """Return the text that tells the user where a run failed, and why."""
        where = describe_point(self._names, [values[name] for name in self._names])
        where += "".join(f", {name} = {x}" for name, x in self._changes.items() if isinstance(x, int | float))
        lines = [f"At {where}: {failure.reason.rstrip('.')}."]
        if failure.folder:
            lines.append(f"Run folder: {failure.folder}")
        if failure.log:
            heading = "Raised at:" if isinstance(self._adapter, PointAdapter) else "The log ends:"
            lines += [heading, textwrap.indent(failure.log, "    ")]
        return "\n".join(lines)
