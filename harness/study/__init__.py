"""The study file: read, checked, and turned into objects."""

from harness.study.study import Study, load_study

__all__ = ["Study", "load_study"]
