"""Sequential optimisation and reliability assessment (Du and Chen, 2004).

Each cycle solves a deterministic design problem with the design points frozen in u-space, then
searches for them again at the new design.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from harness.arrays import Array
from harness.methods.rbdo.analyses import Analysis
from harness.methods.rbdo.design_points import design_point_of
from harness.methods.rbdo.design_program import DesignProgram
from harness.methods.rbdo.goals import Goal
from harness.numerics.optimization.optimality import is_optimal
from harness.numerics.optimization.program import Point
from harness.numerics.optimization.trust_region import TrustRegionSettings, minimize
from harness.options import Options
from harness.problem.estimate import Estimate
from harness.problem.method import Estimator
from harness.problem.problem import Problem
from harness.problem.statistics import Nominal, Probability, Quantile, Scope, Statistic, Threshold

_MOST_CYCLES = 10


def can_freeze(statistic: Statistic) -> bool:
    if isinstance(statistic, Probability):
        return isinstance(statistic.event, Threshold)
    return isinstance(statistic, Nominal | Quantile)


def sora_cycles(
    problem: Problem,
    scope: Scope,
    goals: Sequence[Goal],
    start: Point,
    settings: TrustRegionSettings,
    moved: Callable[[Point], None],
) -> Point:
    """The design after the last cycle. Whether it is optimal is for the caller to judge."""
    point = start
    for _ in range(_MOST_CYCLES):
        assert isinstance(point.measurement, Analysis)
        found = {s: e for (_, s), e in point.measurement.estimates.items() if not isinstance(s, Nominal)}
        if any(design_point_of(*pair) is None for pair in found.items()):
            problem.reporter.warn(
                "SORA has no design point to freeze, so the strategy 'sequential' took over."
            )
            break
        frozen = DesignProgram(problem, goals, [_Frozen(found, scope)], settings.tolerance).program
        first = frozen.visit(point.x)
        if first is None or not first.differentiable:
            break
        design = minimize(first, settings).point.x
        after = None if np.array_equal(design, point.x) else point.program.visit(design)
        if after is None or not after.differentiable:
            break
        moved(point := after)
        if is_optimal(point, settings.tolerance):
            break
    return point


class _Frozen(Estimator[Options]):
    """A level is the quantity at its design point; an index moves with it, at the slope found there."""

    def __init__(self, found: Mapping[Statistic, Estimate], scope: Scope) -> None:
        super().__init__(Options(), scope)
        self.found = found

    def refusal(self, statistic: Statistic) -> str | None:
        return None if statistic in self.found else "it has no design point"

    def estimate(
        self, problem: Problem, statistics: Sequence[Statistic], design: Array, *, sensitivities: bool = False
    ) -> list[Estimate]:
        return [self._shifted(problem, statistic, design) for statistic in statistics]

    def _shifted(self, problem: Problem, statistic: Statistic, design: Array) -> Estimate:
        variables, before = problem.variables, self.found[statistic]
        point = design_point_of(statistic, before)
        assert point is not None
        motion = np.vstack([variables.design_jacobian(point.u, design), np.eye(len(design))])
        moving = np.flatnonzero(motion.any(axis=1))
        x = variables.points(variables.transform(design).to_x(point.u), design)
        seen = problem.observe(statistic.quantities, x, wrt=moving.tolist())
        value, slope = float(seen.values[0, 0]), seen.gradients[0, 0] @ motion[moving]
        if isinstance(statistic, Probability) and isinstance(statistic.event, Threshold):
            rate = (1 if statistic.event.below else -1) / point.slope
            value, slope = before.value + rate * (value - statistic.event.level), rate * slope
        return replace(before, value=value, sensitivity=slope)
