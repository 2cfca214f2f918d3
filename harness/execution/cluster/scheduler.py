"""What the harness needs of a batch system, and what the reasons that it gives mean."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Literal, Protocol

from harness.errors import RunError

_HOPELESS = re.compile(
    r"Partition(Config|NodeLimit|TimeLimit)|BadConstraints|Invalid(Account|QOS)|(Account|QOS)NotAllowed"
    r"|DependencyNeverSatisfied|MaxMemPerLimit|(QOS|Assoc)(Max\w+Per(Job|Node)|Min)|Can Never Run"
    r"|requirements? .*not satisfied.*never",
)
_BLOCKED = re.compile(r"ReqNodeNotAvail|DOWN|NodeDown|Partition(Down|Inactive)|[Hh]eld|PSUSP")


class Unreachable(RunError):
    """The scheduler gave no answer, or asks to be tried later. The request may have been carried out."""


@dataclass(frozen=True)
class QueueEntry:
    """A job as the scheduler shows it."""

    id: str
    state: Literal["queued", "running", "ended"]
    reason: str = ""  # why it waits, or how it ended

    @property
    def can_never_start(self) -> bool:
        """No wait will start it."""
        return self.state != "running" and bool(_HOPELESS.search(self.reason))

    @property
    def is_blocked(self) -> bool:
        """It waits for a person, and not for its turn."""
        return self.state == "queued" and bool(_BLOCKED.search(self.reason))

    def refusal(self) -> RunError:
        return RunError(
            f"job {self.id} can never start ({self.reason}), and is cancelled. Hold the partition, account, "
            "walltime, memory, nodes, ranks and threads of `execution.cluster` against the site's limits."
        )


class Scheduler(Protocol):
    """Each call is one request. It raises Unreachable, or RunError for a refusal."""

    def submit(self, script: Path) -> str:
        """The job's id."""

    def look(self, ids: Collection[str]) -> Mapping[str, QueueEntry]:
        """By name: these jobs if they are known, and perhaps the user's others. Ids are used again."""

    def cancel(self, ids: Collection[str]) -> None: ...
