"""What a search on the surrogate reports of the design at which it ended."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from harness.arrays import Array
from harness.methods.rbdo.search import SearchResult
from harness.methods.rbdo.surrogate_search.optima import DISTINCT, NEAR, NEARLY_AS_GOOD
from harness.methods.rbdo.surrogate_search.program import MET, LocalProgram
from harness.methods.rbdo.surrogate_search.region import SearchRegion
from harness.methods.rbdo.surrogate_search.verification import Verdict
from harness.numerics.optimization.program import Point


def checked_result(
    verdict: Verdict, region: SearchRegion, others: Sequence[LocalProgram], promised: float
) -> SearchResult:
    """Return the result for a design that has passed its check.

    Args:
        verdict: That of the check.
        region: Where it is the best.
        others: The other optima on the surrogate.
        promised: A gain that the surrogate still promises, and that steps have not made.
    """
    here = verdict.local
    goals, objective = here.goals.goals, here.goals.goals[0]
    kind, where = ("the", "in the whole box") if region.is_global else ("a local", "nearby")
    notes = [f"{kind} optimum on {here.goals.surrogate.description}: no better design was found {where}"]
    if verdict.finished:
        notes.append("the statistics that decide it are from an independent check on fresh runs")
    entries = [_entry(other) for other in others if _is_nearly_as_good(other, here)]
    notes += [
        f"another optimum is nearly as good, on the surrogate alone: {objective.asked.name} = "
        f"{entry['objective']:.5g} at {', '.join(f'{k} = {v:.4g}' for k, v in entry['design'].items())}"
        for entry in entries
    ]
    warnings: tuple[str, ...] = ()
    if blocked := _is_blocked(here, region.bounds(here.y)):
        warnings = (
            "The better designs nearby cannot be analysed, since the model's runs fail there. Narrow the "
            "bounds, or add a constraint that keeps the design where the model works.",
        )
    elif promised > 10 * here.negligible:
        warnings = (
            f"Steps no longer gain, but the slopes still promise {promised:.2g} more of "
            f"{objective.expression.name}. The design is at a kink, or in a narrow valley that may "
            "lead to a better one. Compare with another 'seed' or start.",
        )
    return SearchResult(
        verdict.point,
        goals,
        optimal=not blocked,
        warnings=warnings,
        notes=() if blocked or here.point(here).violation > 0.01 else tuple(notes),
        conclusive=region.is_global or blocked,
        details={"other_optima": entries} if entries else {},
    )


def unchecked_result(here: LocalProgram, point: Point | None, bounds: Array) -> SearchResult:
    """Return the result for an optimum on the surrogate, with what its errors are worth in the objective."""
    objective, value = here.goals.goals[0], here.rows[0]
    errors = here.row_errors(here.errors + MET * here.allowed).sum(axis=0)
    error = errors @ np.append(1.0, here.program.multipliers(here.y, bounds)[:-1])
    details = {"objective_error": abs(objective.as_asked(value + error) - objective.as_asked(value))}
    return SearchResult(point, here.goals.goals, here.feasible, details=details)


def _is_blocked(here: LocalProgram, bounds: Array) -> bool:
    """Return whether it is the failure of runs that keeps the design from being better."""
    if here.goals.surrogate.failures is None:
        return False
    gain = here.program.multipliers(here.y, bounds)[-1] * here.program.scales[-1]
    return bool(NEAR * gain > here.negligible)


def _is_nearly_as_good(other: LocalProgram, here: LocalProgram) -> bool:
    slack, apart = NEARLY_AS_GOOD * abs(here.rows[0]), np.abs(other.y - here.y).max() > DISTINCT
    return bool(apart and other.feasible and other.rows[0] <= here.rows[0] + slack)


def _entry(local: LocalProgram) -> dict[str, Any]:
    names = [variable.name for variable in local.goals.surrogate.problem.variables.design]
    design = dict(zip(names, local.design.tolist(), strict=True))
    return {"design": design, "objective": local.goals.goals[0].as_asked(local.rows[0])}
