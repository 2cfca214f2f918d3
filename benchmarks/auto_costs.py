"""What `auto` costs with a cheap model beside the true one, with many jobs, and on the switch.

python benchmarks/auto_costs.py [fidelities] [rounds] [switch]
"""

import sys
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from auto import CASES, study_of
from markdown_table import header, row

import harness
from harness.study.examples import write_example

SEEDS = range(1, 4)
# From an independent solver with the same 200 quadratic cells.
SWITCH_QUANTILES = "-7.509 -7.045 -6.8 -6.509 -6.301 -6.124 -5.959 -5.792 -5.613 -5.402 -5.099 -4.83 -4.217"


def with_coarse_model(case):
    """Return the case with a constant `fine`. At 0 the response is 5 to 9% low, by two inputs."""
    first, second = list(case.variables)[:2]

    def model(x):
        a, b = ((x[n] - case.variables[n]["mean"]) / case.variables[n]["std"] for n in (first, second))
        return case.model(x) * (1 if x["fine"] else 0.93 + 0.02 * np.tanh((a - b) / 3))

    return replace(case, variables=case.variables | {"fine": 1}, model=model)


def summary(case, results, cost):
    """Return the median cost and the worst error of some seeds, and how many are converged."""
    errors = [abs(result.statistics[0].value / case.truth - 1) for result in results]
    return (
        f"{np.median(list(map(cost, results))):.0f}",
        f"{max(errors):.1%}",
        sum(r.converged for r in results),
    )


def fidelities():
    header("problem", "runs alone", "cost in finest runs", "worst error", "converged")
    levels = [{"set": {"fine": 0}, "cost": 1}, {"set": {"fine": 1}, "cost": 50}]
    for name in ("truss23", "frf-peak6", "blade8", "paris6", "critical speed", "retaining wall"):
        case = with_coarse_model(CASES[name])
        alone = np.median([harness.run(study_of(case, seed, None)).evaluations.total for seed in SEEDS])
        results = [harness.run(study_of(case, seed, None) | {"fidelities": levels}) for seed in SEEDS]
        row(
            name,
            f"{alone:.0f}",
            *summary(case, results, lambda result: result.details["cost_in_finest_runs"]),
        )


def rounds():
    header("jobs", "rounds", "worst error", "converged")
    case = CASES["truss23"]
    for jobs in (8, 32, 128):
        execution = {"execution": {"jobs": jobs, "optimize_for": "time"}}
        results = [harness.run(study_of(case, seed, None) | execution) for seed in SEEDS]
        row(jobs, *summary(case, results, lambda result: result.execution.rounds))


def switch():
    with TemporaryDirectory() as folder:
        write_example("bistable-probability", Path(folder))
        study = Path(folder, "study.yaml")
        for overrides in ({"analysis.statistics": ["prob(F_min > -5)"]}, {}):
            result = harness.run(study, overrides=overrides)
            print(f"{result.evaluations.total} runs, converged {result.converged}: {result.statistics[0]}")
    errors = [
        e.value - float(z) for e, z in zip(result.statistics[2:], SWITCH_QUANTILES.split(), strict=True)
    ]
    print(f"the quantiles are off by at most {np.abs(errors).max():.4f}")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (fidelities, rounds, switch)}
    for name in sys.argv[1:] or parts:
        parts[name]()
