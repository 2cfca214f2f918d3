"""The folder of one run: filling it, choosing what the cache keeps of it, and removing it."""

import os
import shutil
import stat
from collections.abc import Iterator
from pathlib import Path

from harness.meshes import companion_files
from harness.problem.launch import Launch

NAMED_LIMIT = 100_000_000  # bytes of one file that responses are read from
OTHERS_LIMIT = 1_000_000  # bytes of all other outputs together
_MOST_OTHERS = 100


def new_folder(runs: Path, key: str) -> Path:
    """Return a new name for a run folder, where no orphan of an earlier attempt can be writing."""
    return runs / f"{key[:12]}-{os.urandom(4).hex()}"


def run_folders(runs: Path) -> list[Path]:
    """Return the folders in `runs` that `new_folder` has named."""
    return [path for path in runs.glob(f"{'[0-9a-f]' * 12}-{'[0-9a-f]' * 8}") if not path.is_symlink()]


def fill(folder: Path, launch: Launch) -> None:
    folder.mkdir(parents=True)
    for name in (*launch.statics, *launch.inputs):
        if "/" in name:
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
    for name, static in launch.statics.items():
        source = Path(static.source)
        if static.link:
            (folder / name).symlink_to(source)
        elif source.is_dir():
            shutil.copytree(source, folder / name, dirs_exist_ok=True)
        else:
            shutil.copy(source, folder / name)
    for name, data in launch.inputs.items():
        with open(f"{folder}/{name}", "wb", buffering=8192) as file:  # noqa: PTH123 (each launch's hot path)
            file.write(data)
        if data.startswith(b"#!"):  # a rendered script
            (folder / name).chmod(0o755)


def choose_kept(folder: Path, launch: Launch) -> tuple[dict[str, str], tuple[str, ...]]:
    """Return the paths of the files to keep, by name, and the names of all else in the folder."""
    kept: dict[str, str] = {}
    for name in launch.keep:
        path = f"{folder}/{name}"
        if (size := _size(path)) is not None and size <= NAMED_LIMIT:
            kept[name] = path
            kept |= _companions(folder, name)
    others, dropped = [], []
    for name, path in _entries(str(folder), "", launch):
        if name not in kept:
            size = None if name in launch.inputs or name in launch.statics else _size(path)
            if size is None:
                dropped.append(name)
            else:
                others.append((size, name, path))
    total = 0
    for count, (size, name, path) in enumerate(sorted(others)):
        total += size
        if total <= OTHERS_LIMIT and count < _MOST_OTHERS:
            kept[name] = path
        else:
            dropped.append(name)
    if len(dropped) > _MOST_OTHERS:
        return kept, ("",)  # stands for the whole folder
    return kept, tuple(dropped)


def companion_names(folder: Path, name: str) -> list[str]:
    """List the other files of a run folder that hold an output's data, such as the .h5 of an .xdmf."""
    folder = folder.absolute()
    paths = sorted(path for path in companion_files(folder / name) if path.is_relative_to(folder))
    return [path.relative_to(folder).as_posix() for path in paths]


def _companions(folder: Path, name: str) -> dict[str, str]:
    sizes = {other: _size(f"{folder}/{other}") for other in companion_names(folder, name)}
    fits = sum(size or 0 for size in sizes.values()) <= NAMED_LIMIT
    return {other: f"{folder}/{other}" for other, size in sizes.items() if fits and size is not None}


def restore_inputs(folder: Path, launch: Launch) -> None:
    """Put the inputs beside a record's unpacked outputs, for a reader that needs the deck too."""
    for name in (*launch.inputs, *launch.statics):
        if not (path := folder / name).exists():
            path.parent.mkdir(parents=True, exist_ok=True)
            if name in launch.inputs:
                path.write_bytes(launch.inputs[name])
            else:
                path.symlink_to(launch.statics[name].source)


def was_dropped(name: str, dropped: tuple[str, ...]) -> bool:
    return any(not gone or f"{name}/".startswith(f"{gone}/") for gone in dropped)


def remove(folder: Path) -> None:
    try:  # most run folders are flat, and this takes half the time of rmtree
        for entry in list(os.scandir(folder)):
            os.unlink(entry.path)  # noqa: PTH108
        folder.rmdir()
    except OSError:
        shutil.rmtree(folder, ignore_errors=True)


def remove_all_but(folder: Path, kept: set[Path]) -> None:
    """Remove what an attempt has left in a run folder, where `kept` is what `rglob` gave before it."""
    for path in set(folder.rglob("*")) - kept:
        if path.is_dir() and not path.is_symlink():
            shutil.rmtree(path)
        else:
            path.unlink(missing_ok=True)  # it may have gone with its folder


def _entries(path: str, prefix: str, launch: Launch) -> Iterator[tuple[str, str]]:
    with os.scandir(path) as entries:
        for entry in entries:
            name = prefix + entry.name
            if entry.is_dir(follow_symlinks=False) and name not in launch.statics:
                yield from _entries(entry.path, f"{name}/", launch)
            else:
                yield name, entry.path


def _size(path: str) -> int | None:
    """Return the size of a regular file, or else None."""
    try:
        status = os.stat(path)  # noqa: PTH116
    except OSError:
        return None
    return status.st_size if stat.S_ISREG(status.st_mode) else None
