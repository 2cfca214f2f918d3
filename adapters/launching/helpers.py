"""The code that a driver script sources, imports or starts, as far as its text shows.

Code is safe to put into the cache key. Other files are only reported, since one that the script
writes, such as a log, would make every rerun start from nothing.
"""

import os
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from .programs import head_of, is_interpreter

_LONGEST_SCRIPT = 1 << 20
_CODE = {".sh", ".bash", ".csh", ".py", ".pl", ".pm", ".rb", ".r", ".jl", ".m", ".tcl", ".lua", ".js", ".awk"}
_CODE |= {".sed", ".so"}
_SYSTEM = ("/bin", "/sbin", "/usr/bin", "/usr/sbin", "/usr/lib", "/lib", "/etc", "/dev", "/proc", "/sys")
_MENTION = re.compile(r"[\w.+@/-]+")
_ABSOLUTE = re.compile(r"(?<![\w.+@/-])/[\w.+@-]+/[\w.+@/-]+")
_ABOVE = re.compile(r"(>\s*)?(?<![\w./])\.\./(\w[\w.+@-]{0,200})")
_QUOTED = re.compile(r"""["'/]([^"'/\n$]* [^"'/\n$]*)(?=["'])""")
_SOURCES = re.compile(r"(?:^|[;&|(]|\bthen)\s*(?:\.|source)\s")
_IMPORT = re.compile(
    r"(?:^|[;:])[ \t]*(?:from\s+([\w.]+)\s+)?import[ \t]+(\([^)]*\)|[\w., \t*]+)", re.MULTILINE
)
_COMPUTED_IMPORT = re.compile(r"\b(?:import_module|__import__|run_module)\(")
_WRITES = re.compile(r"""\b(?:tee|touch|rm|mkdir|unlink|write\w*|save\w*|O_APPEND)\b|["'][wax]b?\+?["']""")


def is_script(path: Path) -> bool:
    return path.suffix.lower() in _CODE or head_of(path, 2) == b"#!"


@dataclass
class Helpers:
    roots: Sequence[Path]  # where a relative name may start, apart from the script's own folder
    code: dict[Path, None] = field(default_factory=dict)  # in the order found
    data: dict[Path, Path] = field(default_factory=dict)  # each with the script that names it
    above: set[str] = field(default_factory=set)  # entries of the first root that are named as `../entry`
    words: set[str] = field(default_factory=set)  # every name or path in the scripts

    def add(self, path: Path) -> None:
        if path in self.code:
            return
        self.code[path] = None
        head = head_of(path, _LONGEST_SCRIPT)
        if b"\0" not in head:
            self.scan(head.decode(errors="surrogateescape"), path)

    def scan(self, text: str, script: Path) -> None:
        roots = list(dict.fromkeys([script.parent, script.resolve().parent, *self.roots]))
        lines = [line for line in text.splitlines() if not line.lstrip().startswith("#")]
        # A script may extend its search path by a folder that it names.
        folders = [
            folder
            for line in lines
            if re.search(r"(?i)path\b", line) and re.search(r"sys\.path|PATH=|addpath", line)
            for name in _MENTION.findall(line)
            if (folder := script.parent / name.lstrip("/")).is_dir()
        ]
        for module in _imports(text, script, [*roots, *folders]):
            self.add(module)
        for line in lines:
            self.words.update(_MENTION.findall(line))
            for redirected, name in _ABOVE.findall(line):
                if not redirected and (self.roots[0] / name).exists():
                    self.above.add(name)
            for name in _MENTION.findall(line) + _QUOTED.findall(line):
                for path in _candidates(name, [*roots, *folders]):
                    if is_script(path) or _is_program(path) or _SOURCES.search(line):
                        self.add(path)
                    elif _looks_like_a_path(name, line) and not _seems_written(path, line, lines):
                        self.data.setdefault(path, script)

    def scan_deck(self, text: str, deck: Path) -> None:
        """Note the files that a deck includes by an absolute path, which works from any run folder."""
        for name in _ABSOLUTE.findall(text):
            for path in _candidates(name, []):
                if not _seems_written(path, "", []):
                    self.data.setdefault(path, deck)

    def add_module(self, name: str) -> None:
        """Add the source of the module that `python -m name` runs."""
        for path in _modules(f"{name}.__main__", self.roots):
            self.add(path)


def _candidates(name: str, roots: Sequence[Path]) -> Iterator[Path]:
    """Yield the files that a path in a script may mean.

    `$HERE/lib/f.sh` is seen as `HERE/lib/f.sh`, and `$(dirname $0)/f.sh` as `/f.sh`.
    """
    tails = {name.lstrip("/"), name.partition("/")[2]} - {""}
    paths = [root / tail for root in roots for tail in sorted(tails)]
    if name.startswith("/") and not any(Path(name).is_relative_to(folder) for folder in _SYSTEM):
        paths.append(Path(name))
    for path in paths:
        if os.path.isfile(path) and not is_interpreter(path.name):  # noqa: PTH113  Path's raises for a long name
            yield Path(os.path.normpath(path))


def _looks_like_a_path(name: str, line: str) -> bool:
    """Tell whether a word of a script is meant as a path.

    A bare word may be a keyword or a variable that has a file's name by chance.
    """
    return "." in name or "/" in name or f'"{name}"' in line or f"'{name}'" in line


def _is_program(path: Path) -> bool:
    # Some file systems mark every file as executable.
    return (
        os.access(path, os.X_OK)
        and b"\0" in head_of(path)
        and path.suffix in ("", ".x", ".exe", ".out", ".bin")
    )


def _seems_written(path: Path, line: str, lines: Sequence[str]) -> bool:
    if path.suffix == ".log" or not path.stat().st_size:
        return True
    names = [re.escape(path.name)]
    if assigned := re.match(r"\s*(\w+)\s*=", line):
        names.append(rf"\b{assigned[1]}\b")
    return any(
        re.search(name, other) and (_WRITES.search(other) or re.search(rf">[^|;&<]*{name}", other))
        for name in names
        for other in lines
    )


def _imports(text: str, script: Path, roots: Sequence[Path]) -> Iterator[Path]:
    if _COMPUTED_IMPORT.search(text):
        yield from sorted(script.parent.glob("*.py"))
    for package, names in _IMPORT.findall(text):
        dots = len(package) - len(package.lstrip("."))
        places = [script.parents[dots - 1]] if 0 < dots <= len(script.parents) else roots
        for name in re.findall(r"[\w.*]+", re.sub(r"\bas\s+\w+", "", names)):
            yield from _modules(f"{package}.{name}", places)


def _modules(dotted: str, roots: Sequence[Path]) -> Iterator[Path]:
    for folder in roots:
        for part in filter(None, dotted.split(".")):
            compiled = sorted(folder.glob(f"{part}.*so")) if part != "*" else []
            yield from filter(Path.is_file, [folder / f"{part}.py", folder / part / "__init__.py", *compiled])
            folder = folder / part
