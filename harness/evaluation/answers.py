"""What is remembered of each run, and the batches that are made of it."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import isfinite, nan
from typing import Any

import numpy as np

from harness.evaluation.adapter import Adapter
from harness.evaluation.digits import Digits
from harness.evaluation.interface import Batch
from harness.evaluation.reading import Reading


@dataclass(frozen=True, slots=True)
class Answer:
    """A reading, cut down so that a hundred thousand of them take little room."""

    values: tuple[float, ...]
    printed: tuple[tuple[str, ...], ...] = ()
    reason: str | None = None
    failed: bool = False
    rich: Reading | None = None  # the whole reading, if there is more in it than values


def condense(reading: Reading, responses: Sequence[str], all_digits: Sequence[Digits]) -> Answer:
    """`all_digits` learn from it how each response is printed."""
    values = [reading.values.get(name, nan) for name in responses]
    reasons = []
    for column, name in enumerate(responses):
        if not isfinite(values[column]) or name in reading.undefined:
            values[column] = nan
            reasons.append(f"{name} has no value: {reading.undefined.get(name, 'it is not a number')}")
    printed: tuple[tuple[str, ...], ...] = ()
    if reading.printed:
        printed = tuple(tuple(reading.printed.get(name, ())) for name in responses)
    for digits, value, tokens in zip(all_digits, values, printed or [()] * len(values), strict=True):
        digits.observe(value, tokens)
    rich = (
        reading.gradients or reading.hessians or reading.curves or reading.error_estimates or reading.unread
    )
    return Answer(tuple(values), printed, "; ".join(reasons) or None, False, reading if rich else None)


def batch_of(answers: Sequence[Answer], adapter: Adapter[Any]) -> Batch:
    responses = adapter.responses
    shape = (len(answers), len(responses))
    errors = None
    if adapter.with_error_estimates or any(a.rich and a.rich.error_estimates for a in answers):
        found = [a.rich.error_estimates if a.rich else {} for a in answers]
        errors = np.array([[e.get(name, nan) for name in responses] for e in found], float).reshape(shape)
    return Batch(
        values=np.array([answer.values for answer in answers], dtype=float).reshape(shape),
        failed=np.array([answer.failed for answer in answers], dtype=bool),
        error_estimates=errors,
        reasons={row: answer.reason for row, answer in enumerate(answers) if answer.reason},
        curves={
            name: [answer.rich.curves.get(name) if answer.rich else None for answer in answers]
            for name in adapter.curves
        },
    )
