"""The designs of the bistable switch: runs, time and memory, and brute force on the next finer mesh.

python benchmarks/main_job.py [auto] [values] [reliability] [differences] [killed] [interval] [tails]
    [--keep DIR]
"""

import argparse
import json
import resource
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil

from harness.events import Reporter
from harness.runner import evaluator_for
from harness.study import load_study
from harness.study.examples import write_example

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from support.rays import index_by_rays

FIRST_ORDER = "analysis.using.method=reliability"
JOBS = {
    "auto": ("bistable-rbdo",),
    "reliability": ("bistable-rbdo", FIRST_ORDER),
    "values": ("bistable-rbdo", "model.gradients=false"),
    "differences": ("bistable-rbdo", FIRST_ORDER, "model.gradients=false"),
    "killed": ("bistable-rbdo", FIRST_ORDER),
    "interval": ("bistable-interval",),
    "tails": ("bistable-tails",),
}
RAYS = 24
KILLS, LIFE = 4, 6.0  # seconds


def launch(folder, settings):
    options = [word for setting in settings for word in ("--set", setting)]
    with (folder / "log.txt").open("a") as log:
        command = [sys.executable, "-m", "harness", "run", folder / "study.yaml", "--out", folder / "out"]
        return subprocess.Popen([*command, *options], stdout=log, stderr=log)


def measured(folder, settings):
    """The result, the wall and processor seconds, and the most memory that the processes held together."""
    start, before = time.perf_counter(), resource.getrusage(resource.RUSAGE_CHILDREN)
    process, peak = launch(folder, settings), 0
    while process.poll() is None:
        with suppress(psutil.Error):
            parent = psutil.Process(process.pid)
            peak = max(peak, sum(p.memory_info().rss for p in (parent, *parent.children(recursive=True))))
        time.sleep(0.25)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    busy = after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime
    return json.loads((folder / "out" / "result.json").read_text()), time.perf_counter() - start, busy, peak


def brute_force(folder, design):
    """On 800 cells: the nominal responses, the index of F_min > -5, the distance to it, and the runs."""
    study = load_study(folder / "study.yaml", {"refinement": 1, "model.gradients": False})
    x, transform = np.array(list(design.values())), study.variables.transform(study.variables.start)
    with evaluator_for(study, folder / "fine", Reporter()) as evaluator:

        def responses(u):
            return evaluator.evaluate(study.variables.points(transform.to_x(u), x)).values

        indices = index_by_rays(lambda u: -5 - responses(u)[:, 0], RAYS)
        return responses(np.zeros((1, 2)))[0, :3], *indices, evaluator.counts.total


def report(job, folder):
    example, *settings = JOBS[job]
    if not (folder / "study.yaml").exists():
        write_example(example, folder)
    for _ in range(KILLS if job == "killed" else 0):
        with launch(folder, settings) as process:
            time.sleep(LIFE)
            process.kill()
    result, wall, busy, peak = measured(folder, settings)
    verdict = "converged" if result["converged"] else "NOT CONVERGED"
    print(f"\n{job}: {verdict}, objective {result['objective']!r}")
    print("  " + "; ".join(f"{s['name']} = {s['value']:.5g}" for s in result["statistics"]))
    print("  " + ", ".join(f"{name} {value:.4g}" for name, value in result["design"].items()))
    print(f"  {result['evaluations']}, {len(result['details']['history']) - 1} steps")
    print(f"  {wall:.0f} s, {busy:.0f} s of processor, {peak / 1e6:.0f} MB", flush=True)
    again, rerun, *_ = measured(folder, settings)
    same = again["design"] == result["design"]
    print(f"  rerun: {again['evaluations']['new']} launches, {rerun:.0f} s, same design: {same}", flush=True)
    if job in ("auto", "values", "reliability"):
        nominal, index, distance, runs = brute_force(folder, result["design"])
        print(f"  finer mesh, {runs} runs: F_min, F_max, E2 = {nominal.round(4)}")
        print(f"  true index {index:.4f}; the nearest failure on a ray is at {distance:.4f}", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("jobs", nargs="*", choices=list(JOBS))
    parser.add_argument("--keep", type=Path, help="a folder for the studies, their caches and their logs")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        for job in arguments.jobs or JOBS:
            report(job, (arguments.keep or Path(scratch)) / job)
