"""What a launch and a replay cost beyond the simulator itself, beside Dakota with the same driver.

python benchmarks/overhead.py [--runs 10000] [--repeats 1] [--only launch|scale|log|limits]
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

import harness

PROGRAMS = Path(sys.executable).parent

DRIVER = """#!/bin/sh
{ read -r count word; read -r x name; } < "$1"
echo "$x" > "$2"
"""
DAKOTA_INPUT = """
method sampling sample_type random samples {runs} seed 1 output silent
variables normal_uncertain 2 means 0 0 std_deviations 1 1 descriptors 'x' 'y'
interface analysis_drivers '{driver}' fork parameters_file 'params.in' results_file 'results.out'
  work_directory named 'work' directory_tag
  {concurrency}
responses response_functions 1 no_gradients no_hessians
"""
MODELS = {
    "dakota": {"adapter": "dakota", "command": ["./driver.sh"], "responses": ["f"]},
    "command": {
        "adapter": "command",
        "inputs": {"params.in": "params.j2"},
        "command": ["./driver.sh", "params.in", "results.out"],
        "responses": {"f": {"file": "results.out", "regex": r"(\S+)"}},
    },
}


@dataclass(frozen=True)
class Cost:
    wall: float
    cpu: float  # with the driver's
    megabytes: float


def timed(argv, folder):
    started = time.perf_counter()
    with (folder / "output.txt").open("w") as output:
        child = subprocess.Popen(argv, cwd=folder, stdout=output, stderr=output)
        _, status, usage = os.wait4(child.pid, 0)
    if status:
        sys.exit((folder / "output.txt").read_text()[-2000:])
    return Cost(time.perf_counter() - started, usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024)


def prepare(scratch, driver=DRIVER):
    """Always a new folder: just after a mass removal, ext4 can be several times slower to make files."""
    folder = Path(tempfile.mkdtemp(dir=scratch))
    (folder / "driver.sh").write_text(driver)
    (folder / "driver.sh").chmod(0o755)
    (folder / "params.j2").write_text("2 variables\n{{ x }} x\n{{ y }} y\n")
    return folder


def run_harness(folder, model, runs, jobs, new):
    normal = {"distribution": "normal", "mean": 0, "std": 1}
    analysis = {"method": "sampling", "scheme": "monte_carlo", "samples": runs, "statistics": ["mean(f)"]}
    study = {"variables": {"x": normal, "y": normal}, "model": model, "analysis": analysis}
    (folder / "study.yaml").write_text(json.dumps(study))
    cost = timed([PROGRAMS / "harness", "run", "study.yaml", "--jobs", str(jobs)], folder)
    counts = json.loads((folder / "study.out/result.json").read_text())["evaluations"]
    assert counts == {"total": runs, "new": new, "cached": runs - new, "failed": 0}, counts
    return cost


def run_dakota(folder, runs, jobs):
    concurrency = f"asynchronous evaluation_concurrency {jobs}" if jobs > 1 else ""
    text = DAKOTA_INPUT.format(runs=runs, driver=folder / "driver.sh", concurrency=concurrency)
    (folder / "study.in").write_text(text)
    return timed([PROGRAMS / "dakota", "-i", "study.in", "-o", "study.log"], folder)


def launches(scratch, runs, repeats, choices):
    print(f"{runs:,} runs, the quickest of {repeats}")
    print("| jobs | by | wall, s | CPU, s | wall time over Dakota's |\n|---|---|---|---|---|")
    for jobs in choices:
        costs = {name: [] for name in ("Dakota", *MODELS)}
        for _ in range(repeats):  # in turn, so that a busy spell of the machine meets all alike
            costs["Dakota"].append(run_dakota(prepare(scratch), runs, jobs))
            for name, model in MODELS.items():
                costs[name].append(run_harness(prepare(scratch), model, runs, jobs, new=runs))
        best = {name: min(found, key=lambda cost: cost.wall) for name, found in costs.items()}
        for name, cost in best.items():
            ratio = cost.wall / best["Dakota"].wall
            print(f"| {jobs} | {name} | {cost.wall:.1f} | {cost.cpu:.1f} | {ratio:.2f} |", flush=True)


def scale(scratch, runs):
    print("| evaluations | | wall, s | CPU, s | ms of wall time each | MB |\n|---|---|---|---|---|---|")
    for count in (10, runs, 10 * runs):
        folder = prepare(scratch)
        for kind, new in (("run", count), ("replay", 0)):
            cost = run_harness(folder, MODELS["command"], count, 2, new)
            figures = (
                f"{cost.wall:.1f} | {cost.cpu:.1f} | {cost.wall / count * 1e3:.3f} | {cost.megabytes:.0f}"
            )
            print(f"| {count:,} | {kind} | {figures} |", flush=True)


def long_log(scratch):
    line = "iteration 12345 residual 1.234567e-03 " + "." * 61
    folder = prepare(scratch, f"#!/bin/sh\nyes '{line}' | head -c 1000000000\necho DONE 1.5\n")
    model = MODELS["command"] | {
        "require": "^DONE",
        "forbid": "ERROR",
        "responses": {"f": {"anchor": "DONE"}},
    }
    (folder / "study.yaml").write_text(json.dumps({"variables": {"x": 1, "y": 1}, "model": model}))
    cost = timed([PROGRAMS / "harness", "eval", "study.yaml", "--json"], folder)
    assert '"f": 1.5' in (folder / "output.txt").read_text()
    print(f"A log of 1 GB, written, judged and read: {cost.wall:.1f} s, {cost.megabytes:.0f} MB")


def limits(scratch):
    model = "variables: {x: 1}\nmodel: {adapter: expression, responses: {g: %s}}\n"
    aliases = "".join(f"a{n}: &a{n} [{', '.join([f'*a{n - 1}'] * 10)}]\n" for n in range(1, 10))
    studies = {
        "a file of 100 MB": "# " + "x" * 100_000_000,
        "aliases that expand to 10^9 values": "a0: &a0 1\n" + aliases,
        "500,000 nested lists": "a: " + "[" * 500_000 + "]" * 500_000,
        "a formula of 1 MB": model % "+".join("x" * 500_000),
        "a formula in 40,000 brackets": model % ("(" * 40_000 + "x" + ")" * 40_000),
    }
    path = Path(scratch, "study.yaml")
    path.write_text(model % "x")
    harness.evaluate(path)  # imports what is needed
    for name, text in studies.items():
        path.write_text(text)
        started = time.process_time()
        try:
            harness.evaluate(path)
        except harness.InputError as error:
            print(f"| {name} | {time.process_time() - started:.2f} s | {error.message} |")
        else:
            sys.exit(f"{name} was not refused")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=10_000)
    parser.add_argument("--repeats", type=int, default=1)
    parser.add_argument("--jobs", type=int, nargs="+", default=[1, 2])
    parser.add_argument("--only", choices=["launch", "scale", "log", "limits"])
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        if given.only in (None, "launch"):
            launches(scratch, given.runs, given.repeats, given.jobs)
        if given.only in (None, "scale"):
            scale(scratch, given.runs)
        if given.only in (None, "log"):
            long_log(scratch)
        if given.only in (None, "limits"):
            limits(scratch)


if __name__ == "__main__":
    main()
