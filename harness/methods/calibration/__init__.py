"""`method: calibration`: the posterior of the random variables, given measurements."""

from harness.methods.calibration.method import Calibration

METHOD = Calibration
