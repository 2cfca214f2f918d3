"""The order of many MPP searches, and their runs in shared batches."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from harness.arrays import Array
from harness.errors import BudgetSpent
from harness.methods.reliability.limit_states import LimitStates
from harness.methods.reliability.options import ReliabilityOptions
from harness.methods.reliability.tail_search import TailSearch
from harness.methods.reliability.tails import CdfPoint, TailQuery, with_diagnostics
from harness.numerics.mpp import LimitStateRun, MppResult, Ria, RunRequest
from harness.numerics.mpp.search import SearchSteps
from harness.problem.formula import Formula


class SearchSchedule:
    """Runs the searches, and keeps each answer for reuse and for warm starts at nearby designs."""

    def __init__(self, options: ReliabilityOptions) -> None:
        self._options = options
        self._answers: dict[tuple[bytes, bool], dict[TailQuery, CdfPoint]] = defaultdict(dict)
        self._points: dict[TailQuery, list[MppResult]] = defaultdict(list)

    def answer(
        self, states: LimitStates, queries: Sequence[TailQuery], may_stop: bool
    ) -> dict[TailQuery, CdfPoint]:
        """Answer each query. With `may_stop`, a spent budget gives the best so far, not an exception."""
        tails = self._answers[states.design.tobytes(), states.sensitivities]
        tails |= self._answers[states.design.tobytes(), True]
        searches = {q: TailSearch(q, states, self._options) for q in queries if q not in tails}
        solved: dict[Formula, list[MppResult]] = defaultdict(list)
        for (quantity, _), tail in tails.items():
            solved[quantity] += _usable(tail)
        try:
            ordered = stages(list(searches))
            outermost = {query for stage in ordered[:2] for query in stage}
            for stage in _merged(ordered, states.parallel_searches):
                steps = {
                    q: searches[q].steps(
                        self._earlier(q, states.scaled_design), list(solved[q[0]]), q in outermost
                    )
                    for q in stage
                }
                _run_together(states, searches, steps, tails)
                for query in stage:
                    solved[query[0]] += _usable(tails[query])
                    if (point := tails[query].point) is not None and point.converged:
                        self._points[query].append(point)
                if not states.sensitivities:
                    done = sum(query in tails for query in searches)
                    states.problem.reporter.progress(f"{done} of {len(searches)} design points")
        except BudgetSpent as spent:
            if not may_stop:
                raise
            tails = {q: search.abandon(str(spent)) for q, search in searches.items()} | tails
        failing = states.problem.evaluator.failure_is_event
        return {q: with_diagnostics(q, tails[q], states.histories[q[0]], failing) for q in queries}

    def _earlier(self, query: TailQuery, scaled_design: Array) -> MppResult | None:
        """Return the MPP of this query at the nearest design."""
        points = self._points[query]
        return min(
            points, key=lambda point: float(np.linalg.norm(point.run.design - scaled_design)), default=None
        )


def stages(queries: Sequence[TailQuery]) -> list[list[TailQuery]]:
    """Group the queries into stages: each quantity's lowest level, its highest, then by bisection.

    Each later search then lies between two finished ones, and those of one stage have little to
    learn from each other.
    """
    series: dict[tuple[Formula, bool], list[TailQuery]] = defaultdict(list)
    for query in queries:
        series[query[0], isinstance(query[1], Ria)].append(query)
    found: dict[int, list[TailQuery]] = defaultdict(list)

    def bisect(inner: list[TailQuery], stage: int) -> None:
        if inner:
            middle = len(inner) // 2
            found[stage].append(inner[middle])
            bisect(inner[:middle], stage + 1)
            bisect(inner[middle + 1 :], stage + 1)

    for members in series.values():
        members.sort(key=lambda q: q[1].level if isinstance(q[1], Ria) else -q[1].index)
        found[0].append(members[0])
        found[1] += members[1:][-1:]
        bisect(members[1:-1], 2)
    return [found[stage] for stage in sorted(found) if found[stage]]


def _merged(ordered: Sequence[list[TailQuery]], most: int) -> list[list[TailQuery]]:
    """Join successive stages while they hold at most `most` searches: more runs, but fewer rounds."""
    merged: list[list[TailQuery]] = []
    for stage in ordered:
        if merged and len(merged[-1]) + len(stage) <= most:
            merged[-1] = merged[-1] + stage
        else:
            merged.append(stage)
    return merged


def _usable(tail: CdfPoint) -> list[MppResult]:
    point = tail.point
    return [point] if point is not None and point.converged and not point.out_of_reach else []


def _run_together(
    states: LimitStates,
    searches: dict[TailQuery, TailSearch],
    steps: dict[TailQuery, SearchSteps[CdfPoint]],
    tails: dict[TailQuery, CdfPoint],
) -> None:
    """Advance every search by one request a round, and put each answer in `tails` as it comes."""
    replies: dict[TailQuery, LimitStateRun | None] = dict.fromkeys(steps)
    while replies:
        requests: dict[TailQuery, RunRequest] = {}
        for query, reply in replies.items():
            try:
                requests[query] = next(steps[query]) if reply is None else steps[query].send(reply)
            except StopIteration as stop:
                tails[query] = stop.value
        runs = states.observe([(query[0], request) for query, request in requests.items()])
        replies = {q: searches[q].record(run) for q, run in zip(requests, runs, strict=True)}
