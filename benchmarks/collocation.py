"""The figures of docs/benchmarks/collocation.md.

python benchmarks/collocation.py [tables] [smolyak] [rates] [ishigami] [coverage] [speed] [pull-in]
"""

import sys
import tempfile
import time
from math import erfc, sqrt
from pathlib import Path

import markdown_table
import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

from support import discontinuous as paper
from support import fitted, pull_in
from support.switch import Worker

import harness
from harness.study.examples import write_example


def row(*cells):
    markdown_table.row(*(f"{cell:.2e}" if isinstance(cell, float) else cell for cell in cells))


def tables(folder):
    row("threshold", "runs", "mean", "variance")
    for threshold in (1e-2, 5e-3, 5e-4):
        row(threshold, *paper.moment_errors(paper.corner(2), threshold=threshold))
    reference = paper.kraichnan_orszag_reference()
    row("threshold", "runs", "mean", "variance", "published", "mean", "variance")
    for threshold, published in paper.TABLE_2.items():
        row(threshold, *paper.kraichnan_orszag_errors(folder, reference, threshold=threshold), *published)
    row("default", *paper.kraichnan_orszag_errors(folder, reference))


def smolyak(folder):
    row("variables", "method", "runs", "mean", "variance")
    for problem, depth in (
        (paper.DIAGONAL, 8),
        (paper.corner(4), 6),
        (paper.corner(6), 5),
        (paper.corner(8), 5),
    ):
        plain = paper.moment_errors(problem, scheme="smolyak", basis="linear", depth=depth, max_runs=20_000)
        row(problem[0], "Smolyak", *plain)
        row(problem[0], "as published", *paper.moment_errors(problem, threshold=1e-12, max_runs=plain[0]))
        row(problem[0], "default", *paper.moment_errors(problem, tolerance=1e-9, max_runs=plain[0]))


def rates(folder):
    row("basis", "depth", "nodes", "greatest error")
    x = np.random.default_rng(0).random((2, 50_000))
    for basis, depths in (("linear", (5, 7, 9)), ("chebyshev", (3, 4, 5, 6))):
        for depth in depths:
            paper.moment_errors(paper.SMOOTH, folder, scheme="smolyak", basis=basis, depth=depth)
            surrogate = harness.load_surrogate(folder)
            errors = surrogate({"x0": x[0], "x1": x[1]})["f"] - np.sin(np.pi * x).prod(axis=0)
            row(basis, depth, surrogate.model.nodes.size, float(np.abs(errors).max()))


def ishigami(folder):
    results = [
        fitted.solve("pce", *fitted.ISHIGAMI, fitted.SHARES, study={"seed": seed}) for seed in range(20)
    ]
    runs = [result.evaluations.total for result in results]
    worst = max(
        np.abs(np.subtract(fitted.values(result), fitted.ISHIGAMI_SHARES)).max() for result in results
    )
    row("seeds", "converged", "median runs", "most runs", "worst error")
    row(len(results), sum(result.converged for result in results), int(np.median(runs)), max(runs), worst)


def coverage(folder):
    """Random jumps in two normal inputs, whose mean is known."""
    rng, variables = np.random.default_rng(0), {"x": fitted.NORMAL, "y": fitted.NORMAL}
    row("jump", "method", "problems", "converged", "median runs", "intervals that hold the mean")
    for kind, method in (("oblique", "collocation"), ("along an axis", "collocation"), ("oblique", "pce")):
        found = []
        for seed in range(40):
            angle, place = rng.uniform(0, np.pi) * (kind == "oblique"), rng.uniform(-1.5, 1.5)
            g = f"where({np.cos(angle)}*x + {np.sin(angle)}*y > {place}, 2, 0)"
            g += f" + {rng.uniform(0, 0.5)}*sin(x + y)"
            options = {"max_runs": 200} if method == "pce" else {}
            result = fitted.solve(method, variables, g, ["mean(g)"], study={"seed": seed}, **options)
            lower, upper = result.statistics[0].interval
            found.append(
                (result.converged, result.evaluations.total, lower <= erfc(place / sqrt(2)) <= upper)
            )
        converged, runs, held = np.array(found).T
        row(kind, method, len(found), converged.sum(), int(np.median(runs)), held.sum())


def speed(folder):
    row("elements", "their kind", "CPU seconds to load", "for a million points")
    x = np.random.default_rng(0).random((2, 10**6))
    for kind, options in (("as published", {"threshold": 1e-12}), ("default", {"tolerance": 1e-9})):
        paper.moment_errors(paper.DIAGONAL, folder, max_runs=30_000, **options)
        start = time.process_time()
        surrogate = harness.load_surrogate(folder)
        loaded = time.process_time()
        surrogate({"x0": x[0], "x1": x[1]})
        row(len(surrogate.model.nodes), kind, f"{loaded - start:.2f}", f"{time.process_time() - loaded:.2f}")


def beam(folder):
    with Worker("pull_in") as worker:

        def responses(**values):
            data = worker.run(pull_in.write_decks(folder / "beam", **values)).data
            return {key.removeprefix("responses/"): value for key, value in data.items()}

        row("thickness", "gap", "beam theory", "refinement 0", "1", "2", "3")
        for geometry in pull_in.GEOMETRIES:
            voltages = [responses(refinement=k, **geometry)["V_pull_in"] for k in range(4)]
            row(
                *map(str, geometry.values()),
                *(f"{v:.4f}" for v in (pull_in.beam_theory_voltage(**geometry), *voltages)),
            )
        mean, variance = pull_in.tip_moments(responses, pull_in.NOMINAL["V"])
    write_example("pull-in", folder / "example")
    start = time.perf_counter()
    result = harness.run(folder / "example" / "study.yaml")
    found, std, chance = fitted.values(result)[:3]
    row("runs", "seconds", "probability", "mean", "its relative error", "variance", "its relative error")
    seconds = f"{time.perf_counter() - start:.0f}"
    row(
        result.evaluations.total,
        seconds,
        f"{chance:.3f}",
        f"{mean:.5f}",
        found / mean - 1,
        f"{variance:.5f}",
        std**2 / variance - 1,
    )


PARTS = {
    "tables": tables,
    "smolyak": smolyak,
    "rates": rates,
    "ishigami": ishigami,
    "coverage": coverage,
    "speed": speed,
    "pull-in": beam,
}

if __name__ == "__main__":
    for name in sys.argv[1:] or PARTS:
        print(f"\n{name}")
        with tempfile.TemporaryDirectory() as scratch:
            PARTS[name](Path(scratch))
