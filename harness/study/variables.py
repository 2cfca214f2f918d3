"""The `variables:` and `correlations:` sections."""

from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from functools import partial
from graphlib import CycleError, TopologicalSorter
from pathlib import Path
from typing import Any

import numpy as np

from harness.errors import InputError, suggest, within
from harness.numerics.probability.discrete import point_mass
from harness.numerics.probability.families import (
    DISCRETE_FAMILIES,
    LIST_PARAMETERS,
    choose_form,
    family_named,
    scipy_marginal,
)
from harness.options import DECIMAL_COMMA
from harness.problem.formula import Formula
from harness.problem.variables import Constant, DesignVariable, RandomVariable, Variables
from harness.study.categorical import categorical_variable
from harness.study.design import design_variable, is_design_entry
from harness.study.empirical import DrawTables
from harness.study.epistemic import IntervalOptions, believed_variable, interval_variable
from harness.study.fields import field_coefficients
from harness.study.measurements import fitted_variable
from harness.study.scalars import check_name, constant, number, numbers

_FAR_SCORE = 5.0


def parse_variables(
    section: Mapping[str, Any], correlations: Sequence[Any], folder: Path = Path()
) -> Variables:
    """Return the variables of these two sections. Tables are looked for in `folder`. Raises InputError."""
    constants: dict[str, Constant] = {}
    design: list[DesignVariable] = []
    distributed: dict[str, Any] = {}
    believed: dict[str, Any] = {}
    taken = set(section)
    for name, entry in section.items():
        with within("variables", name):
            check_name(name)
            if not isinstance(entry, Mapping) and not hasattr(entry, "ppf"):
                constants[name] = constant(entry)
            elif not isinstance(entry, Mapping):
                distributed[name] = RandomVariable(name, partial(scipy_marginal, entry), {})
            elif is_design_entry(entry):
                design.append(design_variable(name, entry))
            elif entry.keys() & IntervalOptions.model_fields.keys() and "distribution" not in entry:
                design.append(interval_variable(name, entry))
            elif _family(entry) == "categorical":
                choice = categorical_variable(name, _without(entry, "distribution"), folder)
                if isinstance(choice, RandomVariable):
                    _claim(choice.members, taken)
                    distributed[name] = choice
                else:
                    _claim(choice.keys() - {name}, taken)
                    constants |= choice
            else:
                (believed if _is_epistemic(entry) else distributed)[name] = _without(entry, "epistemic")

    written = {*distributed, *believed}
    _take_constants(constants, distributed, believed)
    tables = DrawTables(folder, taken)
    for name, entry in believed.items():
        with within("variables", name):
            belief = _random_variable(
                name, entry, Variables(constants=constants).numeric_names, taken, tables
            )
        marginal = belief.marginal(constants)
        with within("variables", name):
            design.append(believed_variable(name, marginal))
    random, from_tables = tables.join(_random_variables(distributed, design, constants, tables))
    unjoined = Variables(random, design, constants)
    _refuse_cycles(unjoined)
    with within("correlations"):
        pairs = _correlations(correlations, unjoined, from_tables, written & constants.keys())
    variables = Variables(random, design, constants, pairs)
    variables.transform(variables.start)
    _check_fields(variables)
    return variables


def _take_constants(constants: dict[str, Constant], *sections: dict[str, Any]) -> None:
    """Move the variables that have no scatter, as with `std: 0`, from the sections to the constants."""
    for entries in sections:
        for name, entry in list(entries.items()):
            if isinstance(entry, Mapping) and "field" not in entry and _has_no_scatter(entry, constants):
                with within("variables", name):
                    constants[name] = _only_value(name, entries.pop(name), constants)


def _has_no_scatter(entry: Mapping[str, Any], constants: Mapping[str, Constant]) -> bool:
    known = Variables(constants=constants).numeric_names
    for key in entry.keys() & {"std", "cov", "log_std"}:
        with suppress(InputError):  # it names more than constants, or the fault is told later
            scatter = _parameter(entry[key], known, ())
            return bool((scatter.evaluate(constants) if isinstance(scatter, Formula) else scatter) == 0)
    return False


def _only_value(name: str, entry: Mapping[str, Any], constants: Mapping[str, Constant]) -> float:
    known, given = Variables(constants=constants).numeric_names, _without(entry, "distribution")
    form = choose_form(_family(entry), given)
    try:
        formulas = {key: _parameter(value, known, ()) for key, value in given.items()}
    except InputError:
        raise InputError(
            f"with no scatter, {name} is a constant, and its parameters may name only constants. To make it "
            "equal to another variable, use that one in its place."
        ) from None
    values = RandomVariable(name, form, formulas).parameters_at(constants)
    value = float(values["mean"] if "mean" in values else np.exp(values["log_mean"])) + values.get("shift", 0)
    lower = max(values.get(key, -np.inf) for key in ("lower", "truncate_below"))
    if not lower <= value <= min(values.get(key, np.inf) for key in ("upper", "truncate_above")):
        raise InputError(
            f"with no scatter, {name} is {value:g}, which is outside its bounds. Move it inside."
        )
    return number(value)


def _random_variables(
    entries: Mapping[str, Any],
    design: Sequence[DesignVariable],
    constants: Mapping[str, Constant],
    tables: DrawTables,
) -> list[RandomVariable]:
    """Return a variable for each entry, and for a field its coefficients."""
    built = {name: entry for name, entry in entries.items() if isinstance(entry, RandomVariable)}
    fields = [name for name, entry in entries.items() if name not in built and "field" in entry]
    known = [*Variables([*built.values()], design, constants).numeric_names]
    known += [name for name in entries if name not in built and name not in fields]
    random = []
    for name, entry in entries.items():
        with within("variables", name):
            if name in built:
                random.append(entry)
            elif name not in fields:
                random.append(_random_variable(name, entry, known, fields, tables))
            else:
                random += _field(name, entry, known, fields, constants, tables)
    for variable in random:
        if any(variable.form in forms for forms in DISCRETE_FAMILIES.values()):
            for parent in sorted(variable.depends_on - {*constants, *(v.name for v in design)}):
                raise InputError(
                    f"'{parent}' is random, and only a continuous distribution may depend on such a one.",
                    at=("variables", variable.name),
                )
    return random


def _refuse_cycles(variables: Variables) -> None:
    try:
        TopologicalSorter(variables.parents).prepare()
    except CycleError as error:
        names = [variables.names[column] for column in reversed(error.args[1])]
        raise InputError(
            f"{names[0]} depends on {', which depends on '.join(names[1:])}. Give one of them plain numbers.",
            at=("variables", names[0]),
        ) from None


def _family(entry: Mapping[str, Any]) -> str:
    if "distribution" not in entry:
        for key in entry:
            cure = suggest(str(key), ["distribution", "start", "bounds", "values", "interval", "intervals"])
            if cure.startswith("Did"):
                raise InputError(f"'{key}' is not an option here. {cure}", at=(key,))
        raise InputError(
            "add 'distribution' for a random variable, 'bounds' for a design variable, or 'interval'."
        )
    return family_named(entry["distribution"])


def _is_epistemic(entry: Mapping[str, Any]) -> bool:
    if not isinstance(flag := entry.get("epistemic", False), bool):
        raise InputError(f"expected true or false, not {flag!r}.", at=("epistemic",))
    if flag and "field" in entry:
        raise InputError("a field cannot be epistemic, but its parameters can.", at=("epistemic",))
    return flag


def _without(entry: Mapping[str, Any], key: str) -> dict[str, Any]:
    return {other: value for other, value in entry.items() if other != key}


def _claim(members: Collection[str], taken: set[str]) -> None:
    for member in sorted(taken.intersection(members)):
        raise InputError(f"these sets give '{member}', and so does another variable. Rename one of them.")
    taken.update(members)


def _random_variable(
    name: str, entry: Mapping[str, Any], known: Sequence[str], barred: Collection[str], tables: DrawTables
) -> RandomVariable:
    """Return one variable. Its parameters may name what is `known`, and not the other variables, `barred`."""
    family, given = _family(entry), _without(entry, "distribution")
    if family == "empirical":
        return tables.variable(name, given)
    if family == "fit" or "file" in given:
        return fitted_variable(name, family, given, tables.folder, tables.names)
    form = choose_form(family, given)
    parameters = {}
    for key, value in given.items():
        with within(key):
            parameters[key] = numbers(value) if key in LIST_PARAMETERS else _parameter(value, known, barred)
    notes = []
    if "shift" in given and "mean" in given:
        notes.append(f"the mean of {name} is that before its shift, which is added to it")
    return RandomVariable(name, form, parameters, notes=tuple(notes))


def _field(
    name: str,
    entry: Mapping[str, Any],
    known: Sequence[str],
    fields: Sequence[str],
    constants: Mapping[str, Constant],
    tables: DrawTables,
) -> list[RandomVariable]:
    """Return the coefficients of a field."""
    own_tables = DrawTables(tables.folder, tables.names)  # its values are not rows of the table
    variable = _random_variable(name, _without(entry, "field"), known, fields, own_tables)
    if uniform := _has_no_scatter(entry, constants):  # a model still expects one value for each point
        value = _only_value(name, _without(entry, "field"), constants)
        variable = RandomVariable(name, point_mass, {"value": value})
    with within("field"):
        return field_coefficients(variable, entry["field"], tables.folder, uniform=uniform)


def _check_fields(variables: Variables) -> None:
    """Build each field's marginal at the centre, and with each variable that it names far in its tails."""
    for name, random_field in variables.fields.items():
        variable, transform = random_field.variable, variables.transform(variables.start)
        named = variables.with_sources(variable.depends_on)
        far = _FAR_SCORE * np.eye(transform.size)[[v.name in named for v in variables.random]]
        for x in transform.to_x(np.vstack([np.zeros(transform.size), far, -far])):
            marginal = variable.marginal(variables.by_name(variables.points(x, variables.start)[0]))
            if marginal.discrete and marginal.std > 0:
                raise InputError("a field needs a continuous distribution.", at=("variables", name, "field"))


def _parameter(value: object, known: Sequence[str], barred: Collection[str]) -> float | Formula:
    if isinstance(value, Mapping | list):
        raise InputError(
            "a parameter is a number or a formula. If it is not known, add a variable such as "
            "'m: {interval: [4, 6]}', and name that here."
        )
    if not isinstance(value, str):
        return number(value)
    if DECIMAL_COMMA.fullmatch(value):
        raise InputError(f"'{value}' has a comma in its number. Use a decimal point.")
    formula = Formula.parse(value, [*known, *barred])
    for name in sorted(formula.names - {n.partition(" ")[0] for n in known}):
        raise InputError(
            f"a parameter cannot name '{name}'. None may name a field, and that of an epistemic "
            "distribution may name only constants."
        )
    return formula


def _correlations(
    entries: Sequence[Any],
    variables: Variables,
    from_tables: Sequence[tuple[str, str, float]],
    no_scatter: Collection[str],
) -> list[tuple[int, int, float]]:
    """Return (i, j, correlation) for each entry, but for those that name a variable with `no_scatter`."""
    random, names = [variable.name for variable in variables.random], variables.input_names
    taken = {frozenset((first, second)) for first, second, _ in from_tables}
    pairs: dict[frozenset[str], tuple[int, int, float]] = {}
    for position, entry in enumerate(entries):
        with within(position):
            if not isinstance(entry, list | tuple) or len(entry) != 3:
                raise InputError("write a correlation as [first, second, 0.5], with a decimal point.")
            first, second, value = str(entry[0]), str(entry[1]), number(entry[2])
            for name in (name for name in (first, second) if name not in no_scatter):
                if name in variables.fields:
                    raise InputError(f"{name} is a field, which cannot be correlated. Remove this line.")
                if name not in random:
                    cure = "Only those can be correlated." if name in names else suggest(name, random)
                    raise InputError(f"'{name}' is not a random variable. {cure}")
                if name in variables.categorical:
                    raise InputError(f"{name} is categorical, so it has no correlation. Remove this line.")
                if random.index(name) in variables.parents:
                    raise InputError(
                        f"the parameters of {name} depend on a random variable, so it can have no "
                        "correlation besides. Remove this line, and name the other variable in a parameter."
                    )
            if first in no_scatter or second in no_scatter:
                continue
            if first == second or frozenset((first, second)) in {*pairs, *taken}:
                raise InputError(
                    f"the correlation of {first} with {second} is already set. Remove this line."
                )
            if not -1 < value < 1:
                raise InputError(
                    "a correlation lies strictly between -1 and 1. For full dependence, use one variable."
                )
            pairs[frozenset((first, second))] = (random.index(first), random.index(second), value)
    return [*pairs.values(), *((random.index(a), random.index(b), value) for a, b, value in from_tables)]
