"""How many evaluations go into one job."""

from collections import deque
from math import ceil

_WORTH_A_JOB = 60.0  # seconds of work; less is not spread over more jobs
_LONG_ENOUGH = 600.0
_SHARE_OF_WALLTIME = 0.25
_MOST = 500


class Packing:
    """One to a job, until some have been timed. `fixed` is the user's number."""

    def __init__(self, fixed: int | None, walltime: float) -> None:
        self._fixed = fixed
        self._longest = min(_LONG_ENOUGH, _SHARE_OF_WALLTIME * walltime)
        self._recent: deque[float] = deque(maxlen=50)
        self._seconds = self._longest

    def note(self, seconds: float) -> None:
        """The time of a run that has succeeded. Failures are often quick, and tell nothing."""
        self._recent.append(seconds)
        self._seconds = max(sum(self._recent) / len(self._recent), 1e-3)

    @property
    def most(self) -> int:
        return self._fixed or max(1, min(int(self._longest / self._seconds), _MOST))

    def size(self, waiting: int, free_jobs: int) -> int:
        spread = max(ceil(waiting / free_jobs), int(_WORTH_A_JOB / self._seconds))
        return self._fixed or min(spread, self.most)
