"""Design points and the probabilities that follow from them, as functions of arrays and callables."""

from harness.numerics.mpp.cheap import LocalMpp, find_mpp
from harness.numerics.mpp.convergence import MppResult
from harness.numerics.mpp.find import find_design_point
from harness.numerics.mpp.formulations import Goal, Pma, Ria
from harness.numerics.mpp.history import LimitStateRun, RunHistory, RunRequest
from harness.numerics.mpp.integration import (
    InvalidCorrection,
    breitung,
    generalised_index,
    hohenbichler_rackwitz,
    hong,
    principal_curvatures,
)
from harness.numerics.mpp.search import SearchSettings

__all__ = [
    "Goal",
    "InvalidCorrection",
    "LimitStateRun",
    "LocalMpp",
    "MppResult",
    "Pma",
    "Ria",
    "RunHistory",
    "RunRequest",
    "SearchSettings",
    "breitung",
    "find_design_point",
    "find_mpp",
    "generalised_index",
    "hohenbichler_rackwitz",
    "hong",
    "principal_curvatures",
]
