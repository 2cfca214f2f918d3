"""The limits of the shell and the node (`ulimit`), whose effects must not pass for the model's failures."""

import errno
import os
import re
import resource
import signal
from collections.abc import Mapping
from dataclasses import replace
from math import inf
from pathlib import Path

from harness.events import Reporter
from harness.execution.cache.record import Failure

# A program that meets one of these may crash without a word.
_SILENT = {
    "cpu": resource.RLIMIT_CPU,
    "file_size": resource.RLIMIT_FSIZE,
    "address_space": resource.RLIMIT_AS,
    "data": resource.RLIMIT_DATA,
    "stack": resource.RLIMIT_STACK,
}
_SIGNALS = (signal.SIGXCPU, signal.SIGXFSZ)
_ERRORS = (errno.EFBIG, errno.ENOMEM, errno.EMFILE, errno.ESTALE, errno.EIO)
SHELL_REPORT = "(?:CPU time|File size) limit exceeded"
# Matched in a failure's text, which is all that a stored record has.
_SIGNS = re.compile(
    "|".join(
        [
            SHELL_REPORT,
            *(os.strerror(number) for number in _ERRORS),
            *(rf"status {128 + number}\b" for number in _SIGNALS),
            r"died with <Signals\.SIG(?:XCPU|XFSZ|KILL)",
            r"(?:fork|thread)\b.*Resource temporarily unavailable|Cannot fork|can't start new thread",
            r"\bMemoryError|bad_alloc|\bout of memory|oom[-_]kill|memory exhausted",
            r"insufficient virtual memory",
            r"error (?:re)?allocating memory|would exceed memory limit|failed to map segment",
        ]
    ),
    re.IGNORECASE,
)
_FILES_PER_SLOT = 4  # pipes or sockets to its process
_OTHER_FILES = 64


def current_limits() -> dict[str, int]:
    """Return the finite soft limits of this process, which its runs inherit."""
    soft = {name: resource.getrlimit(kind)[0] for name, kind in _SILENT.items()}
    return {name: value for name, value in soft.items() if value != resource.RLIM_INFINITY}


def has_risen(then: Mapping[str, int], now: Mapping[str, int]) -> bool:
    return any(now.get(name, inf) > value for name, value in then.items())


def attribute_to_limits(failure: Failure) -> Failure:
    """Return the failure, changed to one that is not cached if its reason or its log names a limit."""
    if failure.caused_by_model and (sign := _SIGNS.search(f"{failure.reason}\n{failure.log}")):
        reason = f"{failure.reason.rstrip('.')}. '{sign[0]}' points to a limit of the shell or the node"
        return replace(failure, kind="setup", reason=f"{reason} (see `ulimit -a`)")
    return failure


def file_cut_short(folder: Path) -> Path | None:
    """Return a file of a run that has reached the limit on file size, which a script may have hidden."""
    if (most := resource.getrlimit(resource.RLIMIT_FSIZE)[0]) == resource.RLIM_INFINITY:
        return None
    return next((path for path in folder.rglob("*") if path.is_file() and path.lstat().st_size == most), None)


def slots_within_open_files(slots: int, reporter: Reporter) -> int:
    """Raise the soft limit on open files to what the slots need, and return how many the hard one allows."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    needed = _OTHER_FILES + _FILES_PER_SLOT * slots
    if soft == resource.RLIM_INFINITY or soft >= needed:
        return slots
    allowed = needed if hard == resource.RLIM_INFINITY else min(needed, hard)
    resource.setrlimit(resource.RLIMIT_NOFILE, (allowed, hard))
    fitting = max((allowed - _OTHER_FILES) // _FILES_PER_SLOT, 1)
    if fitting < slots:
        reporter.warn(
            f"Only {fitting} of {slots} runs are made at once, since a process may have only {hard} open "
            f"files here. Have `ulimit -Hn` raised to {needed}."
        )
    return fitting
