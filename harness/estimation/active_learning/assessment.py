"""How far the surrogate can be trusted: each statistic's interval, from its own error or from random runs."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy import special

from harness.arrays import Array, Indices
from harness.estimation.active_learning.correction import Correction, Proposal, Round, corrections_from
from harness.estimation.active_learning.posterior import Posterior
from harness.estimation.active_learning.settings import Settings
from harness.estimation.active_learning.targets import EventTarget
from harness.estimation.statistics import NEGLIGIBLE, SampleStatistic
from harness.estimation.surrogate.study import StudySurrogate, error_factor


@dataclass(frozen=True)
class Finding:
    """One statistic, and what its interval rests on."""

    result: SampleStatistic
    error_ratio: float  # the error over what the tolerance allows
    validated: bool
    correction: Correction | None = None  # if the value is corrected by sampling on the model

    @property
    def settled(self) -> bool:
        return self.validated and self.error_ratio <= 1


class Assessment:
    """Keeps what fresh runs have shown of the surrogate, and applies it to each new fit.

    Attributes:
        bounds: (targets, 2), the errors of the present fit by its own account.
        allowed: (targets, 2), the errors that the tolerance leaves to it, beside that of the sample.
        findings: for each target.
    """

    bounds: Array
    allowed: Array
    findings: list[Finding]

    def __init__(self, surrogate: StudySurrogate, settings: Settings) -> None:
        self._surrogate, self._settings = surrogate, settings
        self._rounds: list[Round] = []
        self._validation: Array | None = None  # the errors (targets, 2) that the last random runs bore out
        self._cross_validation: Mapping[str, Array] | None = None
        self._sampling_errors: dict[int, float] = {}  # of the error allowed, once they are known

    @property
    def validated(self) -> bool:
        """Whether fresh runs have been compared with the surrogate since it was last surprised."""
        return self._validation is not None

    def update(self, working: Posterior) -> None:
        """Assess a new fit, on the working sample."""
        self._working, self.bounds = working, working.bounds()
        self._corrections = corrections_from(self._rounds, self._surrogate, working.targets, self._settings)
        if self._cross_validation is not None:
            self._validation = working.bounds(self._factors(self._cross_validation))
        self._assess(working)

    def conclude(self, precise: Posterior) -> None:
        """Take the values of the same fit from a large sample."""
        for k, target in enumerate(precise.targets):
            if target.found.scale:
                allowed = target.allowed(self._settings.tolerance)[0]
                self._sampling_errors[k] = min(target.found.error / allowed, 0.9)
        self._assess(precise)

    def validate(self, proposal: Proposal, residuals: Mapping[str, Array]) -> None:
        """Take the errors of the surrogate to be like these `residuals` of runs from the proposal."""
        self._validation = proposal.posterior.bounds(self._factors(residuals))

    def cross_validate(self, residuals: Mapping[str, Array]) -> None:
        """Validate every fit by the residuals of runs that were held out, where no fresh ones can be had."""
        self._cross_validation = residuals

    def add_round(
        self, proposal: Proposal, drawn: Indices, rows: Indices, residuals: Mapping[str, Array]
    ) -> None:
        """Add to the correction the runs at `rows` of the training set, `drawn` from the proposal."""
        observed = self._surrogate.observed(list(proposal.posterior.sample.values), rows)
        self._rounds.append(
            Round.of(proposal, drawn, observed, self._factors(residuals, self._settings.surprise_score))
        )

    def forget(self, *, correction: bool) -> None:
        """Drop the validation after a surprise and, with `correction`, the random runs that missed it."""
        self._validation, self._rounds = None, [] if correction else self._rounds

    def runs_lacking(self, k: int, proposal: Proposal) -> float:
        """Return how many more random runs would settle statistic k; none if a validation may do."""
        settings, correction = self._settings, self._corrections[k]
        if settings.egra or ((self.bounds[k] <= self.allowed[k]).all() and len(self._rounds) < 2):
            return 0.0
        needed = 1.1 * float(proposal.runs_needed[k])
        if correction is None:
            return max(needed, settings.least_correction)
        done = float((self._allowed(k, correction.offsets) / correction.errors).min()) ** 2
        needed *= float(correction.excess.max()) * (1 - done)
        return max(needed, settings.least_correction - correction.runs, 0.04 * len(self._surrogate.training))

    def contradictions(self, target: EventTarget, rows: Indices) -> int:
        """Return how many of these runs lie in the event, although the surrogate is sure they do not."""
        surrogate = self._surrogate
        inside = target.integrand(surrogate.observed(target.statistic.quantities, rows))[0] > 0
        predicted = target.uncertainty(surrogate.predict(surrogate.training.points[rows[inside]])).mean[1]
        return int((predicted < special.ndtr(-self._settings.surprise_score)).sum())

    def _assess(self, posterior: Posterior) -> None:
        self._targets, settings = posterior.targets, self._settings
        self.allowed = np.array([self._allowed(k) for k in range(len(self._targets))])
        trusted = self.validated or not settings.checked
        bounds = self.bounds if trusted else self._working.bounds(settings.distrust)
        bounds = bounds if self._validation is None else np.maximum(bounds, self._validation)
        self.findings = [self._finding(k, bound, trusted) for k, bound in enumerate(bounds)]

    def _allowed(self, k: int, offsets: Array | float = 0.0) -> Array:
        used = self._sampling_errors.get(k, 1.2 * self._settings.sampling_error)
        return np.asarray(
            0.99 * np.sqrt(1 - used**2) * self._targets[k].allowed(self._settings.tolerance, offsets)
        )

    def _finding(self, k: int, bound: Array, trusted: bool) -> Finding:
        """Return the surrogate's own value or the corrected one, whichever the runs support better."""
        target, settings, correction = self._targets[k], self._settings, self._corrections[k]
        least = (
            settings.least_interval * self.allowed[k] * (settings.checked and target.found.scale > NEGLIGIBLE)
        )
        errors = np.maximum(bound, least)
        own = Finding(target.shifted(np.zeros(2), errors), float((errors / self.allowed[k]).max()), trusted)
        if correction is None:
            return own
        agrees = (np.abs(correction.offsets) <= errors + 1.5 * correction.errors).all()
        errors = np.maximum(correction.errors, least)
        ratio = float((errors / self._allowed(k, correction.offsets)).max())
        enough = correction.runs >= settings.least_correction
        if agrees and (not enough or (trusted and own.error_ratio <= max(1, ratio))):
            return own
        return Finding(target.shifted(correction.offsets, errors), ratio, enough, correction)

    def _factors(self, residuals: Mapping[str, Array], most: float = 1e50) -> dict[str, float]:
        """Return the factor on each response's standard deviations that these residuals bear out."""
        return {
            name: max(error_factor(found, most), self._settings.least_factor)
            for name, found in residuals.items()
        }
