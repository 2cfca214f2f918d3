from pathlib import Path
from typing import Annotated

import typer


def command(
    folder: Annotated[
        Path, typer.Argument(metavar="DIR", help="The output folder of a run, or its study file.")
    ],
) -> None:
    """Make report.html and the plots again. Nothing is launched."""
    from harness.results.report.page import write_report
    from harness.results.result_file import FILE_NAME
    from harness.study.study import default_out

    is_study = folder.suffix in (".yaml", ".yml") or (folder / "study.yaml").is_file()
    if folder.name == FILE_NAME:
        folder = folder.parent
    elif is_study and not (folder / FILE_NAME).exists():
        folder = default_out(folder)
    print(f"Report: {write_report(folder, afresh=True)}")
