"""`method: bounds`: the least and the greatest value of each response over the intervals."""

import numpy as np

from harness.estimation.epistemic.cells import cells_of, count_cells, place_of, without_overlaps
from harness.estimation.epistemic.extremes import SIDES, ExtremeTarget
from harness.estimation.epistemic.responses import (
    EpistemicModel,
    LearningOptions,
    account,
    require_only_intervals,
)
from harness.estimation.experiments.table import ResponseListOptions, chosen_quantities, described
from harness.problem.estimate import Estimate, MethodResult
from harness.problem.method import Method
from harness.problem.problem import Problem
from harness.problem.statistics import Scope


class BoundsOptions(ResponseListOptions, LearningOptions):
    pass


class Bounds(Method[BoundsOptions]):
    options_type = BoundsOptions
    takes_discrete = takes_epistemic = True  # it has a better refusal of its own for any distribution

    def __init__(self, options: BoundsOptions, scope: Scope) -> None:
        super().__init__(options, scope)
        require_only_intervals(scope.variables, "bounds")
        self.quantities = chosen_quantities(options, scope)
        self.epistemic = [without_overlaps(variable) for variable in scope.variables.epistemic]
        count_cells(self.epistemic)

    def run(self, problem: Problem) -> MethodResult:
        cells = cells_of(self.epistemic, np.random.default_rng(problem.seed))
        targets = [ExtremeTarget((k,)) for k in range(len(self.quantities))]
        found = EpistemicModel(problem, self.quantities).extremes(targets, cells, self.options)
        estimates = []
        for quantity, pair in zip(self.quantities, found.extremes, strict=True):
            for word, sign, extreme in zip(("lower", "upper"), SIDES, pair, strict=True):
                cell = int(np.argmin(np.nan_to_num(sign * extreme.values, nan=np.inf)))
                value, place = float(extreme.values[cell]), place_of(problem.variables, extreme.points[cell])
                lower, upper = (float(sign * np.min(sign * end)) for end in (extreme.lower, extreme.upper))
                estimates.append(
                    Estimate(
                        f"{word}({quantity})",
                        value,
                        not found.trouble,
                        (lower, upper) if found.runs else None,
                        () if np.isnan(value) else (f"at {described(place)}",),
                        details={"at": place},
                    )
                )
        notes, details = account(found)
        return MethodResult(not found.trouble, tuple(estimates), notes=notes, details=details)
