"""Dakota's methods of uncertainty quantification, as analyses of a study."""

from collections.abc import Callable, Sequence
from itertools import accumulate
from math import ceil, comb
from typing import Any

from harness.cli.converting import vocabulary
from harness.cli.converting.responses import level_statistics, system_statistics
from harness.cli.converting.source import DakotaInput, DakotaModel, Plan
from harness.cli.converting.syntax import Block
from harness.cli.converting.tabular import import_runs
from harness.cli.converting.variables import DakotaVariable, Entry

type Section = dict[str, Any]

_FEW_SAMPLES = 50  # `auto` seldom needs fewer
_APPROXIMATIONS = {"taylor_mean": "amv", "taylor_mpp": "amv+", "two_point": "tana", "multi_point": "kriging"}
_PROPOSALS = {"importance": "design_points", "adapt_import": "adaptive", "mm_adapt_import": "multimodal"}
_WITHOUT_MOMENTS = ("egra", "importance")
_SPACE_FILLING = ("dace", "fsu_quasi_mc", "fsu_cvt")


def convert_statistics(source: DakotaInput, method: Block, model: DakotaModel) -> Plan:
    """Return the plan of a method that estimates statistics."""
    active = random_variables(source, method, model)
    section = estimator_section(source, method, model, active)
    names = model.responses.names
    method.take("final_moments")
    has_moments = method.choice("none", "standard", "central") != "none"
    levels = final_levels(source, method, names)
    has_moments = not any(map(any, levels)) or (has_moments and section["method"] not in _WITHOUT_MOMENTS)
    statistics = [
        statistic
        for g, own in zip(names, levels, strict=True)
        for statistic in [*moments(method, g) * has_moments, *own]
        if statistic
    ]
    statistics += system_statistics(method, names)
    if method.take("variance_based_decomp"):
        statistics += [
            f"{index}({g}, {v.name})" for g in names for index in ("sobol", "sobol_total") for v in active
        ]
    entries = {
        v.name: v.as_uniform() if method.head.name in _SPACE_FILLING else v.as_random() for v in active
    }
    if method.head.name == "sampling" and model.variables.correlations(entries):
        text = "Dakota samples with these as rank correlations; here they are linear ones"
        source.note(model.variables.block, "uncertain_correlation_matrix", text)
    analysis = section | {"statistics": list(dict.fromkeys(statistics))}
    return Plan(model, model.variables.entries(entries), analysis, continuous_names(active))


def convert_epistemic(source: DakotaInput, method: Block, model: DakotaModel) -> Plan:
    """Return the plan of an interval estimation, or of Dempster-Shafer theory."""
    active, names = model.variables.active("epistemic"), model.responses.names
    entries: dict[str, Entry] = {variable.name: variable.as_epistemic() for variable in active}
    analysis: Section = {"method": "bounds"}
    if "evidence" in method.head.name:
        levels = [s for own in final_levels(source, method, names) for s in own if s]
        if indices := [s for s in levels if not s.startswith(("prob", "quantile"))]:
            raise method.error(f"evidence gives no {indices[0]} here. Ask for probabilities.")
        analysis = {"method": "evidence", "statistics": levels or [f"mean({g})" for g in names]}
    else:
        entries = {variable.name: {"interval": variable.finite_bounds()} for variable in active}
    return Plan(model, model.variables.entries(entries), analysis, continuous_names(active))


def continuous_names(variables: Sequence[DakotaVariable]) -> list[str]:
    return [variable.name for variable in variables if variable.type == "continuous"]


def moments(method: Block, g: str) -> list[str]:
    """Return a response's first two final statistics."""
    return [f"mean({g})", f"std({g})**2" if "central" in method else f"std({g})"]


def final_levels(source: DakotaInput, method: Block, names: Sequence[str]) -> list[list[str | None]]:
    """Return `level_statistics`, with a note of those that are left out."""
    levels = level_statistics(method, names, by_moments=method.head.name != "local_reliability")
    if any(None in own for own in levels):
        source.note(
            method, "probability_levels", "not carried over: the levels 0 and 1, which no estimate reaches"
        )
    return levels


def random_variables(source: DakotaInput, method: Block, model: DakotaModel) -> list[DakotaVariable]:
    """Return the variables that the method draws."""
    roles = {variable.role for variable in model.variables.listed}
    view = "uncertain" if method.head.name == "sampling" else "aleatory"
    if method.head.name in _SPACE_FILLING:
        view = "all"
    if model.responses.kind != "response_functions" and "design" in roles:
        view = "design"
    active = model.variables.active(view)
    for variable in active:
        if variable.role == "epistemic":
            text = f"{variable.name} is drawn evenly within its intervals. For a range, use `nested`"
            source.note(variable.block, None, text)
        elif variable.role == "aleatory" and "initial_point" in variable.block:
            source.note(
                variable.block,
                "initial_point",
                "not carried over: initial_point (searches start at the mean)",
            )
    return active


def estimator_section(
    source: DakotaInput, method: Block, model: DakotaModel, active: Sequence[DakotaVariable]
) -> Section:
    """Return `method:` and its options for a Dakota method of statistics."""
    name = method.head.name
    import_runs(source, method, model, active)
    if model.surrogate or name in vocabulary.LIKE_AUTO:
        text = "`auto` takes the place of this: it builds one surrogate of the finest model, and checks it"
        source.note(model.surrogate or method, "surrogate", text)
        if model.surrogate:
            import_runs(source, model.surrogate, model, active)
        return {"method": "auto"}
    section = ESTIMATORS[name](source, method, model, len(active))
    if section["method"] == "importance" or section.get("samples", 0) > _FEW_SAMPLES:
        text = (
            "`method: auto`, with no options, would give these statistics from fewer runs of a smooth model"
        )
        source.note(method, None, text)
    return section


def _sampling(source: DakotaInput, method: Block, model: DakotaModel, size: int) -> Section:
    method.require("samples")
    method.take("sample_type")
    schemes = {"random": "monte_carlo", "low_discrepancy": "sobol", "halton": "halton"}
    default = {"fsu_quasi_mc": "halton", "fsu_cvt": "voronoi"}.get(method.head.name, "latin_hypercube")
    scheme = schemes.get(method.choice("lhs", *schemes) or "", default)
    *earlier, samples = accumulate([*method.integers("samples", 1), *method.integers("refinement_samples")])
    grown = {"grown_from": earlier} if earlier and scheme == "latin_hypercube" else {}
    return {"method": "sampling", "samples": max(samples, 2), "scheme": scheme, **grown}


def _importance(source: DakotaInput, method: Block, model: DakotaModel, size: int) -> Section:
    return {"method": "importance", "proposal": _PROPOSALS[method.choice(*_PROPOSALS) or "mm_adapt_import"]}


def _local_reliability(source: DakotaInput, method: Block, model: DakotaModel, size: int) -> Section:
    if method.take("probability_refinement"):
        return _importance(source, method, model, size)
    section: Section = {"method": "reliability", "approximation": "mean_value"}
    has_hessians = "no_hessians" not in model.responses.block and any(
        keyword.name.endswith("_hessians") for keyword in model.responses.block.keywords
    )
    if not method.take("mpp_search"):
        return section | ({"mean": "second_order"} if model.responses.analytic("hessians") else {})
    searches = ["no_approx", *(f"{space}_{kind}" for space in "xu" for kind in _APPROXIMATIONS)]
    method.require(*searches)
    search = str(method.choice(*searches))
    approximation = _APPROXIMATIONS.get(search[2:], "none")
    # Dakota expands to second order wherever it has Hessians.
    section["approximation"] = approximation.replace("amv", "amv2") if has_hessians else approximation
    if approximation == "kriging":
        source.note(method, search, "a Gaussian process takes the place of the multipoint approximation")
    elif search.startswith("u_"):
        section["space"] = "u"
    if method.choice("sqp", "nip") == "nip":
        section["search"] = "interior_point"
    method.take("integration")
    if method.choice("first_order", "second_order") == "second_order":
        section["integration"] = "hohenbichler_rackwitz"
        for keyword in ("reliabilities", "reliability_levels"):
            if keyword in method:
                source.note(method, keyword, "this is now the generalised index, and not the first-order one")
    return section


def _global_reliability(source: DakotaInput, method: Block, model: DakotaModel, size: int) -> Section:
    method.take("x_gaussian_process", "u_gaussian_process")
    return {"method": "egra"}


def _expansion(source: DakotaInput, method: Block, model: DakotaModel, size: int) -> Section:
    """Return a polynomial chaos. On a tensor grid, that is the interpolant of collocation too."""
    is_collocation = method.head.name == "stoch_collocation"
    if is_collocation and any([method.take("h_refinement"), method.take("piecewise")]):
        return {"method": "collocation"}
    is_refined = bool(method.take("p_refinement"))
    if is_collocation and "quadrature_order" not in method:
        depth = method.integers("sparse_grid_level")[-1:]
        return {"method": "collocation", "scheme": "smolyak"} | (
            {"depth": depth[0]} if any(depth) and not is_refined else {}
        )
    section: Section = {"method": "pce"}
    degree, runs = 0, 0
    if order := method.integers("quadrature_order"):
        section["scheme"], degree, runs = "tensor", order[-1] - 1, order[-1] ** size
    elif level := method.integers("sparse_grid_level"):
        section["scheme"], degree, runs = "smolyak", level[-1], 2 * comb(2 * size + level[-1], level[-1])
    elif order := method.integers("expansion_order"):
        degree, terms = order[-1], comb(size + order[-1], size)
        counts = [*method.integers("collocation_points"), *method.integers("expansion_samples")]
        runs = ceil(max([*counts, *(ratio * terms for ratio in method.numbers("collocation_ratio")), 0]))
        is_determined = runs >= 1.5 * terms and method.take("least_squares")
        section["scheme"] = (
            "sampling" if "expansion_samples" in method else "regression" if is_determined else "sparse"
        )
        if runs >= 10 and not is_refined:
            section["samples"] = runs
    if degree and not is_refined:
        section["degree"] = degree
        if runs > 1000:
            section["max_runs"] = 2 * runs
        if section["scheme"] != "sparse":
            source.note(
                method, None, "`method: auto`, or `pce` with no options, would likely need fewer runs"
            )
    return section


ESTIMATORS: dict[str, Callable[[DakotaInput, Block, DakotaModel, int], Section]] = {
    **dict.fromkeys(["sampling", *_SPACE_FILLING], _sampling),
    "local_reliability": _local_reliability,
    "global_reliability": _global_reliability,
    "importance_sampling": _importance,
    "polynomial_chaos": _expansion,
    "stoch_collocation": _expansion,
}
