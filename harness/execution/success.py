"""Whether a step has succeeded, from its exit status and from files of any size."""

import io
import os
import re
import signal
from collections.abc import Iterator, Sequence
from pathlib import Path

from harness.execution.cache.record import Failure
from harness.problem.launch import LaunchStep
from harness.text import sniff_encoding

_BLOCK = 1 << 20  # characters
_OVERLAP = 1 << 12  # of a line that is longer than a block
_TAIL_LINES = 12
_TAIL_BYTES = 4000
# These come from a person, a scheduler or a lack of memory. A shell reports them as 128 + the signal.
_FROM_OUTSIDE = (signal.SIGHUP, signal.SIGINT, signal.SIGKILL, signal.SIGTERM)
_NOT_STARTED = (126, 127)  # a shell's statuses for a program that it cannot find or execute


def failure_from_status(subject: str, status: int) -> Failure:
    """Return the failure of a process that ended with this unwanted status."""
    reason = f"{subject} exited with status {status}"
    if status < 0:
        reason = f"{subject} was ended by signal {-status} ({signal.strsignal(-status)})"
    if -status in _FROM_OUTSIDE or status - 128 in _FROM_OUTSIDE:
        return Failure("lost", reason)
    return Failure("setup" if status in _NOT_STARTED else "exit", reason)


def check_step(step: LaunchStep, subject: str, status: int, folder: Path) -> Failure | None:
    if status not in step.exit_codes:
        return failure_from_status(subject, status)
    for name in dict.fromkeys(pattern.file or step.log for pattern in (*step.forbid, *step.require)):
        forbidden, required = (
            [pattern.regex for pattern in patterns if (pattern.file or step.log) == name]
            for patterns in (step.forbid, step.require)
        )
        found = first_matches(folder / name, [*forbidden, *required])
        for regex in forbidden:
            if regex in found:
                line, text = found[regex]
                return Failure("pattern", f"{name}:{line} matches '{regex}', which marks a failure: {text}")
        for regex in required:
            if regex not in found:
                state = "has no match for" if (folder / name).is_file() else "is missing, and with it"
                return Failure("pattern", f"{name} {state} '{regex}', which marks a success")
    return None


def asks_to_try_later(step: LaunchStep, status: int | None, folder: Path) -> str | None:
    """Return which sign of its `try_later` a step has given, if any. A timeout has no status."""
    assert step.try_later is not None
    if status in step.try_later.exit_codes:
        return f"it exited with status {status}"
    for pattern in step.try_later.patterns:
        if first_matches(folder / (name := pattern.file or step.log), [pattern.regex]):
            return f"{name} matches '{pattern.regex}'"
    return None


def meant_try_later(step: LaunchStep, failure: Failure) -> bool:
    """Tell whether a failure that was stored before the step had its `try_later` shows one of the signs."""
    later = step.try_later
    return later is not None and (
        any(failure.reason.endswith(f"exited with status {status}") for status in later.exit_codes)
        or any(re.search(pattern.regex, failure.log, re.MULTILINE) for pattern in later.patterns)
    )


def first_matches(path: Path, regexes: Sequence[str]) -> dict[str, tuple[int, str]]:
    """Return the number and text of the first line in which each expression matches, if it does."""
    found: dict[str, tuple[int, str]] = {}
    sought = {regex: re.compile(regex, re.MULTILINE) for regex in regexes}
    lines_before = 0
    for block in _blocks(path) if path.is_file() else ():
        for regex in sought.keys() - found.keys():
            if match := sought[regex].search(block):
                start = block.rfind("\n", 0, match.start()) + 1
                text = block[start : start + 200].partition("\n")[0].strip()
                found[regex] = (lines_before + block.count("\n", 0, start) + 1, text)
        if len(found) == len(sought):
            break
        lines_before += block.count("\n")
    return found


def last_lines(path: Path) -> str:
    try:
        with path.open("rb") as file:
            encoding, mark = sniff_encoding(file.read(200))
            file.seek(max(mark, (os.fstat(file.fileno()).st_size - _TAIL_BYTES) // 4 * 4))
            text = file.read(_TAIL_BYTES + 4).decode(encoding, "replace")
    except OSError:
        return ""
    lines = [line.rstrip() for line in text.splitlines() if line.strip()][-_TAIL_LINES:]
    return re.sub(r"[\x00-\x08\x0b-\x1f\x7f]", "?", "\n".join(lines))  # it is shown on a terminal


def _blocks(path: Path) -> Iterator[str]:
    """Yield a file's text in pieces that end with whole lines."""
    with path.open("rb") as raw:
        encoding, mark = sniff_encoding(raw.read(200))
        raw.seek(mark)
        with io.TextIOWrapper(raw, encoding, "replace") as text:
            carried = ""
            while block := text.read(_BLOCK):
                block = carried + block + text.readline(_BLOCK)
                carried = block[-_OVERLAP:].rpartition("\n")[2]
                yield block
