"""The output folder as a whole."""

from contextlib import suppress
from pathlib import Path

from harness.errors import InputError
from harness.results import result_file

REPORT_NAME = "report.html"
PLOTS_FOLDER = "plots"

_PREVIOUS = "previous"


def set_aside_result(out: Path) -> None:
    """Make the folder ready, so that a run that stops leaves no older answer to be taken for its own."""
    try:
        out.mkdir(parents=True, exist_ok=True)
        for name in (result_file.FILE_NAME, REPORT_NAME):
            with suppress(FileNotFoundError):
                (out / name).replace((out / name).with_stem(f"{Path(name).stem}.{_PREVIOUS}"))
    except OSError as error:
        raise InputError(
            f"cannot be written ({error.strerror}). Choose another --out.", place=str(out)
        ) from None
