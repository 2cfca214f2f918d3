"""One stage of the refinement: a fit, its predictions on a sample, and how far off those may be."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from math import inf

import numpy as np
from scipy import special

from harness.arrays import Array, Indices, Mask
from harness.estimation.model import Values, quantities_of
from harness.estimation.polynomial.fit import Approximation, SurrogateFit
from harness.estimation.polynomial.samples import InputSample
from harness.estimation.polynomial.training import PolynomialTrainingSet, nearest
from harness.numerics.sampling.weighted import WeightedSample
from harness.problem.formula import Formula
from harness.problem.statistics import Conditional, Event, Join, Probability, Quantile, Statistic, Threshold

type EventStatistic = Probability | Quantile | Conditional

FLAT_RUNS = 300  # so many equal values leave, at 95%, under 1% of the inputs for another
ROUND_OFF = 1e-13
_FIT_ROUND_OFF = 1e-9  # of the range of the runs: what a fit makes of equal values
_NEAREST_VALIDATION_RUNS = 6


@dataclass(frozen=True)
class RefinementStage:
    """A fit with all that the statistics are computed from. What it derives is cached.

    Attributes:
        validation: for each quantity, the predictions at the validation runs and their errors, as (2, n).
        unvalidated: the statistics whose validation runs could not be made, with the reason.
        impossible: strict thresholds at the edge of a plateau, which runs have shown is never crossed.
    """

    runs: PolynomialTrainingSet
    fit: SurrogateFit
    statistics: Sequence[Statistic]
    tolerance: float
    sample: InputSample
    validation: Mapping[Formula, Array] = field(default_factory=dict)
    unvalidated: Mapping[Statistic, str] = field(default_factory=dict)
    impossible: frozenset[Threshold] = frozenset()

    @cached_property
    def quantities(self) -> list[Formula]:
        """The distinct quantities of the statistics."""
        return quantities_of(self.statistics)

    @property
    def event_statistics(self) -> list[EventStatistic]:
        """The statistics that depend on a limit state."""
        return [s for s in self.statistics if isinstance(s, Probability | Quantile | Conditional)]

    @cached_property
    def predictions(self) -> list[WeightedSample[Formula]]:
        """The quantities on the sample, by the surrogate and then by each of its alternatives."""
        sample, models = self.sample, (self.fit.model, *self.fit.alternatives)
        return [sample.of(self.predict(sample.t, sample.x, model)) for model in models]

    @cached_property
    def succeeding(self) -> WeightedSample[Formula]:
        """The surrogate's own predictions, with NaN wherever the nearest run failed."""
        own = self.predictions[0]
        values = self.runs.without_failed(dict(own.values), self.sample.t)
        return own if all(values[q] is own.values[q] for q in values) else own.with_values(values)

    @cached_property
    def observed(self) -> Values:
        """The quantities at the runs."""
        return self.runs.observed(self.quantities)

    @cached_property
    def outside(self) -> Mask:
        """The points of the sample at which the surrogate is extrapolated."""
        return self.fit.outside(self.sample.t) if self.fit.outside else np.zeros(len(self.sample.t), bool)

    @cached_property
    def moment_errors(self) -> Array:
        """The errors of the mean and of the standard deviation, as (2, outputs)."""
        moments = np.array([model.moments for model in (self.fit.model, *self.fit.alternatives)])
        round_off = ROUND_OFF / 10 * np.abs(moments[0]).sum(axis=0)
        return np.asarray(np.maximum(self.error_among(moments), self.fit.moment_error) + round_off)

    @cached_property
    def scales(self) -> Array:
        """By output, what errors are relative to: its standard deviation, or the greatest along a curve."""
        mean, std = self.fit.model.moments
        std = np.maximum(std, np.nan_to_num(self.fit.residual, posinf=0.0))  # a poor fit has too little
        scales = np.maximum(std, ROUND_OFF / self.tolerance * np.abs(mean)) + np.finfo(float).tiny
        for columns in self.fitted_curves.values():
            scales[columns] = scales[columns].max()
        return np.asarray(scales)

    @property
    def fitted_curves(self) -> dict[str, range]:
        """The columns of the curves in the fit. One that only a later run has given is not among them."""
        return {name: own for name, own in self.runs.curves.items() if own.stop <= len(self.fit.residual)}

    def predict(self, t: Array, x: Array, model: Approximation | None = None) -> Values:
        """Return the quantities at the points t, which are x, by the surrogate or an alternative `model`."""
        model, runs = model or self.fit.model, self.runs
        fitted = {q: column for q in self.quantities if (column := self._columns[q]) is not None}
        derived = [quantity for quantity in self.quantities if quantity not in fitted]
        table = model(t, [*fitted.values(), *runs.columns_in(derived)])
        own = np.where(np.isfinite(table), table, np.nan)[:, : len(fitted)].T.copy()
        return dict(zip(fitted, own, strict=True)) | runs.apply(derived, x, table[:, len(fitted) :])

    def after_runs(self, **changes: object) -> "RefinementStage":
        """Return the stage with these fields changed after more runs, keeping its predictions."""
        stage = replace(self, **changes)  # type: ignore[arg-type]
        vars(stage)["predictions"] = self.predictions
        return stage

    def error_among(self, values: Sequence[float] | Array) -> Array:
        """Return the error of the surrogate's value, which comes first, from those of its alternatives."""
        table = np.asarray(values)
        with np.errstate(invalid="ignore"):
            changes = np.nan_to_num(np.abs(table[1:] - table[0]), nan=inf, posinf=inf)
        greatest, factor = changes.max(axis=0, initial=0.0), self.fit.safety_factor
        return np.asarray(factor * greatest if factor else np.zeros_like(greatest))

    def relative(self, errors: Array, columns: Sequence[int]) -> float:
        """Return the greatest of `errors` (..., outputs) in these columns, over its scale."""
        with np.errstate(over="ignore"):
            return float((errors / self.scales)[..., columns].max(initial=0.0))

    def column(self, quantity: Formula) -> int | None:
        """Return the output that is this quantity, unless its formula of the fitted responses is better."""
        if (column := self.runs.column_of(quantity)) is None:
            return None
        of_responses = self.relative(self.moment_errors, self.runs.columns_in([quantity]))
        worse = self.relative(self.moment_errors, [column]) > max(self.tolerance, of_responses)
        return None if worse else column

    def scale(self, quantity: Formula) -> float:
        """Return what the errors of a quantity are relative to: its standard deviation, if it has one."""
        if (column := self.column(quantity)) is not None:
            return float(self.scales[column])
        moments = self.predictions[0].moments(quantity)
        return max(moments.std, ROUND_OFF / self.tolerance * abs(moments.mean), 1e-300)

    def flat_responses(self, quantities: Sequence[Formula]) -> list[str]:
        """Return the responses in these quantities that have had one value in every run, or none."""
        runs, flat = self.runs, []
        for j in runs.columns_in(quantities):
            seen = runs.values[~np.isnan(runs.values[:, j]), j]
            if not len(seen) or np.ptp(seen) <= ROUND_OFF * np.abs(seen).max():
                flat.append(runs.responses[j])
        return flat

    def event_of(self, statistic: EventStatistic) -> Event:
        """Return a statistic's event, or the tail beyond a quantile of the surrogate."""
        if not isinstance(statistic, Quantile):
            return statistic.event
        return Threshold(statistic.quantity, quantile(self.predictions[0], statistic), statistic.index >= 0)

    def on_surrogate(self, event: Event) -> Event:
        """Return the event as it is tested on predictions, which differs where runs lie exactly on a level.

        A fit scatters round a plateau by round-off, and overshoots its edge. The level is moved so that
        neither decides between `<` and `<=`.
        """
        as_event: Event = event.fold(
            self._threshold_on_surrogate, partial(_joined, all_of=True), partial(_joined, all_of=False)
        )
        return as_event

    def bracket(self, event: Event) -> tuple[Mask, Mask]:
        """Return where on the sample an event happens whatever the surrogate's error, and where it may."""

        def leaf(part: Threshold) -> Mask:
            values, inward = self.predictions[0].values[part.quantity], -1 if part.below else 1
            error = np.maximum(self.error_near(part), self._misclassified_errors(part))
            tested = self.on_surrogate(part)
            return np.array([tested.happens({part.quantity: values + s * inward * error}) for s in (-1, 1)])

        surely, possibly = event.fold(leaf, np.logical_and.reduce, np.logical_or.reduce)
        return surely, possibly

    def error_near(self, threshold: Threshold) -> Array | float:
        """Return how far a quantity may be off near a level: one number, or one for each sample point."""
        quantity, error = threshold.quantity, 0.0
        if self.fit.local is not None:
            return self._element_errors[quantity]
        if quantity in self.validation and self.validation[quantity].size:
            predicted, errors = self.validation[quantity]
            near = errors[np.argsort(np.abs(predicted - threshold.level))[:_NEAREST_VALIDATION_RUNS]]
            error = float(np.sqrt(np.mean(near**2)))
        if any(
            threshold in self.event_of(s).thresholds for s in self.event_statistics if s in self.unvalidated
        ):
            # The surrogate is believed only as far as the runs reach.
            error = max(error, float(np.nanmin(np.abs(threshold.margin(self.observed)), initial=inf)))
        error = max(error, self._plateau_error(threshold))
        return np.maximum(error, self.rare_value_errors(quantity)) if self._has_rare_values else error

    def rare_value_errors(self, quantity: Formula) -> Array:
        """Return, at each sample point with a rare discrete value, the worst error of the runs with it."""
        errors = np.zeros(len(self.sample.u))
        if not self._has_rare_values:
            return errors
        residuals = np.nan_to_num(np.abs(self.observed[quantity] - self._fitted[quantity]))
        for column, values in self.runs.coordinates.rare_values.items():
            worst = np.zeros(len(values) + 1)
            np.maximum.at(worst, _positions(values, self.runs.x[: len(residuals), column]), residuals)
            worst[-1] = 0.0
            errors = np.maximum(errors, worst[_positions(values, self.sample.x[:, column])])
        return errors

    def by_element(self, amounts: Array) -> Array:
        """Sum amounts at the sample points over each element."""
        assert self.fit.local is not None
        return np.asarray(np.bincount(self._elements, amounts, len(self.fit.local.errors)), dtype=float)

    def round_off(self, threshold: Threshold) -> float:
        """Return how far from a level the fit may put runs that lie exactly on it."""
        values = self.observed[threshold.quantity]
        spread = float(np.nanmax(values) - np.nanmin(values))
        return _FIT_ROUND_OFF * spread + 10 * ROUND_OFF * abs(threshold.level)

    def _threshold_on_surrogate(self, threshold: Threshold) -> Event:
        observed, inward = (
            {threshold.quantity: self.observed[threshold.quantity]},
            -1 if threshold.below else 1,
        )
        if not (observed[threshold.quantity] == threshold.level).any():
            return threshold
        beyond = threshold if threshold.strict else threshold.opposite()
        never = beyond in self.impossible and not beyond.happens(observed).any()
        distance = inf if never else self.round_off(threshold)
        return replace(threshold, level=threshold.level + inward * (1 if threshold.strict else -1) * distance)

    def _misclassified_errors(self, threshold: Threshold) -> Array | float:
        """Return, at each sample point, the error of the nearest run if the fit has that on the wrong side.

        Validation runs miss a level that the fit never reaches, or crosses far too steeply.
        """
        errors = np.abs(self.observed[threshold.quantity] - self._fitted[threshold.quantity])
        wrong = threshold.happens(self.observed) != self.on_surrogate(threshold).happens(self._fitted)
        wrong &= np.isfinite(errors)
        if self.fit.local is not None or not wrong.any():
            return 0.0
        return np.where(wrong, errors, 0.0)[self._nearest_runs]

    def _plateau_error(self, threshold: Threshold) -> float:
        """Return how far past a level the fit may put a plateau that lies on it.

        Where a fit crosses a plateau its error is zero, so validation runs there prove nothing.
        """
        observed = threshold.margin(self.observed)
        if np.count_nonzero(observed == 0) < 2:
            return 0.0
        wrong = (observed == 0) & (self.on_surrogate(threshold).happens(self._fitted) == threshold.strict)
        if not wrong.any():
            return 0.0
        side = -1 if threshold.strict else 1
        depths = side * threshold.margin(self._fitted)
        deepest = float(depths[wrong].max())
        # The plateau ends somewhere before the next run that has left it.
        beyond = depths[(side * observed > 0) & (depths > deepest)]
        return float(beyond.min()) if len(beyond) else 2 * deepest

    @property
    def _has_rare_values(self) -> bool:
        """Elements are cut at the rare values, so that their own errors cover those."""
        return self.fit.local is None and bool(self.runs.coordinates.rare_values)

    @cached_property
    def _columns(self) -> dict[Formula, int | None]:
        return {quantity: self.column(quantity) for quantity in self.quantities}

    @property
    def _run_count(self) -> int:
        """The runs in `observed`. The training set may have grown since."""
        return len(next(iter(self.observed.values())))

    @cached_property
    def _fitted(self) -> Values:
        return self.predict(self.runs.t[: self._run_count], self.runs.x[: self._run_count])

    @cached_property
    def _nearest_runs(self) -> Indices:
        return nearest(self.runs.t[: self._run_count], self.sample.t, self.runs.coordinates.stds)

    @cached_property
    def _elements(self) -> Indices:
        assert self.fit.local is not None
        return self.fit.local.locate(self.sample.t)

    @cached_property
    def _element_errors(self) -> Values:
        """The error of each quantity at each sample point, from those of the responses in its element."""
        assert self.fit.local is not None
        runs, sample, found = self.runs, self.sample, {}
        for quantity in quantities_of(self.event_statistics):
            columns = runs.columns_in([quantity])
            errors = self.fit.local.errors[:, columns][self._elements]
            if runs.column_of(quantity) is not None:
                found[quantity] = errors[:, 0]
                continue
            fitted, total = self.fit.model(sample.t, columns), np.zeros(len(errors))
            for unit in np.eye(len(columns)):
                moved = (runs.apply([quantity], sample.x, fitted + s * errors * unit) for s in (-1, 1))
                total += np.fmax(*(np.abs(m[quantity] - self.predictions[0].values[quantity]) for m in moved))
            found[quantity] = np.nan_to_num(total)
        return found


def quantile(sample: WeightedSample[Formula], statistic: Quantile, further: float = 0.0) -> float:
    """Return a quantile of a sample, moved outward by `further` in its reliability index."""
    return sample.quantile(statistic.quantity, tail_of(statistic, further), upper=statistic.index < 0)


def tail_of(statistic: Quantile, further: float = 0.0) -> float:
    """Return the probability of a quantile's nearer tail, moved outward by `further` in its index."""
    return float(special.ndtr(-abs(statistic.index) - further))


def _joined(parts: Sequence[Event], *, all_of: bool) -> Event:
    return Join(tuple(parts), all_of)


def _positions(values: Array, x: Array) -> Indices:
    """Return the position of each x in the rising `values`, or their count if it is not among them."""
    found = np.searchsorted(values, x).clip(max=len(values) - 1)
    return np.where(values[found] == x, found, len(values))
