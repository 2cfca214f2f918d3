"""One fit, the samples at which it is read, and the runs that have checked it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from harness.arrays import Array, Indices, Mask
from harness.estimation.polynomial.fit import SurrogateFit
from harness.estimation.polynomial.outcomes import Outcomes
from harness.estimation.polynomial.runs import PolynomialTrainingSet
from harness.estimation.polynomial.samples import InputSample
from harness.problem.formula import Formula
from harness.problem.statistics import Statistic, Threshold

type Misses = Mapping[Formula, tuple[Array, Array]]  # at the check runs: the predictions, and their errors

FLAT_RUNS = 300  # so many equal values leave, at 95%, under 1% of the inputs for another
_NEAREST_CHECKS = 6
_ROUND_OFF = 1e-13


@dataclass(frozen=True)
class RefinementStage:
    runs: PolynomialTrainingSet
    fit: SurrogateFit
    statistics: Sequence[Statistic]
    tolerance: float
    broad: InputSample
    aimed: Mapping[Statistic, InputSample] = field(default_factory=dict)  # at events too rare for `broad`
    misses: Misses | None = None
    _outcomes: dict[InputSample, list[Outcomes]] = field(default_factory=dict, init=False)
    _owners: dict[InputSample, Indices] = field(default_factory=dict, init=False)
    _undefined: dict[tuple[InputSample, tuple[int, ...]], Mask] = field(default_factory=dict, init=False)
    _spreads: dict[tuple[InputSample, Formula], Array] = field(default_factory=dict, init=False)

    @cached_property
    def quantities(self) -> list[Formula]:
        return list(dict.fromkeys(q for statistic in self.statistics for q in statistic.quantities))

    def with_misses(self, misses: Misses) -> "RefinementStage":
        """It keeps what the surrogates have predicted."""
        stage = replace(self, misses=misses)
        stage._outcomes.update(self._outcomes)
        return stage

    def outcomes(self, statistic: Statistic | None = None) -> list[Outcomes]:
        """Of the surrogate, and then of each rival."""
        sample = self.broad if statistic is None else self.aimed.get(statistic, self.broad)
        if sample not in self._outcomes:
            models = (self.fit.model, *self.fit.alternatives)
            self._outcomes[sample] = [Outcomes(self.runs, m, sample, self.quantities) for m in models]
        return self._outcomes[sample]

    def doubt(self, values: Sequence[float] | Array) -> Array:
        """From the value of the surrogate, followed by those of the rivals."""
        table = np.asarray(values)
        with np.errstate(invalid="ignore"):
            changes = np.nan_to_num(np.abs(table[1:] - table[0]), nan=np.inf, posinf=np.inf)
        greatest = changes.max(axis=0, initial=0.0)
        return np.asarray(
            self.fit.safety_factor * greatest if self.fit.safety_factor else np.zeros_like(greatest)
        )

    @cached_property
    def moment_errors(self) -> Array:
        """Of the mean and of the deviation, as (2, outputs)."""
        moments = [model.moments for model in (self.fit.model, *self.fit.alternatives)]
        round_off = _ROUND_OFF / 10 * np.abs(moments[0]).sum(axis=0)
        return np.asarray(np.maximum(self.doubt(np.array(moments)), self.fit.moment_error) + round_off)

    @cached_property
    def units(self) -> Array:
        """By output, what its errors are relative to: the deviation, or the greatest along a curve."""
        mean, std = self.fit.model.moments
        std = np.maximum(std, np.nan_to_num(self.fit.residual, posinf=0.0))  # a poor fit has too little
        units = np.maximum(std, _ROUND_OFF / self.tolerance * np.abs(mean)) + np.finfo(float).tiny
        for block in self.runs.curves.values():
            units[block] = units[block].max()
        return np.asarray(units)

    def relative_error(self, columns: Sequence[int]) -> float:
        return float((self.moment_errors / self.units)[:, columns].max(initial=0.0))

    def column(self, quantity: Formula) -> int | None:
        """The output that is this quantity, unless the formula of the fitted responses is more exact."""
        column, parts = self.runs.column_of(quantity), self.runs.columns_in([quantity])
        if column is None or self.relative_error([column]) > max(self.tolerance, self.relative_error(parts)):
            return None
        return column

    def flat(self, quantities: Sequence[Formula]) -> list[str]:
        """The responses in these that have had one value in every run."""
        runs, flat = self.runs, []
        for j in runs.columns_in(quantities):
            seen = runs.values[~np.isnan(runs.values[:, j]), j]
            if not len(seen) or np.ptp(seen) <= _ROUND_OFF * np.abs(seen).max():
                flat.append(runs.responses[j])
        return flat

    def undefined(self, own: Outcomes, quantities: Sequence[Formula]) -> Mask:
        """Where the model seems to fail, or a formula has no value."""
        columns = tuple(self.runs.columns_in(quantities))
        if (own.sample, columns) not in self._undefined:
            self._undefined[own.sample, columns] = self.runs.undefined(own.sample.t, columns)
        gaps = (~np.isfinite(own.values[quantity]) for quantity in quantities)
        return np.asarray(np.logical_or.reduce([self._undefined[own.sample, columns], *gaps]))

    def outside(self, sample: InputSample) -> Mask:
        return self.fit.outside(sample.t) if self.fit.outside else np.zeros(len(sample.t), dtype=bool)

    def error_near(self, own: Outcomes, threshold: Threshold) -> Array | float:
        """How far a quantity may be off where it is near a level: point by point, or as the checks found."""
        quantity = threshold.quantity
        if self.fit.local is not None:
            if (own.sample, quantity) not in self._spreads:
                errors = self.fit.local.errors[:, : len(self.runs.responses)][self._owner(own.sample)]
                self._spreads[own.sample, quantity] = own.spread_of(quantity, errors)
            return self._spreads[own.sample, quantity]
        if self.misses is None or quantity not in self.misses:
            return 0.0
        predicted, errors = self.misses[quantity]
        near = errors[np.argsort(np.abs(predicted - threshold.level))[:_NEAREST_CHECKS]]
        return float(np.sqrt(np.mean(near**2)))

    def by_element(self, sample: InputSample, amounts: Array) -> Array:
        assert self.fit.local is not None
        return np.asarray(np.bincount(self._owner(sample), amounts, len(self.fit.local.errors)), dtype=float)

    def _owner(self, sample: InputSample) -> Indices:
        assert self.fit.local is not None
        if sample not in self._owners:
            self._owners[sample] = self.fit.local.locate(sample.t)
        return self._owners[sample]
