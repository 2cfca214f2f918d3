"""The tables of docs/benchmarks/local-reliability.md.

python benchmarks/local_reliability.py [cost] [engineering] [rough] [variants] [engine]
"""

import sys
import time
from dataclasses import replace
from itertools import cycle

import numpy as np
from local_peers import Work, dakota_runs, openturns_runs
from markdown_table import header, row
from scipy import special
from support.engineering_limit_states import LIMIT_STATES
from support.reliability_problems import PROBLEMS, CountingModel

import harness

FAMILIES = ("normal", "lognormal", "gumbel", "weibull")
COST_ROWS = {
    "lognormal ratio, 24 levels": ("lognormal_ratio", False),
    "short column, 43 levels, RIA": ("short_column", False),
    "short column, 43 levels, PMA": ("short_column", True),
    "cantilever stress, 11 levels": ("cantilever_stress", False),
    "cantilever displacement, 11 levels": ("cantilever_displacement", False),
    "steel column, one level": ("steel_column_at_optimum", False),
}


def both(count):
    """Values only, then with gradients."""
    return " / ".join(str(count(gradients) or "fails") for gradients in (False, True))


def solve(work, model, **options):
    """The result, and the design point of each level."""
    statistics = [f"level(g, {index})" for index in work.indices]
    if not work.inverse:
        statistics = [f"beta(g <= {level})" for level in work.levels]
    study = {"variables": work.variables, "correlations": work.correlations, "model": model.section()}
    result = harness.run(study | {"analysis": {"method": "reliability", "statistics": statistics, **options}})
    return result, [estimate.details.get("design_points", [{}])[0] for estimate in result.statistics]


def published(name, inverse):
    problem = PROBLEMS[name]
    levels, indices = [r.level for r in problem.levels], [r.beta for r in problem.levels]
    work = Work(problem.variables, problem.correlations, problem.g, levels, indices, inverse)
    return replace(work, slopes=[point["slope"] for point in solve(work, work.model(True))[1]])


def compare(title, work):
    errors = []

    def ours(gradients):
        model = work.model(gradients)
        result, points = solve(work, model)
        errors.append(work.error([p["level"] for p in points], [p["index"] for p in points]))
        return model.runs if result.converged else None

    row(
        title,
        both(ours),
        f"{max(errors):.0e}",
        both(lambda gradients: dakota_runs(work, gradients, [None])),
        both(lambda gradients: dakota_runs(work, gradients, [1e-3, 1e-2, 1e-1])),
        "" if work.inverse else both(lambda gradients: openturns_runs(work, gradients)),
    )


PEERS = ("harness", "worst error", "Dakota", "Dakota, loosened", "OpenTURNS")


def cost():
    header("work", *PEERS)
    for title, (name, inverse) in COST_ROWS.items():
        compare(title, published(name, inverse))


def engineering():
    header("limit state (variables)", *PEERS)
    for name, state in LIMIT_STATES.items():
        index, pairs = state.index if state.below else -state.index, list(map(list, state.correlations))
        work = Work(state.variables, pairs, state.response, [state.limit], [index])
        compare(f"{name} ({len(state.variables)})", work)


def rough():
    header("the model's output", "converged", "median runs", "worst error", "errors above the stated bound")
    kinds = {f"{digits} digits": {"digits": digits} for digits in (17, 6, 5, 4, 3)}
    kinds |= {f"noise of {noise:g} deviations": {"noise": noise} for noise in (1e-6, 1e-4, 1e-2)}
    for title, kind in kinds.items():
        runs, errors, bounds = [], [], []
        for state in LIMIT_STATES.values():
            model = state.model(**kind)
            (estimate,) = harness.run(state.study(model)).statistics
            runs.append(model.runs)
            if estimate.converged:
                errors.append(abs(estimate.value - state.index))
                bounds.append(max(1e-3, estimate.details["design_points"][0]["error"]))
        converged = f"{len(errors)} of {len(runs)}"
        row(title, converged, int(np.median(runs)), f"{max(errors):.0e}", np.greater(errors, bounds).sum())


def variants():
    """As in Eldred, Bichon and Adams (2006), the model gives gradients and Hessians with each run."""
    second = {"integration": "breitung"}
    table = {"MVFOSM": {"approximation": "mean_value"}}
    table["MVSOSM"] = {"approximation": "mean_value", "mean": "second_order"}
    for title, name in (
        ("AMV", "amv"),
        ("AMV²", "amv2"),
        ("AMV+", "amv+"),
        ("AMV²+", "amv2+"),
        ("TANA", "tana"),
    ):
        order = second if name in ("amv2+", "tana") else {}
        table |= {
            f"{space}-space {title}": {"approximation": name, "space": space, **order} for space in "xu"
        }
    table |= {"FORM": {"approximation": "none"}, "SORM": {"approximation": "none", **second}}
    table |= {"kriging (the default)": {}, "kriging, second-order": second}
    for inverse in (False, True):
        error = "error norm of the levels" if inverse else "error norm of the probabilities"
        header("PMA" if inverse else "RIA", "SQP", "interior point", "HL-RF", error)
        for title, options in table.items():
            row(title, *_variant(options, inverse))


def _variant(options, inverse):
    problem, work = PROBLEMS["short_column"], published("short_column", inverse)
    exact = np.array([r.breitung if "integration" in options else r.first_order for r in problem.levels])
    work = replace(work, indices=(-special.ndtri(exact)).tolist())
    cells, errors = [], []
    for search in ("sqp", "interior_point", "hlrf"):
        model = CountingModel({"g": work.g}, work.variables, gradients=True, hessians=True)
        searches = options.get("approximation") != "mean_value"
        result, _ = solve(work, model, **options, **({"search": search} if searches else {}))
        values = np.array([estimate.value for estimate in result.statistics])
        errors.append(np.linalg.norm(values - work.levels if inverse else special.ndtr(-values) - exact))
        cells.append(f"{model.runs}{'' if result.converged else '*'}")
    return *cells, f"{max(errors):.4g}" if max(errors) > 1e-3 else f"{max(errors):.0e}"


def engine():
    """The CPU time of a search in 100 variables, less that of the model and of reading the study."""
    header("approximation", "runs", "engine seconds")
    names = [f"x{i}" for i in range(100)]
    weights, spent = np.linspace(0.5, 1.5, 100), [0.0]

    def answer(x):
        start, values = time.process_time(), np.array([x[name] for name in names])
        slopes = dict(zip(names, 2 * weights * values, strict=True))
        spent[0] += time.process_time() - start
        return {"g": weights @ values**2, "gradients": {"g": slopes}}

    study = {
        "variables": {
            name: {"distribution": family, "mean": 1, "std": 0.2}
            for name, family in zip(names, cycle(FAMILIES))
        },
        "model": {"adapter": "python", "function": answer, "responses": ["g"], "gradients": True},
    }

    def timed(statistics, **options):
        spent[0], start = 0.0, time.process_time()
        result = harness.run(
            study | {"analysis": {"method": "reliability", "statistics": statistics, **options}}
        )
        return result, time.process_time() - start - spent[0]

    timed(["beta(g > 110)"])  # pays for the imports
    _, reading = timed(["nominal(g)"])
    for approximation in ("kriging", "amv+", "amv2+", "tana", "none"):
        result, seconds = timed(["beta(g > 115)"], approximation=approximation)
        row(
            approximation,
            result.evaluations.total if result.converged else "fails",
            f"{seconds - reading:.2f}",
        )


if __name__ == "__main__":
    tables = {table.__name__: table for table in (cost, engineering, rough, variants, engine)}
    for wanted in sys.argv[1:] or tables:
        tables[wanted]()
