"""The speed of a large sample beside OpenTURNS, and how often the samplers' intervals hold the truth.

python benchmarks/sampling.py [--only speed|coverage] [--samples 10000000] [--repeats 3] [--seeds 10]
"""

import argparse
import json
import statistics
import sys
import tempfile
from pathlib import Path

from overhead import PROGRAMS, timed

import harness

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
print(run.getResult().getProbabilityEstimate())
"""


def speed(samples, repeats):
    """Whole processes, from start to result. Ours writes its report too."""
    print("| formula | code | wall, s | CPU, s | MB | probability |\n|---|---|---|---|---|---|")
    for name, (variables, correlations, formula, law) in CASES.items():
        with tempfile.TemporaryDirectory() as scratch:
            folder = Path(scratch)
            ours = study(variables, {"g": formula}, ["prob(g <= 0)"], "sampling", samples=samples)
            (folder / "study.yaml").write_text(json.dumps(ours | {"correlations": correlations}))
            peer = PEER.format(
                law=law, names=list(variables), formula=formula.replace("**", "^"), samples=samples
            )
            commands = {
                "harness": [PROGRAMS / "harness", "run", "study.yaml"],
                "OpenTURNS": [sys.executable, "-c", peer],
            }
            for code, argv in commands.items():
                cost = min((timed(argv, folder) for _ in range(repeats)), key=lambda cost: cost.wall)
                if code == "harness":
                    value = json.loads((folder / "study.out/result.json").read_text())["statistics"][0][
                        "value"
                    ]
                else:
                    value = float((folder / "output.txt").read_text())
                cells = [f"{cost.wall:.2f}", f"{cost.cpu:.2f}", f"{cost.megabytes:.0f}", f"{value:.4g}"]
                print(f"| {name} | {code} | {' | '.join(cells)} |")


def coverage(seeds):
    print("| method | runs | converged | interval holds | worst error if converged | median samples |")
    print("|---|---|---|---|---|---|")
    for method in ("importance", "subset"):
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


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=["speed", "coverage"])
    parser.add_argument("--samples", type=int, default=10_000_000)
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--seeds", type=int, default=10)
    arguments = parser.parse_args()
    if arguments.only != "coverage":
        speed(arguments.samples, arguments.repeats)
    if arguments.only != "speed":
        coverage(arguments.seeds)
