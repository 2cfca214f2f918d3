"""One driver at a time for the jobs of an output folder, on whichever login node it is."""

import json
import time
from contextlib import suppress

from harness.errors import RunError
from harness.execution.cluster.spool import FORMAT, Spool, write
from harness.execution.status import has_died, is_here, this_process

_RENEWAL = 10.0  # seconds
_TERM = 300.0  # a driver on another host that has been silent so long is dead


class Lease:
    def __init__(self, spool: Spool) -> None:
        self._path = spool.folder / "driver"
        with suppress(OSError, ValueError, KeyError, TypeError):
            other, silence = json.loads(self._path.read_bytes()), time.time() - self._path.stat().st_mtime
            if other["prefix"] == spool.prefix and (
                not has_died(other) if is_here(other) else silence < _TERM
            ):
                cure = "" if is_here(other) else f" If it has died, try again in {_TERM - silence:.0f} s."
                raise RunError(
                    f"process {other['pid']} on {other['host']} drives the jobs of {spool.folder.parent}. "
                    f"Wait for it, or give another --out.{cure}"
                )
        write(self._path, json.dumps({"format": FORMAT, "prefix": spool.prefix} | this_process()).encode())
        self._renewed = time.monotonic()

    def renew(self) -> None:
        if time.monotonic() - self._renewed > _RENEWAL:
            self._renewed = time.monotonic()
            with suppress(OSError):
                self._path.touch()

    def release(self) -> None:
        with suppress(OSError):
            self._path.unlink()
