"""One search, as a plain function."""

from harness.arrays import Array
from harness.numerics.mpp.convergence import MppResult
from harness.numerics.mpp.formulations import Goal
from harness.numerics.mpp.history import RunHistory
from harness.numerics.mpp.search import MppSearch, Observe, SearchSettings, drive
from harness.numerics.mpp.starts import from_scratch


def find_design_point(
    limit_state: Observe,
    goal: Goal,
    start: Array,
    settings: SearchSettings | None = None,
    evidence: RunHistory | None = None,
) -> MppResult | None:
    """The design point that a descent from `start` finds; None if the response shows no slope.

    `limit_state` answers a Request with a Sample, and may be asked for a point twice: for its value,
    then for its gradient. Searches that are given the same `evidence` share their runs, and none of
    them accepts a design point that is farther out than a failure in it.
    """
    known = RunHistory() if evidence is None else evidence
    steps = from_scratch(MppSearch(known, goal, settings or SearchSettings()), start)
    return drive(steps, lambda request: known.add(limit_state(request)))
