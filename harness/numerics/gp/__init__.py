"""Cheap stand-ins for a model that know their own error: functions of arrays, with no study in sight."""

from harness.numerics.gp.kernels import Kernel, Observations
from harness.numerics.gp.process import GaussianProcess
from harness.numerics.gp.training import train

__all__ = ["GaussianProcess", "Kernel", "Observations", "train"]
