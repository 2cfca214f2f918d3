"""The cheapest setting, chosen in hindsight, with which a peer finds every index of a problem within 1e-3."""

import re
from dataclasses import dataclass
from itertools import product

import numpy as np
from counting import CountingModel, dakota_uncertain, openturns_function, openturns_law, run_dakota

ACCURACY = 1e-3
_DAKOTA_SEARCHES = [
    *product(("x_taylor_mpp", "u_taylor_mpp"), ("no_hessians", "quasi_hessians sr1")),
    *product(("x_two_point", "u_two_point", "no_approx"), ("no_hessians",)),
]
_DIFFERENCES = "numerical_gradients method_source dakota interval_type forward fd_step_size 1e-6"
_ROW = re.compile(r"^ +(\S+e[-+]\d+) +\S+e[-+]\d+ +(\S+e[-+]\d+) +\S+e[-+]\d+$", re.MULTILINE)


@dataclass(frozen=True)
class Work:
    """P(g <= level) = Φ(-index) for each pair. With `inverse` the levels are sought, at these slopes."""

    variables: dict
    correlations: list
    g: str
    levels: list
    indices: list
    inverse: bool = False
    slopes: list | None = None

    def model(self, gradients):
        return CountingModel({"g": self.g}, self.variables, gradients=gradients)

    def error(self, levels, indices):
        if len(levels) != len(self.levels):
            return np.inf
        if self.inverse:
            return np.abs(np.subtract(levels, self.levels) / self.slopes).max()
        return np.abs(np.subtract(indices, self.indices)).max()


def dakota_runs(work, gradients, tolerances):
    """None if no setting succeeds. A tolerance of None is Dakota's default."""
    constants = {name: value for name, value in work.variables.items() if not isinstance(value, dict)}
    goals = "response_levels {} compute reliabilities".format(" ".join(map(str, work.levels)))
    if work.inverse:
        goals = "reliability_levels " + " ".join(map(str, work.indices))
    counts = []
    for (search, hessians), tolerance in product(_DAKOTA_SEARCHES, tolerances):
        model = work.model(gradients)
        deck = f"""
            method local_reliability mpp_search {search} nip {goals}
              {f"convergence_tolerance {tolerance}" if tolerance else ""}
            variables {dakota_uncertain(work.variables, work.correlations)}
            interface analysis_drivers = 'counted' python
            responses response_functions 1 descriptors = 'g'
              {"analytic_gradients" if gradients else _DIFFERENCES} {hessians}
        """
        rows = np.array(_ROW.findall(run_dakota(deck, model, constants, timeout=20) or ""), dtype=float)
        if len(rows) and work.error(*rows.T) <= ACCURACY:
            counts.append(model.runs)
    return min(counts, default=None)


def openturns_runs(work, gradients):
    """Each level starts at the last one's design point. OpenTURNS has no inverse search of this kind."""
    import openturns as ot

    ot.Log.Show(ot.Log.NONE)
    law, counts = openturns_law(work.variables, work.correlations), []
    for optimiser, tolerance in product((ot.AbdoRackwitz, ot.SQP), (None, 1e-3, 1e-2, 1e-1)):
        model = work.model(gradients)
        function = openturns_function(model, "g", work.variables)
        response, start, indices = ot.CompositeRandomVector(function, ot.RandomVector(law)), law.getMean(), []
        for level in work.levels:
            solver = optimiser()
            solver.setStartingPoint(start)
            solver.setCheckStatus(False)
            if tolerance:
                solver.setMaximumAbsoluteError(tolerance)
                solver.setMaximumRelativeError(tolerance)
                solver.setMaximumResidualError(tolerance)
                solver.setMaximumConstraintError(tolerance * max(1.0, abs(level)))
            form = ot.FORM(solver, ot.ThresholdEvent(response, ot.LessOrEqual(), level))
            try:
                form.run()
            except (RuntimeError, TypeError):
                break
            start = form.getResult().getPhysicalSpaceDesignPoint()
            indices.append(form.getResult().getGeneralisedReliabilityIndex())
        if work.error(work.levels[: len(indices)], indices) <= ACCURACY:
            counts.append(model.runs)
    return min(counts, default=None)
