"""Constrained optimisation of cheap formulas of costly values, in few evaluations of those values."""
