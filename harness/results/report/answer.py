"""A result in plain words."""

from math import floor, isnan, log10
from statistics import NormalDist

from harness.errors import InputError
from harness.problem.estimate import Estimate
from harness.problem.formula.syntax import parse
from harness.results.result import Result, number

_MOST_SENTENCES = 6
_SENTENCES = {
    "nominal": "With every input at its mean, {0} is {value}",
    "mean": "The mean of {0} is {value}",
    "std": "The standard deviation of {0} is {value}",
    "prob": "The probability that {0} is {value}",
    "beta": "The reliability index against {0} is {value}",
    "quantile": "With probability {1}, {0} is at most {value}",
    "level": "At reliability index {1}, {0} is {value}",
    "sobol": "By itself, {1} accounts for a share {value} of the variance of {0}",
    "sobol_total": "With its interactions, {1} accounts for a share {value} of the variance of {0}",
}


def plain_answer(result: Result, objective: str | None = None) -> list[str]:
    """`objective` is what a design study sought, such as "b*h"."""
    sentences = _design(result, objective) if result.design is not None else []
    shown = [estimate for estimate in result.statistics if estimate.name != objective]
    count = len(shown)
    if count > _MOST_SENTENCES:
        shown = [shown[0], shown[count // 2], shown[-1]]
    sentences += map(_statistic, shown)
    if more := count - len(shown):
        sentences.append(f"The table below has {more} more.")
    return sentences


def _design(result: Result, objective: str | None) -> list[str]:
    if violated := [constraint.name for constraint in result.constraints if not constraint.satisfied]:
        return [f"No feasible design was found. The nearest one violates {'; '.join(violated)}."]
    which = "The best design" if result.converged else "The search is unfinished. The best design so far"
    sought = "an objective of" if objective is None else f"{objective} ="
    reached = "" if result.objective is None else f" has {sought} {number(result.objective)}"
    sentence = f"{which}{reached}{', and meets every constraint' if result.constraints else ''}."
    active = [constraint.name for constraint in result.constraints if constraint.active]
    return [sentence, *([f"It is held back by {'; '.join(active)}."] if active else [])]


def _statistic(estimate: Estimate) -> str:
    if isnan(estimate.value):
        return f"{estimate.name} has no value: see the warnings."
    kind, arguments = _call(estimate.name)
    value = f"{estimate.value:.4g}"
    sentence = _SENTENCES[kind].format(*arguments, value=value) if kind else f"{estimate.name} is {value}"
    if kind == "prob":
        sentence += _odds(estimate.value)
    elif kind == "beta":
        probability = NormalDist().cdf(-estimate.value)
        sentence += f", a probability of {probability:.3g}" if probability else ""
    if estimate.interval:
        sentence += " (95% interval: {:.4g} to {:.4g})".format(*estimate.interval)
    return sentence + ("." if estimate.converged else ". This has not converged.")


def _call(name: str) -> tuple[str, list[str]]:
    """The kind and the arguments of a statistic that has a sentence of its own."""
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
