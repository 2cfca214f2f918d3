"""A finished study's design and statistics, checked again on a finer model."""

import os
from collections.abc import Iterator, Mapping
from dataclasses import replace
from math import isfinite
from pathlib import Path
from typing import Any

from scipy import special

from harness.errors import InputError
from harness.estimation.mesh_error.reporting import MATTERS
from harness.evaluation.mesh_error.richardson import build_mesh_sequence
from harness.evaluation.opening import cache_folder
from harness.events import Listener
from harness.problem.estimate import ConstraintValue, Estimate
from harness.problem.statistics import Constraint, Probability, Scope, parse_constraints
from harness.results.provenance import provenance_of
from harness.results.report.page import write_report
from harness.results.result import Result
from harness.results.result_file import load_result, write_result
from harness.runner import run
from harness.study import Study, load_study

FOLDER = "verification"

_SLACK = 0.01  # of a limit that is not on a probability
_NOT_THE_MODEL = ("execution", "name", "prior_runs")


def verify(source: Path, out: Path, overrides: Mapping[str, Any], on_event: Listener | None = None) -> Result:
    """Compute the result in `out` again with `overrides`, into a folder inside `out`, and return it.

    It is not converged if a constraint no longer holds.
    """
    before, study = load_result(out), load_study(source, overrides)
    study.method()
    if not _changes(before, study) and (richardson := study.adapter.mesh_error.richardson):
        ladder = build_mesh_sequence(richardson, study.variables)
        overrides = {**overrides, ladder.parameter: ladder.finer}
        study = load_study(source, overrides)
    if not (changes := _changes(before, study)):
        raise InputError(
            "the model is the one that gave this result. Say what makes it finer, as in '--set refinement=2'."
        )
    overrides = {**overrides, "execution.cache": str(cache_folder(study.execution, study.folder, out))}
    notes = (f"Checked again with {', '.join(changes)}.",)
    constraints: list[Constraint] = []
    if before.design is not None:
        analysis, constraints = _at_one_design(study, before.design)
        overrides |= {**before.design, "analysis": analysis}
    if study.prior_runs:
        overrides["prior_runs"] = None  # they are of the model as it was
    after = run(source, out=out / FOLDER, overrides=overrides, on_event=on_event)

    earlier = {estimate.name: estimate.value for estimate in before.statistics}
    found = {estimate.name: estimate for estimate in after.statistics}
    judged = tuple(
        _judge(each, found[each.expression.name]) for each in constraints if each.expression.name in found
    )
    after = replace(
        after,
        converged=after.converged and all(constraint.satisfied for constraint in judged),
        statistics=tuple(_beside(estimate, earlier.get(estimate.name)) for estimate in after.statistics),
        design=before.design,
        objective=after.statistics[0].value if before.design is not None and after.statistics else None,
        constraints=judged,
        notes=(*notes, *after.notes),
    )
    write_result(after, out / FOLDER)
    write_report(out / FOLDER, plots=os.environ.get("HARNESS_PLOTS") != "0")  # now with the verdict
    return after


def _at_one_design(study: Study, design: Mapping[str, float]) -> tuple[dict[str, Any], list[Constraint]]:
    """Return an analysis that lists a design problem's objective, constraints and statistics."""
    analysis, adapter = study.analysis or {}, study.adapter
    if analysis.get("method") != "rbdo" or {v.name for v in study.variables.design} != design.keys():
        raise InputError("the result is of another design problem. Run the study again, or give its --out.")
    scope = Scope(study.variables, adapter.responses, adapter.curves, study.folder)
    constraints = [each for text in analysis.get("subject_to", ()) for each in parse_constraints(text, scope)]
    objective = analysis.get("minimize") or analysis["maximize"]
    asked = [objective, *(each.expression.name for each in constraints), *analysis.get("statistics", ())]
    using = analysis.get("using") or {}
    method = {"method": using} if isinstance(using, str) else using
    return {**method, "statistics": list(dict.fromkeys(asked))}, constraints


def _judge(constraint: Constraint, estimate: Estimate) -> ConstraintValue:
    """Return whether a constraint holds. No mesh meets an active one exactly, so a slight miss passes."""
    statistic = constraint.expression.single
    numbers = [*(estimate.interval or [estimate.value] * 2), constraint.lower, constraint.upper]
    slack = _SLACK * min((abs(limit) for limit in numbers[2:] if isfinite(limit)), default=0.0)
    if isinstance(statistic, Probability):
        slack = MATTERS
        if not statistic.as_index:
            numbers = [float(special.ndtri(min(max(chance, 0.0), 1.0))) for chance in numbers]
    elif estimate.design_points:
        slack = MATTERS * estimate.design_points[0].gradient_norm
    elif not slack:
        slack = _SLACK * _SLACK  # a limit of zero has no scale of its own
    low, high, lower, upper = numbers
    # An infinite value is within an infinite limit.
    room = min(high - lower if isfinite(lower) else slack * 2, upper - low if isfinite(upper) else slack * 2)
    return ConstraintValue(constraint.name, estimate.value, bool(room >= -slack), bool(room <= slack))


def _beside(estimate: Estimate, earlier: float | None) -> Estimate:
    if earlier is None:
        return estimate
    notes, details = (f"was {earlier:.6g}", *estimate.notes), {**estimate.details, "before": earlier}
    return replace(estimate, notes=notes, details=details)


def _changes(before: Result, study: Study) -> list[str]:
    then, now = before.provenance, provenance_of(study)
    old, new = (dict(_leaves(each["study"])) for each in (then, now))
    keys = [key for key in {**old, **new} if key.partition(".")[0] not in _NOT_THE_MODEL]
    return [
        *(
            f"{key.removeprefix('variables.')} = {new.get(key, 'nothing')} (was {old.get(key, 'not set')})"
            for key in keys
            if old.get(key) != new.get(key)
        ),
        *(
            f"an edited {name}"
            for name, digest in now["files"].items()
            if then["files"].get(name, digest) != digest
        ),
    ]


def _leaves(section: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in section.items():
        yield from (
            _leaves(value, f"{prefix}{key}.") if isinstance(value, Mapping) else [(prefix + key, value)]
        )
