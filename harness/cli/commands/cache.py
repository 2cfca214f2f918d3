from pathlib import Path
from typing import Annotated

import typer

from harness.cli.arguments import Out
from harness.cli.commands.status import StudyOrOut
from harness.errors import InputError, RunError

command = typer.Typer(
    help="List, export, verify or prune a study's cached runs.", no_args_is_help=True, rich_markup_mode=None
)


@command.command("list")
def list_records(
    study: StudyOrOut = None,
    out: Out = None,
    failed: Annotated[bool, typer.Option("--failed", help="Only the failures.")] = False,
) -> None:
    """Show one line for each run, oldest first."""
    from harness.cli.stored import find_stored
    from harness.execution.cache.inventory import entries

    stored = find_stored(study, out)
    rows = [row for row in entries(stored.cache, stored.reread) if row.state == "failed" or not failed]
    for row in sorted(rows, key=lambda row: row.finished):
        point, responses = (
            " ".join(
                f"{name}={x:.6g}" if isinstance(x, float) else f"{name}={x!r}" for name, x in part.items()
            )
            for part in (row.values, row.responses)
        )
        reason = " ".join(row.reason.split()) + (f" ({row.folder})" if row.folder else "")
        print(f"{row.key[:12]}  {row.state:7} {row.seconds:8.3f} s  {point}  ->  {responses or reason}")
    print(f"{len(rows):,} records in {stored.cache.folder}")


@command.command()
def export(
    study: StudyOrOut = None,
    out: Out = None,
    to: Annotated[
        Path | None, typer.Option("--to", metavar="FILE", help="Write here instead of to standard output.")
    ] = None,
    everything: Annotated[
        bool, typer.Option("--all", help="Also the runs of earlier versions of the model.")
    ] = False,
) -> None:
    """Write the variables and responses of each run as CSV."""
    import sys

    from harness.cli.stored import find_stored
    from harness.execution.cache.inventory import as_csv, entries
    from harness.execution.cache.store import writing_to

    stored = find_stored(study, out)
    found = sorted(entries(stored.cache, stored.reread), key=lambda row: row.finished)
    rows = [row for row in found if everything or row.state in ("ok", "failed")]
    if len(rows) < len(found):
        print(
            f"{len(found) - len(rows):,} stale or damaged records are left out. See --all.", file=sys.stderr
        )
    if to is None:
        sys.stdout.write(as_csv(rows))
        return
    with writing_to(to):
        to.write_text(as_csv(rows), encoding="utf-8", errors="backslashreplace", newline="")


@command.command()
def verify(study: StudyOrOut = None, out: Out = None) -> None:
    """Check every record against its checksums. The exit status is 1 if one is damaged."""
    from harness.cli.stored import find_stored
    from harness.execution.cache.inventory import entries

    cache = find_stored(study, out).cache
    total = damaged = 0
    for row in entries(cache, whole=True):
        total += 1
        damaged += row.state == "damaged"
        if row.state in ("damaged", "foreign"):
            print(f"{cache.path(row.key)}: {row.state}: {row.reason}")
    if damaged:
        raise RunError(f"{damaged:,} of {total:,} records are damaged. `harness cache prune` removes them.")
    print(f"{total:,} records in {cache.folder}, none damaged.")


@command.command()
def prune(
    study: StudyOrOut = None,
    out: Out = None,
    failed: Annotated[bool, typer.Option("--failed", help="Also the recorded failures.")] = False,
    stale: Annotated[
        bool, typer.Option("--stale", help="Also the runs of earlier versions of the model.")
    ] = False,
    folders: Annotated[bool, typer.Option("--folders", help="Also all run folders.")] = False,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Only say what would be removed.")] = False,
) -> None:
    """Remove damaged records and abandoned temporary files, and more on request."""
    from harness.cli.stored import find_stored
    from harness.evaluation.opening import RUNS_FOLDER
    from harness.execution.cache.inventory import abandoned_files, entries
    from harness.execution.cache.store import writing_to
    from harness.execution.folders import remove, run_folders
    from harness.execution.status import read_status

    stored = find_stored(study, out)
    if stale and stored.reread is None:
        raise InputError("--stale compares the records with a model. Give the study file of a cached one.")
    if stale and stored.shared:
        raise InputError(
            "--stale would remove the runs of other studies, since this one names a shared cache."
        )
    if folders and (read_status(stored.out) or {}).get("state") == "running":
        raise InputError("the study is running in those folders. Wait for it, or leave out --folders.")
    # Failures as they were recorded, and not as a slip in today's readers would make them.
    unwanted = ("damaged", "failed") if failed else ("damaged",)
    keys = {row.key for row in entries(stored.cache, whole=True) if row.state in unwanted}
    if stale:
        keys |= {row.key for row in entries(stored.cache, stored.reread) if row.state == "stale"}
    files = abandoned_files(stored.cache)
    runs = run_folders(stored.out / RUNS_FOLDER) if folders else []
    if not dry_run:
        with writing_to(stored.cache.folder):
            for path in (*files, *(Path(stored.cache.path(key)) for key in keys)):
                path.unlink(missing_ok=True)
        for folder in runs:
            remove(folder)
    verb = "Would remove" if dry_run else "Removed"
    print(f"{verb} {len(keys):,} records, {len(files):,} temporary files and {len(runs):,} run folders.")
