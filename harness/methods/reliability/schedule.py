"""The order of many searches, and their runs in shared batches."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from harness.arrays import Array
from harness.errors import BudgetSpent
from harness.methods.reliability.limit_states import LimitStates
from harness.methods.reliability.options import ReliabilityOptions
from harness.methods.reliability.searches import Search
from harness.methods.reliability.tails import CdfPoint, Question, with_hints
from harness.numerics.mpp import LimitStateRun, MppResult, Ria, RunRequest
from harness.numerics.mpp.search import Steps
from harness.problem.formula import Formula


class Schedule:
    """Remembers every answer, so that a question costs nothing twice and little at a nearby design."""

    def __init__(self, options: ReliabilityOptions) -> None:
        self._options = options
        self._answers: dict[tuple[bytes, bool], dict[Question, CdfPoint]] = defaultdict(dict)
        self._points: dict[Question, list[MppResult]] = defaultdict(list)

    def answer(
        self, states: LimitStates, questions: Sequence[Question], may_stop: bool
    ) -> dict[Question, CdfPoint]:
        """With `may_stop`, the end of the budget gives the best so far instead of an exception."""
        tails = self._answers[states.design.tobytes(), states.sensitivities]
        tails |= self._answers[states.design.tobytes(), True]
        searches = {q: Search(q, states, self._options) for q in questions if q not in tails}
        solved: dict[Formula, list[MppResult]] = defaultdict(list)
        for (quantity, _), tail in tails.items():
            solved[quantity] += _usable(tail)
        try:
            for number, wave in enumerate(waves(list(searches))):
                steps = {
                    q: searches[q].run(self._earlier(q, states.place), list(solved[q[0]]), number < 2)
                    for q in wave
                }
                _run_together(states, searches, steps, tails)
                for question in wave:
                    solved[question[0]] += _usable(tails[question])
                    if (point := tails[question].point) is not None and point.converged:
                        self._points[question].append(point)
                if not states.sensitivities:
                    done = sum(question in tails for question in searches)
                    states.problem.reporter.progress(f"{done} of {len(searches)} design points")
        except BudgetSpent as spent:
            if not may_stop:
                raise
            tails = {q: search.abandon(str(spent)) for q, search in searches.items()} | tails
        failing = states.problem.evaluator.failure_is_event
        return {q: with_hints(q, tails[q], states.evidence[q[0]], failing) for q in questions}

    def _earlier(self, question: Question, place: Array) -> MppResult | None:
        """The answer to this question at the nearest design."""
        points = self._points[question]
        return min(points, key=lambda point: float(np.linalg.norm(point.sample.design - place)), default=None)


def waves(questions: Sequence[Question]) -> list[list[Question]]:
    """For each quantity the lowest level, then the highest, then the middles of what is left.

    Each later search then lies between two finished ones, and those of one wave have little to
    learn from each other.
    """
    series: dict[tuple[Formula, bool], list[Question]] = defaultdict(list)
    for question in questions:
        series[question[0], isinstance(question[1], Ria)].append(question)
    found: dict[int, list[Question]] = defaultdict(list)

    def bisect(inner: list[Question], wave: int) -> None:
        if inner:
            middle = len(inner) // 2
            found[wave].append(inner[middle])
            bisect(inner[:middle], wave + 1)
            bisect(inner[middle + 1 :], wave + 1)

    for members in series.values():
        members.sort(key=lambda q: q[1].level if isinstance(q[1], Ria) else -q[1].index)
        found[0].append(members[0])
        found[1] += members[1:][-1:]
        bisect(members[1:-1], 2)
    return [found[wave] for wave in sorted(found) if found[wave]]


def _usable(tail: CdfPoint) -> list[MppResult]:
    point = tail.point
    return [point] if point is not None and point.converged and not point.out_of_reach else []


def _run_together(
    states: LimitStates,
    searches: dict[Question, Search],
    steps: dict[Question, Steps[CdfPoint]],
    tails: dict[Question, CdfPoint],
) -> None:
    """Advance every search by one request a round, and put each answer in `tails` as it comes."""
    replies: dict[Question, LimitStateRun | None] = dict.fromkeys(steps)
    while replies:
        requests: dict[Question, RunRequest] = {}
        for question, reply in replies.items():
            try:
                requests[question] = next(steps[question]) if reply is None else steps[question].send(reply)
            except StopIteration as stop:
                tails[question] = stop.value
        samples = states.observe([(question[0], request) for question, request in requests.items()])
        replies = {q: searches[q].record(sample) for q, sample in zip(requests, samples, strict=True)}
