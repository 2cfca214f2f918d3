"""Ends every process that carries a mark in its environment, wherever it has moved in the process tree.

Run as a script, it waits for the driver to die and then ends what the driver left. It imports nothing
of the package, and nothing heavy until then.
"""

import os
import sys
from collections.abc import Iterable
from contextlib import suppress

MARK = "HARNESS_PROCESS_MARK"
GRACE = 1.0  # seconds between SIGTERM, which lets a solver return its licence, and SIGKILL
_SWEEPS = 5


def end_marked(prefix: str, leaders: Iterable[int] = ()) -> None:
    """End the processes whose mark starts with `prefix`, the sessions of `leaders`, and their descendants."""
    import time

    import psutil

    def running(process: psutil.Process) -> bool:
        with suppress(psutil.Error):
            return bool(process.is_running() and process.status() != psutil.STATUS_ZOMBIE)
        return False

    def birth(process: psutil.Process) -> tuple[float, int]:
        with suppress(psutil.Error):
            return process.create_time(), process.pid
        return 0.0, process.pid

    sessions = set(leaders)
    for sweep in range(_SWEEPS):  # again, for whatever was forked meanwhile
        found: set[psutil.Process] = set()
        for pid in psutil.pids():
            with suppress(psutil.Error, OSError):
                process = psutil.Process(pid)
                if os.getsid(pid) in sessions or process.environ().get(MARK, "").startswith(prefix):
                    found.update([process, *process.children(recursive=True)])
        alive = [process for process in found if process.pid != os.getpid() and running(process)]
        alive.sort(key=birth)  # or a model could see its solver die, and store that as a result
        if not alive:
            return
        for send in (psutil.Process.terminate, psutil.Process.kill)[min(sweep, 1) :]:
            for process in alive:
                with suppress(psutil.Error):
                    send(process)
            deadline = time.monotonic() + GRACE
            while (alive := list(filter(running, alive))) and time.monotonic() < deadline:
                time.sleep(0.005)


if __name__ == "__main__":
    if not sys.stdin.buffer.read(1):  # a driver that ends in good order sends a byte
        sys.path[:] = sys.argv[2:]
        end_marked(sys.argv[1])
