"""The files beside a deck that its run needs, as far as the deck, the command and their scripts name them."""

import os
import re
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path

from harness.text import sniff_encoding

_LONGEST_SCANNED = 1 << 22  # bytes of a file in which names are sought
_MOST_FILES, _MOST_BYTES = 2000, 200_000_000  # that are brought along unnamed
_WORD = re.compile(r"""[^\s"'`=,;:()<>|&{}\[\]]+""")
_QUOTED = re.compile(r"""(?<=["'])[^"']* [^"']*(?=["'])""")
# What precedes or follows the name of a file that is written.
_WRITTEN_BEFORE = re.compile(
    r"(?i)\brecorder\b|(?:(?<![-=>])>>?|\s-o|\b(?:tee|(?:\w*_)?out(?:put)?_?(?:file|dir)?|(?:write|save|to_)\w*))"
    r"""[\s=:("']*$"""
)
_WRITTEN_AFTER = re.compile(r"""["']?[\s,]+(?:mode=)?["']?[wa]b?\+?(?!\w)""")
_MAKES_FOLDERS = re.compile(r"mkdir|makedirs")
_OPENFOAM = ("0", "0.orig", "constant", "system")  # which its solvers find unnamed


@dataclass(frozen=True)
class SideFiles:
    """Paths are relative to the current folder, where the command works by hand."""

    needed: frozenset[Path] = frozenset()
    output_folders: frozenset[Path] = frozenset()  # that the run writes into, and does not make
    decks: frozenset[Path] = frozenset()
    makes_folders: bool = False

    def entries(self) -> list[str]:
        """List what is needed, with a folder in the place of its files if it has no others."""
        listed = set()
        for path in self.needed:
            whole = (parent for parent in reversed(path.parents[:-1]) if self._has_all_of(parent))
            listed.add(next(whole, path).as_posix())
        return sorted(listed)

    def folders_to_make(self) -> list[str]:
        """List the output folders that nothing else brings."""
        there = {parent for path in self.needed | self.decks for parent in path.parents}
        return (
            [] if self.makes_folders else sorted(f.as_posix() for f in self.output_folders - there - {Path()})
        )

    def left_behind(self) -> list[Path]:
        """List the other files of the folder, if they are few and small enough to copy for each run."""
        others, size = [], 0
        for path in _files_in(Path()):
            if path not in self.needed | self.decks:
                others.append(path)
                if (size := size + path.stat().st_size) > _MOST_BYTES or len(others) > _MOST_FILES:
                    return []
        return others

    def adding(self, paths: Iterable[Path]) -> "SideFiles":
        """Return these with more files."""
        return replace(self, needed=self.needed | {*paths})

    def without_outputs(self, written: Collection[Path]) -> "SideFiles":
        """Return these less the old outputs among them, which a trial run has written again."""
        folders = {path.parent for path in written if path in self.needed}
        return replace(self, needed=self.needed - {*written}, output_folders=self.output_folders | folders)

    def _has_all_of(self, folder: Path) -> bool:
        return all(path in self.needed or path in self.decks for path in _files_in(folder))


def find_side_files(decks: Collection[Path], command: str, arguments: Collection[str]) -> SideFiles:
    """Follow the names in a command and its decks, and in the files that they name.

    Args:
        decks: The templates, and the names that they have in the run folder.
        arguments: The command's words. The adapter brings the files among them by itself.
    """
    given = frozenset(Path(os.path.relpath(deck)) for deck in decks)
    cases = {Path(*deck.parts[:k]) for deck in given for k in range(len(deck.parts))}
    folders = [case / name for case in cases if (case / "system").is_dir() for name in _OPENFOAM]
    folders += [deck.parent for deck in given if deck.parent.parts and deck.parts[0] != ".."]
    read = {path for folder in folders for path in _files_in(folder)}
    written: set[Path] = set()
    pending, makes_folders = [(Path(), command), *((p.parent, _text_of(p)) for p in given | read)], False
    while pending:
        home, text = pending.pop()
        makes_folders |= bool(_MAKES_FOLDERS.search(text))
        for path, is_written in _mentions(text, home):
            if is_written:
                written.add(path)
            elif new := set(_files_in(path)) - read - given:
                read |= new
                pending += [(file.parent, _text_of(file)) for file in new]
    outputs = {file for path in written for file in _files_in(path)}
    needed = read - given - outputs - {Path(os.path.normpath(word)) for word in arguments}
    output_folders = {path if path.is_dir() else path.parent for path in written}
    return SideFiles(frozenset(needed), frozenset(filter(Path.is_dir, output_folders)), given, makes_folders)


def _mentions(text: str, home: Path) -> Iterator[tuple[Path, bool]]:
    """Yield each path below the current folder that a text names, and whether it seems to be written."""
    for line in text.splitlines():
        if not re.search(r"[A-DF-Za-df-z]", line):  # a mesh's numbers
            continue
        is_import = re.match(r"\s*(?:import|from)\s", line)
        for match in (*_WORD.finditer(line), *_QUOTED.finditer(line)):
            word = re.sub(r"^\$\w+/", "", match[0])
            names = [f"{word.replace('.', '/')}.py", word.partition(".")[0]] if is_import else [word]
            is_written = _WRITTEN_BEFORE.search(line, 0, match.start()) or _WRITTEN_AFTER.match(
                line, match.end()
            )
            # A bare word may be a keyword or a number that has a folder's name by chance.
            is_path = is_import or "/" in word or line[match.start() - 1 : match.start()] in ("'", '"')
            for path in {Path(os.path.normpath(root / name)) for root in (Path(), home) for name in names}:
                if not path.parts or path.is_absolute() or path.parts[0] == "..":
                    continue
                # os.path answers False where Path raises, as for a name that is too long.
                if os.path.isfile(path) or (is_path and os.path.isdir(path)):  # noqa: PTH112, PTH113
                    yield path, bool(is_written)
                elif "/" in word and path.parent.parts and os.path.isdir(path.parent):  # noqa: PTH112
                    yield path, True


def _files_in(path: Path) -> Iterator[Path]:
    """Yield a file, or a folder's files less what is hidden, compiled, or a study and its results."""
    if path.is_file():
        yield path
    elif path.is_dir() and not any((path / mark).exists() for mark in ("pyvenv.cfg", "status.json")):
        for entry in sorted(path.iterdir()):
            is_loop = entry.is_symlink() and entry.is_dir()
            if not (entry.name.startswith((".", "__pycache__")) or is_loop or entry.name == "study.yaml"):
                yield from _files_in(entry)


def _text_of(path: Path) -> str:
    try:
        with path.open("rb") as file:
            data = file.read(_LONGEST_SCANNED)
    except OSError:
        return ""
    encoding, mark = sniff_encoding(data)
    text = data[mark:].decode(encoding, "replace")
    return "" if "\0" in text else text
