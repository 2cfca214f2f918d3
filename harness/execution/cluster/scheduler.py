"""What the harness needs of a batch system, and what the reasons that it gives mean."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Literal, Protocol

from harness.errors import RunError

type JobState = Literal["queued", "running", "suspended", "ending", "ended"]

_HOPELESS = re.compile(
    r"Partition(Config|TimeLimit)|BadConstraints|(Account|QOS)NotAllowed|DependencyNeverSatisfied"
    r"|MaxMemPerLimit|(QOS|Assoc)(Max\w+Per(Job|Node)|Min)|Can Never Run|requirements? .*not satisfied.*never"
)
# The last three may be final. But Slurm also gives them while nodes are drained, or between two passes.
_BLOCKED = re.compile(r"Partition(Down|Inactive)|[Hh]eld|PSUSP|PartitionNodeLimit|InvalidAccount|InvalidQOS")
# Slurm says the same where nodes are down, and where they are only busy or reserved.
_LACKS_NODES = re.compile(r"ReqNodeNotAvail|DOWN|NodeDown")


class Unreachable(RunError):
    """The scheduler gave no answer, or asks to be tried later. The request may have been carried out."""


@dataclass(frozen=True)
class QueueEntry:
    """A job as the scheduler shows it."""

    id: str
    state: JobState  # "ending": its time is over, and a node has yet to let go of it
    reason: str = ""  # why it waits, or how it ended
    succeeded: bool = False
    nodes_are_up: bool = False  # known to be so for some of its partition

    @property
    def is_live(self) -> bool:
        return self.state not in ("ending", "ended")

    @property
    def lacks_nodes(self) -> bool:
        return self.state == "queued" and bool(_LACKS_NODES.search(self.reason))

    @property
    def can_never_start(self) -> bool:
        """Whether no wait will start the job."""
        return self.state in ("queued", "ended") and bool(_HOPELESS.search(self.reason))

    @property
    def is_blocked(self) -> bool:
        """Whether the job waits for a person, and not for its turn."""
        if self.lacks_nodes:
            return not self.nodes_are_up
        return self.state == "suspended" or (self.state == "queued" and bool(_BLOCKED.search(self.reason)))

    def refusal(self) -> RunError:
        return RunError(
            f"job {self.id} can never start ({self.reason}), and is cancelled. Hold the partition, account, "
            "walltime, memory, nodes, ranks and threads of `execution.cluster` against the site's limits."
        )


class Scheduler(Protocol):
    """A batch system's client. Each call raises Unreachable for no answer, or RunError for a refusal."""

    def submit(self, script: Path) -> str:
        """Submit a job, and return its id."""

    def look(self, ids: Collection[str | None]) -> Mapping[str, QueueEntry]:
        """Return these jobs by name, if they are known, and perhaps others. Ids are used again.

        None stands for a job whose submission got no answer, so that it can be found only by its name.
        """

    def cancel(self, ids: Collection[str]) -> None: ...
