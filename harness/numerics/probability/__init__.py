"""Marginal distributions, and the map between physical variables and independent standard normals."""

from harness.numerics.probability.marginals import Marginal
from harness.numerics.probability.nataf import Nataf

__all__ = ["Marginal", "Nataf"]
