from pathlib import Path
from typing import Annotated

import typer

from harness.cli.arguments import Out

StudyOrOut = Annotated[
    Path | None,
    typer.Argument(metavar="STUDY", help="The study file, or its output folder.", show_default=False),
]

_ADVICE = {
    "killed": "Run the same command again to resume.",
    "interrupted": "Run the same command again to resume.",
    "stopped": "It stopped on an error. Finished evaluations are kept.",
}
_FAILURES_SHOWN = 5


def command(
    study: StudyOrOut = None,
    out: Out = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
) -> None:
    """Show how far a study has come, and what has failed."""
    import json
    from collections import Counter
    from datetime import datetime

    from harness.cache.inventory import entries
    from harness.cli.stored import find_stored
    from harness.evaluation.status import read_status
    from harness.events import Counts
    from harness.results.summary import describe_counts

    stored = find_stored(study, out)
    status = read_status(stored.out) or {"state": "not started"}
    states: Counter[str] = Counter()
    failures = []
    for entry in entries(stored.cache):
        states[entry.state] += 1
        if entry.state == "failed":
            failures.append(entry)
    if as_json:
        print(json.dumps({"format": 1} | status | {"records": states}, indent=1))
        return
    print(f"{stored.out}: {status['state']}. {_ADVICE.get(status['state'], '')}".rstrip())
    if "evaluations" in status:
        when = datetime.fromtimestamp(status["updated"]).strftime("%Y-%m-%d %H:%M:%S")
        print(f"Process {status['pid']} on {status['host']}, last heard from at {when}")
        print(f"Evaluations: {describe_counts(Counts(**status['evaluations']))}")
    kinds = ", ".join(f"{count:,} {state}" for state, count in states.most_common())
    print(f"Cache: {kinds or 'no records'} in {stored.cache.folder}")
    for entry in sorted(failures, key=lambda entry: entry.finished)[-_FAILURES_SHOWN:]:
        print(f"  failed: {entry.reason}" + (f" ({entry.folder})" if entry.folder else ""))
