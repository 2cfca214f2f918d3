"""Design points and the probabilities that follow from them, as functions of arrays and callables."""

from harness.design_points.convergence import DesignPoint
from harness.design_points.evidence import Evidence, Request, Sample
from harness.design_points.find import find_design_point
from harness.design_points.goals import Goal, Index, Level
from harness.design_points.integration import (
    InvalidCorrection,
    breitung,
    generalised_index,
    hohenbichler_rackwitz,
    hong,
    principal_curvatures,
)
from harness.design_points.search import Settings

__all__ = [
    "DesignPoint",
    "Evidence",
    "Goal",
    "Index",
    "InvalidCorrection",
    "Level",
    "Request",
    "Sample",
    "Settings",
    "breitung",
    "find_design_point",
    "generalised_index",
    "hohenbichler_rackwitz",
    "hong",
    "principal_curvatures",
]
