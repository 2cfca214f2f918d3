from collections.abc import Sequence
from pathlib import Path
from typing import Annotated

import typer

from harness.cli.arguments import parse_settings
from harness.errors import InputError, RunError


def command(
    decks: Annotated[
        list[Path],
        typer.Argument(metavar="DECK...", help="Input files, with placeholders such as {{ load }}."),
    ],
    command: Annotated[str, typer.Option("--command", metavar="TEXT", help="The command, as you type it.")],
    settings: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="NAME=VALUE", help="A placeholder's value. Repeatable."),
    ] = None,
    trial: Annotated[
        bool, typer.Option("--try", help="Run the command once, and suggest responses from its outputs.")
    ] = False,
    delimiters: Annotated[
        tuple[str, str], typer.Option(metavar="OPEN CLOSE", help="What marks a placeholder.")
    ] = ("{{", "}}"),
    to: Annotated[Path, typer.Option("--to", metavar="FILE", help="The study to write.")] = Path(
        "study.yaml"
    ),
) -> None:
    """Draft a study from your own deck and its placeholders."""
    import shlex

    from harness.cli.drafting.draft import draft_study
    from harness.cli.drafting.trial import with_trial
    from harness.study.study import default_out

    if to.exists():
        raise InputError("this exists already. Name a new file with --to.", place=str(to))
    if not to.parent.is_dir():
        raise InputError("there is no such folder. Make it, or choose another --to.", place=str(to.parent))
    draft = draft_study(decks, command, parse_settings(settings), delimiters, to.parent)
    failure: RunError | InputError | None = None
    try:
        draft = with_trial(draft, default_out(to)) if trial else draft
    except (RunError, InputError) as error:
        if draft.blanks:
            raise
        failure = error
    try:
        to.write_text(draft.text(), encoding="utf-8")
    except OSError as error:
        raise InputError(
            f"cannot be written ({error.strerror}). Choose another --to.", place=str(to)
        ) from None
    print(f"wrote {to}, with the variables {', '.join(draft.variables)}")
    if entries := draft.side_files.entries():
        print(f"  each run gets a copy of {_some(entries)}")
    for name, response in draft.responses.items():
        print(f"  found {name}" + ("" if response.value is None else f" = {response.value:.8g}"))
    if draft.unread:
        print(f"  found no response in {_some(draft.unread)}")
    if failure:
        raise RunError(
            f"the trial failed: {failure}\nThe draft is kept. Mend it, listing under `files` what the "
            f"program lacks, and try it with: harness check {shlex.quote(str(to))}"
        )
    steps = [
        *([f"give a value to {', '.join(draft.blanks)}"] if draft.blanks else []),
        "give the uncertain variables a distribution",
        *([] if draft.responses else ["say where the responses are"]),
        "choose the statistics",
    ]
    print(f"Edit it: {'; '.join(steps)}.\nThen try it with: harness check {shlex.quote(str(to))}")


def _some(names: Sequence[str]) -> str:
    return ", ".join(names[:8]) + ", ..." * (len(names) > 8)
