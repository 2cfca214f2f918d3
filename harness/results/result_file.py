"""`result.json`."""

import json
from collections.abc import Mapping
from dataclasses import asdict
from math import inf, nan
from os import PathLike
from pathlib import Path
from typing import Any

from harness.errors import InputError
from harness.events import Counts, SlotUse
from harness.problem.estimate import ConstraintValue, Estimate, design_points_in
from harness.results.result import Result
from harness.storage import plain, read_versioned, write_whole

FORMAT = 1
FILE_NAME = "result.json"

# JSON has no infinity. Such a value is null, and this key says which it was.
_INFINITE = "infinite"


def write_result(result: Result, out: Path) -> None:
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
        "provenance": result.provenance,
    }
    write_whole(out / FILE_NAME, (json.dumps(plain(content), indent=1, allow_nan=False) + "\n").encode())


def load_result(out: str | PathLike[str]) -> Result:
    """The result that a run left in its output folder. Raises InputError."""
    path = Path(out) / FILE_NAME if Path(out).is_dir() else Path(out)
    if not path.exists():
        raise InputError(
            "there is no result. Give the output folder of a run that has ended.", place=str(path)
        )
    return read_versioned(path, FORMAT, _result)


def _statistic(estimate: Estimate) -> dict[str, Any]:
    optional = {key: getattr(estimate, key) for key in ("interval", "notes", "warnings", "details")}
    given = {key: value for key, value in optional.items() if value} | _infinite(estimate.value)
    return {"name": estimate.name, "value": estimate.value, "converged": estimate.converged, **given}


def _infinite(value: float) -> dict[str, int]:
    return {_INFINITE: 1 if value > 0 else -1} if abs(value) == inf else {}


def _result(content: Mapping[str, Any]) -> Result:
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
