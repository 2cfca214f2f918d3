"""The `variables:` and `correlations:` sections."""

import re
from collections.abc import Mapping, Sequence
from functools import partial
from math import isfinite
from numbers import Integral, Real
from typing import Any

from pydantic import Field

from harness.errors import InputError, suggest, within
from harness.formula import Formula
from harness.formula.syntax import KEYWORDS, NAME
from harness.options import DECIMAL_COMMA, Options, parse_options
from harness.probability.families import LIST_PARAMETERS, choose_form, scipy_marginal
from harness.variables import Constant, DesignVariable, RandomVariable, Variables

# A number with a unit, an odd sign or a separator; as a text constant it would reach a deck unnoticed.
_BOTCHED_NUMBER = re.compile(r"[-+−–]?\.?\d[\d.,_']*([eE][-+−]?\d+)?(\s+\S+|%)?")


class DesignOptions(Options):
    bounds: list[float] = Field(description="The lower and the upper bound.")
    start: float | None = Field(None, description="The first design; the middle of the bounds by default.")


def parse_variables(section: Mapping[str, Any], correlations: Sequence[Any]) -> Variables:
    constants: dict[str, Constant] = {}
    design: list[DesignVariable] = []
    distributed: dict[str, Any] = {}
    for name, entry in section.items():
        with within("variables", name):
            _check_name(name)
            if hasattr(entry, "ppf") or (
                isinstance(entry, Mapping) and not entry.keys() & {"start", "bounds"}
            ):
                distributed[name] = entry
            elif isinstance(entry, Mapping):
                design.append(_design_variable(name, entry))
            else:
                constants[name] = _constant(entry)
    known = Variables(design=design, constants=constants).numeric_names
    random = []
    for name, entry in distributed.items():
        with within("variables", name):
            random.append(_random_variable(name, entry, known, list(distributed)))
    with within("correlations"):
        pairs = _correlations(correlations, list(distributed), list(section))
    variables = Variables(random, design, constants, pairs)
    variables.transform(variables.start)
    return variables


def _check_name(name: str) -> None:
    if name in (*KEYWORDS, "pi"):
        raise InputError(f"'{name}' has a meaning of its own in formulas. Rename the variable.")
    if not NAME.fullmatch(name):
        raise InputError(f"'{name}' cannot be a name. Use letters, digits and '_', and start with a letter.")


def _constant(value: object) -> Constant:
    if isinstance(value, str) and _BOTCHED_NUMBER.fullmatch(value):
        try:
            return _number(float(value))
        except ValueError:
            raise InputError(
                f"'{value}' is not a number. Use a decimal point, and no unit or separator."
            ) from None
    if isinstance(value, str | bool):
        return value
    if isinstance(value, Real):
        return int(value) if isinstance(value, Integral) else _number(value)
    raise InputError("give a number, {distribution: ...} or {start: ..., bounds: [..., ...]}.")


def _number(value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not isfinite(value):
        raise InputError(f"expected a finite number, not {'nothing' if value is None else repr(value)}.")
    return float(value)


def _design_variable(name: str, entry: Mapping[str, Any]) -> DesignVariable:
    if "distribution" in entry:
        raise InputError(
            "a variable is random or designed, not both. To truncate a normal, use lower and upper. "
            "To design its mean, add a design variable and name it, as in 'mean: b'."
        )
    options = parse_options(DesignOptions, dict(entry))
    if len(options.bounds) != 2 or options.bounds[0] >= options.bounds[1]:
        raise InputError(
            "give [lower, upper], with lower below upper and with decimal points.", at=("bounds",)
        )
    lower, upper = options.bounds
    start = (lower + upper) / 2 if options.start is None else options.start
    if not lower <= start <= upper:
        raise InputError(
            f"{start:g} is outside the bounds [{lower:g}, {upper:g}]. Move it inside.", at=("start",)
        )
    return DesignVariable(name, start, lower, upper)


def _random_variable(name: str, entry: Any, known: Sequence[str], random: Sequence[str]) -> RandomVariable:
    if not isinstance(entry, Mapping):
        return RandomVariable(name, partial(scipy_marginal, entry), {})
    given = dict(entry)
    if "distribution" not in given:
        for key in given:
            if (cure := suggest(str(key), ["distribution", "start", "bounds"])).startswith("Did"):
                raise InputError(f"'{key}' is not an option here. {cure}", at=(key,))
        raise InputError("add 'distribution' for a random variable, or 'bounds' for a design variable.")
    form = choose_form(str(given.pop("distribution")).lower().replace("é", "e"), given)
    parameters = {}
    for key, value in given.items():
        with within(key):
            parameters[key] = _numbers(value) if key in LIST_PARAMETERS else _parameter(value, known, random)
    return RandomVariable(name, form, parameters)


def _numbers(values: Any) -> tuple[float, ...]:
    if isinstance(values, str | Mapping) or not hasattr(values, "__len__"):
        raise InputError("expected a list of numbers, such as [1, 2, 4].")
    return tuple(map(_number, values))


def _parameter(value: object, known: Sequence[str], random: Sequence[str]) -> float | Formula:
    if not isinstance(value, str):
        return _number(value)
    if DECIMAL_COMMA.fullmatch(value):
        raise InputError(f"'{value}' has a comma in its number. Use a decimal point.")
    formula = Formula.parse(value, [*known, *random])
    for name in sorted(formula.names & set(random)):
        raise InputError(f"'{name}' is random. A parameter may name design variables and constants only.")
    return formula


def _correlations(
    entries: Sequence[Any], random: list[str], names: list[str]
) -> list[tuple[int, int, float]]:
    pairs: dict[frozenset[str], tuple[int, int, float]] = {}
    for position, entry in enumerate(entries):
        with within(position):
            if not isinstance(entry, list | tuple) or len(entry) != 3:
                raise InputError("write a correlation as [first, second, 0.5], with a decimal point.")
            first, second, value = str(entry[0]), str(entry[1]), _number(entry[2])
            for name in (first, second):
                if name not in random:
                    cure = "Only those can be correlated." if name in names else suggest(name, random)
                    raise InputError(f"'{name}' is not a random variable. {cure}")
            if first == second or frozenset((first, second)) in pairs:
                raise InputError(
                    f"the correlation of {first} with {second} is already set. Remove this line."
                )
            if not -1 < value < 1:
                raise InputError(
                    "a correlation lies strictly between -1 and 1. For full dependence, use one variable."
                )
            pairs[frozenset((first, second))] = (random.index(first), random.index(second), value)
    return list(pairs.values())
