"""A real Slurm with two nodes on this machine, in a network namespace that has only loopback.

Run as a script, this file holds the namespace. When its standard input closes, even because the tests
were killed, it ends every process in there.
"""

import os
import secrets
import shlex
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager, suppress
from pathlib import Path

NODES = ("n1", "n2")
CLIENTS = ("sbatch", "squeue", "scancel", "scontrol", "sinfo", "srun")
_PATH = os.pathsep.join([*os.get_exec_path(), "/usr/sbin"])
_CONFIGURATION = """\
ClusterName=test
SlurmctldHost={host}(127.0.0.1)
SlurmctldPort=16817
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
SlurmUser=root
FirstJobId={first_job}
AuthInfo=socket={folder}/munge.sock
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool-%n
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/%n.pid
SlurmctldLogFile={folder}/slurmctld.log
SlurmdLogFile={folder}/%n.log
SlurmdParameters=config_overrides
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
SelectType=select/cons_tres
SelectTypeParameters=CR_Core_Memory
DefMemPerCPU=100
ReturnToService=2
MailProg=/bin/true
KillWait=20
MessageTimeout=10
PreemptType=preempt/partition_prio
PreemptMode=CANCEL
SchedulerParameters=batch_sched_delay=0,sched_min_interval=0,sched_interval=1
NodeName=DEFAULT CoresPerSocket={cores} ThreadsPerCore=2 RealMemory=4000
NodeName=n1 NodeHostname={host} NodeAddr=127.0.0.1 Port=16818
NodeName=n2 NodeHostname={host} NodeAddr=127.0.0.1 Port=16819
PartitionName=main Nodes=ALL Default=YES MaxTime=1-0 State=UP PriorityTier=1
PartitionName=urgent Nodes=ALL MaxTime=1-0 State=UP PriorityTier=2
"""


def until(condition, what, seconds=120):
    """The first true value of `condition`. The limit is generous, for a loaded machine."""
    deadline, pause = time.monotonic() + seconds, 0.05
    while not (value := condition()):
        assert time.monotonic() < deadline, f"waited in vain for {what}"
        time.sleep(pause := min(1.2 * pause, 0.5))  # most conditions start a client of Slurm
    return value


class Slurm:
    """`environment` puts clients on the PATH that enter the namespace and note each call in `calls`."""

    def __init__(self, folder, namespace):
        self.folder = folder
        self.calls = folder / "calls"
        self.enter = [shutil.which("nsenter"), f"--net=/proc/{namespace}/ns/net"]
        self.environment = {
            "SLURM_CONF": str(folder / "slurm.conf"),
            "PATH": os.pathsep.join([str(folder / "bin"), *os.get_exec_path()]),
            # UCX now and then fails to start on a loaded machine.
            "MPIR_CVAR_CH4_NETMOD": "ofi",
            "FI_PROVIDER": "tcp",
            "FI_TCP_IFACE": "lo",
            "MPIR_CVAR_ENABLE_HEAVY_YIELD": "1",  # ranks that spin would starve a machine with few cores
        }
        self.daemons = {}

    def run(self, program, *arguments, check=True):
        argv = [*self.enter, shutil.which(program, path=_PATH), *map(str, arguments)]
        done = subprocess.run(argv, env=os.environ | self.environment, capture_output=True, text=True)
        assert not (check and done.returncode), done.stderr
        return done.stdout

    def queue(self, states="PENDING,RUNNING,COMPLETING"):
        """The names of jobs, by id."""
        return dict(line.split(" ", 1) for line in self.run("squeue", "-ht", states, "-o%i %j").splitlines())

    def allocate(self, *options):
        """Start a job that only waits, and give the variables that a process inside it has."""
        file = self.folder / f"allocation-{time.monotonic_ns()}"
        script = f"env | grep ^SLURM_ >{file}.tmp; mv {file}.tmp {file}; exec sleep 600"
        self.run("sbatch", "--output=/dev/null", *options, "--wrap", script)
        until(file.exists, "the allocation")
        return dict(line.split("=", 1) for line in file.read_text().splitlines())

    def empties(self, but=()):
        """Wait until no other job is in the queue. One that has ended takes a moment to leave it."""
        until(lambda: list(self.queue()) == list(but), "the queue to empty", 300)

    def count(self, client):
        return self.calls.read_text().split().count(client)

    def start(self, cores):
        folder = self.folder
        host = socket.gethostname().partition(".")[0]
        # An aborted MPI leaves shared memory behind, on which a later step with the same id would hang.
        first_job = 1000 * (1 + secrets.randbelow(50_000))
        settings = _CONFIGURATION.format(first_job=first_job, host=host, folder=folder, cores=cores)
        (folder / "slurm.conf").write_text(settings)
        for name in ("bin", "state", *(f"spool-{node}" for node in NODES)):
            (folder / name).mkdir()
        self.calls.touch()
        for client in CLIENTS:
            real = shlex.join([*self.enter, shutil.which(client)])
            (folder / "bin" / client).write_text(
                f'#!/bin/sh\necho {client} >>{self.calls}\nexec {real} "$@"\n'
            )
            (folder / "bin" / client).chmod(0o755)
        self.run("ip", "link", "set", "lo", "up")
        self.run("ip", "address", "add", "127.0.0.2/8", "dev", "lo")  # or look-ups of names fail
        (folder / "munge.key").write_bytes(os.urandom(128))
        (folder / "munge.key").chmod(0o600)
        files = [f"--{kind}-file={folder}/munge.{kind}" for kind in ("key", "pid", "log", "seed")]
        self._daemon("munged", "munged", "-F", f"--socket={folder}/munge.sock", "--origin=127.0.0.1", *files)
        until((folder / "munge.sock").exists, "munged")
        self.start_controller()
        for node in NODES:
            self._daemon(node, "slurmd", "-D", "-N", node)
        self.wait_until_idle()

    def start_controller(self):
        self._daemon("slurmctld", "slurmctld", "-D")
        until(lambda: "UP" in self.run("scontrol", "ping", check=False), "the controller")

    def stop_controller(self):
        controller = self.daemons.pop("slurmctld")
        controller.terminate()
        controller.wait()

    def wait_until_idle(self):
        until(
            lambda: self.run("sinfo", "-hNp", "main", "-o%t").split() == ["idle"] * len(NODES), "idle nodes"
        )

    def reset(self):
        if "slurmctld" not in self.daemons:
            self.start_controller()
        if jobs := self.queue():
            self.run("scancel", *jobs, check=False)
        self.run("scontrol", "update", f"NodeName={','.join(NODES)}", "State=RESUME", check=False)
        self.empties()
        self.calls.write_text("")

    def _daemon(self, name, program, *arguments):
        with (self.folder / f"{name}.out").open("a") as log:
            self.daemons[name] = subprocess.Popen(
                [*self.enter, shutil.which(program, path=_PATH), *arguments],
                env=os.environ | self.environment,
                cwd=self.folder,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                start_new_session=True,
            )


@contextmanager
def running_slurm(cores=4):
    """Each node claims so many cores of two hardware threads, whatever the machine has."""
    with tempfile.TemporaryDirectory(prefix="slurm-") as name:  # a short path, for the sake of the sockets
        Path(name).chmod(0o755)
        argv = ["unshare", "--net", sys.executable, "-I", __file__, _own_namespace()]
        holder = subprocess.Popen(argv, stdin=subprocess.PIPE, stdout=subprocess.PIPE, start_new_session=True)
        slurm = Slurm(Path(name), holder.pid)
        try:
            assert holder.stdout.readline(), "no network namespace could be made"
            slurm.start(cores)
            yield slurm
        finally:
            holder.communicate()
            for daemon in slurm.daemons.values():
                daemon.wait()


def _own_namespace():
    return str(Path("/proc/self/ns/net").readlink())


def _others_in(namespace):
    for entry in Path("/proc").glob("[0-9]*"):
        with suppress(OSError):
            if int(entry.name) != os.getpid() and str((entry / "ns/net").readlink()) == namespace:
                yield int(entry.name)


if __name__ == "__main__":
    own = _own_namespace()
    assert own != sys.argv[1], "this is not a namespace of its own"
    print("ready", flush=True)
    sys.stdin.read()
    while left := list(_others_in(own)):
        for pid in left:
            with suppress(ProcessLookupError):
                os.kill(pid, signal.SIGKILL)
        time.sleep(0.05)
