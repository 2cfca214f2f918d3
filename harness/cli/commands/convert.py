from pathlib import Path
from typing import Annotated

import typer

from harness.errors import InputError


def command(
    dakota_input: Annotated[Path, typer.Argument(metavar="INPUT", help="Dakota's input file.")],
    to: Annotated[
        Path, typer.Option("--to", metavar="NAME", help="The study to write, beside the input.")
    ] = Path("study.yaml"),
) -> None:
    """Write a study that does what a Dakota input does, with the same driver."""
    import shlex

    from harness.cli.converting.conversion import convert_input
    from harness.storage import write_whole
    from harness.study import load_study

    folder = dakota_input.parent
    if to.parent != Path() and to.parent.resolve() != folder.resolve():
        raise InputError(
            "the study must lie beside the input, where its driver is. Give a name.", place=str(to)
        )
    converted, study = convert_input(dakota_input), folder / to.name
    if study.exists():
        raise InputError("this exists already. Name a new file with --to.", place=str(study))
    for path, content in ((folder / name, text.encode()) for name, text in converted.tables.items()):
        if path.exists() and path.read_bytes() != content:
            raise InputError("the study needs this name for a table. Move the file away.", place=str(path))
    for name, text in {**converted.tables, to.name: converted.text()}.items():
        write_whole(folder / name, text.encode())
        print(f"wrote {folder / name}")
    for line, note in converted.notes:
        print(f"{dakota_input}:{line}: {note}")
    try:
        load_study(study).method()
    except InputError as error:
        print(f"warning: it cannot run here yet. {error}")
    else:
        print(f"Try the driver with: harness check {shlex.quote(str(study))}")
