"""The files that a run starts with, and those that it uses where they are."""

import glob
import os
from collections.abc import Iterator, Mapping
from pathlib import Path, PurePosixPath

from harness.errors import InputError, Key, suggest, within
from harness.problem.digests import digest_path
from harness.problem.launch import Static

from ..templating.templates import Template, Templates
from .options import FileOptions

TEMPLATE_SUFFIXES = (".j2", ".jinja", ".jinja2", ".template", ".tmpl", ".tpl")


def run_folder_name(name: str) -> str:
    """Return `name` normalised. Raises InputError if it leads out of the run folder."""
    path = PurePosixPath(os.path.normpath(name))
    if path.is_absolute() or not path.parts or path.parts[0] == ".." or "\0" in name:
        raise InputError(
            f"'{name}' is not inside the run folder. Give a name such as '{path.name or 'out.txt'}'."
        )
    return str(path)


def locate(name: str, folder: Path) -> Path:
    """Return a path of the study, made absolute. Links stay, since a program may go by its name."""
    return Path(os.path.normpath(folder / os.path.expanduser(name)))  # noqa: PTH111  Path's version raises


def digest(path: Path, folder: Path) -> str:
    if folder.is_relative_to(path):
        raise InputError(
            f"{path} holds the study and its results. List the files in it that the model needs."
        )
    try:
        return digest_path(path)
    except FileNotFoundError as error:
        missing = Path(error.filename)
        there = [entry.name for entry in missing.parent.iterdir()] if missing.parent.is_dir() else []
        cure = "It is a broken link." if missing.is_symlink() else suggest(missing.name, there)
        raise InputError(f"{missing} does not exist. {cure}") from None
    except OSError as error:
        raise InputError(f"{error.filename} cannot be read ({error.strerror}).") from None


class Dependencies(dict[str, str]):
    """Digests under labels that do not change when the study moves."""

    def __init__(self, folder: Path) -> None:
        super().__init__()
        self.folder = folder
        self.paths: set[Path] = set()

    def add(self, path: Path) -> None:
        if path not in self.paths:
            self.paths.add(path)
            label = self.label(path)
            while label in self:
                label += "'"
            self[label] = digest(path, self.folder)

    def label(self, path: Path) -> str:
        return str(path.relative_to(self.folder)) if path.is_relative_to(self.folder) else path.name

    def covers(self, path: Path) -> bool:
        return any(path.is_relative_to(other) for other in self.paths)


class RunFiles:
    def __init__(self, options: FileOptions, folder: Path, templates: Templates) -> None:
        self.folder = folder
        self._templates = templates
        self.inputs: dict[str, Template] = {}
        self.statics: dict[str, Static] = {}
        self.depends: list[Path] = []
        for key, name, source in self._entries("inputs", options.inputs):
            with within("inputs", key):
                self.add_input(name, source)
        for section, entries in (("files", options.files), ("links", options.links)):
            for key, name, source in self._entries(section, entries):
                with within(section, key):
                    self.add_static(name, source, link=section == "links")
        for index, pattern in enumerate(options.depends_on):
            with within("depends_on", index):
                self.depends += [self._existing(path) for path in self._expand(pattern)]

    def add_input(self, name: str, source: Path) -> None:
        self.inputs[self._unused(name)] = self._templates.load(source)

    def add_static(self, name: str, source: Path, *, link: bool = False) -> None:
        self.statics[self._unused(name)] = Static(str(source), digest(source, self.folder), link)

    def source_of(self, name: str) -> Path | None:
        """Return the static file or folder that a run finds under this name."""
        for root, static in self.statics.items():
            if PurePosixPath(name).is_relative_to(root):
                source = Path(static.source, PurePosixPath(name).relative_to(root))
                if source.exists():
                    return source
        return None

    def is_linked(self, name: str) -> bool:
        return any(static.link and Path(name).is_relative_to(root) for root, static in self.statics.items())

    def _unused(self, name: str) -> str:
        name = run_folder_name(name)
        if name in self.inputs or name in self.statics:
            raise InputError(f"two entries make the file '{name}' of the run folder. Keep one.")
        return name

    def _existing(self, path: Path) -> Path:
        if not path.exists() or self.folder.is_relative_to(path):
            digest(path, self.folder)  # explains the fault
        return path

    def _entries(
        self, section: str, entries: Mapping[str, str] | list[str]
    ) -> Iterator[tuple[Key, str, Path]]:
        if isinstance(entries, Mapping):
            yield from ((name, name, locate(source, self.folder)) for name, source in entries.items())
            return
        for index, pattern in enumerate(entries):
            with within(section, index):
                sources = self._expand(pattern)
            for source in sources:
                is_inside = source.is_relative_to(self.folder) and source != self.folder
                name = source.relative_to(self.folder) if is_inside else Path(source.name)
                if section == "inputs" and name.suffix in TEMPLATE_SUFFIXES:
                    name = name.with_suffix("")
                yield index, str(name), source

    def _expand(self, pattern: str) -> list[Path]:
        path = locate(pattern, self.folder)
        if path.exists() or glob.escape(pattern) == pattern:
            return [path]
        names = glob.glob(pattern, root_dir=self.folder, recursive=True)  # noqa: PTH207  it may be absolute
        if not names:
            raise InputError(f"no file in {self.folder} matches '{pattern}'.")
        return [locate(name, self.folder) for name in sorted(names) if "__pycache__" not in name]
