from pathlib import Path
from typing import Annotated, Any

import typer

from harness.cli.arguments import Out
from harness.errors import InputError

StudyOrOut = Annotated[
    Path | None,
    typer.Argument(metavar="STUDY", help="The study file, or its output folder.", show_default=False),
]

_ADVICE = {
    "killed": "Run the same command again to resume.",
    "interrupted": "Run the same command again to resume.",
    "stopped": "It stopped on an error. Finished evaluations are kept.",
}
_JOBS_SHOWN = 10


def command(
    study: StudyOrOut = None,
    out: Out = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
) -> None:
    """Show what a study has queued, running, done and failed, and why its jobs wait."""
    import json

    from harness.cli.status import study_status

    folder = find_out(study, out)
    status = study_status(folder)
    print(json.dumps(status, indent=1) if as_json else "\n".join(_describe(folder, status)))


def find_out(target: Path | None, out: Path | None) -> Path:
    """Return the output folder, without reading the study: an edited one can still be followed."""
    from harness.study.study import default_out

    if target is None and out is None:
        raise InputError("give a study file, or the output folder of one that has been run.")
    if not (given := target or out or Path()).exists():
        raise InputError("there is no such file or folder. Check the path.", place=str(given))
    is_study = given.is_file() or (given / "study.yaml").is_file()
    return out or (default_out(given) if is_study and not (given / "status.json").exists() else given)


def _describe(folder: Path, status: dict[str, Any]) -> list[str]:
    from datetime import datetime

    from harness.events import Counts
    from harness.results.result import describe_counts

    lines = [f"{folder}: {status['state']}. {_ADVICE.get(status['state'], '')}".rstrip()]
    lines.append(", ".join(f"{status[key]:,} {key}" for key in ("queued", "running", "done", "failed")))
    if "evaluations" in status:
        when = datetime.fromtimestamp(status["updated"]).strftime("%Y-%m-%d %H:%M:%S")
        lines.append(f"Process {status['pid']} on {status['host']}, last heard from at {when}")
        lines.append(f"Its evaluations: {describe_counts(Counts(**status['evaluations']))}")
    for job in status["jobs"][:_JOBS_SHOWN]:
        reason = f" ({job['reason']})" if job["reason"] else ""
        lines.append(f"Job {job['id'] or job['name']}: {job['state']}{reason}")
        if job["whole_study"] and job["state"] != "queued":
            lines.append(f"Log: {job['log']}")
    if (more := len(status["jobs"]) - _JOBS_SHOWN) > 0:
        lines.append(f"and {more:,} more job(s), which --json lists")
    if "scheduler_error" in status:
        lines.append(f"The state of the jobs is not known: {status['scheduler_error']}")
    kinds = ", ".join(f"{count:,} {state}" for state, count in status["records"].items())
    lines.append(f"Cache: {kinds or 'no records'} in {status['cache']}")
    for failure in status["failures"]:
        lines.append(
            f"  failed: {failure['reason']}" + (f" ({failure['folder']})" if failure["folder"] else "")
        )
    return lines
