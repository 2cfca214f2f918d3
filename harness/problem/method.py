"""The two kinds of method. Both validate in their constructor, so that bad input launches nothing."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import ClassVar

from harness.arrays import Array
from harness.options import Options
from harness.problem.estimate import Estimate, MethodResult
from harness.problem.problem import Problem
from harness.problem.statistics import Scope, Statistic


class _Configured[T: Options]:
    options_type: ClassVar[type[Options]]
    # Unless a method says so here, the registry refuses these variables by name.
    takes_discrete: ClassVar[bool] = False  # and categorical ones
    takes_epistemic: ClassVar[bool] = False

    def __init__(self, options: T, scope: Scope) -> None:
        """Check the options against the study. An InputError's path is relative to the method's section."""
        self.options = options
        self.scope = scope


class Method[T: Options](_Configured[T], ABC):
    """A whole analysis, such as a design optimisation. An instance serves one run."""

    @abstractmethod
    def run(self, problem: Problem) -> MethodResult:
        """Carry out the analysis, and return its answer."""


class Estimator[T: Options](_Configured[T], ABC):
    """Gives statistics at a design. It serves a `statistics:` list, and `using:` in other methods.

    An instance serves one run, and may carry what it has learnt from one design to the next.
    """

    takes_stochastic: ClassVar[bool] = False  # a model with no seed variable that does not repeat itself

    @abstractmethod
    def refusal(self, statistic: Statistic) -> str | None:
        """Return why this method cannot give the statistic, or None. Every method gives `nominal`."""

    @abstractmethod
    def estimate(
        self, problem: Problem, statistics: Sequence[Statistic], design: Array, *, sensitivities: bool = False
    ) -> list[Estimate]:
        """Return one estimate for each statistic, in order. Callers go through `estimate_statistics`.

        Args:
            problem: The variables and the model.
            statistics: Never `nominal`, which `estimate_statistics` answers itself.
            design: The values (design variables,) at which they are wanted.
            sensitivities: Fill in `Estimate.sensitivity`, the design gradient, where the method can.
        """
