"""What a process on another node needs in order to perform a study's runs as the driver would."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from harness.errors import InputError, RunError
from harness.execution.lookup import RunAdapter
from harness.execution.options import ExecutionOptions
from harness.execution.running import Workplace
from harness.problem.adapter import Adapter, LaunchAdapter, PointAdapter
from harness.problem.digests import HashedFile

_NOT_NEEDED = ("analysis", "execution", "prior_runs")
_SYSTEM = ("/usr/", "/bin/", "/lib", "/etc/")  # a node's own copies may differ from the login node's


@dataclass(frozen=True)
class Assignment:
    sections: Mapping[str, Any]  # of the study
    folder: Path
    execution: ExecutionOptions
    place: Workplace
    identity: str | None = None  # of a model that is called
    reader: str | None = None
    hashed: Sequence[HashedFile] = ()

    def require_unchanged(self) -> None:
        """A run's key is that of the files as the driver saw them, perhaps days ago."""
        for file in self.hashed:
            if file.has_changed():
                raise RunError(
                    f"{file.path} has changed since the study began, or is not on this node. "
                    "Run the study again."
                )


def assign(
    adapter: RunAdapter, definition: Mapping[str, Any] | None, execution: ExecutionOptions, place: Workplace
) -> Assignment:
    if definition is None or any(map(callable, definition["model"].values())):
        raise InputError(
            "a function in this process cannot be sent to other nodes. Put it in a file, and name it as in "
            "`function: model.py:evaluate`.",
            at=("model", "function"),
        )
    return Assignment(
        {name: section for name, section in definition.items() if name not in _NOT_NEEDED},
        adapter.folder,
        execution,
        place,
        adapter.identity if isinstance(adapter, PointAdapter) else None,
        adapter.reader_identity,
        [
            f
            for f in adapter.hashed
            if f.path.is_relative_to(adapter.folder) or not str(f.path).startswith(_SYSTEM)
        ],
    )


def ranks_of(adapter: Adapter[Any]) -> int:
    """The most that a step of the model has."""
    if not isinstance(adapter, LaunchAdapter):
        return 1
    variables = adapter.variables
    point = dict(zip(variables.names, variables.nominal(variables.start).tolist(), strict=True))
    return max((step.ranks for step in adapter.prepare(variables.constants | point).steps), default=1)
