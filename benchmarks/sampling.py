"""The speed of a large sample beside OpenTURNS, the coverage of intervals, and what surrogates cost.

python benchmarks/sampling.py [--only speed|coverage|surrogates] [--samples N] [--repeats 3] [--seeds 10]
"""

import argparse
import json
import statistics
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import yaml
from overhead import PROGRAMS, timed

import harness
from harness.results.result import summarise
from harness.study.examples import write_example

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from support.rare_events import EVENTS, study

NORMAL = {"distribution": "normal"}
# name: variables, correlations, formula; and OpenTURNS' marginals, copula and formula
CASES = {
    "short column": (
        {
            "P": {**NORMAL, "mean": 500, "std": 100},
            "M": {**NORMAL, "mean": 2000, "std": 400},
            "Y": {"distribution": "lognormal", "mean": 5, "std": 0.5},
        },
        [["P", "M", 0.5]],
        "1 - 4*M/(8.668*25**2*Y) - (P/(8.668*25*Y))**2",
        "[ot.Normal(500, 100), ot.Normal(2000, 400), ot.LogNormalMuSigma(5, 0.5).getDistribution()], "
        "ot.NormalCopula(ot.CorrelationMatrix(3, [1, 0.5, 0, 0.5, 1, 0, 0, 0, 1]))",
    ),
    "two normals": (
        {"x": {**NORMAL, "mean": 0, "std": 1}, "y": {**NORMAL, "mean": 0, "std": 1}},
        [],
        "4 - x - y",
        "[ot.Normal(), ot.Normal()]",
    ),
    "four other laws": (
        {
            "a": {"distribution": "gumbel", "location": 10, "scale": 1},
            "b": {"distribution": "weibull", "shape": 8, "scale": 20},
            "c": {"distribution": "uniform", "lower": 0.9, "upper": 1.1},
            "d": {"distribution": "gamma", "shape": 4, "scale": 0.25},
        },
        [],
        "b*c - a - d",
        "[ot.Gumbel(1, 10), ot.WeibullMin(20, 8), ot.Uniform(0.9, 1.1), ot.Gamma(4, 4)]",
    ),
}
PEER = """
import openturns as ot
law = ot.JointDistribution({law})
response = ot.CompositeRandomVector(ot.SymbolicFunction({names}, [{formula!r}]), ot.RandomVector(law))
event = ot.ThresholdEvent(response, ot.LessOrEqual(), 0.0)
run = ot.ProbabilitySimulationAlgorithm(event, ot.MonteCarloExperiment())
run.setBlockSize(100000)
run.setMaximumOuterSampling({samples} // 100000)
run.setMaximumCoefficientOfVariation(-1)
run.run()
probability = run.getResult().getProbabilityEstimate()
"""


def speed(samples, repeats):
    """The least of the repeats. The command also starts Python, and ours writes its files and its report."""
    print("| formula | code | call, s | call, CPU s | command, s | command, CPU s | MB | probability |")
    print("|---|---|---|---|---|---|---|---|")
    rows = []
    for name, (variables, correlations, formula, law) in CASES.items():
        data = study(variables, {"g": formula}, ["prob(g <= 0)"], "sampling", samples=samples)
        data["correlations"] = correlations
        script = PEER.format(
            law=law, names=list(variables), formula=formula.replace("**", "^"), samples=samples
        )
        for code, call, argv in (
            ("harness", partial(ours, data), [PROGRAMS / "harness", "run", "study.yaml"]),
            ("OpenTURNS", partial(theirs, script), [sys.executable, "-c", script]),
        ):
            with tempfile.TemporaryDirectory() as scratch:
                (Path(scratch) / "study.yaml").write_text(json.dumps(data))
                cost = min((timed(argv, Path(scratch)) for _ in range(repeats)), key=lambda cost: cost.wall)
            rows.append((name, code, call, cost))
    # Only now, since a child's peak memory starts from this process's.
    for name, code, call, cost in rows:
        wall, cpu, value = min(clocked(call) for _ in range(repeats + 1))  # the first one imports
        seconds = " | ".join(f"{t:.2f}" for t in (wall, cpu, cost.wall, cost.cpu))
        print(f"| {name} | {code} | {seconds} | {cost.megabytes:.0f} | {value:.4g} |", flush=True)


def clocked(call):
    wall, cpu = time.perf_counter(), time.process_time()
    value = call()
    return time.perf_counter() - wall, time.process_time() - cpu, value


def ours(data):
    return harness.run(data).statistics[0].value


def theirs(script):
    names = {}
    exec(script, names)
    return names["probability"]


def coverage(seeds, methods):
    print("| method | runs | converged | interval holds | worst error if converged | median samples |")
    print("|---|---|---|---|---|---|")
    for method in methods:
        rows = []
        for variables, responses, event, truth in EVENTS.values():
            for seed in range(seeds):
                result = harness.run(study(variables, responses, [f"prob({event})"], method, seed))
                (found,) = result.statistics
                error = abs(found.value - truth) / min(truth, 1 - truth)
                holds = found.interval[0] <= truth <= found.interval[1]
                rows.append((found.converged, holds, error * found.converged, result.evaluations.total))
        converged, holds, errors, costs = zip(*rows, strict=True)
        cells = [
            len(rows),
            sum(converged),
            sum(holds),
            f"{max(errors):.1%}",
            f"{statistics.median(costs):,.0f}",
        ]
        print(f"| {method} | {' | '.join(map(str, cells))} |")


def surrogates():
    """Two examples with their formulas hidden in a function, against the formulas; then the switch."""
    print("| example | runs | converged | greatest difference from the formula |\n|---|---|---|---|")
    for name in ("resonance-bounds", "resonance-evidence"):
        with tempfile.TemporaryDirectory() as scratch:
            write_example(name, Path(scratch))
            model = {"adapter": "python", "function": gain, "responses": ["gain"]}
            data = yaml.safe_load((Path(scratch) / "study.yaml").read_text())
            exact, slow = harness.run(data), harness.run(data | {"model": model})
        worst = max(abs(a.value - b.value) for a, b in zip(exact.statistics, slow.statistics, strict=True))
        print(f"| {name} | {slow.evaluations.total} | {slow.converged} | {worst:.2g} |")
    with tempfile.TemporaryDirectory() as scratch:
        write_example("bistable-calibration", Path(scratch))
        print(summarise(harness.run(scratch)))


def gain(x):
    return {"gain": ((1 - x["ratio"] ** 2) ** 2 + (2 * x["damping"] * x["ratio"]) ** 2) ** -0.5}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=["speed", "coverage", "surrogates"])
    parser.add_argument("--samples", type=int, default=10_000_000)
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--methods", nargs="+", default=["importance", "subset"], help="for the coverage")
    arguments = parser.parse_args()
    if arguments.only in (None, "speed"):
        speed(arguments.samples, arguments.repeats)
    if arguments.only in (None, "coverage"):
        coverage(arguments.seeds, arguments.methods)
    if arguments.only in (None, "surrogates"):
        surrogates()
