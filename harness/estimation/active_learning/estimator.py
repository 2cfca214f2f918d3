"""The base of the methods that learn a surrogate, and keep it from one design to the next."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Annotated

from pydantic import Field

from harness.estimation.active_learning.loop import Observer
from harness.estimation.active_learning.report import estimate_by_learning
from harness.estimation.active_learning.settings import Settings
from harness.estimation.model import StandardSpaceModel
from harness.estimation.statistics import Sampled
from harness.estimation.surrogate.study import StudySurrogate
from harness.options import Options
from harness.problem.estimate import Estimate
from harness.problem.method import Estimator
from harness.problem.problem import Problem

Batch = Annotated[
    int | None,
    Field(
        ge=1,
        le=1000,
        description="Runs chosen at once while the surrogate learns. By default it grows with the runs. "
        "To keep all jobs busy, set `execution.optimize_for: time` instead.",
    ),
]


class LearningEstimator[T: Options](Estimator[T]):
    """An estimator with one surrogate for all the designs that it is asked about."""

    _surrogate: StudySurrogate | None = None
    _observer: Observer | None = None

    def search_settings(self, problem: Problem) -> Settings | None:
        """Return the settings if an optimiser may work on the surrogate itself, and else None."""
        return None

    def surrogate_of(self, problem: Problem) -> StudySurrogate:
        """Return the surrogate that all estimates for this problem's model share."""
        if self._surrogate is None or self._surrogate.problem.evaluator is not problem.evaluator:
            self._surrogate = StudySurrogate(problem)
        return self._surrogate

    @contextmanager
    def observed_by(self, observer: Observer) -> Iterator[None]:
        """Show an optimiser the estimates as they are learnt. It may end them by raising an exception."""
        self._observer = observer
        try:
            yield
        finally:
            self._observer = None

    def learn(
        self,
        model: StandardSpaceModel,
        statistics: Sequence[Sampled],
        settings: Settings,
        sensitivities: bool,
    ) -> list[Estimate]:
        """Return the statistics at the model's design. Of an optimiser's, only the first is checked."""
        before, surrogate = self._surrogate, self.surrogate_of(model.problem)
        if surrogate is before and sensitivities:
            settings = replace(settings, checked=False)
        return estimate_by_learning(
            surrogate, model, statistics, settings, sensitivities=sensitivities, observer=self._observer
        )
