"""Cheap stand-ins for a model that know their own error: functions of arrays, with no study in sight."""

from harness.surrogates.gaussian_process import GaussianProcess
from harness.surrogates.kernels import Kernel, Observations
from harness.surrogates.training import train

__all__ = ["GaussianProcess", "Kernel", "Observations", "train"]
