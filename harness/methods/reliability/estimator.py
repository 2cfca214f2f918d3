"""The estimator: from statistics to queries about tails, and from their answers to estimates."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
from scipy import special

from harness.arrays import Array
from harness.methods.reliability import mean_value
from harness.methods.reliability.design_points import DesignPointBuilder
from harness.methods.reliability.limit_states import LimitStates
from harness.methods.reliability.options import ReliabilityOptions
from harness.methods.reliability.plateaus import plateau_warnings
from harness.methods.reliability.schedule import SearchSchedule
from harness.methods.reliability.systems import event_index, is_answerable, query_of
from harness.methods.reliability.tails import CdfPoint, TailQuery
from harness.numerics.mpp import Pma, RunHistory
from harness.numerics.mpp.history import length
from harness.numerics.probability.marginals import normal_log_density
from harness.problem.estimate import Estimate
from harness.problem.formula import Formula
from harness.problem.method import Estimator
from harness.problem.problem import Problem
from harness.problem.statistics import Moment, Probability, Quantile, Scope, Statistic, Threshold


class Reliability(Estimator[ReliabilityOptions]):
    """FORM, SORM and the mean-value method. It keeps its runs and MPPs from design to design."""

    options_type = ReliabilityOptions

    def __init__(self, options: ReliabilityOptions, scope: Scope) -> None:
        super().__init__(options, scope)
        options.refuse_unused()
        self._histories: dict[Formula, RunHistory] = {}
        self._schedule = SearchSchedule(options)

    def refusal(self, statistic: Statistic) -> str | None:
        if isinstance(statistic, Probability) and not is_answerable(statistic.event):
            return "the design points of different limit states say too little about where they overlap"
        if not isinstance(statistic, Moment | Probability | Quantile):
            return "a local method does not see the whole variance"
        return None

    def estimate(
        self, problem: Problem, statistics: Sequence[Statistic], design: Array, *, sensitivities: bool = False
    ) -> list[Estimate]:
        quantities = list(dict.fromkeys(q for statistic in statistics for q in statistic.quantities))
        states = LimitStates(
            problem,
            self._histories,
            quantities,
            np.array(design, dtype=float),
            sensitivities=sensitivities,
            hessian_source=self.options.hessian,
        )
        queries = list(dict.fromkeys(q for statistic in statistics for q in _queries(statistic)))
        plateaus: dict[Threshold, str] = {}
        if self.options.approximation == "mean_value":
            moments = self._moments(states, statistics)
            tails = {query: mean_value.tail(query, moments[query[0]]) for query in queries}
        else:
            tails = self._schedule.answer(states, queries, may_stop=not sensitivities)
            thresholds = [t for s in statistics if isinstance(s, Probability) for t in s.event.thresholds]
            probe = not sensitivities and problem.evaluator.runs_left >= len(thresholds)
            plateaus = plateau_warnings(states, thresholds, tails, probe)
            builder = DesignPointBuilder(problem.variables, design, states.ranges)
            tails = {q: replace(tail, design_point=builder.build(q, tail)) for q, tail in tails.items()}
            self._check_linearity(states, statistics)
            moments = self._moments(states, statistics)
        return [
            self._moment(statistic, moments[statistic.quantity], states.last_failure)
            if isinstance(statistic, Moment)
            else self._from_tails(statistic, tails, plateaus)
            for statistic in statistics
        ]

    def _check_linearity(self, states: LimitStates, statistics: Sequence[Statistic]) -> None:
        """Warn if a standard deviation rests on a gradient that a further run does not confirm."""
        for quantity in (s.quantity for s in statistics if isinstance(s, Moment) and s.kind == "std"):
            unchecked = len(states.histories[quantity].runs) < 2 and not states.problem.gives_gradients(
                quantity
            )
            if unchecked and not mean_value.is_linear(states, quantity):
                states.problem.reporter.warn(
                    f"{quantity} is far from linear within one standard deviation of the means, so its "
                    "mean-value moments are rough. Use 'method: auto'."
                )

    def _moments(
        self, states: LimitStates, statistics: Sequence[Statistic]
    ) -> dict[Formula, mean_value.TaylorMoments]:
        everything = self.options.approximation == "mean_value"
        kinds: dict[Formula, set[str]] = {}
        for statistic in statistics:
            if isinstance(statistic, Moment):
                kinds.setdefault(statistic.quantity, set()).add(statistic.kind)
            elif everything:
                kinds |= {quantity: {"mean", "std"} for quantity in statistic.quantities}
        second_order = self.options.mean == "second_order"
        return {
            quantity: mean_value.moments(states, quantity, second_order and "mean" in kind, "std" in kind)
            for quantity, kind in kinds.items()
        }

    def _moment(self, statistic: Moment, found: mean_value.TaylorMoments, failure: str) -> Estimate:
        is_mean = statistic.kind == "mean"
        value = found.mean if is_mean else found.std
        reason = None
        if not np.isfinite(value):
            reason = f"{statistic.name} has no value at the means. {failure}".strip()
        elif value == 0 and not is_mean:
            reason = (
                f"{statistic.quantity} is flat at the means, so its first-order standard deviation is zero. "
                "Use 'method: auto'."
            )
        order = self.options.mean if is_mean else "first_order"
        return Estimate(
            statistic.name,
            value,
            converged=reason is None,
            notes=(f"mean value, {order.replace('_', ' ')}",),
            warnings=(reason,) if reason else (),
            sensitivity=_finite(found.mean_sensitivity if is_mean else found.std_sensitivity),
        )

    def _from_tails(
        self, statistic: Statistic, tails: Mapping[TailQuery, CdfPoint], plateaus: Mapping[Threshold, str]
    ) -> Estimate:
        parts = [tails[query] for query in dict.fromkeys(_queries(statistic))]
        notes = [note for part in parts for note in part.notes]
        warnings = [warning for part in parts for warning in part.warnings]
        interval, converged = None, all(part.converged for part in parts)
        if isinstance(statistic, Probability):
            if clipped := [plateaus[t] for t in statistic.event.thresholds if t in plateaus]:
                warnings, converged = [*clipped, *warnings], False
            found = event_index(statistic.event, tails)
            value, sensitivity = found.index, _combined(found.weights, tails)
            if found.note and np.isnan(value):
                warnings.append(f"{statistic.name} has no value: {found.note}.")
            elif found.note:
                notes.append(found.note)
            if not statistic.as_index:
                density = float(np.exp(normal_log_density(np.array(value))))
                value = float(special.ndtr(-value))
                sensitivity = None if sensitivity is None else -density * sensitivity  # equation 2.79
                interval = _bounds(value, parts)
        else:
            value, sensitivity = parts[0].level, parts[0].sensitivity
        return Estimate(
            statistic.name,
            value,
            converged=converged and not np.isnan(value),
            interval=interval,
            notes=tuple(dict.fromkeys(notes)),
            warnings=tuple(dict.fromkeys(warnings)),
            design_points=tuple(part.design_point for part in parts if part.design_point is not None),
            sensitivity=_finite(sensitivity),
        )


def _queries(statistic: Statistic) -> list[TailQuery]:
    if isinstance(statistic, Quantile):
        return [(statistic.quantity, Pma(statistic.index))]
    return list(map(query_of, statistic.event.thresholds)) if isinstance(statistic, Probability) else []


def _combined(weights: Mapping[TailQuery, float], tails: Mapping[TailQuery, CdfPoint]) -> Array | None:
    terms = [w * part for query, w in weights.items() if (part := tails[query].sensitivity) is not None]
    return np.sum(terms, axis=0) if terms and len(terms) == len(weights) else None


def _bounds(probability: float, parts: Sequence[CdfPoint]) -> tuple[float, float] | None:
    """Return an interval if every level is out of reach: the probability beyond the farthest runs."""
    points = [part.point for part in parts if part.point is not None and part.point.out_of_reach]
    if len(points) < len(parts):
        return None
    beyond = sum(float(special.ndtr(-length(point.u))) for point in points)
    return max(0.0, probability - beyond), min(1.0, probability + beyond)


def _finite(sensitivity: Array | None) -> Array | None:
    return sensitivity if sensitivity is not None and np.isfinite(sensitivity).all() else None
