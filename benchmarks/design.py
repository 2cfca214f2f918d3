"""Runs for the three published design problems: our defaults and variants, beside the real Dakota.

python benchmarks/design.py [peers] [variants] [true]
"""

import argparse
import os
import re
from itertools import product

from counting import CountingModel, dakota_uncertain, run_dakota
from markdown_table import header, row
from support.designs import DESIGNS

import harness

NAMES = ("short column", "cantilever", "steel column")
OBJECTIVE_ERROR, INDEX_SHORTFALL = 1e-3, 0.005
TRUE_SHORT_COLUMN = 216.20456

# For Dakota: the formula that costs no run, the tail that fails, and the index that is required.
POSED = {
    "short column": ("b*h", "cumulative", 2.5),
    "cantilever": ("w*t", "complementary", 3.0),
    "steel column": ("B*D + 5*H", "cumulative", None),
}
_OPTIMISERS = ("trust region", "conmin_mfd", "optpp_q_newton")
_SEARCHES = [
    ("x_taylor_mpp", "no_hessians"),
    ("x_taylor_mpp", "quasi_hessians sr1"),
    ("x_two_point", "no_hessians"),
]
_DIFFERENCES = "numerical_gradients method_source dakota interval_type forward fd_step_size 1e-6"


def designed(problem):
    return {name: entry for name, entry in problem.variables.items() if "bounds" in entry}


def is_solution(name, design):
    """Judged alike for every tool, by a tight analysis of its design."""
    problem, required = DESIGNS[name], POSED[name][2]
    study = problem.started_at(**design).study()
    objective = problem.goals.get("minimize") or problem.goals["maximize"]
    limited = [re.split(" [<>]= (?=[^)]*$)", text)[0] for text in problem.goals["subject_to"]]
    study["analysis"] = {"method": "reliability", "tolerance": 1e-5, "statistics": [objective, *limited]}
    value, *rest = (estimate.value for estimate in harness.run(study).statistics)
    feasible = min(rest) > required - INDEX_SHORTFALL if required else rest[0] < 4000 * (1 + 1e-4)
    return feasible and abs(value / problem.objective - 1) < OBJECTIVE_ERROR


def our_runs(name, gradients, **options):
    problem = DESIGNS[name]
    model = problem.model(gradients=gradients)
    result = harness.run(problem.study(model, **options))
    return model.runs if result.converged and is_solution(name, result.design) else "failed"


def dakota_deck(name, gradients, optimiser, search, formulation, tolerance):
    """Bi-level or sequential, with Dakota's analytic design sensitivities."""
    problem, (_, tail, required) = DESIGNS[name], POSED[name]
    design, count = designed(problem), len(problem.responses)
    labels = " ".join(f"'{label}'" for label in design)
    starts = " ".join(str(entry["start"]) for entry in design.values())
    lower, upper = (" ".join(str(entry["bounds"][end]) for entry in design.values()) for end in (0, 1))
    # The statistics are the mean and deviation of each function, each followed by its level, if it has one.
    picks = [" ".join("1" if i == k else "0" for i in range(2 + 3 * count)) for k in range(2 + 3 * count)]
    free, levels = picks[0], " ".join(picks[4::3])
    counts = "0" + " 1" * count
    goal = f"response_levels {'0 ' * count} num_response_levels {counts} compute reliabilities"
    limits = f"lower_bounds {f'{required} ' * count} upper_bounds {'1e50 ' * count}"
    if formulation == "pma":
        goal = f"reliability_levels {f'{required} ' * count} num_reliability_levels {counts}"
        ends = ("0 ", "1e50 ") if tail == "cumulative" else ("-1e50 ", "0 ")
        limits = f"lower_bounds {ends[0] * count} upper_bounds {ends[1] * count}"
    mapping = f"primary_response_mapping {free} secondary_response_mapping {levels}"
    inner, laws = f"continuous_design {len(design)} descriptors {labels}", problem.variables
    if not required:
        mapping = f"primary_response_mapping {levels.replace('1', '-1')} secondary_response_mapping {free}"
        mapping += " primary_variable_mapping 'B' 'D' 'H' secondary_variable_mapping 'mean' 'mean' 'mean'"
        inner, limits = "", "lower_bounds -1e50 upper_bounds 4000"
        laws = laws | {
            label.upper(): laws[label.upper()] | {"mean": e["start"]} for label, e in design.items()
        }
    loose = f"convergence_tolerance {tolerance}" if tolerance else ""
    outer = f"method id_method 'top' model_pointer 'nested' {optimiser} {loose}"
    if optimiser == "trust region":
        outer = f"""
            method id_method 'top' surrogate_based_local model_pointer 'series' approx_method_pointer 'step'
              max_iterations 50 soft_convergence_limit 2 {loose}
              trust_region initial_size 0.2 contraction_factor 0.5 expansion_factor 1.5
            method id_method 'step' optpp_q_newton
            model id_model 'series' surrogate local taylor_series truth_model_pointer 'nested'
              variables_pointer 'design' responses_pointer 'goals'
        """
    return f"""
        environment top_method_pointer 'top'
        {outer}
        model id_model 'nested' nested variables_pointer 'design' responses_pointer 'goals'
          sub_method_pointer 'uq' {mapping}
        variables id_variables 'design' continuous_design {len(design)} descriptors {labels}
          initial_point {starts} lower_bounds {lower} upper_bounds {upper}
        responses id_responses 'goals' objective_functions 1 nonlinear_inequality_constraints {count} {limits}
          analytic_gradients no_hessians
        method id_method 'uq' model_pointer 'states' local_reliability mpp_search {search[0]} nip {goal}
          distribution {tail} {loose}
        model id_model 'states' single variables_pointer 'all' interface_pointer 'counted'
          responses_pointer 'states'
        variables id_variables 'all' {inner} {dakota_uncertain(laws, problem.correlations)}
        interface id_interface 'counted' analysis_drivers = 'counted' python
        responses id_responses 'states' response_functions {1 + count}
          descriptors 'free' {" ".join(f"'{response}'" for response in problem.responses)}
          {"analytic_gradients" if gradients else _DIFFERENCES} {search[1]}
    """


class Capped(CountingModel):
    """Ends Dakota's process once it has spent more than a setting that succeeded."""

    most = 3000

    def value(self, response, x):
        if self.runs > self.most:
            os._exit(0)
        return super().value(response, x)


def dakota_runs(name, gradients):
    """The runs of the cheapest setting that finds the optimum, and that setting."""
    problem, (formula, _, required) = DESIGNS[name], POSED[name]
    bounds = {label: entry["bounds"] for label, entry in designed(problem).items()}
    best = (3000 if not gradients else 500, None)
    for setting in product(_OPTIMISERS, _SEARCHES, ("pma", "ria") if required else ("ria",), (1e-2, None)):
        model = Capped(problem.responses, problem.model().names, gradients=gradients)
        model.most, free = best[0], CountingModel({"free": formula}, model.names)
        printed = run_dakota(dakota_deck(name, gradients, *setting), model, free=free) or ""
        _, ended, last = printed.rpartition("Best parameters")
        found = {label: re.search(rf"(\S+e[-+]\d+) {label}$", last, re.MULTILINE) for label in bounds}
        if ended and all(found.values()) and model.runs < best[0]:
            design = {label: sorted([float(match[1]), *bounds[label]])[1] for label, match in found.items()}
            best = (model.runs, setting) if is_solution(name, design) else best
    return best if best[1] else ("none", "")


def peers():
    header("problem", "model gives", "harness, defaults", "Dakota, best setting", "that setting")
    for name, gradients in product(NAMES, (False, True)):
        kind = "gradients" if gradients else "values"
        row(name, kind, our_runs(name, gradients), *dakota_runs(name, gradients))


def variants():
    header("strategy", "formulation", *NAMES)
    strategies = {
        f"sequential, {kind}": {"surrogate": kind} for kind in ("adaptive", "second-order", "first-order")
    }
    strategies |= {kind: {"strategy": kind} for kind in ("bilevel", "sora")}
    for (label, options), formulation in product(strategies.items(), ("pma", "ria")):
        cells = (
            " / ".join(str(our_runs(n, g, formulation=formulation, **options)) for g in (False, True))
            for n in NAMES
        )
        row(label, formulation, *cells)


def true():
    header("model gives", "seeds", "runs, median", "least and greatest area", "worst error")
    problem = DESIGNS["short column"]
    for kind in ("a formula", "values", "gradients"):
        models = [
            None if kind == "a formula" else problem.model(gradients=kind == "gradients") for _ in range(5)
        ]
        results = [
            harness.run(problem.study(model, using="auto") | {"seed": k}) for k, model in enumerate(models, 1)
        ]
        assert all(result.converged for result in results)
        areas, runs = sorted(r.objective for r in results), sorted(r.evaluations.total for r in results)
        worst = max(abs(area / TRUE_SHORT_COLUMN - 1) for area in areas)
        row(kind, len(results), f"{runs[2]:,}", f"{areas[0]:.3f}, {areas[-1]:.3f}", f"{worst:.3%}")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (peers, variants, true)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", choices=list(parts))
    for part in parser.parse_args().parts or parts:
        parts[part]()
