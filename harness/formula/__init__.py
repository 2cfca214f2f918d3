"""Formulas: parsed from a whitelist, vectorised, and differentiated exactly."""

from harness.formula.formula import Formula

__all__ = ["Formula"]
