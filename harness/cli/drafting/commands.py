"""From a command as it is typed in a shell to the keys of a study."""

import os
import shlex
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from harness.errors import InputError

_MPI_LAUNCHERS = ("mpiexec", "mpirun")


def command_keys(command: str, decks: Mapping[str, Path], folder: Path) -> dict[str, Any]:
    """Return a command's keys, for `decks` by their names in the run folder and a study in `folder`."""
    lexer = shlex.shlex(command, posix=True, punctuation_chars=True)
    lexer.whitespace_split, lexer.commenters = True, ""
    try:
        words = _join_placeholders(list(lexer))
    except ValueError as error:
        raise InputError(f"--command: {str(error).lower()}. Check its quotes.") from None
    if not words:
        raise InputError("--command is empty. Give it as you type it, such as './solve beam.inp'.")
    typed, keys = list(words), dict[str, Any]()
    while len(words) > 1 and "=" in words[0] and words[0].partition("=")[0].isidentifier():
        name, _, value = words.pop(0).partition("=")
        keys.setdefault("env", {})[name] = value
    if len(words) > 3 and words[0] in _MPI_LAUNCHERS and words[1] in ("-n", "-np") and words[2].isdecimal():
        keys["ranks"], words = int(words[2]), words[3:]
    if len(words) > 2 and words[-2] == "<" and _in_run_folder(words[-1], decks, folder) in decks:
        keys["stdin"], words = _in_run_folder(words[-1], decks, folder), words[:-2]
    if any(set(word) <= set("();<>|&") or "$" in word for word in words if word):
        return {"command": ["sh", "-c", _for_shell(command, typed, decks)]}
    program, *arguments = (_in_run_folder(word, decks, folder) for word in words)
    if "/" in words[0] and "/" not in program:
        program = f"./{program}"
    return {"command": [program, *arguments], **keys}


def _join_placeholders(words: list[str]) -> list[str]:
    """Join `{{ x }}` into one argument, where a shell would make three."""
    joined: list[str] = []
    for word in words:
        if joined and joined[-1].count("{{") > joined[-1].count("}}"):
            joined[-1] += f" {word}"
        else:
            joined.append(word)
    return joined


def _for_shell(command: str, words: list[str], decks: Mapping[str, Path]) -> str:
    """Return the command for a shell in the run folder, with the whole path of each local program."""
    for word in dict.fromkeys(words):
        rendered = _rendered_name(word, decks)
        if rendered or (word.startswith(("./", "../")) and os.access(word, os.X_OK)):
            command = command.replace(word, shlex.quote(rendered or str(Path(word).resolve())))
    return command


def _in_run_folder(word: str, decks: Mapping[str, Path], folder: Path) -> str:
    if rendered := _rendered_name(word, decks):
        return rendered
    is_here = word not in decks and os.path.isfile(word) and not Path(word).is_absolute()  # noqa: PTH113
    return os.path.relpath(word, folder) if is_here and folder.resolve() != Path.cwd() else word


def _rendered_name(word: str, decks: Mapping[str, Path]) -> str | None:
    meant = os.path.abspath(word)  # noqa: PTH100
    for name, deck in decks.items():
        if meant in (os.path.abspath(deck), os.path.abspath(deck.with_name(Path(name).name))):  # noqa: PTH100
            return name
    return None
