"""The `variables:` and `correlations:` sections."""

from collections.abc import Collection, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from harness.errors import InputError, suggest, within
from harness.numerics.probability.families import LIST_PARAMETERS, choose_form, scipy_marginal
from harness.options import DECIMAL_COMMA
from harness.problem.formula import Formula
from harness.problem.variables import Constant, DesignVariable, RandomVariable, Variables
from harness.study.categorical import categorical_variable
from harness.study.design import design_variable, is_design_entry
from harness.study.empirical import DrawTables
from harness.study.epistemic import IntervalOptions, believed_variable, interval_variable
from harness.study.fields import field_coefficients
from harness.study.scalars import check_name, constant, number, numbers


def parse_variables(
    section: Mapping[str, Any], correlations: Sequence[Any], folder: Path = Path()
) -> Variables:
    """Tables are looked for in `folder`."""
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

    tables, uncertain = DrawTables(folder), [*distributed, *believed, *(taken - {*section, *constants})]
    known = Variables(constants=constants).numeric_names
    for name, entry in believed.items():
        with within("variables", name):
            belief = _random_variable(name, entry, known, [], tables)
        marginal = belief.marginal(constants)
        with within("variables", name):
            design.append(believed_variable(name, marginal))
    fixed = Variables(design=design, constants=constants)
    random = []
    for name, entry in distributed.items():
        if isinstance(entry, RandomVariable):
            random.append(entry)
        elif "field" in entry:
            random += _field(name, entry, fixed, uncertain, folder)
        else:
            with within("variables", name):
                random.append(_random_variable(name, entry, fixed.numeric_names, uncertain, tables))
    random, from_tables = tables.join(random)
    with within("correlations"):
        pairs = _correlations(correlations, Variables(random, design, constants), from_tables)
    variables = Variables(random, design, constants, pairs)
    variables.transform(variables.start)
    return variables


def _family(entry: Mapping[str, Any]) -> str:
    if "distribution" not in entry:
        for key in entry:
            cure = suggest(str(key), ["distribution", "start", "bounds", "values", "interval", "intervals"])
            if cure.startswith("Did"):
                raise InputError(f"'{key}' is not an option here. {cure}", at=(key,))
        raise InputError(
            "add 'distribution' for a random variable, 'bounds' for a design variable, or 'interval'."
        )
    return str(entry["distribution"]).lower().replace("é", "e")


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
    name: str, entry: Mapping[str, Any], known: Sequence[str], random: Sequence[str], tables: DrawTables
) -> RandomVariable:
    family, given = _family(entry), _without(entry, "distribution")
    if family == "empirical":
        return tables.variable(name, given)
    form = choose_form(family, given)
    parameters = {}
    for key, value in given.items():
        with within(key):
            parameters[key] = numbers(value) if key in LIST_PARAMETERS else _parameter(value, known, random)
    return RandomVariable(name, form, parameters)


def _field(
    name: str, entry: Mapping[str, Any], fixed: Variables, uncertain: Sequence[str], folder: Path
) -> list[RandomVariable]:
    """Return the coefficients of a field. `fixed` has the constants and design variables that it may name."""
    with within("variables", name):
        given = _without(entry, "field")
        variable = _random_variable(name, given, fixed.numeric_names, uncertain, DrawTables(folder))
    marginal = variable.marginal(fixed.constants | {design.name: design.start for design in fixed.design})
    with within("variables", name, "field"):
        if marginal.discrete:
            raise InputError("a field needs a continuous distribution.")
        return field_coefficients(variable, entry["field"], folder)


def _parameter(value: object, known: Sequence[str], random: Sequence[str]) -> float | Formula:
    if isinstance(value, Mapping | list):
        raise InputError(
            "a parameter is a number or a formula. If it is not known, add a variable such as "
            "'m: {interval: [4, 6]}', and name that here."
        )
    if not isinstance(value, str):
        return number(value)
    if DECIMAL_COMMA.fullmatch(value):
        raise InputError(f"'{value}' has a comma in its number. Use a decimal point.")
    formula = Formula.parse(value, [*known, *random])
    for name in sorted(formula.names - {n.partition(" ")[0] for n in known}):
        raise InputError(
            f"'{name}' is random. A parameter may name constants, design variables, intervals, "
            "and distributions with 'epistemic: true'."
        )
    return formula


def _correlations(
    entries: Sequence[Any], variables: Variables, from_tables: Sequence[tuple[str, str, float]]
) -> list[tuple[int, int, float]]:
    random, names = [variable.name for variable in variables.random], variables.input_names
    taken = {frozenset((first, second)) for first, second, _ in from_tables}
    pairs: dict[frozenset[str], tuple[int, int, float]] = {}
    for position, entry in enumerate(entries):
        with within(position):
            if not isinstance(entry, list | tuple) or len(entry) != 3:
                raise InputError("write a correlation as [first, second, 0.5], with a decimal point.")
            first, second, value = str(entry[0]), str(entry[1]), number(entry[2])
            for name in (first, second):
                if name in variables.fields:
                    raise InputError(f"{name} is a field, which cannot be correlated. Remove this line.")
                if name not in random:
                    cure = "Only those can be correlated." if name in names else suggest(name, random)
                    raise InputError(f"'{name}' is not a random variable. {cure}")
                if name in variables.categorical:
                    raise InputError(f"{name} is categorical, so it has no correlation. Remove this line.")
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
