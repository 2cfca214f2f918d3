"""What a process on another node needs in order to perform a study's runs as the driver would."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from harness.errors import InputError, RunError
from harness.execution.lookup import RunAdapter
from harness.execution.model_source import ModelSource, source_of
from harness.execution.options import ExecutionOptions
from harness.execution.running import Workplace
from harness.problem.adapter import Adapter, LaunchAdapter
from harness.problem.digests import HashedFile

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

    @property
    def source(self) -> ModelSource:
        return ModelSource(self.sections, self.folder, self.identity)

    def require_unchanged(self) -> None:
        """Raise RunError if a file of the model is no longer as it was when the keys were computed."""
        for file in self.hashed:
            if file.has_changed():
                raise RunError(
                    f"{file.path} has changed since the study began, or is not on this node. "
                    "Run the study again."
                )


def assign(
    adapter: RunAdapter, definition: Mapping[str, Any] | None, execution: ExecutionOptions, place: Workplace
) -> Assignment:
    if (source := source_of(adapter, definition)) is None:
        raise InputError(
            "a function in this process cannot be sent to other nodes. Put it in a file, and name it as in "
            "`function: model.py:evaluate`.",
            at=("model", "function"),
        )
    return Assignment(
        source.sections,
        source.folder,
        execution,
        place,
        source.identity,
        adapter.reader_identity,
        [
            f
            for f in adapter.hashed
            if f.path.is_relative_to(adapter.folder) or not str(f.path).startswith(_SYSTEM)
        ],
    )


def ranks_of(adapter: Adapter[Any]) -> int:
    """Return the most MPI ranks that a step of the model has."""
    if not isinstance(adapter, LaunchAdapter):
        return 1
    variables = adapter.variables
    point = dict(zip(variables.names, variables.nominal(variables.start).tolist(), strict=True))
    return max((step.ranks for step in adapter.prepare(variables.constants | point).steps), default=1)
