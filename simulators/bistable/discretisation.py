"""A model on one grid, with the estimators that are built for it as they are needed."""

import functools

from mpi4py import MPI

from .estimate import ForceEstimator, GradientError, force_estimator
from .estimate_gradient import EstimateGradient
from .grid import Grid
from .model import LegModel


class Discretisation:
    def __init__(self, grid: Grid, degree: int) -> None:
        self.model = LegModel(MPI.COMM_WORLD, grid, degree)

    @functools.cached_property
    def force_error(self) -> ForceEstimator:
        return force_estimator(self.model)

    @functools.cached_property
    def force_error_gradient(self) -> EstimateGradient:
        return EstimateGradient(self.model, self.force_error)

    @functools.cached_property
    def gradient_error(self) -> GradientError:
        return GradientError(self.model)


# A warm worker keeps its last meshes. They hold nothing that `LegModel.configure` does not set anew.
discretise = functools.lru_cache(maxsize=3)(Discretisation)
