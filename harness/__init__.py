"""Reliability analysis and design around slow simulators."""
