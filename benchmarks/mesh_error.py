"""Mesh error in the switch: Tables 3.4 and 3.5 of SAND2006-6286, adaptivity, and the cost of a solve.

python benchmarks/mesh_error.py [uniform] [saving] [adaptive] [curve] [cost]

Times are a warm simulator's CPU seconds. L2 errors are against 3,200 quadratic cells.
"""

import argparse
import functools
import os
import statistics
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np
import psutil
from markdown_table import header, row
from scipy.interpolate import CubicHermiteSpline

import harness
from harness.events import Counts
from harness.study.examples import write_example

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from support.switch import CONVERGED, DESIGNS, Worker, write_decks

NO_ESTIMATE = {"error_estimates = true": "error_estimates = false"}
CORRECT = {"mesh_error.treatment": "correct"}
# Degree, refinement and correction: the report's runs, seconds a run and L2 error.
TABLE_3_4 = {
    (1, 0, False): (340, 5.8, 3.2), (1, 0, True): (485, 8.6, 0.93),
    (1, 1, False): (410, 23, 0.59), (1, 1, True): (445, 35, 0.076),
    (1, 2, False): (475, 93, 0.13), (1, 2, True): (420, 136, 0.0060),
    (1, 3, False): (425, 388, 0.031), (1, 3, True): (470, 568, 0.00070),
    (2, 0, False): (505, 28, 0.0044), (2, 1, False): (475, 117, 0.00036), (2, 2, False): (360, 478, 0),
}  # fmt: skip
# Estimator, refinement of the first mesh and correction, at the report's tolerances.
TABLE_3_5 = {
    ("zz", 0, False): (930, 54, 0.54),
    ("force", 0, False): (1005, 330, 0.97), ("force", 0, True): (845, 330, 0.13),
    ("force", 1, False): (1235, 286, 0.38), ("force", 1, True): (940, 286, 0.034),
}  # fmt: skip


class Cdf(NamedTuple):
    quantiles: np.ndarray
    converged: bool
    runs: int
    first: float  # seconds of the first run, with the start of Python, MPI and DOLFINx
    others: float  # of all the later runs


def cdf(edits, overrides):
    clock = {}  # by the number of runs

    def watch(event):
        if isinstance(event, Counts) and event.total:
            workers = psutil.Process().children(recursive=True)
            clock.setdefault(event.total, sum(sum(worker.cpu_times()[:2]) for worker in workers))

    with tempfile.TemporaryDirectory() as name:
        write_example("bistable-cdf", Path(name))
        deck = Path(name, "solver.toml.j2")
        deck.write_text(functools.reduce(lambda text, e: text.replace(*e), edits.items(), deck.read_text()))
        result = harness.run(name, jobs=1, overrides=overrides, on_event=watch)
    quantiles, runs = np.array([estimate.value for estimate in result.statistics]), result.evaluations.total
    return Cdf(quantiles, result.converged, runs, clock[1], clock[runs] - clock[1])


@functools.cache
def uniform_cdf(degree, refinement, corrected):
    mesh = {"degree": degree, "refinement": refinement}
    return cdf({}, mesh | CORRECT) if corrected else cdf(NO_ESTIMATE, mesh)


def ours(found):
    error = np.sqrt(np.mean((found.quantiles - uniform_cdf(2, 2, False).quantiles) ** 2))
    runs = f"{found.runs}{'' if found.converged else ' (not converged)'}"
    return runs, f"{found.others / (found.runs - 1):.3f}", f"{error:.2g}"


COLUMNS = ("corrected", "runs", "s a run", "L2 error", "report: runs", "s a run", "L2 error")


def uniform():
    header("degree", "cells", *COLUMNS)
    for (degree, refinement, corrected), report in TABLE_3_4.items():
        found = ours(uniform_cdf(degree, refinement, corrected))
        row(degree, 200 * 4**refinement, "yes" * corrected, *found, *report)


def saving():
    """The quickest of four each, in turn: the speed of a shared machine varies more than the margin."""
    rounds = [(uniform_cdf.__wrapped__(1, 1, True), uniform_cdf.__wrapped__(1, 3, False)) for _ in range(4)]
    coarse, fine = (min(tries, key=lambda found: found.others) for tries in zip(*rounds, strict=True))
    warm, whole = coarse.others / fine.others, (coarse.first + coarse.others) / (fine.first + fine.others)
    print(f"\n800 cells corrected cost {warm:.1%} of 12,800 uncorrected; {whole:.1%} with start-up.")


def adaptive():
    header("estimator", "first cells", *COLUMNS, "runs over those on 800 fixed cells")
    for (estimator, refinement, corrected), report in TABLE_3_5.items():
        overrides = {"degree": 1, "refinement": refinement} | (CORRECT if corrected else {})
        if estimator == "zz":
            found = cdf({'estimator = "force"': 'tolerance = 0.0015\nestimator = "zz"'}, overrides)
        else:
            found = cdf({}, overrides | {"mesh_error.tolerance": 0.5})
        ratio = f"{found.runs / uniform_cdf(1, 1, corrected).runs:.2f}"
        row(estimator, 200 * 4**refinement, "yes" * corrected, *ours(found), *report, ratio)


def simulator():
    """A warm simulator, as a function that gives a run's datasets and its CPU seconds."""
    with tempfile.TemporaryDirectory() as name, Worker() as worker:
        clock = psutil.Process(worker.process.pid)

        def run(edits=None, repeats=1, **values):
            folder, start = write_decks(Path(tempfile.mkdtemp(dir=name)), edits, **values), clock.cpu_times()
            data = [worker.run(folder).data for _ in range(repeats)][-1]
            return data, (sum(clock.cpu_times()[:2]) - sum(start[:2])) / repeats

        yield run


def curve():
    header("design", "tolerance", "greatest true error over it", "most cells", "uniform cells for that error")
    for run in simulator():
        for name in ("dA", "dM", "d0"):
            fine = run({"step = 0.15": "step = 0.04"} | NO_ESTIMATE, refinement=1, **DESIGNS[name])[0]
            apart = np.unique(fine["curves/travel"].round(3), return_index=True)[1]
            parts = (fine[f"curves/{part}"][apart] for part in ("travel", "force", "slope"))
            exact = CubicHermiteSpline(*parts, extrapolate=False)

            def error(data, exact=exact):
                return np.nanmax(np.abs(exact(data["curves/travel"]) - data["curves/force"]))

            # The error of a uniform mesh falls as one over its cells.
            product = 3200 * error(run(NO_ESTIMATE, degree=1, refinement=2, **DESIGNS[name])[0])
            for tolerance in (4, 2, 1, 0.5, 0.25):
                data = run(degree=1, mesh_tolerance=tolerance, **DESIGNS[name])[0]
                cells = data["adaptivity/cells"].max(), f"{product / error(data):.0f}"
                row(name, tolerance, f"{error(data) / tolerance:.2f}", *cells)


def cost():
    header(
        "degree",
        "cells",
        "effectivity for F_min",
        "ms a solve",
        "µs a cell",
        "with the estimates",
        "and their gradients",
    )
    variants = (NO_ESTIMATE, {}, {"[output]": "[output]\nerror_gradients = true"})
    for run in simulator():
        for degree, refinement in ((1, 0), (1, 1), (1, 2), (1, 3), (2, 0)):
            mesh, cells = {"degree": degree, "refinement": refinement}, 200 * 4**refinement
            data, repeats = run(variants[2], **mesh)[0], max(1, 4000 // (cells * degree**2))
            rounds = [[run(edits, repeats, **mesh)[1] for edits in variants] for _ in range(3)]
            bare, *others = map(statistics.median, zip(*rounds, strict=True))
            effectivity = data["error_estimates/F_min"] / (CONVERGED[0] - data["responses/F_min"])
            times = (
                f"{1e3 * bare:.0f}",
                f"{1e6 * bare / cells:.0f}",
                *(f"{t / bare - 1:+.0%}" for t in others),
            )
            row(degree, cells, f"{effectivity:.2f}", *times)


if __name__ == "__main__":
    os.environ.setdefault("HARNESS_PLOTS", "0")
    parts = {part.__name__: part for part in (uniform, saving, adaptive, curve, cost)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="*", choices=list(parts), help="all by default")
    for name in parser.parse_args().parts or parts:
        parts[name]()
