"""A result in plain words."""

from collections.abc import Callable
from math import erfc, floor, isnan, log10, sqrt
from statistics import NormalDist

from harness.errors import InputError
from harness.problem.estimate import Estimate
from harness.problem.formula.syntax import parse
from harness.results.formatting import unit_of, with_interval
from harness.results.result import Result, describe_peak, explain_counts, objective_text

_MOST_SENTENCES = 6
_DIGITS = 4  # in a sentence, of a value that has no interval
_SENTENCES = {
    "nominal": "With every input at its mean, {0} is {value}",
    "mean": "The mean of {0} is {value}",
    "std": "The standard deviation of {0} is {value}",
    "prob": "The probability that {0} is {value}",
    "beta": "The reliability index against {0} is {value}",
    "quantile": "With probability {1}, {0} is at most {value}",
    "level": "At reliability index {1}, {0} is {value}",
    "sobol": "By itself, {1} accounts for a fraction {value} of the variance of {0}",
    "sobol_total": "With its interactions, {1} accounts for a fraction {value} of the variance of {0}",
}


def plain_answer(result: Result, objective: str | None = None) -> list[str]:
    """Return the sentences that open the report. `objective` is what a design study sought, such as "b*h"."""
    sentences = _design(result, objective) if result.design is not None else []
    shown = [estimate for estimate in result.statistics if estimate.name != objective]
    if result.design is not None:  # its other constraints are in their table
        shown = [e for e in shown if _call(e.name)[0] in ("prob", "beta", "level", "quantile")] or shown
    count = len(shown)
    if count > _MOST_SENTENCES:
        shown = [shown[0], shown[count // 2], shown[-1]]
    sentences += (_statistic(estimate, unit_of(estimate.name, result.units)) for estimate in shown)
    if more := count - len(shown):
        sentences.append(f"The table below has {more} more.")
    for field in result.field_statistics if not sentences else ():
        sentences.append(f"{field.name}: {describe_peak(field, result.units)}.")
    return sentences


def reasons_for_trust(result: Result) -> list[str]:
    """Return sentences on what was checked, what the runs were for, and what the intervals leave out."""
    counts, estimates = result.evaluations, result.statistics
    unconverged = [each.name for each in result.all_estimates if not each.converged]
    sentences = [f"Not converged: {', '.join(unconverged[:_MOST_SENTENCES])}."] if unconverged else []
    sentences += (note.rstrip(".") + "." for note in result.notes)
    failed = f"{counts.failed:,} of which failed" if counts.failed else "none of which failed"
    sentences += [f"The answer rests on {counts.total:,} evaluations, {failed}.", *explain_counts(result)]
    if any(estimate.design_points and not estimate.interval for estimate in estimates):
        sentences.append(
            "FORM and SORM approximate the limit state about its most probable point, and give no interval. "
            "The default method checks such a value against the model."
        )
    if any(estimate.interval for estimate in estimates):
        sentences.append("An interval is a 95% confidence interval of the method's own numerical error.")
    if result.execution and not result.error_estimates:
        sentences.append("The model's discretisation error was not estimated.")
    return [*sentences, "The model and the inputs' distributions are taken as given."]


def counterpart(estimate: Estimate) -> tuple[str, str, str] | None:
    """Return the reliability index of a probability, or the reverse: its name, its value and its interval."""
    kind = _call(estimate.name)[0]
    convert: Callable[[float], float]
    if kind == "prob" and 0 < estimate.value < 1:
        name, convert = "reliability index", _index
    elif kind == "beta" and _probability(estimate.value) > 0:
        name, convert = "probability", _probability
    else:
        return None
    interval = estimate.interval and (convert(estimate.interval[1]), convert(estimate.interval[0]))
    return name, *with_interval(convert(estimate.value), interval, _DIGITS)


def _index(probability: float) -> float:
    if 0 < probability < 1:
        return 0.0 - NormalDist().inv_cdf(probability)
    return float("inf") if probability <= 0 else float("-inf")


def _probability(index: float) -> float:
    return erfc(index / sqrt(2)) / 2


def _design(result: Result, objective: str | None) -> list[str]:
    if violated := [constraint.name for constraint in result.constraints if not constraint.satisfied]:
        return [f"No feasible design was found. The nearest one violates {'; '.join(violated)}."]
    which = "The best design" if result.converged else "The search is unfinished. The best design so far"
    sought = "an objective of" if objective is None else f"{objective} ="
    reached = "" if result.objective is None else f" has {sought} {objective_text(result)}"
    sentence = f"{which}{reached}{', and meets every constraint' if result.constraints else ''}."
    active = [constraint.name for constraint in result.constraints if constraint.active]
    return [sentence, *([f"Active constraints: {'; '.join(active)}."] if active else [])]


def _statistic(estimate: Estimate, unit: str) -> str:
    if isnan(estimate.value):
        return f"{estimate.name} has no value: see the warnings."
    kind, arguments = _call(estimate.name)
    value, interval = with_interval(estimate.value, estimate.interval, _DIGITS)
    value = f"{value} {unit}".rstrip()
    sentence = _SENTENCES[kind].format(*arguments, value=value) if kind else f"{estimate.name} is {value}"
    sentence += f" (95% interval: {interval})" * bool(interval)
    sentence += _odds(estimate.value) if kind == "prob" else ""
    if other := counterpart(estimate):
        sentence += f". The {other[0]} is {other[1]}" + f" ({other[2]})" * bool(other[2])
    return sentence + ("." if estimate.converged else ". This has not converged.")


def _call(name: str) -> tuple[str, list[str]]:
    """Return the kind and the arguments of a statistic that has a sentence of its own."""
    try:
        node = parse(name)
    except InputError:
        return "", []
    wording = _SENTENCES.get(node.label, "") if node.kind == "call" else ""
    if not wording or len(node.operands) != 1 + ("{1}" in wording):
        return "", []
    return node.label, [operand.source(name) for operand in node.operands]


def _odds(probability: float) -> str:
    if not 1e-12 < probability < 0.2:
        return ""
    return f", about 1 in {round(1 / probability, 1 - floor(log10(1 / probability))):,.0f}"
