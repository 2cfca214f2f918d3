"""Designs of experiments, and the effects and correlations that they measure."""
