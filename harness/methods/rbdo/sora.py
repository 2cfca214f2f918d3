"""Sequential optimisation and reliability assessment, SORA (Du and Chen, 2004).

Each cycle solves a deterministic design problem with the MPPs frozen in standard normal space, then
searches for them again at the new design.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from harness.arrays import Array
from harness.methods.rbdo.analyses import DesignProgram, estimates_at, mpp_coordinates, single_mpp
from harness.methods.rbdo.formulation import Goal
from harness.methods.rbdo.search import SearchContext
from harness.numerics.optimization.optimality import is_optimal
from harness.numerics.optimization.program import Point
from harness.numerics.optimization.trust_region import TrustRegionSettings, minimize
from harness.options import Options
from harness.problem.estimate import Estimate
from harness.problem.method import Estimator
from harness.problem.problem import Problem
from harness.problem.statistics import Nominal, Probability, Scope, Statistic, Threshold

_MAX_CYCLES = 10


def sora_cycles(
    context: SearchContext, goals: Sequence[Goal], start: Point, settings: TrustRegionSettings
) -> Point:
    """Run SORA from `start`, and return its last design, which the caller must test for optimality.

    `settings` are those of the deterministic optimisations. Each cycle's design goes into the history.
    """
    problem, point = context.problem, start
    for _ in range(_MAX_CYCLES):
        found = {s: e for (_, s), e in estimates_at(point).items() if not isinstance(s, Nominal)}
        if any(single_mpp(*pair) is None for pair in found.items()):
            problem.reporter.warn(
                "SORA has no design point to freeze, so the strategy 'sequential' took over."
            )
            break
        estimator = _FrozenMpps(found, context.rbdo.scope)
        frozen = DesignProgram(problem, goals, [estimator], settings.tolerance, point.program.box).program
        first = frozen.evaluate(point.x)
        if first is None or not first.differentiable:
            break
        design = minimize(first, settings).point.x
        after = None if np.array_equal(design, point.x) else point.program.evaluate(design)
        if after is None or not after.differentiable:
            break
        context.history.record(point := after)
        if is_optimal(point, settings.tolerance):
            break
    return point


class _FrozenMpps(Estimator[Options]):
    """Estimates from one run at each frozen MPP.

    A level is the response there. A reliability index changes by that response over the gradient's norm.
    """

    def __init__(self, found: Mapping[Statistic, Estimate], scope: Scope) -> None:
        super().__init__(Options(), scope)
        self.found = found

    def refusal(self, statistic: Statistic) -> str | None:
        return None if statistic in self.found else "it has no design point"

    def estimate(
        self, problem: Problem, statistics: Sequence[Statistic], design: Array, *, sensitivities: bool = False
    ) -> list[Estimate]:
        return [self._at_mpp(problem, statistic, design) for statistic in statistics]

    def _at_mpp(self, problem: Problem, statistic: Statistic, design: Array) -> Estimate:
        variables, before = problem.variables, self.found[statistic]
        mpp = single_mpp(statistic, before)
        assert mpp is not None
        u = mpp_coordinates(mpp.u)
        jacobian = np.vstack([variables.design_jacobian(u, design), np.eye(len(design))])
        moving = np.flatnonzero(jacobian.any(axis=1))
        x = variables.points(variables.transform(design).to_x(u), design)
        seen = problem.observe(statistic.quantities, x, wrt=moving.tolist())
        value, gradient = float(seen.values[0, 0]), seen.gradients[0, 0] @ jacobian[moving]
        if isinstance(statistic, Probability) and isinstance(statistic.event, Threshold):
            rate = (1 if statistic.event.below else -1) / mpp.gradient_norm
            value, gradient = before.value + rate * (value - statistic.event.level), rate * gradient
        return replace(before, value=value, sensitivity=gradient)
