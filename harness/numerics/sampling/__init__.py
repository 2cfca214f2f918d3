"""Sampling numerics: functions of arrays and callables in standard normal space."""
