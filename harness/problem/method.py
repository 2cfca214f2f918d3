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
        """Raises InputError, with a path relative to the method's own section."""
        self.options = options
        self.scope = scope


class Method[T: Options](_Configured[T], ABC):
    """A whole analysis, such as a design optimisation. An instance serves one run."""

    @abstractmethod
    def run(self, problem: Problem) -> MethodResult: ...


class Estimator[T: Options](_Configured[T], ABC):
    """Gives statistics at a design. It serves a `statistics:` list, and `using:` in other methods.

    An instance serves one run, and may carry what it has learnt from one design to the next.
    """

    takes_stochastic: ClassVar[bool] = False  # a model with no seed variable that does not repeat itself

    @abstractmethod
    def refusal(self, statistic: Statistic) -> str | None:
        """Why this method cannot give the statistic, or None if it can. Every method gives `nominal`."""

    @abstractmethod
    def estimate(
        self, problem: Problem, statistics: Sequence[Statistic], design: Array, *, sensitivities: bool = False
    ) -> list[Estimate]:
        """One estimate for each statistic, in order. Callers go through `estimate_statistics`.

        That answers `nominal` itself, so it never arrives here. With `sensitivities`, a method that
        can differentiate a statistic in the design variables fills in `Estimate.sensitivity`.
        """
