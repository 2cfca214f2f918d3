"""Child processes that end, with all their descendants, on a timeout, an interrupt or the driver's death."""

import itertools
import os
import select
import shutil
import signal
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from io import FileIO
from pathlib import Path
from typing import IO, Any

from harness.execution import reaper
from harness.problem.launch import LaunchStep

type Stream = IO[Any] | int
type Child = subprocess.Popen[bytes]

DEFAULT_LAUNCHER = ("mpiexec", "-n", "{ranks}")
ENDING = (signal.SIGTERM, signal.SIGHUP)
_SPECIAL_STEPS = 0xFFFFFFF0  # from here on, ids are of steps that hold no cores, such as salloc's shell


class Cancelled(Exception):
    """The run was ended from outside. That says nothing of the model, and is never recorded."""


class Supervisor:
    """Starts processes, from any thread, and knows how to end them. `warn` tells the user of a wait."""

    def __init__(
        self, launcher: Sequence[str] = DEFAULT_LAUNCHER, warn: Callable[[str], None] = lambda message: None
    ) -> None:
        self.warn = warn
        self._cancelled = threading.Event()
        self._launcher = tuple(launcher)
        self._prefix = f"{os.urandom(8).hex()}:"
        self._serial = itertools.count()
        self._marks: dict[Child, str] = {}
        self._deferred: list[Callable[[], None]] = []
        self._lock = threading.Lock()
        self._reaper: Child | None = None
        self._environment = dict(os.environb)

    def __reduce__(self) -> tuple[object, ...]:
        """Pickle as a new supervisor, since another process has none of this one's children."""
        return Supervisor, (self._launcher,)

    @property
    def cancelled(self) -> bool:
        return self._cancelled.is_set()

    def pause(self, seconds: float) -> None:
        """Sleep, or raise Cancelled as soon as the runs are."""
        if self._cancelled.wait(seconds):
            raise Cancelled

    def run(self, step: LaunchStep, folder: Path) -> int:
        """Run a step and return its status, negative for a signal. Raises TimeoutError or OSError."""
        with ExitStack() as files:
            log = files.enter_context(FileIO(f"{folder}/{step.log}", "w"))
            stdin = (
                files.enter_context((folder / step.stdin).open("rb")) if step.stdin else subprocess.DEVNULL
            )
            child = self.spawn(step.argv, cwd=folder, env=step.env, ranks=step.ranks, stdin=stdin, stdout=log)
        try:
            self._run_deferred()
            return wait(child, step.timeout)
        finally:
            self.end(child)

    def defer(self, action: Callable[[], None]) -> None:
        """Put off a short task until the next process runs, when this one would only wait."""
        self._run_deferred()
        self._deferred.append(action)

    def _run_deferred(self) -> None:
        with suppress(IndexError):  # another thread may take the last
            while self._deferred:
                self._deferred.pop()()

    def spawn(
        self,
        argv: Sequence[str],
        *,
        cwd: Path | None = None,
        env: Mapping[str, str] | None = None,
        ranks: int = 1,
        stdin: Stream = subprocess.DEVNULL,
        stdout: Stream = subprocess.DEVNULL,
        stderr: Stream = subprocess.STDOUT,
    ) -> Child:
        """Start a process, with `env` added to the inherited environment. Give it to `end` when done."""
        if ranks > 1:
            argv = [*self._launcher_for(argv[0], ranks), *argv]
        mark = self.new_mark()
        added = {**({"PWD": str(cwd)} if cwd else {}), **(env or {}), reaper.MARK: mark}
        environment = self._environment | {os.fsencode(k): os.fsencode(v) for k, v in added.items()}
        child = subprocess.Popen(
            argv, cwd=cwd, env=environment, stdin=stdin, stdout=stdout, stderr=stderr, start_new_session=True
        )
        self._marks[child] = mark
        if self.cancelled:
            self.end(child)
            raise Cancelled
        return child

    def new_mark(self) -> str:
        """Return a value for `reaper.MARK` that puts a process and its descendants under this supervisor."""
        with self._lock:
            if self.cancelled:
                raise Cancelled
            if self._reaper is None:
                argv = [sys.executable, "-I", "-S", reaper.__file__, self._prefix, *sys.path]
                self._reaper = subprocess.Popen(
                    argv,
                    stdin=subprocess.PIPE,
                    stdout=subprocess.DEVNULL,
                    stderr=subprocess.DEVNULL,
                    start_new_session=True,
                )
        return f"{self._prefix}{next(self._serial)}:"

    def end(self, child: Child) -> None:
        """End this process and its descendants, unless it has succeeded."""
        mark = self._marks.pop(child, None)
        if child.poll() is None and mark is not None:
            reaper.end_marked(mark, [child.pid])
        elif child.returncode != 0:  # a crashed script may leave its solver running
            with suppress(OSError):
                os.killpg(child.pid, signal.SIGKILL)
        child.wait()

    def cancel(self) -> None:
        """End everything now, and start nothing more."""
        with self._lock:
            self._cancelled.set()
        if self._reaper is not None:
            reaper.end_marked(self._prefix, [child.pid for child in list(self._marks)])

    def close(self) -> None:
        self.cancel()
        for child in list(self._marks):
            self.end(child)
        self.release()
        self._run_deferred()

    def release(self) -> None:
        """Stop watching, and leave alone whatever still runs."""
        if self._reaper is not None:
            self._reaper.communicate(b".")
            self._reaper = None

    def _launcher_for(self, target: str, ranks: int) -> list[str]:
        """Return the launcher's words for so many ranks of `target`.

        Another MPI's launcher would start so many worlds of size one: an interpreter's own comes first.
        """
        program, *arguments = (word.replace("{ranks}", str(ranks)) for word in self._launcher)
        own = [str(Path(target).parent)] if "/" in target and Path(target).name.startswith("python") else []
        path = os.pathsep.join([*own, *os.get_exec_path(), str(Path(sys.executable).parent)])
        return [shutil.which(program, path=path) or program, *arguments]


def wait(child: Child, timeout: float | None) -> int:
    """Wait for a child and return its status. `Popen.wait` would poll, and add up to 50 ms to a run."""
    if timeout is None:
        return child.wait()
    with suppress(AttributeError, OSError), ExitStack() as stack:  # pidfd is Linux's alone
        descriptor = os.pidfd_open(child.pid)
        stack.callback(os.close, descriptor)
        poller = select.poll()
        poller.register(descriptor)
        poller.poll(min(timeout * 1000, 2**31 - 1))
        timeout = max(timeout - (2**31 - 1) / 1000, 0)
    try:
        return child.wait(timeout)
    except subprocess.TimeoutExpired:
        raise TimeoutError from None


def is_in_job_step() -> bool:
    """Tell whether this process was started by srun, whose step then holds cores of the job."""
    step = os.environ.get("SLURM_STEP_ID", "")
    return step.isdigit() and int(step) < _SPECIAL_STEPS


@contextmanager
def overlapping_steps() -> Iterator[None]:
    """In a job step, let the sruns of a model share its cores, for which they would wait for ever."""
    added = is_in_job_step() and "SLURM_OVERLAP" not in os.environ
    os.environ.update({"SLURM_OVERLAP": "1"} if added else {})
    try:
        yield
    finally:
        if added:
            del os.environ["SLURM_OVERLAP"]


@contextmanager
def orderly_termination() -> Iterator[None]:
    """Unwind the block on SIGTERM or SIGHUP, then die of it. A signal with a handler is left alone."""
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
