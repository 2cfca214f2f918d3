"""The inputs of a study: random variables, design variables, epistemic variables and constants."""

from harness.problem.variables.inputs import Variables
from harness.problem.variables.kinds import (
    EPISTEMIC_REACH,
    Constant,
    DesignVariable,
    EpistemicVariable,
    RandomVariable,
    is_finite_range,
)

__all__ = [
    "EPISTEMIC_REACH",
    "Constant",
    "DesignVariable",
    "EpistemicVariable",
    "RandomVariable",
    "Variables",
    "is_finite_range",
]
