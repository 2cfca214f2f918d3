"""Arguments that several commands share."""

from pathlib import Path
from typing import Annotated, Any

import typer

from harness.errors import InputError

StudyFile = Annotated[Path, typer.Argument(metavar="STUDY", help="The study file.", show_default=False)]
Out = Annotated[
    Path | None,
    typer.Option(
        "--out",
        metavar="DIR",
        help="The folder of results and cache; study.out beside study.yaml by default.",
    ),
]
Jobs = Annotated[int | None, typer.Option("--jobs", "-j", min=1, metavar="N", help="Evaluations at once.")]
Site = Annotated[
    str | None, typer.Option("--site", metavar="NAME", help="A site profile, by name or path, to run under.")
]
Settings = Annotated[
    list[str] | None,
    typer.Option(
        "--set", metavar="NAME=VALUE", help="Set a variable, or a key such as analysis.method. Repeatable."
    ),
]


def parse_settings(settings: list[str] | None) -> dict[str, Any]:
    """Return the values of the `--set NAME=VALUE` arguments, by name."""
    from harness.study.document import typed_value

    values = {}
    for setting in settings or []:
        name, _, value = (part.strip() for part in setting.partition("="))
        if not name or not value:
            raise InputError(f"--set {setting}: write it as NAME=VALUE, with no spaces.")
        values[name] = typed_value(value, f"--set {name}")
    return values
