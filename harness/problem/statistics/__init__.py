"""The language in which a study asks its questions."""

from harness.problem.statistics.events import Event, Join, Threshold
from harness.problem.statistics.expressions import (
    Constraint,
    Expression,
    parse_constraints,
    parse_expressions,
)
from harness.problem.statistics.kinds import (
    Conditional,
    Moment,
    Nominal,
    Probability,
    Quantile,
    Sobol,
    Statistic,
)
from harness.problem.statistics.scope import Scope

__all__ = [
    "Conditional",
    "Constraint",
    "Event",
    "Expression",
    "Join",
    "Moment",
    "Nominal",
    "Probability",
    "Quantile",
    "Scope",
    "Sobol",
    "Statistic",
    "Threshold",
    "parse_constraints",
    "parse_expressions",
]
