"""SIGTERM and SIGHUP, treated as Ctrl-C is: runs are ended first, and then the driver."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager

ENDING = (signal.SIGTERM, signal.SIGHUP)


@contextmanager
def orderly_termination() -> Iterator[None]:
    """Unwind the block on such a signal, then die of it. A signal with a handler already is left alone."""
    in_main_thread = threading.current_thread() is threading.main_thread()
    taken = [number for number in ENDING if in_main_thread and signal.getsignal(number) == signal.SIG_DFL]
    received: list[int] = []

    def unwind(number: int, frame: object) -> None:
        received.append(number)
        if len(received) == 1:
            raise KeyboardInterrupt

    for number in taken:
        signal.signal(number, unwind)
    try:
        yield
    finally:
        for number in taken:
            signal.signal(number, signal.SIG_DFL)
        if received:
            signal.raise_signal(received[0])
