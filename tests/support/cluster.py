"""A study whose simulator the tests can watch and hold up, and a driver of it in the background."""

import json
import signal
import subprocess
from contextlib import contextmanager
from pathlib import Path

import pytest
import yaml
from support.cli import HARNESS
from support.slurm import until

from harness import run
from harness.cli.status import study_status

ON_SLURM = [pytest.mark.slurm, pytest.mark.xdist_group("slurm")]

# On SIGTERM it writes a wrong answer and exits with 0, as a solver that saves its state might.
_SOLVER = """\
#!/bin/sh
trap 'echo g -999 >out; exit 0' TERM
echo "start $1 $SLURMD_NODENAME $SLURM_JOB_ID $OMP_NUM_THREADS" >>"$DESK/events"
while [ -e "$DESK/hold" ]; do sleep 0.2; done
echo "end $1 $SLURMD_NODENAME" >>"$DESK/events"
echo "g $1" >out
"""


class Watched:
    """The mean of g = x. `desk` is a folder outside the study, through which the simulator is steered."""

    def __init__(self, tmp_path, monkeypatch, samples, cluster=(), name="study", **execution):
        self.folder, self.desk = tmp_path / name, tmp_path / "desk"
        self.study, self.out = self.folder / "study.yaml", self.folder / "study.out"
        self.folder.mkdir()
        self.desk.mkdir(exist_ok=True)
        (self.desk / "events").touch()
        monkeypatch.setenv("DESK", str(self.desk))
        (self.folder / "solve.sh").write_text(_SOLVER)
        (self.folder / "solve.sh").chmod(0o755)
        self.data = {
            "variables": {"x": {"distribution": "normal", "mean": 2, "std": 0.5}},
            "model": {
                "adapter": "command",
                "command": ["./solve.sh", "{{ x }}"],
                "responses": {"g": {"file": "out", "regex": r"g (\S+)"}},
            },
            "analysis": {"method": "sampling", "samples": samples, "statistics": ["mean(g)"]},
            "execution": {"cluster": {"poll": 0.5, **dict(cluster)}, **execution},
        }
        self.save()

    def save(self):
        self.study.write_text(yaml.safe_dump(self.data))

    def hold(self):
        (self.desk / "hold").touch()

    def release(self):
        (self.desk / "hold").unlink()

    def events(self, kind=None):
        lines = [line.split(" ") for line in (self.desk / "events").read_text().splitlines()]
        return [line for line in lines if kind in (None, line[0])]

    def starts(self, count):
        """Wait for so many runs to have started."""
        until(lambda: len(self.events("start")) >= count, f"{count} runs to start")
        return self.events("start")

    def records(self):
        return list(self.out.glob("cache/*/*.record"))

    def status(self):
        return study_status(self.out)

    def check_result(self):
        """It is what the same sample gives by formula."""
        result = json.loads((self.out / "result.json").read_text())
        formula = self.data | {"model": {"adapter": "expression", "responses": {"g": "x"}}, "execution": {}}
        assert result["statistics"][0]["value"] == pytest.approx(run(formula).statistics[0].value, rel=1e-12)
        assert result["evaluations"]["failed"] == 0
        return result

    @contextmanager
    def driver(self, *arguments):
        log = self.desk / "driver.log"
        with log.open("w") as file:
            process = subprocess.Popen(
                [HARNESS, "run", self.study, *arguments],
                stdout=file,
                stderr=file,
                preexec_fn=lambda: signal.signal(signal.SIGHUP, signal.SIG_DFL),  # nohup ignores it
            )
        try:
            yield Driver(process, log)
        finally:
            process.kill()
            process.wait()


class Driver:
    def __init__(self, process, log: Path):
        self.process, self.log = process, log

    def says(self, words):
        until(lambda: words in self.log.read_text() or self.process.poll() is not None, f"'{words}'")
        assert words in self.log.read_text()

    def ends(self, *statuses):
        """A small sample may end with 3, for not converged."""
        assert self.process.wait(180) in (statuses or (0, 3)), self.log.read_text()
        assert "Traceback" not in self.log.read_text()
        return self.log.read_text()
