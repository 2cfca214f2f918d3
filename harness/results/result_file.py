"""Writing and reading `result.json`."""

import json
from collections.abc import Mapping
from dataclasses import asdict
from math import inf, nan
from os import PathLike
from pathlib import Path
from typing import Any

from harness.errors import InputError
from harness.events import Counts, SlotUse
from harness.problem.estimate import ConstraintValue, Estimate, FieldEstimate, design_points_in
from harness.results.result import Result
from harness.storage import plain, read_versioned, write_whole

FORMAT = 1
FILE_NAME = "result.json"

# JSON has no infinity. Such a value is null, and this key says which it was.
_INFINITE = "infinite"
_OPTIONAL = ("evaluations_for", "inputs", "units", "descriptions")


def write_result(result: Result, out: Path) -> None:
    """Write `result.json` in a folder, atomically."""
    content = {
        "format": FORMAT,
        "name": result.name,
        "method": result.method,
        "converged": result.converged,
        "statistics": [_statistic(estimate) for estimate in result.statistics],
    }
    if result.design is not None:
        constraints = [asdict(each) | _infinite(each.value) for each in result.constraints]
        content |= {"design": result.design, "objective": result.objective, "constraints": constraints}
    content |= {
        "error_estimates": result.error_estimates,
        "evaluations": asdict(result.evaluations),
        **({"execution": asdict(result.execution)} if result.execution else {}),
        "warnings": result.warnings,
        "notes": result.notes,
        "details": result.details,
        **({"field_statistics": [*map(_field, result.field_statistics)]} if result.field_statistics else {}),
        **{key: getattr(result, key) for key in _OPTIONAL if getattr(result, key)},
        "provenance": result.provenance,
    }
    write_whole(out / FILE_NAME, (json.dumps(plain(content), indent=1, allow_nan=False) + "\n").encode())


def load_result(out: str | PathLike[str]) -> Result:
    """Return the result that a run left in its output folder. Raises InputError."""
    path = Path(out) / FILE_NAME if Path(out).is_dir() else Path(out)
    if not path.exists():
        raise InputError(
            "there is no result. Give the output folder of a run that has ended.", place=str(path)
        )
    return read_versioned(path, FORMAT, lambda content: _result(content, path.parent))


def _statistic(estimate: Estimate) -> dict[str, Any]:
    optional = {key: getattr(estimate, key) for key in ("interval", "notes", "warnings", "details")}
    given = {key: value for key, value in optional.items() if value} | _infinite(estimate.value)
    return {"name": estimate.name, "value": estimate.value, "converged": estimate.converged, **given}


def _field(estimate: FieldEstimate) -> dict[str, Any]:
    """Return the entry of a field statistic. Its elements are in results.h5."""
    entry = {
        key: getattr(estimate, key) for key in ("name", "converged", "file", "peak_at", "notes", "warnings")
    }
    if (peak := estimate.peak) is not None:
        entry |= {"peak": estimate.values[peak], "peak_error": estimate.errors[peak]}
    return entry


def _field_estimate(entry: Mapping[str, Any], out: Path) -> FieldEstimate:
    from harness.results.evaluations_file import read_field_statistic  # h5py is slow to load

    notes, warnings = tuple(entry["notes"]), tuple(entry["warnings"])
    values, errors = read_field_statistic(out, entry["name"])
    return FieldEstimate(
        entry["name"], values, errors, entry["converged"], notes, warnings, entry["file"], entry["peak_at"]
    )


def _infinite(value: float) -> dict[str, int]:
    return {_INFINITE: 1 if value > 0 else -1} if abs(value) == inf else {}


def _result(content: Mapping[str, Any], out: Path) -> Result:
    return Result(
        name=content["name"],
        method=content["method"],
        converged=content["converged"],
        statistics=tuple(map(_estimate, content["statistics"])),
        design=content.get("design"),
        objective=content.get("objective"),
        constraints=tuple(
            ConstraintValue(each["name"], _value(each), each["satisfied"], each["active"])
            for each in content.get("constraints", ())
        ),
        error_estimates={name: x for name, x in content["error_estimates"].items() if x is not None},
        evaluations=Counts(**content["evaluations"]),
        warnings=tuple(content["warnings"]),
        notes=tuple(content["notes"]),
        details=content["details"],
        provenance=content["provenance"],
        execution=SlotUse(**content["execution"]) if "execution" in content else None,
        field_statistics=tuple(_field_estimate(entry, out) for entry in content.get("field_statistics", ())),
        **{key: content.get(key, {}) for key in _OPTIONAL},
    )


def _estimate(entry: Mapping[str, Any]) -> Estimate:
    interval = None
    if "interval" in entry:
        lower, upper = entry["interval"]
        interval = (-inf if lower is None else lower, inf if upper is None else upper)
    return Estimate(
        entry["name"],
        _value(entry),
        entry["converged"],
        interval,
        notes=tuple(entry.get("notes", ())),
        warnings=tuple(entry.get("warnings", ())),
        details=entry.get("details", {}),
        design_points=design_points_in(entry.get("details", {})),
    )


def _value(entry: Mapping[str, Any]) -> float:
    return float(inf * entry.get(_INFINITE, nan) if entry["value"] is None else entry["value"])
