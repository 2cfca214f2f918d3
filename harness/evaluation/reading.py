"""The first release's import path of `Reading`. New code imports it from `harness`."""

from harness.problem.reading import EvaluationFailed, Reading

__all__ = ["EvaluationFailed", "Reading"]
