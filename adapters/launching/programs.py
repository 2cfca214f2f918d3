"""Finding the program of a command, and what would keep it from starting."""

import os
import re
import shlex
import shutil
import sys
from pathlib import Path

from harness.errors import InputError, suggest

from .files import locate

# Their job is to run something else. An update of the system's shell must not cost a week of runs.
_INTERPRETER = re.compile(
    r"(?:ba|da|z|k|t?c)?sh|env|(?:python|pypy|perl|ruby|tclsh|lua)[0-9.]*|[gmn]?awk|Rscript|julia|node|octave"
    r"|mpiexec|mpirun|srun|nice|time|timeout|stdbuf"
)
SHELLS = ("sh", "bash", "dash", "zsh", "ksh", "csh", "tcsh")
_OPERATORS = ("|", "||", "&&", "<", ">", ">>", "2>", "2>&1", "&>")
_NO_SHELL = (
    "a command is not run by a shell, so '{}' would reach the program as it stands. Use `stdin` for input, "
    "`steps` for several commands, and a response without `file` for what is printed; or write a script."
)


def is_interpreter(program: str) -> bool:
    return _INTERPRETER.fullmatch(Path(program).name) is not None


def split_command(command: str, opening: str, closing: str) -> list[str]:
    """Split a command that is one string into words. Values are put in later, and never split."""
    placeholder = re.compile(f"{re.escape(opening)}.*?{re.escape(closing)}")
    held = iter(placeholder.findall(command))
    masked = placeholder.sub("\0", command)
    unquoted = re.sub(r"'[^']*'|\"[^\"]*\"|\\.", "", masked.strip())
    if special := re.search(r"[|&;<>`$*\n]+", unquoted):
        raise InputError(_NO_SHELL.format(special[0].replace("\n", "\\n")))
    try:
        return [re.sub("\0", lambda _: next(held), word) for word in shlex.split(masked)]
    except ValueError as error:
        raise InputError(
            f"{str(error).lower()}. Write the command as a list: [./solve.sh, beam.inp]."
        ) from None


def refuse_shell_operators(words: list[str]) -> None:
    for index, word in enumerate(words):
        if word in _OPERATORS:
            raise InputError(_NO_SHELL.format(word), at=(index,))


def find_program(word: str, folder: Path, search_path: str | None) -> Path:
    """Find a program beside the study, or else on the PATH, or else beside this interpreter."""
    local = locate(word, folder)
    if "/" in word or (local.is_file() and os.access(local, os.X_OK)):
        found: str | Path | None = local if local.exists() else None
    else:
        found = shutil.which(word, path=search_path) or shutil.which(word, path=Path(sys.executable).parent)
        found = found or (local if local.is_file() else None)
    if found:
        return Path(found).absolute()
    if " " in word.strip():
        raise InputError(f"there is no program '{word}'. Put a comma between the program and each argument.")
    if "/" not in word:
        raise InputError(
            f"there is no program '{word}' on the PATH or beside the study. Install it, or give its path."
        )
    there = [entry.name for entry in local.parent.iterdir()] if local.parent.is_dir() else []
    raise InputError(f"the program {local} does not exist. {suggest(local.name, there)}")


def check_startable(program: Path, search_path: str | None) -> None:
    if program.is_dir():
        raise InputError(f"{program} is a folder, not a program.")
    if not os.access(program, os.X_OK):
        raise InputError(f"{program} is not executable. Run: chmod +x {shlex.quote(str(program))}")
    head = head_of(program)
    if head.startswith(b"#!"):
        interpreter_of(head, str(program), search_path)
    elif head.startswith((b"\xef\xbb\xbf", b"\xff\xfe", b"\xfe\xff")):
        raise InputError(
            "the script starts with a byte-order mark. Save it as plain UTF-8.", place=f"{program}:1"
        )
    elif b"\0" not in head and os.access(program, os.R_OK):
        raise InputError(
            "the script does not say what runs it. Start it with #!/bin/sh.", place=f"{program}:1"
        )


def interpreter_of(head: bytes, script: str, search_path: str | None) -> list[str]:
    """Return the words that the kernel puts before a script that starts with #!."""
    line = head[2:].partition(b"\n")[0]
    if b"\r" in line:
        raise windows_line_ends(script)
    words = os.fsdecode(line).strip().split(maxsplit=1)
    needed = words[:1]
    if len(words) == 2 and Path(words[0]).name == "env" and re.fullmatch(r"\w[\w.-]*", words[1]):
        needed.append(words[1])
    for program in needed or [""]:
        if not shutil.which(program, path=search_path):
            raise InputError(f"the script asks for '{program}', which is not installed.", place=f"{script}:1")
    return words


def windows_line_ends(script: str) -> InputError:
    cure = f"Convert them: dos2unix {shlex.quote(script)}"
    return InputError(f"the script has Windows line ends (CRLF), and cannot run. {cure}", place=f"{script}:1")


def head_of(path: Path, length: int = 512) -> bytes:
    try:
        with path.open("rb") as file:
            return file.read(length)
    except OSError:
        return b""
