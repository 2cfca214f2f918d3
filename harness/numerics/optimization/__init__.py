"""Constrained optimisation of cheap formulas of costly values, in few evaluations of those values.

Notation: x has n variables, and y is x mapped to the unit cube. There are m costly values. The "rows" of a
program are its objective followed by its k constraints.
"""
