"""`method: bounds`: the least and the greatest value of each response over the intervals."""

import numpy as np

from harness.estimation.epistemic.cells import (
    count_focal_elements,
    epistemic_values,
    focal_elements,
    without_overlaps,
)
from harness.estimation.epistemic.extremes import SIDES, ExtremeTarget
from harness.estimation.epistemic.responses import (
    EpistemicModel,
    LearningOptions,
    require_only_intervals,
    surrogate_summary,
)
from harness.estimation.experiments.table import ResponseListOptions, chosen_quantities, format_point
from harness.problem.estimate import Estimate, MethodResult
from harness.problem.method import Method
from harness.problem.problem import Problem
from harness.problem.statistics import Scope


class BoundsOptions(ResponseListOptions, LearningOptions):
    """The options of `bounds`."""


class Bounds(Method[BoundsOptions]):
    """Interval analysis by global optimisation."""

    options_type = BoundsOptions
    takes_discrete = takes_epistemic = True  # it has a better refusal of its own for any distribution

    def __init__(self, options: BoundsOptions, scope: Scope) -> None:
        super().__init__(options, scope)
        require_only_intervals(scope.variables, "bounds")
        self.quantities = chosen_quantities(options, scope)
        self.epistemic = [without_overlaps(variable) for variable in scope.variables.epistemic]
        count_focal_elements(self.epistemic)

    def run(self, problem: Problem) -> MethodResult:
        cells = focal_elements(self.epistemic, np.random.default_rng(problem.seed))
        targets = [ExtremeTarget((k,)) for k in range(len(self.quantities))]
        found = EpistemicModel(problem, self.quantities).extremes(targets, cells, self.options)
        estimates = []
        for quantity, pair in zip(self.quantities, found.extremes, strict=True):
            for word, sign, extreme in zip(("lower", "upper"), SIDES, pair, strict=True):
                cell = int(np.argmin(np.nan_to_num(sign * extreme.values, nan=np.inf)))
                value, place = (
                    float(extreme.values[cell]),
                    epistemic_values(problem.variables, extreme.points[cell]),
                )
                lower, upper = (float(sign * np.min(sign * end)) for end in (extreme.lower, extreme.upper))
                estimates.append(
                    Estimate(
                        f"{word}({quantity})",
                        value,
                        not found.warning,
                        (lower, upper) if found.runs else None,
                        () if np.isnan(value) else (f"at {format_point(place)}",),
                        details={"at": place},
                    )
                )
        notes, details = surrogate_summary(found)
        return MethodResult(not found.warning, tuple(estimates), notes=notes, details=details)
