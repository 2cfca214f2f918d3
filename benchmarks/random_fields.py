"""The time and memory that setting up a random field takes, by the number of its points."""

import argparse
import resource
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
from markdown_table import header, row

from harness.study.variables import parse_variables

FIELDS = [  # points, dimension, correlation, length; the domain is the unit square or cube
    (10_000, 2, "exponential", 0.5),
    (100_000, 2, "exponential", 0.5),
    (100_000, 2, "exponential", 0.2),
    (100_000, 3, "matern", 0.3),
]


def measure(count: int, dimension: int, correlation: str, length: float) -> list[Any]:
    """Return a row of the table. The set-up includes reading the points from a CSV."""
    with tempfile.TemporaryDirectory() as folder:
        points = np.random.default_rng(0).random((count, dimension))
        np.savetxt(
            Path(folder, "p.csv"), points, "%.8f", ",", header=",".join("xyz"[:dimension]), comments=""
        )
        field = {"points": "p.csv", "correlation": correlation, "length": length}
        entry = {"distribution": "lognormal", "mean": 1, "cov": 0.1, "field": field}
        start = time.process_time()
        variables = parse_variables({"E": entry}, [], Path(folder))
    ready = time.process_time()
    variables.values_at(dict.fromkeys(variables.names, 1.0))
    realised, details = time.process_time(), variables.fields["E"].details
    return [
        f"{count:,} in {dimension}D",
        f"{correlation}, {length}",
        details["terms"],
        f"{details['variance_fraction']:.1%}",
        f"{ready - start:.1f}",
        f"{1e3 * (realised - ready):.0f}",
        f"{resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024:.0f}",
    ]


def main() -> None:
    argparse.ArgumentParser(description=__doc__).parse_args()
    header("points", "correlation, length", "terms", "variance", "set-up, s", "one field, ms", "peak, MB")
    with ProcessPoolExecutor(1, max_tasks_per_child=1) as pool:  # a new process has its own peak of memory
        for field in FIELDS:
            row(*pool.submit(measure, *field).result())


if __name__ == "__main__":
    main()
