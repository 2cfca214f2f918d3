"""Runs, errors and the coverage of the intervals of `auto`, `egra` or a peer, over several seeds.

python benchmarks/auto.py [textbook | engineering | held-out | NAME ...] [--method egra | dakota | openturns]
    [--seeds 10] [--record FILE] [--set SETTING=VALUE] [--formula] [--gradients]
"""

import argparse
import ast
import json
import sys
import time
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from unittest.mock import patch

import numpy as np
from auto_peers import PEERS
from auto_problems import OWN, PUBLISHED
from counting import CountingModel
from engineering_problems import ENGINEERING, ModelCase
from held_out_problems import HELD_OUT
from markdown_table import header, row

import harness
from harness.estimation.active_learning.settings import Settings

SETS = {"textbook": PUBLISHED | OWN, "engineering": ENGINEERING, "held-out": HELD_OUT}
CASES = PUBLISHED | OWN | ENGINEERING | HELD_OUT
BUDGET = 1500  # for the problems shaped like engineers' models


def study_of(case, seed, folder, method="auto", formula=False, gradients=False):
    study = {"seed": seed, "variables": case.variables, "correlations": [list(c) for c in case.correlations]}
    study["analysis"] = {"method": method, "statistics": [case.statistic]}
    if isinstance(case, ModelCase):
        return study | {
            "model": case.section(folder),
            "execution": case.execution | {"budget": {"runs": BUDGET}},
        }
    if formula:
        return study | {"model": {"adapter": "expression", "responses": case.responses}}
    return study | {"model": CountingModel(case.responses, case.variables, gradients=gradients).section()}


def solve(name, seed, method="auto", formula=False, gradients=False, changes=()):
    """Return one trial. `changes` are pairs of a field of `Settings` and its value."""
    case, start = CASES[name], time.process_time()
    if method in PEERS:
        value, runs = PEERS[method](case, seed)
        return {"runs": runs, "error": abs(value / case.truth - 1), "converged": bool(np.isfinite(value))}

    def changed(*arguments):
        return replace(Settings(*arguments), **dict(changes))

    with TemporaryDirectory() as folder, patch("harness.methods.auto.method.Settings", changed):
        out = {"out": Path(folder, "out")} if hasattr(case, "deck") else {}
        result = harness.run(study_of(case, seed, Path(folder), method, formula, gradients), **out)
    (estimate,) = result.statistics
    return {
        "runs": result.evaluations.total,
        "error": abs(estimate.value / case.truth - 1),
        "converged": bool(estimate.converged),
        "covered": bool(estimate.interval and estimate.interval[0] <= case.truth <= estimate.interval[1]),
        "seconds": time.process_time() - start,
    }


def report(trials):
    header("problem", "inputs", "seeds", "median runs", "most runs", "worst error", "converged", "covered")
    for name, rows in trials.items():
        runs, errors = ([trial[key] for trial in rows] for key in ("runs", "error"))
        counts = (sum(trial.get(key, 0) for trial in rows) for key in ("converged", "covered"))
        row(
            name,
            len(CASES[name].variables),
            len(rows),
            f"{np.median(runs):,g}",
            f"{max(runs):,}",
            f"{max(errors):.1%}",
            *counts,
        )
    rows = [trial for rows in trials.values() for trial in rows]
    errors = [trial["error"] for trial in rows if trial["converged"]]
    medians = sum(np.median([trial["runs"] for trial in rows]) for rows in trials.values())
    seconds = sum(trial.get("seconds", 0) for trial in rows) / sum(trial["runs"] for trial in rows)
    print(
        f"\n{sum(trial.get('covered', 0) for trial in rows)} of {len(rows)} intervals cover the truth. "
        f"{len(errors)} results are converged, the worst of them off by {max(errors, default=0):.1%}. "
        f"The medians add up to {medians:,g} runs, at {seconds:.3f} CPU seconds a run."
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", choices=[*SETS, *CASES], metavar="NAME", help="all by default")
    parser.add_argument("--method", default="auto")
    parser.add_argument("--formula", action="store_true", help="use the expression adapter")
    parser.add_argument("--gradients", action="store_true", help="the black box returns its gradient")
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--set", action="append", default=[], help="change a field of `Settings`")
    parser.add_argument("--record", type=Path, help="keep each trial here, and repeat none that is there")
    asked = parser.parse_args()
    changes = tuple((key, ast.literal_eval(value)) for key, value in (each.split("=") for each in asked.set))
    lines = asked.record.read_text().splitlines() if asked.record and asked.record.exists() else []
    record = dict(map(json.loads, lines))
    trials = {name: [] for chosen in asked.names or CASES for name in SETS.get(chosen, [chosen])}
    for seed in range(1, asked.seeds + 1):
        for name, rows in trials.items():
            trial = name, seed, asked.method, asked.formula, asked.gradients, changes
            if repr(trial) not in record:
                record[repr(trial)] = solve(*trial)
                print(trial, record[repr(trial)], file=sys.stderr)
                if asked.record:
                    with asked.record.open("a") as file:
                        print(json.dumps([repr(trial), record[repr(trial)]]), file=file)
            rows.append(record[repr(trial)])
    report(trials)


if __name__ == "__main__":
    main()
