"""Starting each process as a step of the Slurm job, on cores that no other step has.

A simulator's exit status must be told from that of the srun around it. So each task of a step is a small
shell that starts the program and reports on srun's standard error. The program's own two streams go to
standard output, so that its log holds nothing of Slurm's.
"""

import os
import re
import shutil
import subprocess
import threading
import time
from collections import deque
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from importlib.resources import files
from pathlib import Path
from typing import IO

from harness.errors import RunError
from harness.execution.cluster.allocation import Slot
from harness.execution.cluster.mpi import AS_ONE_MACHINE, MpiSupervisor, wrong_launcher
from harness.execution.options import ExecutionOptions
from harness.execution.processes import Cancelled, Child, Stream, Supervisor, is_in_job_step
from harness.execution.success import first_matches, last_lines
from harness.problem.launch import LaunchStep

_PASSING = re.compile(
    r"contact|timed out|Zero Bytes|temporarily|Communication|Connection|standby|busy|disabled"
)
_ABORT = r"application called MPI_Abort\([^,]*, (?!0\))"
_ATTEMPTS = 3  # at a step that does not start for any other reason
_PAUSE = 2.0  # seconds
_LONG_WAIT = 15.0
_TOO_OLD = re.compile(r"unrecognized option.*--(exact|overlap)")
_WAITING = re.compile(r"step creation|Unable to")
# An srun of the model's own shares its run's cores and memory, or gives up after a minute.
_SRUN_FOLDER = str(files("harness.templates") / "batch" / "bin")
_FOR_INNER_SRUN = ("-uSLURM_MEM_PER_CPU", "SLURM_MEM_PER_NODE=0", "SLURM_OVERLAP=1", "SLURM_IMMEDIATE=60")
SHELL = (
    "/bin/sh",
    "-c",
    "trap 'echo harness-task signalled >&2; exit 143' HUP INT TERM; "
    'echo "harness-task started ${PMI_SIZE-}${PMIX_RANK+pmix}" >&2; '
    '"$@" 2>&1; status=$?; echo "harness-task ended $status" >&2; exit $status',
    "harness-task",
)
LOST = 143  # the status of a program that SIGTERM has ended
_REPORT = re.compile(r"harness-task (started|ended|signalled) ?(\w*)")
_FROM_OUTSIDE = re.compile(r"DUE TO|Node failure")


class StepReports:
    def __init__(self, stream: IO[bytes], tasks: int) -> None:
        self.started = 0
        self.joined = False  # the tasks were given the means to find one another
        self.said: deque[str] = deque(maxlen=5)  # by Slurm
        self.under_way = threading.Event()  # all tasks have started, or never will
        self._tasks = tasks
        self._succeeded = 0
        self._first_failure: int | None = None
        self._reader = threading.Thread(target=self._read, args=(stream,), daemon=True)
        self._reader.start()

    def status(self, *, aborted: bool) -> int:
        """Return the program's exit status, once srun has ended.

        MPI_Abort has Slurm kill all tasks, mostly before any can report. But under PMI-2 the call
        returns, and the ranks may run on to a status of 0 first.
        """
        self._reader.join(5)
        if self._succeeded == self._tasks:
            return int(aborted)
        if any(map(_FROM_OUTSIDE.search, self.said)):
            return LOST
        if aborted and self._first_failure in (None, 137):
            return 1
        return self._first_failure or LOST

    def _read(self, stream: IO[bytes]) -> None:
        with stream:
            for raw in stream:
                line = raw.decode(errors="replace").strip()
                match = _REPORT.search(line)
                if match is None:
                    self.said.append(line)
                elif match[1] == "started":
                    self.started += 1
                    self.joined = bool(match[2])
                    if self.started == self._tasks:
                        self.under_way.set()
                elif match[2] == "0":
                    self._succeeded += 1
                elif self._first_failure is None:  # the other tasks only fall with it
                    self._first_failure = int(match[2] or LOST)
        self.under_way.set()


@dataclass(frozen=True)
class _Running:
    slot: Slot
    reports: StepReports


class StepSupervisor(MpiSupervisor):
    """Starts each process as a job step on a free slot.

    Several ranks need srun as the launcher. With `serial_here`, nothing else becomes a step.
    """

    def __init__(
        self,
        execution: ExecutionOptions,
        slots: Sequence[Slot],
        warn: Callable[[str], None],
        serial_here: bool = False,
    ) -> None:
        super().__init__(execution, warn)
        self._cluster = execution.cluster
        self._serial_here = serial_here
        self._free = deque(slots)
        self._steps: dict[Child, _Running] = {}
        self._thread = threading.local()

    def run(self, step: LaunchStep, folder: Path) -> int:
        self._thread.reports = None
        status = super().run(step, folder)
        reports: StepReports | None = self._thread.reports
        if reports is None:
            return status
        log = folder / step.log
        called = step.ranks > 1 and bool(first_matches(log, [_ABORT]))
        return reports.status(aborted=called or (status != 0 and "mpi_abort" in last_lines(log).lower()))

    def start(
        self,
        argv: Sequence[str],
        program: str,
        cwd: Path | None,
        env: Mapping[str, str] | None,
        ranks: int,
        stdin: Stream,
        stdout: Stream,
        stderr: Stream = subprocess.STDOUT,
    ) -> Child:
        """Start a step and return once the program runs, so that the wait is no part of its timeout."""
        if ranks == 1 and self._serial_here:
            return super().start(argv, program, cwd, env, ranks, stdin, stdout, stderr)
        began, refusals = time.monotonic(), 0
        while True:
            if not self._free:
                raise RunError("the model keeps more processes alive than this job has room for.")
            slot = self._free.popleft()
            words, tasks = self._command(argv, program, env or {}, ranks, slot, stdin != subprocess.DEVNULL)
            try:
                child = Supervisor.spawn(
                    self, words, cwd=cwd, env=env, stdin=stdin, stdout=stdout, stderr=subprocess.PIPE
                )
            except BaseException:
                self._free.append(slot)
                raise
            assert child.stderr is not None
            reports = self._thread.reports = StepReports(child.stderr, tasks)
            self._steps[child] = _Running(slot, reports)
            while not reports.under_way.wait(min(_LONG_WAIT, self._cluster.patience)):
                self._report_wait(reports, began)
            if reports.started and (tasks == 1 or reports.joined):
                return child
            self.end(child)
            if reports.started:
                raise wrong_launcher(self._launcher, ranks)
            if self.cancelled:
                raise Cancelled
            if any(map(_TOO_OLD.search, reports.said)):
                raise RunError("job steps need Slurm 20.11.3 or later. Use `executor: batch`, with mpiexec.")
            if any(map(_PASSING.search, reports.said)):
                self._report_wait(reports, began)
            elif (refusals := refusals + 1) == _ATTEMPTS:
                raise RunError(
                    "a job step cannot be started. Check `execution.launcher`.\n" + "\n".join(reports.said)
                )
            self.pause(_PAUSE)

    def end(self, child: Child) -> None:
        super().end(child)
        if running := self._steps.pop(child, None):
            child.returncode = running.reports.status(aborted=False)
            self._free.append(running.slot)

    def _report_wait(self, reports: StepReports, began: float) -> None:
        lines = [line for line in list(reports.said) if _WAITING.search(line) or _PASSING.search(line)]
        said = lines[-1] if lines else "other steps may hold the job's cores (see `squeue --steps`)"
        if time.monotonic() - began >= self._cluster.patience:
            raise RunError(f"no job step has started for {self._cluster.patience:g} s: {said}.")
        self.warn(f"Job steps have had to wait: {said}.")

    def _command(
        self,
        argv: Sequence[str],
        program: str,
        env: Mapping[str, str],
        ranks: int,
        slot: Slot,
        has_input: bool,
    ) -> tuple[list[str], int]:
        """Return the srun command, and the number of its tasks."""
        cores = self._cluster.threads * (1 if ranks > 1 else slot.count(slot[0]))
        # Slurm keeps no account of overlapping steps, and would bind them all to the same cores.
        share = (
            ["--overlap", "--cpu-bind=none"] if is_in_job_step() else ["--exact", f"--cpus-per-task={cores}"]
        )
        common = [*share, "--export=ALL", "--kill-on-bad-exit", f"--input={'0' if has_input else 'none'}"]
        if "SLURM_MEM_PER_CPU" not in os.environ or is_in_job_step():
            common.append("--mem=0")  # or the first step takes all of a node's memory, and the others wait
        path = f"PATH={_SRUN_FOLDER}{os.pathsep}{env.get('PATH') or os.pathsep.join(os.get_exec_path())}"
        task = ["env", *_FOR_INNER_SRUN, path, *SHELL, *argv]
        if ranks == 1:
            shape = ["--nodes=1", "--ntasks=1", f"--nodelist={slot[0]}", "--mpi=none"]
            return [shutil.which("srun") or "srun", *common, *shape, *AS_ONE_MACHINE, *task], 1
        launcher, nodes = self._launcher_for(program, ranks), set(slot[:ranks])
        place = [f"--nodelist={slot[0]}"]
        if len(nodes) > 1:
            place = [f"--nodelist={','.join(slot[:ranks])}", "--distribution=arbitrary"]
        return [launcher[0], *common, f"--nodes={len(nodes)}", *place, *launcher[1:], *task], ranks
