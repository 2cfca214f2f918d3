"""The account of a study's evaluations: counts, the budget, and what failures mean.

Outcomes are entered in the order in which points were asked for, so nothing here depends on `jobs`.
"""

import time
from collections.abc import Callable
from math import inf
from typing import Literal

from harness.errors import RunError
from harness.events import Counts, Reporter, Underway
from harness.execution.options import ExecutionOptions
from harness.problem.evaluator import BatchCutShort

_MEANINGS = {
    "substitute": "and were given the values of `execution.substitute`",
    "event": "and count as failures of the design",
}
# What to do about a failure: of a run, of reading a run that succeeded, or of a formula.
_ADVICE = {
    "run": "\nAn edited template or driver is run afresh. "
    "If the cause lay elsewhere, run again with --retry-failed.",
    "reading": "\nThe program ended well. Correct the response under `model.responses`, and its output is "
    "read again with no new run; or have the deck write what is missing.",
    "formula": "",
}


class NoSuccessYet(RunError):
    """A batch has ended, and no run has succeeded. A search may try another start, or let this pass on."""


class RunCounter:
    def __init__(
        self, options: ExecutionOptions, reporter: Reporter, watcher: Callable[[Counts], None] | None = None
    ) -> None:
        self.new = self.cached = self.failed = 0
        self.reserved = 0  # of the budget, for runs that were started and are not yet counted
        self.succeeded = False
        self._options = options
        self._reporter = reporter
        self._watcher = watcher
        self._deadline = time.monotonic() + (options.budget.seconds or inf)
        self._failures = 0  # with those that were no run of their own
        self._first_failure = self._first_advice = ""
        self._outside_failures = 0
        self._first_outside = ""
        self._goal = 0  # the total at the end of the current batch

    @property
    def counts(self) -> Counts:
        return Counts(self.new + self.cached, self.new, self.cached, self.failed)

    @property
    def runs_left(self) -> float:
        return (self._options.budget.runs or inf) - self.new - self.cached - self.reserved

    @property
    def pending(self) -> int:
        """Points of the current batch that are running or waiting."""
        return max(self._goal - self.new - self.cached, 0)

    @property
    def out_of_time(self) -> bool:
        return time.monotonic() > self._deadline

    def count(self, *, new: int = 0, cached: int = 0, failed: int = 0) -> None:
        self.new += new
        self.cached += cached
        self.failed += failed

    def expect(self, points: int) -> None:
        """Note that the current batch has so many more points."""
        self._goal = self.new + self.cached + int(min(points, self.runs_left + self.reserved))

    def announce(self) -> None:
        counts, pending = self.counts, self.pending
        self._reporter.count(Underway(**vars(counts), pending=pending) if pending else counts)
        if self._watcher:
            self._watcher(counts)

    def announce_wait(self, runs: int, seconds: float) -> None:
        self._reporter.progress(f"waiting for {runs:,} run(s); none has ended for {seconds / 60:.0f} min")

    def spent(self, done: int) -> BatchCutShort:
        budget = self._options.budget
        what = f"{budget.runs} runs" if self.runs_left <= 0 else f"{budget.seconds:g} s"
        return BatchCutShort(
            f"The budget of {what} is spent. To go on from here, raise `execution.budget` and run again.",
            done,
        )

    def record_failure(self, account: str, kind: Literal["run", "reading", "formula"]) -> None:
        """Apply the failure policy to one more failure of this kind.

        Raises RunError if the study must stop.
        """
        self._failures += 1
        if not self._first_failure:
            self._first_failure, self._first_advice = account, _ADVICE[kind]
        if self._options.on_failure == "stop":
            raise RunError(f"an evaluation failed, and `on_failure` is `stop`. {account}{_ADVICE[kind]}")
        if kind != "formula" and not self.succeeded and self._failures >= self._options.early_failures:
            raise RunError(
                f"the first {self._failures} evaluations all failed. {self._first_failure}"
                f"{self._first_advice} If so many failures are expected, raise `execution.early_failures`."
            )

    def note_outside_failure(self, reason: str) -> None:
        """Note a failure that says nothing of its point, which the policy treats like any other."""
        self._outside_failures += 1
        self._first_outside = self._first_outside or reason

    def require_success(self) -> None:
        """Raise NoSuccessYet if every run so far has failed, since a method can do nothing with that."""
        if self._failures and not self.succeeded and self._options.on_failure in ("report", "retry"):
            which = "first evaluation" if self._failures == 1 else f"first {self._failures} evaluations all"
            raise NoSuccessYet(f"the {which} failed. {self._first_failure}{self._first_advice}")

    def report_failures(self) -> None:
        if self.failed:
            meaning = _MEANINGS.get(self._options.on_failure, "and gave no value")
            self._reporter.warn(
                f"{self.failed} of {self.counts.total} evaluations failed {meaning}. "
                f"The first: {self._first_failure}"
            )
        if self._outside_failures:
            self._reporter.warn(
                f"{self._outside_failures} of the failures were not the model's, and are not cached. Remove "
                f"the cause and run again before you rely on this result. The first: {self._first_outside}."
            )
