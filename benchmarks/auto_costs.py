"""What the global methods cost: runs beside Dakota's EGRA, the engine's own time, and a design.

python benchmarks/auto_costs.py [dakota] [engine] [design] [switch]
"""

import re
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from auto import solve
from auto_problems import PUBLISHED, alike
from counting import CountingModel, dakota_uncertain, run_dakota
from support.designs import DESIGNS

import harness
from harness.study.examples import write_example

SEEDS = range(1, 11)
# From an independent solver with the same 200 quadratic cells.
SWITCH_QUANTILES = "-7.509 -7.045 -6.8 -6.509 -6.301 -6.124 -5.959 -5.792 -5.613 -5.402 -5.099 -4.83 -4.217"


def dakota_egra(name, seed):
    case = PUBLISHED[name]
    model = CountingModel(case.responses, case.variables)
    printed = run_dakota(
        f"""method global_reliability x_gaussian_process dakota seed {seed} response_levels 0
variables
{dakota_uncertain(case.variables)}
interface analysis_drivers = 'counted' python
responses response_functions 1 descriptors = 'g' no_gradients no_hessians
""",
        model,
        timeout=600,
    )
    found = re.search(r"-----\n +0\.0+e\+00 +(\S+)", printed or "")
    return {"runs": model.runs, "error": abs(float(found[1]) / case.truth - 1) if found else np.nan}


def dakota():
    for name in ("multimodal", "cubic", "four-branch"):
        for tool, trials in {
            "egra": [solve(name, seed, "egra") for seed in SEEDS],
            "Dakota": [dakota_egra(name, seed) for seed in SEEDS[:3]],
        }.items():
            runs, errors = ([trial[key] for trial in trials] for key in ("runs", "error"))
            print(
                f"{name}, {tool}, {len(trials)} seeds: median {np.median(runs):g} runs, "
                f"median error {np.median(errors):.2%}, worst {max(errors):.2%}",
                flush=True,
            )


def engine():
    """No surrogate settles this function in 200 runs, so that all of them go to learning."""

    def wavy(x):
        u = np.array(list(x.values()))
        return {"g": 4 - u.sum() / 3 - 0.4 * np.sin(u + 0.7 * np.roll(u, 1)).sum()}

    for method in ("egra", "auto"):
        start = time.process_time()
        runs = harness.run(
            {
                "variables": alike(10),
                "model": {"adapter": "python", "function": wavy, "responses": ["g"]},
                "analysis": {"method": method, "max_runs": 200, "statistics": ["prob(g <= 0)"]},
            }
        ).evaluations.total
        print(
            f"{method}: {(time.process_time() - start) / runs:.3f} CPU seconds a run, over {runs}", flush=True
        )


def design():
    problem = DESIGNS["short column"]
    models = {"formula": None, "values": problem.model(), "gradients": problem.model(gradients=True)}
    for kind, model in models.items():
        result = harness.run(problem.study(model, using="auto"))
        print(
            f"short column, {kind}: {result.objective:.4f}, off by {result.objective / 216.20456 - 1:.3%}, "
            f"{result.evaluations.total:,} runs, converged {result.converged}",
            flush=True,
        )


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
    parts = {part.__name__: part for part in (dakota, engine, design, switch)}
    for name in sys.argv[1:] or parts:
        parts[name]()
