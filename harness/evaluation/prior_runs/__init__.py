"""Runs that were made before the study, or that must be made elsewhere."""
