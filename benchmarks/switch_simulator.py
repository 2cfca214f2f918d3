"""The switch simulator: accuracy, warm against cold, and two jobs against one.

python benchmarks/switch_simulator.py [designs] [workers]
"""

import argparse
import statistics
import sys
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from markdown_table import header, row

from harness.events import Reporter
from harness.runner import evaluator_for
from harness.study import load_study
from harness.study.examples import write_example

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from support.switch import DESIGNS, LANDMARKS, PAPER, REFERENCE

BATCH = 60


@contextmanager
def switch(study, overrides):
    """A function from rows of (dW, Sr) to their batch and its wall time, with an empty cache."""
    with evaluator_for(load_study(study, overrides), None, Reporter()) as evaluator:

        def evaluate(points):
            start = time.perf_counter()
            batch = evaluator.evaluate(np.atleast_2d(points), wrt=[0, 1], responses=LANDMARKS)
            assert not batch.failed.any(), batch.reasons
            return batch, time.perf_counter() - start

        yield evaluate


def sample(count, seed):
    return np.random.default_rng(seed).normal([-0.2, -11], [0.08, 4.13], (count, 2))


def designs(study):
    header("design", *(f"{name}: ours, reference, paper" for name in LANDMARKS), "worst against each")
    for name, shape in DESIGNS.items():
        with switch(study, shape) as evaluate:
            ours = evaluate([-0.2, -11])[0].values[0, :3]
        cells = [f"{a:.5g}, {b}, {c}" for a, b, c in zip(ours, REFERENCE[name], PAPER[name], strict=True)]
        worst = [f"{np.abs(ours / table[name] - 1).max():.2%}" for table in (REFERENCE, PAPER)]
        row(name, *cells, ", ".join(worst))


def workers(study):
    header("seconds an evaluation (median of 9)", "cold", "warm", "ratio")
    medians = []
    for warm in (False, True):
        with switch(study, {"model.warm": warm, "execution.jobs": 1}) as evaluate:
            medians.append(statistics.median([evaluate(point)[1] for point in sample(10, 1)][1:]))
    row("", *(f"{seconds:.3f}" for seconds in medians), f"{medians[1] / medians[0]:.2f}")

    header(f"seconds for {BATCH} points", "one job", "two jobs", "ratio")
    times = []
    for jobs in (1, 2):
        with switch(study, {"execution.jobs": jobs}) as evaluate:
            times.append([evaluate(sample(BATCH, seed))[1] for seed in (2, 3)])
    for label, one, two in zip(("with start-up", "workers warm"), *times, strict=True):
        row(label, f"{one:.1f}", f"{two:.1f}", f"{one / two:.2f}")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (designs, workers)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="*", choices=list(parts), help="all by default")
    with tempfile.TemporaryDirectory() as folder:
        write_example("bistable-cdf", Path(folder))
        for name in parser.parse_args().parts or parts:
            parts[name](Path(folder, "study.yaml"))
