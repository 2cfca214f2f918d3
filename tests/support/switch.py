"""The published switch designs, and the stand-alone simulator driven without the engine."""

import json
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

import h5py
import jinja2
from harness.simulators.protocol import REPLY

ROOT = Path(__file__).parents[2]
LAUNCH = str(ROOT / "simulators" / "launch.py")
MPIEXEC = str(Path(sys.executable).with_name("mpiexec"))

SHAPE = ["L1", "L2", "L3", "L4", "theta1", "theta2", "theta3", "theta4", "W0", "W1", "W2", "W3", "W4"]
PARAMETERS = [*SHAPE, "dW", "Sr"]
NOMINAL = {"dW": -0.2, "Sr": -11.0, "degree": 2, "refinement": 0}
NOMINAL |= {"youngs_modulus": 164000, "poissons_ratio": 0.23, "thickness": 4.73}


def design(numbers):
    """From the 13 numbers of a shape, with or without dW and Sr."""
    return dict(zip(PARAMETERS, map(float, numbers.split()), strict=False))


DESIGNS = {
    "d0": design("25 25 25 25  1 3 3 1  1.7 1.2 3.2 1.2 1.7"),
    "dM": design("19.23 28.44 14.44 35  2.733 2.260 2.719 3.230  1.058 2.038 2.390 1.312 1"),
    "dA": design(
        "28.034112 24.417189 30.578003 30.551808  4.200264 2.480682 2.464574 2.384172 "
        "1.355040 1.274678 3.480577 2.006017 1.332644"
    ),
    "dI": design("28.06 24.50 30.83 30.83  4.167 2.5 2.5 2.4  1.333 1.253 3.5 2 1.333"),
}
# F_min, F_max and E2: from an independent NumPy solver on 800 quadratic cells, and as published.
REFERENCE = {
    "d0": (-26.163, 68.607, 4.0101),
    "dM": (-5.887, 49.985, 5.8025),
    "dA": (-6.152, 57.624, 5.9900),
    "dI": (-6.592, 56.980, 6.0193),
}
PAPER = {
    "d0": (-26.29, 68.69, 4.010),
    "dM": (-5.896, 50.01, 5.804),
    "dA": (-6.188, 57.67, 5.990),
    "dI": (-6.645, 57.05, 6.019),
}
# At dA, from our own 12,800 quadratic cells and their estimate.
CONVERGED = (-6.152089, 57.61535, 5.990260)
LANDMARKS = ("F_min", "F_max", "E2")

# Edits of the decks, for tests of the path rather than of the mesh.
COARSE = {"cells_along_segment = 25": "cells_along_segment = 6", "cells_across = 2": "cells_across = 1"}
VALUES_ONLY = {"gradients = true": "gradients = false", "estimates = true": "estimates = false"}


def write_decks(folder, edits=None, **values):
    folder.mkdir(parents=True, exist_ok=True)
    for name in ("mesh.toml", "solver.toml"):
        template = jinja2.Template((ROOT / "templates" / "bistable" / f"{name}.j2").read_text())
        text = template.render(DESIGNS["dA"] | NOMINAL | values)
        for old, new in (edits or {}).items():
            text = text.replace(old, new)
        (folder / name).write_text(text)
    return folder


def read_datasets(folder):
    """Every dataset of results.h5, by its path."""
    found = {}

    def add(path, item):
        if isinstance(item, h5py.Dataset):
            found[path] = item.asstr()[()] if item.dtype.kind == "O" else item[()]

    if (folder / "results.h5").exists():
        with h5py.File(folder / "results.h5") as file:
            file.visititems(add)
    return found


@dataclass
class Run:
    status: int
    log: str
    data: dict

    def landmarks(self, group="responses"):
        return [self.data[f"{group}/{name}"] for name in LANDMARKS]


def launch(folder, *, before=(), python=sys.executable, program=LAUNCH, simulator="bistable", env=None):
    """A cold run."""
    argv = [*before, python, program, simulator]
    done = subprocess.run(argv, cwd=folder, env=env, capture_output=True, text=True, timeout=300)
    return Run(done.returncode, done.stdout + done.stderr, read_datasets(folder))


class Worker:
    def __init__(self, simulator="bistable", before=()):
        argv = [*before, sys.executable, LAUNCH, simulator, "--serve"]
        self.process = subprocess.Popen(argv, stdin=subprocess.PIPE, stdout=subprocess.PIPE)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        try:
            self.process.stdin.close()
            self.process.wait(30)
        finally:
            self.process.kill()
            self.process.stdout.close()

    def request(self, folder):
        self.process.stdin.write(json.dumps({"folder": str(folder), "log": "run.log"}).encode() + b"\n")
        self.process.stdin.flush()

    def run(self, folder):
        self.request(folder)
        reply = next(line for line in self.process.stdout if line.startswith(REPLY))
        status = json.loads(reply.removeprefix(REPLY))["status"]
        return Run(status, (folder / "run.log").read_text(), read_datasets(folder))
