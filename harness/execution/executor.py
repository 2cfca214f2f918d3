"""What the evaluator asks of whatever performs its runs."""

from collections.abc import Mapping
from dataclasses import dataclass
from math import inf
from typing import Protocol

from harness.execution.cache.record import Record
from harness.problem.launch import Launch
from harness.problem.variables import Constant


@dataclass(frozen=True)
class Task:
    """One run, as plain data."""

    key: str
    values: Mapping[str, Constant]
    launch: Launch | None = None  # None for a model that is called and not launched
    attempt: int = 1
    limits: Mapping[str, int] | None = None  # the driver's, to be stored with a failure


class Executor(Protocol):
    """Performs tasks.

    Whoever performs a task also stores its record, so that the driver may die at any moment.
    A run that was lost through no fault of the model comes back as a failure of the kind "lost", and
    is not stored. A launch may come back unread: the evaluator then reads its kept files.
    """

    @property
    def capacity(self) -> int:
        """The most tasks that may be submitted and not yet collected."""

    @property
    def slots(self) -> int:
        """The most tasks that run at once."""

    def submit(self, task: Task) -> None: ...

    def collect(self, timeout: float = inf) -> Record | None:
        """Wait for any submitted task, or return None after `timeout` seconds.

        Raises RunError where the study cannot go on, as on a full disk.
        """

    def close(self) -> None:
        """End whatever is running, and record nothing of it."""
