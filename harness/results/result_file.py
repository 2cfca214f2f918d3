"""`result.json`."""

import json
import os
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import asdict
from math import isfinite
from pathlib import Path
from typing import Any

from harness.analysis.outcome import Estimate
from harness.errors import InputError, RunError
from harness.results.result import Result

FORMAT = 1
FILE_NAME = "result.json"


def plain(value: Any) -> Any:
    """Strict JSON data: lists for arrays, and null for what is not finite."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return None if isinstance(value, float) and not isfinite(value) else value


def set_aside_result(out: Path) -> None:
    """Make the folder ready, so that a run that stops leaves no older result to be taken for its own."""
    try:
        out.mkdir(parents=True, exist_ok=True)
        with suppress(FileNotFoundError):
            (out / FILE_NAME).replace(out / "result.previous.json")
    except OSError as error:
        raise InputError(
            f"cannot be written ({error.strerror}). Choose another --out.", place=str(out)
        ) from None


def write_result(result: Result, out: Path) -> None:
    content = {
        "format": FORMAT,
        "name": result.name,
        "method": result.method,
        "converged": result.converged,
        "statistics": [_statistic(estimate) for estimate in result.statistics],
    }
    if result.design is not None:
        constraints = [asdict(constraint) for constraint in result.constraints]
        content |= {"design": result.design, "objective": result.objective, "constraints": constraints}
    content |= {
        "error_estimates": result.error_estimates,
        "evaluations": asdict(result.evaluations),
        "warnings": result.warnings,
        "notes": result.notes,
        "details": result.details,
    }
    write_whole(out / FILE_NAME, (json.dumps(plain(content), indent=1, allow_nan=False) + "\n").encode())


def write_whole(path: Path, content: bytes) -> None:
    """A reader finds the old file or the new one, never a part."""
    draft = path.with_name(f".{path.name}.{os.getpid()}")
    try:
        draft.write_bytes(content)
        draft.replace(path)
    except OSError as error:
        draft.unlink(missing_ok=True)
        raise RunError(
            f"{path} cannot be written ({error.strerror}). Mend that; the runs are cached."
        ) from None


def _statistic(estimate: Estimate) -> dict[str, Any]:
    optional = {"interval": estimate.interval, "notes": estimate.notes, "details": estimate.details}
    given = {key: value for key, value in optional.items() if value}
    return {"name": estimate.name, "value": estimate.value, "converged": estimate.converged, **given}
