"""The example studies that ship with the package."""

from pathlib import Path
from shutil import copy

from harness.errors import InputError, suggest

_TEMPLATE_LIST = "templates.txt"


def _package_folder(name: str) -> Path:
    from importlib.resources import files

    return Path(str(files(f"harness.{name}")))


def example_summaries() -> dict[str, str]:
    """Return the comment that opens each example's study, by the example's name."""
    studies = sorted(_package_folder("studies").glob("*/study.yaml"))
    return {s.parent.name: s.read_text(encoding="utf-8").partition("\n")[0].lstrip("# ") for s in studies}


def write_example(name: str, folder: Path) -> list[Path]:
    """Copy an example with its templates. A file that the user has changed is never overwritten."""
    if name not in (names := example_summaries()):
        raise InputError(f"there is no example '{name}'. {suggest(name, names)}")
    home = _package_folder("studies") / name
    sources = {path.name: path for path in sorted(home.iterdir()) if path.is_file()}
    if listing := sources.pop(_TEMPLATE_LIST, None):
        shared = [_package_folder("templates") / line for line in listing.read_text(encoding="utf-8").split()]
        sources |= {path.name: path for path in shared}
    copies = {folder / file_name: source for file_name, source in sources.items()}
    try:
        for target, source in copies.items():
            if target.exists() and target.read_bytes() != source.read_bytes():
                raise InputError("this file exists and differs. Choose another folder.", place=str(target))
        folder.mkdir(parents=True, exist_ok=True)
        for target, source in copies.items():
            copy(source, target)
    except OSError as error:
        raise InputError(
            f"cannot be written ({error.strerror}). Choose another folder.", place=str(folder)
        ) from None
    return list(copies)
