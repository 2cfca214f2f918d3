"""Putting an evaluator together for one study, and taking it down again whatever happens."""

import tempfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from harness.errors import InputError, suggest
from harness.evaluation.array_store import ArrayStore
from harness.evaluation.deck_precision import DeckPrecision
from harness.evaluation.digits import Digits
from harness.evaluation.evaluator import ModelEvaluator
from harness.evaluation.prior_runs.files import RunFile
from harness.evaluation.prior_runs.no_model import AbsentModel, NextRunsFile
from harness.evaluation.prior_runs.runs import gather_runs
from harness.evaluation.run_source import RunSource
from harness.evaluation.source import Source
from harness.evaluation.vector_source import VectorSource
from harness.events import Reporter
from harness.execution.cache.store import Cache
from harness.execution.counter import RunCounter
from harness.execution.dispatch import Dispatcher
from harness.execution.executor import Executor
from harness.execution.limits import slots_within_open_files
from harness.execution.local import executor_here
from harness.execution.lookup import CacheLookup, RunAdapter
from harness.execution.model_source import source_of
from harness.execution.options import ExecutionOptions
from harness.execution.processes import Supervisor, orderly_termination, overlapping_steps
from harness.execution.rounds import ArrivalLog, SlotMeter
from harness.execution.running import Workplace
from harness.execution.status import StatusFile
from harness.problem.adapter import Adapter, LaunchAdapter, PointAdapter, VectorAdapter
from harness.problem.formula import Formula
from harness.problem.variables import Variables

CACHE_FOLDER = "cache"
RUNS_FOLDER = "runs"
_TOO_COARSE = 0.5  # of a variable's scale: rounding this coarse distorts even a sample


def cache_folder(execution: ExecutionOptions, folder: Path, out: Path | None) -> Path | None:
    """Return the cache that the study names, or else the one in `out`, if there is an `out`."""
    if execution.cache is not None:
        return (folder / Path(execution.cache).expanduser()).absolute()
    return out and out.absolute() / CACHE_FOLDER


@contextmanager
def open_evaluator(
    adapter: Adapter[Any],
    variables: Variables,
    execution: ExecutionOptions,
    *,
    folder: Path,
    out: Path | None,
    reporter: Reporter,
    retry_failed: bool = False,
    afresh: bool = False,
    definition: Mapping[str, Any] | None = None,
    reductions: Mapping[str, Formula] | None = None,
    prior_runs: Sequence[RunFile] = (),
) -> Iterator[ModelEvaluator]:
    """Yield the evaluator of a study, and end its runs afterwards whatever happens.

    Args:
        folder: The study's.
        out: The output folder. With none, nothing is kept but in a cache that the study names.
        afresh: Make the first run even if it is cached, and try failures again, for a check of the model.
        definition: The study's data, from which other nodes build the model again.
        reductions: Those of the analysis's `Scope`, which become further responses.
        prior_runs: The study's files of earlier runs.
    """
    reductions = dict(reductions or {})
    responses = (*adapter.responses, *reductions)
    for name in execution.substitute:
        if name in adapter.curves:
            raise InputError(
                f"'{name}' is an array. Name the number that the analysis makes of it, such as max({name}).",
                at=("execution", "substitute", name),
            )
        # One evaluation has no analysis, and so none of its reductions.
        if name not in responses and (reductions or not adapter.curves or name.isidentifier()):
            cure = suggest(name, responses)
            raise InputError(f"there is no response '{name}'. {cure}", at=("execution", "substitute", name))
    if isinstance(adapter, AbsentModel) and not prior_runs:
        raise InputError("there is no model to run. Add 'model', or use 'harness run' on the prior runs.")
    runs = gather_runs(prior_runs, adapter, reductions, reporter)
    used = [j for j, name in enumerate(variables.names) if adapter.uses is None or name in adapter.uses]
    used = sorted({*used, *variables.seeds})
    digits = [Digits() for _ in responses]
    records = cache_folder(execution, folder, out)
    status = out and StatusFile(out, records)
    counter = RunCounter(execution, reporter, status.update if status else None)
    formats = DeckPrecision(adapter, used, reporter) if isinstance(adapter, LaunchAdapter) else None
    with ExitStack() as stack:
        stack.enter_context(orderly_termination())
        if status:
            stack.enter_context(_keeping_status(status, counter))
        stack.callback(adapter.close)
        source: Source
        if isinstance(adapter, VectorAdapter):
            source = VectorSource(adapter, used, counter)
        elif isinstance(adapter, AbsentModel):
            source = NextRunsFile(adapter, used, counter, out)
        else:
            assert isinstance(adapter, PointAdapter | LaunchAdapter)
            cache, executor = open_executor(adapter, definition, execution, records, out, reporter, stack)
            if status:
                executor = status.watching(executor, counter)
            lookup = CacheLookup(adapter, cache, reporter, retry_failed or afresh, skip_first=afresh)
            meter = SlotMeter(executor.slots, execution, reporter)
            arrivals = ArrivalLog(
                out if execution.optimize_for == "time" else None, meter.parallel_runs, reporter
            )
            twins = formats.note_twins if formats else None
            dispatcher = Dispatcher(lookup, executor, counter, execution.attempts, twins, meter, arrivals)
            stack.callback(dispatcher.close)
            store = ArrayStore(adapter.arrays, out)
            source = RunSource(adapter, used, dispatcher, counter, digits, reporter, store)
        if formats:
            formats.survey(variables.nominal(variables.start), _TOO_COARSE)
        evaluator = ModelEvaluator(
            adapter, reductions, used, source, counter, digits, formats, execution, reporter, runs
        )
        yield evaluator
        evaluator.report_varying_arrays()
        evaluator.report_unused_prior_runs()
        counter.report_failures()


def open_executor(
    adapter: RunAdapter,
    definition: Mapping[str, Any] | None,
    execution: ExecutionOptions,
    records: Path | None,
    out: Path | None,
    reporter: Reporter,
    stack: ExitStack,
) -> tuple[Cache | None, Executor]:
    """Return the cache, and the executor that the study asks for. `stack` takes what must be closed."""
    stack.enter_context(overlapping_steps())
    if execution.executor != "local":
        from harness.execution.cluster.opening import open_cluster_executor

        if out is None or records is None:
            message = "a cluster needs an output folder that its nodes share. Give `out`."
            raise InputError(message, at=("execution", "executor"))
        place = Workplace(Cache(records), out.absolute() / RUNS_FOLDER, execution.keep)
        return place.cache, open_cluster_executor(adapter, definition, execution, place, out, reporter, stack)
    supervisor = Supervisor(execution.launcher, reporter.warn)
    jobs = slots_within_open_files(execution.jobs, reporter)
    if isinstance(adapter, PointAdapter):
        cache = Cache(records) if records and adapter.identity else None
        return cache, executor_here(adapter, supervisor, jobs, cache, None, source_of(adapter, definition))
    home = out or Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="harness-")))
    cache = Cache(records or home / CACHE_FOLDER)
    place = Workplace(cache, home.absolute() / RUNS_FOLDER, execution.keep if out else "none")
    return cache, executor_here(adapter, supervisor, jobs, cache, place, None)


@contextmanager
def _keeping_status(status: StatusFile, counter: RunCounter) -> Iterator[None]:
    status.write("running", counter.counts)
    state = "interrupted"
    try:
        yield
        state = "finished"
    except Exception:
        state = "stopped"
        raise
    finally:
        status.write(state, counter.counts)
