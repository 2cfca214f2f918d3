"""The ways in which a study stops early."""

import os
import signal
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches

type Key = str | int


class HarnessError(Exception):
    """An error whose message is written for the user, and is shown without a traceback."""


class InputError(HarnessError):
    """Bad input, found before any launch (exit status 2).

    `at` is the path of keys to the offending entry of the study, which the loader turns into a
    line. An error in another file, such as a template, gives `place` ("file:line") instead.
    """

    def __init__(self, message: str, *, at: tuple[Key, ...] = (), place: str | None = None) -> None:
        super().__init__(message)
        self.message = message
        self.at = at
        self.place = place

    def __str__(self) -> str:
        keys = "".join(f"[{key}]" if isinstance(key, int) else f".{key}" for key in self.at)
        return ": ".join(part for part in (self.place, keys.removeprefix("."), self.message) if part)


class RunError(HarnessError):
    """The study cannot go on (exit status 1). Finished evaluations stay in the cache."""


class BudgetSpent(HarnessError):
    """The budget of runs or time is used up. Methods catch it and return their best so far."""


class Unreadable(Exception):
    """An output holds no value that can be trusted. `line` is where, if that is known."""

    def __init__(self, reason: str, line: int | None = None) -> None:
        super().__init__(reason)
        self.line = line


def require_posix() -> None:
    """Raise InputError on Windows, before an import fails there for want of a signal or a system call."""
    if sys.platform == "win32" or not (hasattr(os, "fork") and hasattr(signal, "SIGHUP")):
        raise InputError(
            "reliability-harness does not run on Windows itself. Install WSL (`wsl --install`), and "
            "install and run the harness inside it."
        )


@contextmanager
def within(*keys: Key) -> Iterator[None]:
    """Put `keys` in front of the path of any InputError raised inside."""
    try:
        yield
    except InputError as error:
        if error.place is None:
            error.at = (*keys, *error.at)
        raise


def suggest(name: str, valid: Iterable[str]) -> str:
    """Return the sentence that cures an unknown name: the nearest of the `valid` ones, or a list of them."""
    choices = list(dict.fromkeys(valid))
    by_lower_case = {choice.lower(): choice for choice in choices}
    if near := get_close_matches(name.lower(), by_lower_case, n=1):
        return f"Did you mean '{by_lower_case[near[0]]}'?"
    if not choices:
        return "There are none to choose from."
    return f"Choose from: {', '.join(choices[:30])}{', ...' if len(choices) > 30 else ''}."
