"""Epistemic variables, which are fixed but not known: intervals, sets of them, and distributions."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from pydantic import Field

from harness.errors import InputError, within
from harness.numerics.probability import Marginal
from harness.numerics.probability.discrete import checked_masses
from harness.options import Options, parse_options
from harness.problem.variables import EPISTEMIC_REACH, EpistemicVariable
from harness.study.scalars import numbers


class IntervalOptions(Options):
    """The keys of an interval, or of a Dempster-Shafer structure."""

    interval: Any = Field(None, description="[lower, upper]: the value lies somewhere in it.")
    intervals: list[Any] | None = Field(
        None, min_length=1, description="Several [lower, upper], which may overlap or leave gaps."
    )
    masses: list[Any] | None = Field(
        None, description="The belief in each of the `intervals`. They sum to 1."
    )


def interval_variable(name: str, entry: Mapping[str, Any]) -> EpistemicVariable:
    """Return the variable of an entry that has `interval`, or `intervals` and `masses`."""
    options = parse_options(IntervalOptions, dict(entry))
    if entry.keys() == {"interval"}:
        with within("interval"):
            intervals, masses = [_interval(options.interval)], [1.0]
    elif options.intervals is not None and options.masses is not None and "interval" not in entry:
        intervals = []
        for position, interval in enumerate(options.intervals):
            with within("intervals", position):
                intervals.append(_interval(interval))
        with within("masses"):
            given = numbers(options.masses)
        masses = checked_masses(given, len(intervals), "masses", "intervals").tolist()
    else:
        raise InputError("give either 'interval', or 'intervals' with their 'masses'.")
    lower, upper = min(a for a, _ in intervals), max(b for _, b in intervals)
    if lower == upper:
        raise InputError(f"this interval holds one value. Write '{name}: {lower:g}'.")
    start = sum(intervals[int(np.argmax(masses))]) / 2
    return EpistemicVariable(name, start, lower, upper, tuple(intervals), tuple(masses))


def believed_variable(name: str, marginal: Marginal) -> EpistemicVariable:
    """Return the variable of a distribution that has `epistemic: true`."""
    if marginal.discrete:
        raise InputError(
            "an epistemic distribution must be continuous. For a few values, give intervals of no width: "
            "{intervals: [[1, 1], [2, 2]], masses: [0.5, 0.5]}."
        )
    lower, upper = marginal.from_normal(np.array([-EPISTEMIC_REACH, EPISTEMIC_REACH])).tolist()
    return EpistemicVariable(name, marginal.mean, lower, upper, marginal=marginal)


def _interval(given: Any) -> tuple[float, float]:
    ends = numbers(given)
    if len(ends) != 2 or ends[0] > ends[1]:
        raise InputError("give [lower, upper], with lower first and with decimal points.")
    return ends[0], ends[1]
