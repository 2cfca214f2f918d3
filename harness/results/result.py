"""The result of a study, and of one evaluation."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from harness.analysis.outcome import ConstraintValue, Estimate
from harness.errors import suggest
from harness.events import Counts


@dataclass(frozen=True)
class Result:
    """The same facts as `result.json`. `result["prob(g <= 0)"]` is that statistic's estimate."""

    name: str
    method: str
    converged: bool
    statistics: tuple[Estimate, ...]
    design: Mapping[str, float] | None
    objective: float | None
    constraints: tuple[ConstraintValue, ...]
    error_estimates: Mapping[str, float]  # of each response at the nominal point: exact minus computed
    evaluations: Counts
    warnings: tuple[str, ...]
    notes: tuple[str, ...]
    details: Mapping[str, Any] = field(repr=False)
    provenance: Mapping[str, Any] = field(repr=False)  # the study, the seed, versions and files' hashes

    def __getitem__(self, name: str) -> Estimate:
        for estimate in self.statistics:
            if estimate.name.replace(" ", "") == name.replace(" ", ""):
                return estimate
        raise KeyError(f"no statistic '{name}'. {suggest(name, (e.name for e in self.statistics))}")

    def __str__(self) -> str:
        from harness.results.summary import summarise

        return summarise(self)

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        """A notebook shows the summary."""
        printer.text(str(self))


@dataclass(frozen=True)
class Evaluation:
    """The model at one point. A response that is undefined there is NaN, and a warning says why."""

    variables: Mapping[str, Any]
    responses: Mapping[str, Any]  # a number, or an array for a curve
    error_estimates: Mapping[str, float]
    warnings: tuple[str, ...]
