"""From what a Python model returns to a reading."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from math import isfinite
from typing import Any

import numpy as np

from harness.arrays import Array
from harness.errors import suggest
from harness.problem.reading import EvaluationFailed, Reading

_BARE = ""  # the name of a number that was returned by itself
_LONGEST_UNASKED = 10_000  # numbers of a curve


def to_reading(answer: object, curves: Sequence[str], names: Sequence[str]) -> Reading:
    """All that can be a response, asked for or not, so that one added later costs no call.

    `names` are those of the variables and constants. Raises EvaluationFailed.
    """
    if not isinstance(answer, Mapping):
        try:
            answer = {_BARE: _number(answer, "")}
        except EvaluationFailed:
            raise EvaluationFailed(
                f"the function returned {_kind(answer)}, not a dict of responses"
            ) from None
    values, found, problems = {}, {}, {}
    for name, entry in answer.items():
        if not isinstance(name, str):
            continue
        try:
            if name in curves or (isinstance(entry, list | tuple | np.ndarray) and _is_short_curve(entry)):
                found[name] = _curve(entry, name)
            elif isinstance(entry, list | tuple | np.ndarray):
                problems[name] = (
                    f"{name} is a list that was not kept. Put it under `curves`, and set `version`"
                )
            values[name] = _number(entry, name)
        except EvaluationFailed as error:
            problems.setdefault(name, str(error))

    def part(key: str) -> dict[str, Any]:
        given = {} if key in values or answer.get(key) is None else _table(answer[key], key)
        return {name: entry for name, entry in given.items() if name in values}

    def by_variable(given: object, what: str) -> Mapping[str, Any]:
        table = _table(given, what)
        for name in table:
            if name not in names:
                cure = suggest(str(name), names)
                raise EvaluationFailed(f"{what} names '{name}', which is no variable. {cure}")
        return table

    def numbers(given: object, what: str) -> dict[str, float]:
        return {name: _number(x, f"{what}['{name}']") for name, x in by_variable(given, what).items()}

    def slopes(key: str) -> dict[str, dict[str, float]]:
        return {name: numbers(row, f"{key}['{name}']") for name, row in part(key).items()}

    return Reading(
        values=values,
        undefined=problems,
        curves=found,
        gradients=slopes("gradients"),
        error_gradients=slopes("error_gradients"),
        hessians={
            name: {
                variable: numbers(row, f"hessians['{name}']['{variable}']")
                for variable, row in by_variable(rows, f"hessians['{name}']").items()
            }
            for name, rows in part("hessians").items()
        },
        error_estimates={
            name: _number(x, f"error_estimates['{name}']") for name, x in part("error_estimates").items()
        },
    )


def select(reading: Reading, responses: Sequence[str], curves: Sequence[str]) -> Reading:
    """What the study asks for. Raises EvaluationFailed if that is not there."""
    given = reading.values
    if _BARE in given:
        if len(responses) != 1 or curves:
            raise EvaluationFailed(f"the function returned one number, not a dict of {', '.join(responses)}")
        given = {responses[0]: given[_BARE]}
    for names, found in ((responses, given), (curves, reading.curves)):
        for name in names:
            if name not in found:
                cure = suggest(name, [*given, *reading.curves])
                raise EvaluationFailed(
                    reading.undefined.get(name, f"the function returned no '{name}'. {cure}")
                )
    undefined = {
        name: f"the function returned {given[name]}" for name in responses if not isfinite(given[name])
    }
    if responses and len(undefined) == len(responses):
        raise EvaluationFailed(f"{undefined[responses[0]]} for {responses[0]}")
    kept = {name: reading.curves[name] for name in curves}
    return replace(reading, values=given, undefined=undefined, curves=kept)


def _is_short_curve(entry: Any) -> bool:
    return 1 < (entry.size if isinstance(entry, np.ndarray) else len(entry)) <= _LONGEST_UNASKED


def _kind(value: object) -> str:
    return "nothing" if value is None else f"a {type(value).__name__}"


def _table(value: object, what: str) -> Mapping[str, Any]:
    if not isinstance(value, Mapping):
        raise EvaluationFailed(f"{what} is {_kind(value)}. Return a dict by name there")
    return value


def _number(value: Any, what: str) -> float:
    if isinstance(value, np.ndarray) and value.size == 1:
        value = value.item()
    if not isinstance(value, str | bytes | complex | np.complexfloating):
        try:
            return float(value)
        except (TypeError, ValueError, OverflowError):
            pass
    raise EvaluationFailed(f"{what} is {_kind(value)}, where a real number is needed")


def _curve(value: object, name: str) -> Array:
    try:
        curve = np.array(value, dtype=float)
    except (TypeError, ValueError):
        curve = np.empty(())
    if curve.ndim != 1:
        raise EvaluationFailed(f"the curve {name} is {_kind(value)}, where a list of numbers is needed")
    return curve
