"""What a running study tells whoever watches it."""

from collections.abc import Callable
from dataclasses import dataclass


@dataclass(frozen=True)
class Counts:
    """Distinct points so far. `total` is `new` plus `cached`; `failed` is a part of it."""

    total: int = 0
    new: int = 0
    cached: int = 0
    failed: int = 0


@dataclass(frozen=True)
class Underway(Counts):
    """The counts in the middle of a batch. Its end is told by plain `Counts`."""

    pending: int = 0  # points of this batch that are running or waiting; some may prove to be cached


@dataclass(frozen=True)
class SlotUse:
    """How well a study has used the runs that it could make at once."""

    rounds: int  # batches with a point that was not asked for before, cached or not
    slots: int
    utilization: float | None = None  # the new runs' time over slots times wall time; None with no new run
    cancelled: int = 0  # late runs that the method no longer needed


@dataclass(frozen=True)
class Progress:
    """A step of the method, in words."""

    message: str


@dataclass(frozen=True)
class Caution:
    """A warning, sent when it arises. The result repeats it."""

    message: str


type Event = Counts | Progress | Caution
type Listener = Callable[[Event], None]


class Reporter:
    """Passes events to a listener, and keeps the warnings for the result."""

    def __init__(self, listener: Listener | None = None) -> None:
        self._listener = listener or (lambda event: None)
        self.warnings: list[str] = []

    def progress(self, message: str) -> None:
        self._listener(Progress(message))

    def count(self, counts: Counts) -> None:
        self._listener(counts)

    def warn(self, message: str) -> None:
        if message not in self.warnings:
            self.warnings.append(message)
            self._listener(Caution(message))
