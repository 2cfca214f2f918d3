"""Tying the words of a command to the files that they name.

The program and its scripts run from where they are, so that they find what lies beside them. Any other
file that an argument names is copied into the run folder, so that no run can change it for the others.
"""

import os
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path

from harness.errors import InputError, within
from harness.problem.launch import Static

from .files import Dependencies, RunFiles, digest, locate
from .helpers import Helpers, is_script
from .programs import (
    SHELLS,
    check_startable,
    find_program,
    head_of,
    interpreter_of,
    is_interpreter,
    windows_line_ends,
)

type Bound = tuple[str, str]  # a word as the program gets it, and as the cache key has it


class Binder:
    def __init__(self, files: RunFiles, outputs: Collection[str]) -> None:
        self.folder = files.folder
        self.statics = dict(files.statics)
        self.dependencies = Dependencies(self.folder)
        self._files = files
        self._outputs = outputs
        self._roots = [self.folder]
        self._helpers = Helpers(self._roots)
        self._notes: list[str] = []

    @property
    def named_above(self) -> set[str]:
        """Return what lies beside the study and a script names through `../`."""
        return self._helpers.above

    @property
    def words(self) -> set[str]:
        """Return every name or path that the scripts mention."""
        return self._helpers.words

    def environment(self, declared: Mapping[str, str]) -> dict[str, str]:
        """Return the variables with the study's paths made absolute.

        An entry that starts with ./ or ../, as in `PYTHONPATH: ./lib`, is a path of the study.
        """
        return {name: ":".join(map(self._entry, value.split(":"))) for name, value in declared.items()}

    def program(self, word: str, env: Mapping[str, str], *, is_first: bool) -> list[Bound]:
        search_path, name = env.get("PATH"), os.path.normpath(word)
        if name in self._files.inputs:
            # Executing a file that was just written can fail as busy, so the interpreter is named.
            template = self._files.inputs[name]
            head = template.source.encode(template.source.text[:512])
            script = template.compiled.filename or name
            if not head.startswith(b"#!"):
                raise InputError(
                    "the script does not say what runs it. Start it with #!/bin/sh.", place=f"{script}:1"
                )
            return [(part, part) for part in (*interpreter_of(head, script, search_path), f"./{name}")]
        if source := self._files.source_of(name):
            check_startable(source, search_path)
            if not (head := head_of(source)).startswith(b"#!"):
                return [(str(source), name)]
            self._helpers.add(source)
            return [(part, part) for part in (*interpreter_of(head, name, search_path), f"./{name}")]
        if not is_first and word.startswith("./") and not locate(word, self.folder).exists():
            self._notes.append(f"{word} is not beside the study, so an earlier step is taken to make it.")
            return [(word, word)]
        program = find_program(word, self.folder, search_path)
        check_startable(program, search_path)
        if not is_interpreter(program.name):
            self._helpers.add(program)
        # One interpreter is told from another by its path, but only where the study spells that out.
        is_spelt_out = is_interpreter(word) and not program.is_relative_to(self.folder)
        return [(str(program), word if is_spelt_out else self.dependencies.label(program))]

    def argument(self, word: str, earlier: Sequence[str], *, is_first: bool) -> Bound:
        if earlier[-1] == "-m":
            self._helpers.add_module(word)
        if any(character.isspace() for character in word):  # perhaps the code after `sh -c`
            self._helpers.scan(word, self.folder / "the command")
        option, equals, value = word.partition("=")
        prefix, name = (option + equals, value) if equals and not self._is_file(word) else ("", word)
        path, plain = locate(name, self.folder), os.path.normpath(name)
        if plain in self._files.inputs or plain in self._outputs or self._files.source_of(plain):
            return word, word
        if not self._is_file(name):
            if is_first and len(earlier) == 1 and is_interpreter(earlier[0]) and _has_script_suffix(name):
                digest(path, self.folder)  # explains that the script is missing
            return word, word
        runs_it = is_interpreter(earlier[-1]) and "awk" not in earlier[-1]
        if is_interpreter(path.name):
            return prefix + str(path), word
        if runs_it or is_script(path) or (os.access(path, os.X_OK) and head_of(path, 4) == b"\x7fELF"):
            if Path(earlier[-1]).name in SHELLS and b"\r\n" in head_of(path):
                raise windows_line_ends(str(path))
            self._helpers.add(path)
        elif Path(plain).is_absolute() or plain.startswith(("../", "~")):
            self.dependencies.add(path)
        else:
            self.copy(plain, is_first=is_first)
            return word, word
        return prefix + str(path), prefix + self.dependencies.label(path)

    def copy(self, name: str, *, is_first: bool) -> None:
        if not is_first and name not in self.statics:
            self._notes.append(
                f"Each run starts with a copy of {name} from beside the study. If an earlier step is to make "
                "that file, remove the old one; if not, list it under `files`."
            )
        source = self.folder / name
        self.statics[name] = Static(str(source), digest(source, self.folder))

    def finish(self) -> list[str]:
        """Complete the dependencies, and return what the user should know of them."""
        for template in self._files.inputs.values():
            text = template.source.text
            scan = self._helpers.scan if text.startswith("#!") else self._helpers.scan_deck
            scan(text, Path(template.compiled.filename or ""))
        with within("depends_on"):
            for path in self._files.depends:
                self.dependencies.add(path)
        for path in self._helpers.code:
            self.dependencies.add(path)
        copied = [Path(static.source) for static in self.statics.values()]
        made = {*self._files.inputs, *self._outputs}
        made |= {Path(template.compiled.filename or "").name for template in self._files.inputs.values()}
        return self._notes + [
            f"{script.name} names {self.dependencies.label(path)}, whose edits the cache does not notice. "
            "List it under `files` if it is sought in the run folder, or else under `depends_on`."
            for path, script in self._helpers.data.items()
            if path.name not in made
            and not self.dependencies.covers(path)
            and not any(map(path.is_relative_to, copied))
        ]

    def _entry(self, entry: str) -> str:
        path = locate(entry, self.folder)
        if not (entry in (".", "..") or entry.startswith(("./", "../", "/"))) or not os.path.exists(path):  # noqa: PTH110
            return entry
        plain = os.path.normpath(entry)
        if plain in self._files.inputs or plain in self._outputs or self._files.source_of(plain):
            return entry
        if not entry.startswith("/"):
            self._roots.append(path) if path.is_dir() else self.dependencies.add(path)
        elif path.is_file() and is_script(path):
            self._helpers.add(path)
        return f"{path}/" if path == self.folder else str(path)  # the cache key knows it by its slash

    def _is_file(self, name: str) -> bool:
        return os.path.isfile(locate(name, self.folder))  # noqa: PTH113  Path's raises for a long name


def _has_script_suffix(name: str) -> bool:
    return (
        not name.startswith("-")
        and " " not in name
        and Path(name).suffix in (".py", ".sh", ".pl", ".jl", ".R")
    )
