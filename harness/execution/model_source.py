"""What another interpreter, on this machine or on a node, needs in order to build a study's model."""

import sys
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from harness.execution.lookup import RunAdapter
from harness.problem.adapter import PointAdapter

WORKER = (sys.executable, "-P", "-m", "harness.cli.worker")
_NOT_NEEDED = ("analysis", "execution", "prior_runs")


@dataclass(frozen=True)
class ModelSource:
    sections: Mapping[str, Any]  # of the study
    folder: Path
    identity: str | None  # of a model that is called, to tell that it has been edited since


def source_of(adapter: RunAdapter, definition: Mapping[str, Any] | None) -> ModelSource | None:
    """Return the source from a study's data, or None for a model that exists only in this process."""
    if definition is None or any(map(callable, (definition.get("model") or {}).values())):
        return None
    sections = {name: section for name, section in definition.items() if name not in _NOT_NEEDED}
    return ModelSource(
        sections, adapter.folder, adapter.identity if isinstance(adapter, PointAdapter) else None
    )
