"""Categorical variables: a choice among labels, or among named sets of parameters."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pydantic import Field

from harness.errors import InputError, suggest, within
from harness.numerics.probability import discrete
from harness.options import Options, parse_options
from harness.problem.variables import Constant, RandomVariable
from harness.study.empirical import read_draws
from harness.study.scalars import check_name, constant, numbers

type Sets = dict[str, dict[str, Constant]]


class CategoricalOptions(Options):
    """The keys of `distribution: categorical`."""

    values: list[Any] | None = Field(None, min_length=1, description="The labels to choose from.")
    sets: dict[Any, dict[str, Any]] | None = Field(
        None, min_length=1, description="For each label, the parameters that it sets."
    )
    file: str | None = Field(
        None, description="A CSV with one set in each row. A first column of text holds the labels."
    )
    probabilities: list[Any] | None = Field(None, description="One for each choice; equal by default.")
    choose: Any = Field(None, description="One label, which fixes the variable and its set as constants.")


def categorical_variable(
    name: str, entry: Mapping[str, Any], folder: Path
) -> RandomVariable | dict[str, Constant]:
    """Return the variable from its keys in the study, or constants if it has only one choice."""
    options = parse_options(CategoricalOptions, dict(entry))
    if sum(given is not None for given in (options.values, options.sets, options.file)) != 1:
        raise InputError("a categorical takes one of 'values', 'sets' and 'file'.")
    parameters = {}
    if options.probabilities is not None:
        with within("probabilities"):
            parameters["probabilities"] = numbers(options.probabilities)
    if options.values is not None:
        with within("values"):
            if len(options.values) > 1 and not any(isinstance(v, str | bool) for v in options.values):
                if options.choose is not None:
                    return {name: constant(options.choose)}
                return RandomVariable(
                    name, discrete.listed, {"values": numbers(options.values), **parameters}
                )
            sets = _labels(options.values)
    elif options.sets is not None:
        with within("sets"):
            sets = _sets(options.sets)
    else:
        sets = _rows(name, folder / str(options.file))
    if options.choose is not None:
        if (chosen := str(options.choose)) not in sets:
            raise InputError(f"'{chosen}' is not a choice of {name}. {suggest(chosen, sets)}", at=("choose",))
        sets = {chosen: sets[chosen]}
    label, first = next(iter(sets.items()))
    if len(sets) == 1:
        return {name: label, **first}
    members = {member: tuple(one[member] for one in sets.values()) for member in first}
    return RandomVariable(name, discrete.unordered, {"count": len(sets), **parameters}, tuple(sets), members)


def _labels(values: list[Any]) -> Sets:
    sets: Sets = {}
    for position, value in enumerate(values):
        if not isinstance(value, str) or not value:
            raise InputError(f"expected a label, not {value!r}. Put it in quotes.", at=(position,))
        if value in sets:
            raise InputError(f"'{value}' is listed twice. Remove one.", at=(position,))
        sets[value] = {}
    return sets


def _sets(given: Mapping[Any, Mapping[str, Any]]) -> Sets:
    sets: Sets = {}
    first_label, first = next(iter(given.items()))
    for label, members in given.items():
        sets[str(label)] = {}
        for member, value in members.items():
            with within(label, member):
                check_name(member)
                if member not in first:
                    raise InputError(f"the set '{first_label}' has no '{member}'. {suggest(member, first)}")
                if isinstance(value, Mapping | list):
                    raise InputError("a set holds plain values: give a number or a word.")
                sets[str(label)][member] = value = constant(value)
                if isinstance(value, str) != isinstance(sets[str(first_label)][member], str):
                    raise InputError(f"{member} is a number in one set and text in another. Choose one.")
        if missing := [member for member in first if member not in members]:
            raise InputError(f"'{missing[0]}' is missing. Every set gives the same parameters.", at=(label,))
    return sets


def _rows(name: str, path: Path) -> Sets:
    table = read_draws(path, [name])
    columns = [column for j, column in enumerate(table.header) if not (j and table.is_remarks(column))]
    labelled = columns[0] == name or not table.is_numeric(columns[0])
    labels = table.texts(columns.pop(0)) if labelled else [str(row + 1) for row in range(len(table.rows))]
    members: dict[str, list[Any]] = {}
    for column in columns:
        try:
            check_name(column)
        except InputError as error:
            raise table.error(error.message) from None
        members[column] = table.numbers(column).tolist() if table.is_numeric(column) else table.texts(column)
        if all(text.lstrip("+-").isdecimal() for text in table.texts(column)):
            members[column] = [int(value) for value in members[column]]
    sets: Sets = {}
    for row, label in enumerate(labels):
        if label in sets or not label:
            raise table.error("each row needs a label of its own in the first column.", row)
        sets[label] = {column: values[row] for column, values in members.items()}
    return sets
