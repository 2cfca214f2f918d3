"""From what a Python model returns to a reading."""

from collections.abc import Mapping, Sequence
from math import isfinite
from typing import Any

import numpy as np

from harness.arrays import Array
from harness.errors import suggest
from harness.evaluation.reading import EvaluationFailed, Reading


def to_reading(
    answer: object, responses: Sequence[str], curves: Sequence[str], names: Sequence[str]
) -> Reading:
    """`names` are those of the variables and constants. Raises EvaluationFailed."""
    if not isinstance(answer, Mapping):
        if len(responses) != 1 or curves or answer is None or isinstance(answer, list | tuple):
            raise EvaluationFailed(
                f"the function returned {_kind(answer)}, not a dict of {', '.join((*responses, *curves))}"
            )
        answer = {responses[0]: answer}
    for name in (*responses, *curves):
        if name not in answer:
            cure = suggest(name, map(str, answer))
            raise EvaluationFailed(f"the function returned no '{name}'. {cure}")
    values = {name: _number(answer[name], name) for name in responses}
    undefined = {name: f"the function returned {x}" for name, x in values.items() if not isfinite(x)}
    if responses and len(undefined) == len(responses):
        raise EvaluationFailed(f"{undefined[responses[0]]} for {responses[0]}")

    def part(key: str) -> dict[str, Any]:
        given = {} if key in values else _table(answer.get(key, {}), key)
        return {name: entry for name, entry in given.items() if name in values}

    def by_variable(given: object, what: str) -> Mapping[str, Any]:
        table = _table(given, what)
        for name in table:
            if name not in names:
                raise EvaluationFailed(
                    f"{what} names '{name}', which is no variable. {suggest(str(name), names)}"
                )
        return table

    def numbers(given: object, what: str) -> dict[str, float]:
        return {name: _number(x, f"{what}['{name}']") for name, x in by_variable(given, what).items()}

    return Reading(
        values={name: x for name, x in values.items() if name not in undefined},
        undefined=undefined,
        curves={name: _curve(answer[name], name) for name in curves},
        gradients={name: numbers(row, f"gradients['{name}']") for name, row in part("gradients").items()},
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
