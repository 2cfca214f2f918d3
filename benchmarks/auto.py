"""Runs, errors and the coverage of the intervals of `auto` or `egra`, over several seeds.

python benchmarks/auto.py [--method egra] [--formula] [--gradients] [--seeds 10] [NAME ...]
"""

import argparse
import sys
import time
from pathlib import Path

import numpy as np
from auto_problems import OWN, PUBLISHED

import harness

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from support.reliability_problems import CountingModel


def solve(case, seed, arguments):
    """The estimate, the runs, and the seconds."""
    black_box = CountingModel(case.responses, case.variables, gradients=arguments.gradients)
    study = {
        "seed": seed,
        "variables": case.variables,
        "correlations": [list(pair) for pair in case.correlations],
        "model": {"adapter": "expression", "responses": case.responses}
        if arguments.formula
        else black_box.section(),
        "analysis": {"method": arguments.method, "statistics": [case.statistic]},
    }
    start = time.process_time()
    result = harness.run(study)
    return result.statistics[0], result.evaluations.total, time.process_time() - start


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help="parts of the names of the problems to run")
    parser.add_argument("--method", default="auto")
    parser.add_argument("--formula", action="store_true", help="use the expression adapter")
    parser.add_argument("--gradients", action="store_true", help="the black box returns its gradient")
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--first-seed", type=int, default=1)
    arguments = parser.parse_args()
    print(
        "| problem | variables | truth | median runs | most runs | median error | worst error "
        "| converged | covered | seconds |"
    )
    print("|---" * 10 + "|")
    covered, converged_errors = [], []
    for name, case in (PUBLISHED | OWN).items():
        if arguments.names and not any(part in name for part in arguments.names):
            continue
        seeds = range(arguments.first_seed, arguments.first_seed + arguments.seeds)
        estimates, runs, seconds = zip(*(solve(case, seed, arguments) for seed in seeds), strict=True)
        errors = [abs(estimate.value / case.truth - 1) for estimate in estimates]
        hits = [bool(e.interval and e.interval[0] <= case.truth <= e.interval[1]) for e in estimates]
        covered += hits
        converged_errors += [error for error, e in zip(errors, estimates, strict=True) if e.converged]
        print(
            f"| {name} | {len(case.variables)} | {case.truth:.4g} | {np.median(runs):,.0f} | {max(runs):,} "
            f"| {np.median(errors):.2%} | {max(errors):.1%} | {sum(e.converged for e in estimates)} "
            f"| {sum(hits)} | {np.median(seconds):.1f} |",
            flush=True,
        )
    print(
        f"\n{sum(covered)} of {len(covered)} intervals cover the truth. {len(converged_errors)} results are "
        f"converged, and the worst of those is off by {max(converged_errors, default=0):.1%}."
    )


if __name__ == "__main__":
    main()
