"""`method: sampling`: a sample of a given size, at random or spread evenly."""

from harness.methods.sampling.estimator import Sampling

METHOD = Sampling
