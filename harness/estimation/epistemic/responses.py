"""The extremes of a study's responses over its intervals: what `bounds` and `evidence` share."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from pydantic import Field

from harness.arrays import Array
from harness.errors import InputError
from harness.estimation.epistemic.cells import FocalElements, designs_at, epistemic_values
from harness.estimation.epistemic.extremes import Extremes, ExtremeTarget, search_directly
from harness.estimation.epistemic.learning import ExtremeLearner
from harness.estimation.experiments.table import format_point
from harness.options import Options
from harness.problem.formula import Formula
from harness.problem.problem import Problem
from harness.problem.variables import Variables


class LearningOptions(Options):
    """The options of the surrogate on which extremes are sought."""

    tolerance: float = Field(
        0.01,
        gt=0,
        lt=1,
        description="The error allowed to the surrogate at an extreme, as a fraction of the range.",
    )
    max_points: int = Field(
        200, ge=5, le=2000, description="The most points on which the surrogate is built."
    )


def require_only_intervals(variables: Variables, method: str) -> None:
    """Raise InputError unless every uncertain variable is an interval, and there is one."""
    for name in [v.name for v in variables.random] + [v.name for v in variables.epistemic if v.marginal]:
        raise InputError(
            f"'{method}' takes only intervals, and {name} has a distribution. "
            f"Use the method 'nested', or give {name} an interval.",
            at=("method",),
        )
    if not variables.epistemic:
        raise InputError("no variable is an interval. Write one as {interval: [1, 2]}.", at=("method",))


@dataclass
class EpistemicModel:
    """The quantities as a function of the epistemic variables. It records the first failed point."""

    problem: Problem
    quantities: Sequence[Formula]
    first_failure: Array | None = None

    def __call__(self, coordinates: Array) -> Array:
        """Evaluate the quantities at `coordinates` (n, d), as (n, quantities)."""
        values = self.problem.observe(self.quantities, designs_at(self.problem.variables, coordinates)).values
        values[np.isinf(values)] = np.nan
        if self.first_failure is None and len(failed := np.flatnonzero(np.isnan(values).any(axis=1))):
            self.first_failure = coordinates[failed[0]]
        return values

    def extremes(
        self, targets: Sequence[ExtremeTarget], cells: FocalElements, options: LearningOptions
    ) -> Extremes:
        """Find the targets' extremes in every box: directly on a formula, and otherwise on a surrogate."""
        problem, rng = self.problem, np.random.default_rng(self.problem.seed)
        problem.reporter.progress("searching for the extremes")
        if problem.evaluator.cheap:
            found = search_directly(self, targets, cells, rng)
        else:
            found = ExtremeLearner(self, targets, cells, rng, options.tolerance, options.max_points).learn()
        if self.first_failure is not None:
            place = format_point(epistemic_values(problem.variables, self.first_failure))
            warning = (
                f"The model has no value at {place}, so the bounds hold only where it has one. "
                "Mend the model, or narrow the intervals."
            )
            found = replace(found, warning=warning)
        if found.warning:
            problem.reporter.warn(found.warning)
        return found


def surrogate_summary(found: Extremes) -> tuple[tuple[str, ...], dict[str, object]]:
    """Return the result's notes and details on the surrogate, if there was one."""
    if not found.runs:
        return ("found on the model itself, with no surrogate",), {}
    note = f"a surrogate of {found.runs} points, within {found.error:.2%} of the range where that matters"
    return (note,), {"surrogate": {"points": found.runs, "error": found.error}}
