"""Formulas: parsed from a whitelist, vectorised, and differentiated exactly."""

from harness.problem.formula.formula import Formula

__all__ = ["Formula"]
