"""Dakota's optimisers and nested models, as analyses of a study."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

from harness.cli.converting import vocabulary
from harness.cli.converting.responses import ResponsesBlock, number_text
from harness.cli.converting.source import DakotaInput, DakotaModel, Plan
from harness.cli.converting.syntax import Block
from harness.cli.converting.tabular import import_runs
from harness.cli.converting.uncertainty import (
    ESTIMATORS,
    continuous_names,
    estimator_section,
    final_levels,
    moments,
    random_variables,
)
from harness.cli.converting.variables import DakotaVariable, Entry, name_for

_NO_BOUND = 1e30
_PARAMETER_STEMS = {"location": "mean", "scale": "std_deviation", "prob_per_trial": "probability_per_trial"}
_OUTER_EPISTEMIC = (
    "sampling",
    "global_interval_est",
    "local_interval_est",
    "global_evidence",
    "local_evidence",
)


def is_optimizer(method: Block) -> bool:
    return method.head.name in vocabulary.LOCAL_OPTIMIZERS or method.head.name in vocabulary.GLOBAL_OPTIMIZERS


def convert_optimization(source: DakotaInput, method: Block, model: DakotaModel) -> Plan:
    """Return the plan of an optimiser on the model itself: a design problem of nominal values."""
    active = model.variables.active("design")
    for block in filter(None, (method, model.surrogate)):
        import_runs(source, block, model, active)
    if budget := method.integer("max_function_evaluations"):
        source.sections["execution"] = {"budget": {"runs": budget}}
    values = [f"nominal({name})" for name in model.responses.names]
    analysis = _design_problem(source, method, model, active, values)
    entries = {variable.name: variable.as_design() for variable in active}
    return Plan(model, model.variables.entries(entries), analysis, continuous_names(active))


def convert_nested(source: DakotaInput, method: Block, outer: DakotaModel) -> Plan:
    """Return the plan of design under uncertainty, or of epistemic variables round random ones."""
    block = outer.block
    block.take("nested")
    block.require("sub_method_pointer")
    if "optional_interface_pointer" in block:
        message = "a study has one model. Let the inner driver give these responses too, and remove this."
        raise block.error(message, "optional_interface_pointer")
    if not is_optimizer(method) and method.head.name not in _OUTER_EPISTEMIC:
        raise method.error(f"{method.head.name} round a nested model has no counterpart. An optimiser has.")
    inner_method = source.pointed_to(block, "sub_method_pointer", "method")
    inner = source.model_of(inner_method)
    if "nested" in inner.block or inner_method.head.name not in (*ESTIMATORS, *vocabulary.LIKE_AUTO):
        raise inner_method.error(f"{inner_method.head.name} within a nested model has no counterpart.")

    active = outer.variables.active("design" if is_optimizer(method) else "uncertain")
    active = _mapped(block, active, inner)
    outer_entries = {v.name: v.as_design() if is_optimizer(method) else v.as_epistemic() for v in active}
    for variable in outer.variables.listed:  # Dakota hands the inactive ones down too
        for own in inner.variables.listed:
            if own.label == variable.label and own.name not in outer_entries and own.role != "aleatory":
                own.given["initial_point"] = variable.initial
    random = [v for v in random_variables(source, inner_method, inner) if v.name not in outer_entries]
    using = estimator_section(source, inner_method, inner, random)
    entries: dict[str, Entry] = {variable.name: variable.as_random() for variable in random} | outer_entries
    values = _outer_responses(source, outer, inner_method, inner)
    if is_optimizer(method):
        analysis = _design_problem(source, method, outer, active, values)
    else:
        analysis = {"method": "nested", "statistics": list(dict.fromkeys(values))}
    if seed := inner_method.integer("seed"):
        source.sections["seed"] = seed
    inner_method.take("fixed_seed")  # each design has the same random numbers
    differentiated = continuous_names(
        [variable for variable in inner.variables.listed if variable.name in entries]
    )
    variables = outer_entries | inner.variables.entries(entries)
    return Plan(inner, variables, analysis | {"using": using}, differentiated)


def _mapped(block: Block, active: Sequence[DakotaVariable], inner: DakotaModel) -> list[DakotaVariable]:
    """Return the outer variables under the names that the study gives them, and set the inner parameters.

    One that sets an inner variable's value takes its name. One that sets a parameter is named there.
    """
    targets = block.strings("primary_variable_mapping", len(active)) or [""] * len(active)
    parameters = block.strings("secondary_variable_mapping", len(active)) or [""] * len(active)
    by_label = {variable.label: variable for variable in inner.variables.listed}
    taken = [*(variable.name for variable in inner.variables.listed), *inner.responses.names]
    mapped = []
    for variable, target, parameter in zip(active, targets, parameters, strict=True):
        own = by_label.get(target or variable.label)
        alike = [other for other in inner.variables.listed if other.kind == variable.kind]
        position = [other for other in active if other.kind == variable.kind].index(variable)
        if own is None and not target and position < len(alike):
            own = alike[position]
        if own is None:
            message = (
                f"the inner model has no variable '{target or variable.label}' for {variable.label} to set."
            )
            raise block.error(message, "primary_variable_mapping")
        if own.role == "aleatory" and (parameter or own.kind != variable.kind):
            taken.append(name_for(variable.label, taken))
            if not _set_parameter(own, parameter or "mean", taken[-1]):
                message = f"the {parameter or 'mean'} of {own.label} is not among its keywords."
                raise block.error(message, "secondary_variable_mapping")
            mapped.append(replace(variable, name=taken[-1]))
        elif parameter:
            raise block.error(f"the {parameter} of {own.label} cannot be set.", "secondary_variable_mapping")
        else:
            mapped.append(replace(variable, name=own.name))
    return mapped


def _set_parameter(variable: DakotaVariable, parameter: str, name: str) -> bool:
    """Make a distribution's parameter follow the outer variable `name`. Return whether it has that one."""
    given = variable.given
    if parameter == "location" and variable.kind in ("uniform_uncertain", "triangular_uncertain"):
        centre = given.get("modes", sum(variable.bounds) / 2)
        for keyword in given.keys() & {"lower_bounds", "modes", "upper_bounds"}:
            given[keyword] = f"{name} + {number_text(given[keyword] - centre)}".replace("+ -", "- ")
        return True
    stem = _PARAMETER_STEMS.get(parameter, parameter)
    keywords = [key for key, value in given.items() if key.startswith(stem) and not isinstance(value, list)]
    given.update(dict.fromkeys(keywords[:1], name))
    return bool(keywords)


def _outer_responses(source: DakotaInput, outer: DakotaModel, method: Block, inner: DakotaModel) -> list[str]:
    """Return each outer response as an expression of the inner method's statistics."""
    block, responses, names = outer.block, outer.responses, inner.responses.names
    for derivatives in ("gradients", "hessians"):
        responses.analytic(derivatives)  # the derivatives of statistics are found here in any case
    method.take("final_moments")
    method.take("none", "standard", "central")
    levels = final_levels(source, method, names)
    is_identity = bool(block.take("identity_response_mapping"))
    counts = {"primary": len(responses.primary), "secondary": len(responses.names) - len(responses.primary)}
    flat = [number for which in counts for number in block.numbers(f"{which}_response_mapping")]
    # Whether a method's final statistics start with the moments depends on Dakota's version.
    for has_moments in (False,) if "none" in method else (True, False):
        final = [
            s for g, own in zip(names, levels, strict=True) for s in [*moments(method, g) * has_moments, *own]
        ]
        if is_identity and len(final) == len(responses.names):
            flat = [float(i == j) for i in range(len(final)) for j in range(len(final))]
        if final and len(flat) == len(final) * len(responses.names):
            rows = [flat[start : start + len(final)] for start in range(0, len(flat), len(final))]
            if any(
                weight and statistic is None
                for row in rows
                for weight, statistic in zip(row, final, strict=True)
            ):
                raise method.error("a probability level of 0 or 1 cannot be estimated.", "probability_levels")
            return [_weighted_sum(row, [statistic or "" for statistic in final]) for row in rows]
    raise block.error(
        f"the response mappings have {len(flat)} numbers, which is not a row for each of the "
        f"{len(responses.names)} responses with a column for each statistic of the inner method.",
        "primary_response_mapping",
    )


def _design_problem(
    source: DakotaInput,
    method: Block,
    model: DakotaModel,
    active: Sequence[DakotaVariable],
    values: Sequence[str],
) -> dict[str, Any]:
    """Return the `rbdo` analysis. `values` are the model's responses, as expressions of statistics."""
    responses, block = model.responses, model.responses.block
    if responses.kind == "response_functions":
        raise block.error("an optimiser needs objective_functions or calibration_terms.")
    if method.head.name in vocabulary.GLOBAL_OPTIMIZERS:
        text = (
            f"{method.head.name} searches the whole box, but `rbdo` finds a local optimum. Try several starts"
        )
        source.note(method, None, text)
    if model.surrogate:
        source.note(
            model.surrogate, "surrogate", "`rbdo` builds its own surrogates of the model behind this one"
        )
    count = len(responses.primary)
    weights = block.numbers("weights", count)
    if responses.kind == "calibration_terms":
        objective = {
            "minimize": _weighted_sum(weights or [1] * count, [f"{_grouped(v)}**2" for v in values[:count]])
        }
    else:
        senses = [-1 if sense.lower().startswith("max") else 1 for sense in block.strings("sense")] or [1]
        senses = senses * count if len(senses) == 1 else senses
        if len(senses) != count:
            raise block.error(f"sense has {len(senses)} values, and needs 1 or {count}.", "sense")
        signed = [
            weight * sense * senses[0]
            for weight, sense in zip(weights or [1 / count] * count, senses, strict=True)
        ]
        objective = {"minimize" if senses[0] > 0 else "maximize": _weighted_sum(signed, values[:count])}
    constraints = [*_nonlinear_constraints(responses, values[count:])]
    for holder in (model.variables.block, method):  # older versions have them in the method
        constraints += _linear_constraints(holder, continuous_names(active))
    return {"method": "rbdo", **objective, **({"subject_to": constraints} if constraints else {})}


def _nonlinear_constraints(responses: ResponsesBlock, values: Sequence[str]) -> Iterator[str]:
    block, count = responses.block, len(responses.inequalities)
    yield from _between(
        values[:count], block.numbers("lower_bounds", count), block.numbers("upper_bounds", count)
    )
    yield from _equal(values[count:], block.numbers("targets", len(values) - count))


def _linear_constraints(block: Block, names: Sequence[str]) -> Iterator[str]:
    for kind in ("linear_inequality", "linear_equality"):
        flat = block.numbers(keyword := f"{kind}_constraint_matrix")
        if flat and (not names or len(flat) % len(names)):
            raise block.error(f"{len(flat)} numbers make no rows of {len(names)} variables.", keyword)
        rows = [_weighted_sum(flat[k : k + len(names)], names) for k in range(0, len(flat), len(names) or 1)]
        if kind == "linear_equality":
            yield from _equal(rows, block.numbers(f"{kind}_targets", len(rows)))
        else:
            yield from _between(
                rows, *(block.numbers(f"{kind}_{end}_bounds", len(rows)) for end in ("lower", "upper"))
            )


def _between(values: Sequence[str], lower: Sequence[float], upper: Sequence[float]) -> Iterator[str]:
    """Yield each inequality. Dakota's default is no lower bound, and an upper bound of zero."""
    for value, low, high in zip(
        values, lower or [-_NO_BOUND] * len(values), upper or [0] * len(values), strict=True
    ):
        if low > -_NO_BOUND and high < _NO_BOUND:
            yield f"{number_text(low)} <= {value} <= {number_text(high)}"
        elif low > -_NO_BOUND:
            yield f"{value} >= {number_text(low)}"
        elif high < _NO_BOUND:
            yield f"{value} <= {number_text(high)}"


def _equal(values: Sequence[str], targets: Sequence[float]) -> Iterator[str]:
    for value, target in zip(values, targets or [0] * len(values), strict=True):
        yield f"{value} == {number_text(target)}"


def _weighted_sum(weights: Sequence[float], terms: Sequence[str]) -> str:
    used = [(weight, term) for weight, term in zip(weights, terms, strict=True) if weight]
    if len(used) == 1 and used[0][0] == 1:
        return used[0][1]
    text = "".join(
        f" {'+' if weight > 0 else '-'} {number_text(abs(weight))}*".removesuffix("1*" * (abs(weight) == 1))
        + _grouped(term)
        for weight, term in used
    )
    return text.removeprefix(" + ").strip() or "0"


def _grouped(term: str) -> str:
    """Return a term in brackets, if it is a sum or a product."""
    return (
        f"({term})" if any(operator in term for operator in (" + ", " - ", " / ", "*std", "*mean")) else term
    )
