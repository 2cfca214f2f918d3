"""Runs, errors and the coverage of the intervals of `auto` or `egra`, over several seeds.

python benchmarks/auto.py [--method egra] [--formula] [--gradients] [--seeds 10] [--record FILE] [NAME ...]
"""

import argparse
import json
import sys
from pathlib import Path

import numpy as np
from auto_problems import OWN, PUBLISHED
from counting import CountingModel

import harness


def solve(name, seed, method="auto", formula=False, gradients=False):
    case = (PUBLISHED | OWN)[name]
    black_box = CountingModel(case.responses, case.variables, gradients=gradients).section()
    result = harness.run(
        {
            "seed": seed,
            "variables": case.variables,
            "correlations": [list(pair) for pair in case.correlations],
            "model": {"adapter": "expression", "responses": case.responses} if formula else black_box,
            "analysis": {"method": method, "statistics": [case.statistic]},
        }
    )
    (estimate,) = result.statistics
    return {
        "runs": result.evaluations.total,
        "error": abs(estimate.value / case.truth - 1),
        "converged": bool(estimate.converged),
        "covered": bool(estimate.interval and estimate.interval[0] <= case.truth <= estimate.interval[1]),
    }


def report(trials):
    print(
        "| problem | variables | truth | seeds | median runs | most runs | median error | worst error ",
        end="",
    )
    print("| converged | covered |\n" + "|---" * 10 + "|")
    for name, rows in trials.items():
        case, (runs, errors) = (
            (PUBLISHED | OWN)[name],
            ([row[key] for row in rows] for key in ("runs", "error")),
        )
        print(
            f"| {name} | {len(case.variables)} | {case.truth:.4g} | {len(rows)} "
            f"| {np.median(runs):,g} | {max(runs):,} "
            f"| {np.median(errors):.2%} | {max(errors):.1%} | {sum(row['converged'] for row in rows)} "
            f"| {sum(row['covered'] for row in rows)} |"
        )
    rows = [row for rows in trials.values() for row in rows]
    errors = [row["error"] for row in rows if row["converged"]]
    print(
        f"\n{sum(row['covered'] for row in rows)} of {len(rows)} intervals cover the truth. {len(errors)} "
        f"results are converged, and the worst of those is off by {max(errors, default=0):.1%}."
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "names", nargs="*", choices=[*PUBLISHED, *OWN], metavar="NAME", help="all problems by default"
    )
    parser.add_argument("--method", default="auto")
    parser.add_argument("--formula", action="store_true", help="use the expression adapter")
    parser.add_argument("--gradients", action="store_true", help="the black box returns its gradient")
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--record", type=Path, help="keep each trial here, and repeat none that is there")
    asked = parser.parse_args()
    record = json.loads(asked.record.read_text()) if asked.record and asked.record.exists() else {}
    trials = {name: [] for name in PUBLISHED | OWN if name in asked.names or not asked.names}
    for seed in range(1, asked.seeds + 1):
        for name, rows in trials.items():
            trial = name, seed, asked.method, asked.formula, asked.gradients
            if repr(trial) not in record:
                record[repr(trial)] = solve(*trial)
                print(trial, record[repr(trial)], file=sys.stderr)
                if asked.record:
                    asked.record.write_text(json.dumps(record))
            rows.append(record[repr(trial)])
    report(trials)


if __name__ == "__main__":
    main()
