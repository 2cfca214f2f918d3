"""The first release's import path of the adapter bases. New code imports them from `harness`."""

from harness.problem.adapter import Adapter, LaunchAdapter, PointAdapter, Values, VectorAdapter
from harness.problem.launch import Launch
from harness.problem.launch import LaunchStep as Step
from harness.problem.reading import Reading

__all__ = ["Adapter", "Launch", "LaunchAdapter", "PointAdapter", "Reading", "Step", "Values", "VectorAdapter"]
