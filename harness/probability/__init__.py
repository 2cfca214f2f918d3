"""Marginal distributions, and the map between physical variables and independent standard normals."""

from harness.probability.marginals import Marginal
from harness.probability.nataf import Nataf

__all__ = ["Marginal", "Nataf"]
