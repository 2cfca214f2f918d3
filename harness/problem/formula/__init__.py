"""Formulas: parsed from a whitelist, vectorised, and differentiated exactly."""

from harness.problem.formula.formula import Formula, ShapeMismatch

__all__ = ["Formula", "ShapeMismatch"]
