"""One search, as a plain function."""

from harness.arrays import Array
from harness.design_points.convergence import DesignPoint
from harness.design_points.evidence import Evidence
from harness.design_points.goals import Goal
from harness.design_points.search import Observe, Refinement, Settings, drive
from harness.design_points.starts import from_scratch


def find_design_point(
    limit_state: Observe,
    goal: Goal,
    start: Array,
    settings: Settings | None = None,
    evidence: Evidence | None = None,
) -> DesignPoint | None:
    """The design point that a descent from `start` finds; None if the response shows no slope.

    `limit_state` answers a Request with a Sample, and may be asked for a point twice: for its value,
    then for its gradient. Searches that are given the same `evidence` share their runs, and none of
    them accepts a design point that is farther out than a failure in it.
    """
    known = Evidence() if evidence is None else evidence
    steps = from_scratch(Refinement(known, goal, settings or Settings()), start)
    return drive(steps, lambda request: known.add(limit_state(request)))
