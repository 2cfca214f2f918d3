"""Noticing the data files that a Python model reads, since an edit of one would leave the cache stale."""

import os
import sys
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

_watchers: list[dict[str, bool]] = []  # each by path: it was opened for writing


def _audit(event: str, arguments: tuple[Any, ...]) -> None:
    if _watchers and event == "open" and isinstance(arguments[0], str | os.PathLike):
        opened, path = _watchers[-1], str(arguments[0])
        opened[path] = opened.get(path, False) or bool(arguments[2] & (os.O_WRONLY | os.O_RDWR))


@cache
def _install() -> None:
    sys.addaudithook(_audit)


class UndeclaredReads:
    """Of the files in the study's folder that were there before the study began."""

    def __init__(self, folder: Path, declared: Sequence[Path]) -> None:
        self._folder = Path(os.path.normpath(folder))
        self._declared = [Path(os.path.normpath(path)) for path in declared]
        self._began = time.time()
        self._seen: set[str] = set()
        self.warnings: list[str] = []

    @contextmanager
    def watching(self) -> Iterator[None]:
        _install()
        _watchers.append({})
        try:
            yield
        finally:
            opened = _watchers.pop()
        for name in sorted(opened.keys() - self._seen):
            path = Path(os.path.normpath(self._folder / name))
            if not opened[name] and self._is_undeclared_data(path):
                self._seen.add(name)
                self.warnings.append(
                    f"The model reads {path.relative_to(self._folder)}. List it under `depends_on`, "
                    "or an edit of it will not reach the cached results."
                )

    def _is_undeclared_data(self, path: Path) -> bool:
        if path.suffix in (".py", ".pyc") or "site-packages" in path.parts:
            return False
        if not path.is_relative_to(self._folder) or any(map(path.is_relative_to, self._declared)):
            return False
        with suppress(OSError):
            return path.is_file() and path.stat().st_mtime < self._began
        return False
