"""A study's rounds of runs: how well they fill the slots, and which runs each went on without."""

import hashlib
import json
import os
import time
from collections.abc import Sequence
from contextlib import suppress
from math import ceil
from pathlib import Path

from harness.errors import InputError
from harness.events import Reporter, SlotUse
from harness.execution.cache.store import writing_to
from harness.execution.options import ExecutionOptions

FORMAT = 1
FILE_NAME = "arrivals.jsonl"
_MOST_PARALLEL_RUNS = 1000
# Idle slots are worth a warning after so many rounds, on so many slots.
_FEWEST_ROUNDS = 3
_FEWEST_SLOTS = 4


class SlotMeter:
    """Counts rounds and busy time, and warns once where the fewest runs leave most slots idle."""

    def __init__(self, slots: int, options: ExecutionOptions, reporter: Reporter) -> None:
        self.parallel_runs = min(slots, _MOST_PARALLEL_RUNS) if options.optimize_for == "time" else 1
        self.cancelled = 0
        self._slots = slots
        self._reporter = reporter
        self._may_warn = options.optimize_for == "runs" and slots >= _FEWEST_SLOTS
        self._rounds = self._points = self._offered = 0
        self._busy = 0.0
        self._first_start: float | None = None
        self._last_end = 0.0

    @property
    def use(self) -> SlotUse:
        utilization = None
        if self._first_start is not None and self._last_end > self._first_start:
            # Jobs that an earlier driver left may have run for longer than this one has.
            utilization = min(self._busy / (self._slots * (self._last_end - self._first_start)), 1.0)
        return SlotUse(self._rounds, self._slots, utilization, self.cancelled)

    def start(self) -> None:
        if self._first_start is None:
            self._first_start = time.monotonic()

    def add_run(self, seconds: float) -> None:
        self._busy += seconds
        self._last_end = time.monotonic()

    def add_round(self, points: int) -> None:
        """Count a batch with so many points that were not asked for before."""
        self._rounds += points > 0
        self._points += points
        self._offered += self._slots * ceil(points / self._slots)
        is_idle = self._rounds >= _FEWEST_ROUNDS and 2 * self._points < self._offered
        if is_idle and self._may_warn and self._first_start is not None:
            self._may_warn = False
            self._reporter.warn(
                f"Most of the {self._slots} slots are idle: {self._rounds} rounds have asked for "
                f"{self._points} runs. With `execution.optimize_for: time`, the methods that search or "
                "learn spend more runs to answer in fewer rounds."
            )


class ArrivalLog:
    """`arrivals.jsonl`: a line for each round, with the runs that had not finished when it ended.

    A round is named by a hash of its runs' keys and of all rounds before it. So an edited study finds
    no round that is not its own, and needs none removed.
    """

    def __init__(self, out: Path | None, parallel_runs: int, reporter: Reporter) -> None:
        self._path = out and out / FILE_NAME
        self._parallel_runs = parallel_runs
        self._late: dict[str, set[int]] = {}  # by round, the positions of its late runs
        self._before = ""
        earlier = self._read(self._path) if self._path else set()
        if earlier and parallel_runs not in earlier:
            reporter.warn(
                f"This folder has rounds of {max(earlier)} runs, and now {parallel_runs} are made at once. "
                "Under `optimize_for: time` that leads to other points: to resume, keep `jobs` as it was."
            )

    def replay(self, keys: Sequence[str]) -> list[bool] | None:
        """Return which runs of the next round had finished in an earlier study, if one came so far."""
        name = self._name(keys)
        if (late := self._late.get(name)) is None:
            return None
        self._before = f"{name}{sorted(late)}"
        return [position not in late for position in range(len(keys))]

    def record(self, keys: Sequence[str], finished: Sequence[bool]) -> None:
        """Append the next round. It is on the disk before the method can act on it."""
        name, late = self._name(keys), [position for position, done in enumerate(finished) if not done]
        self._before = f"{name}{late}"
        if self._path:
            entry = {"format": FORMAT, "round": name, "parallel_runs": self._parallel_runs, "late": late}
            with writing_to(self._path.parent), self._path.open("a") as file:
                file.write(
                    f"\n{json.dumps(entry)}"
                )  # the break comes first, to end a line that was cut short
                file.flush()
                os.fsync(file.fileno())

    def _name(self, keys: Sequence[str]) -> str:
        return hashlib.sha256(" ".join([self._before, *keys]).encode()).hexdigest()[:32]

    def _read(self, path: Path) -> set[int]:
        """Load the rounds, and return the values of `parallel_runs` that they were made with."""
        lines, widths = [], set()
        with suppress(OSError):
            lines = path.read_bytes().splitlines()
        for line in lines:
            with suppress(ValueError, KeyError, TypeError):  # a damaged round is made again, from the cache
                entry = json.loads(line)
                if entry["format"] > FORMAT:
                    raise InputError(
                        "it comes from a later version. Upgrade reliability-harness.", place=str(path)
                    )
                self._late.setdefault(entry["round"], set(map(int, entry["late"])))
                widths.add(int(entry["parallel_runs"]))
        return widths
