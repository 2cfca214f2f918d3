"""The search for one tail: its start, its variant, secondary MPPs and the SORM correction."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from harness.methods.reliability.limit_states import LimitStates
from harness.methods.reliability.noise import measure_noise
from harness.methods.reliability.options import CORRECTIONS, ONE_STEP, SOLVERS, ReliabilityOptions
from harness.methods.reliability.sorm import corrected, curvatures_at, uncorrected
from harness.methods.reliability.tails import CdfPoint, TailQuery, first_order, subject, with_noise_limit
from harness.numerics.mpp import (
    Formulation,
    InvalidCorrection,
    LimitStateRun,
    MppResult,
    Pma,
    Ria,
    RunRequest,
)
from harness.numerics.mpp.convergence import check_convergence
from harness.numerics.mpp.direct import DirectSearch
from harness.numerics.mpp.history import length
from harness.numerics.mpp.integration import generalised_index, index_for
from harness.numerics.mpp.search import MppSearch, SearchSettings, SearchSteps, amv_step
from harness.numerics.mpp.secondary import MppSet, are_apart, is_concave, may_have_secondary
from harness.numerics.mpp.starts import from_other_design, from_run, from_scratch, still_out_of_reach

_MOST_DISTANCE_UPDATES = 12  # of the distance, in second-order PMA
_SORM_TOLERANCE_FACTOR = 0.03  # curvatures, unlike the index, change to first order with the point


class TailSearch:
    """Answers one query at one design."""

    def __init__(self, query: TailQuery, states: LimitStates, options: ReliabilityOptions) -> None:
        self.query, self.states, self.options = query, states, options
        self.quantity, self.formulation = query
        self.correction = CORRECTIONS.get(options.integration)
        shared = states.histories[self.quantity]
        self.history = shared if options.warm_start else shared.without_runs()
        self._search: MppSearch | None = None
        self._located: MppResult | None = None

    def record(self, run: LimitStateRun) -> LimitStateRun:
        """Add a run to this search's history, and return the one that is kept."""
        return self.history.add(run)

    def steps(
        self, earlier: MppResult | None, solved: Sequence[MppResult], outermost: bool
    ) -> SearchSteps[CdfPoint]:
        """Yield the requests of the whole search, and return its answer.

        Args:
            earlier: The MPP of this query at another design.
            solved: The MPPs of other queries about this quantity at this design.
            outermost: Whether this is the lowest or the highest level of its quantity.
        """
        if self.options.approximation in ONE_STEP:
            point = yield from amv_step(self.history, self.formulation, self._settings(), self.states.start)
            return self._first_order(point)
        if not self.options.warm_start:
            earlier, solved, outermost = None, (), True
        point = self._located = yield from self._locate(earlier, solved, outermost)
        if point is not None:
            point = yield from self._find_secondary(point, earlier, solved, outermost)
        if self.correction is None or point is None or not point.converged or point.out_of_reach:
            tail = self._first_order((yield from self._with_design_gradient(point)))
            if self.correction is not None and not tail.converged:
                return replace(tail, notes=("first-order: no correction is built on an unconverged search",))
            return tail
        return (yield from self._second_order(point))

    def abandon(self, reason: str) -> CdfPoint:
        """Return the best answer so far, marked as not converged for this reason."""
        if point := self._located or (self._search and self._search.best):
            tail = self._first_order(replace(point, reason=reason.rstrip(".")))
            return replace(tail, notes=("first-order, from an unfinished search",))
        return CdfPoint(warnings=(f"there is no value for {subject(self.query)}: {reason.rstrip('.')}.",))

    def _settings(self) -> SearchSettings:
        options, states = self.options, self.states
        return SearchSettings(
            options.tolerance * (1 if self.correction is None else _SORM_TOLERANCE_FACTOR),
            options.max_iterations,
            options.expansion(states.physical, states.problem.gives_hessians(self.quantity)),
            SOLVERS[options.search],
            true_gradient=states.sensitivities or self.correction is not None,
            measure_noise=self._measure_noise,
        )

    def _measure_noise(self, run: LimitStateRun) -> None:
        shared = self.states.histories[self.quantity]
        measure_noise(self.states, self.quantity, run)
        if self.history.noise != shared.noise:
            self.history.discard_derivatives(shared.noise, shared.step)

    def _new_search(self, formulation: Formulation) -> MppSearch:
        def observe(request: RunRequest) -> LimitStateRun:
            return self.record(self.states.observe([(self.quantity, request)])[0])

        if self.options.approximation == "none":
            self._search = DirectSearch(self.history, formulation, self._settings(), observe)
        else:
            self._search = MppSearch(self.history, formulation, self._settings())
        return self._search

    def _locate(
        self, earlier: MppResult | None, solved: Sequence[MppResult], outermost: bool
    ) -> SearchSteps[MppResult | None]:
        formulation, start = self.formulation, self.states.start
        if earlier is not None and (outermost or not solved):
            if isinstance(formulation, Ria) and self.states.sensitivities:
                remote = yield from still_out_of_reach(self.history, earlier)
                if remote is not None:
                    return remote
            if not earlier.out_of_reach:
                formulation = formulation if isinstance(formulation, Ria) else Pma(earlier.index)
                return (yield from from_other_design(self._new_search(formulation), earlier, start))

        def gap(index: float, level: float) -> float:
            return (
                abs(level - formulation.level)
                if isinstance(formulation, Ria)
                else abs(index - formulation.index)
            )

        if solved:
            nearest = min(solved, key=lambda point: gap(point.index, point.level))
            central = self.history.latest(LimitStateRun(start, np.nan, design=self.states.scaled_design))
            if not (
                outermost and not central.failed and gap(0, central.value) < gap(nearest.index, nearest.level)
            ):
                point = yield from from_run(self._new_search(formulation), nearest.run, outermost)
                if point is not None and point.converged:
                    return point
        return (yield from from_scratch(self._new_search(formulation), start))

    def _find_secondary(
        self, point: MppResult, earlier: MppResult | None, solved: Sequence[MppResult], outermost: bool
    ) -> SearchSteps[MppResult]:
        """Look for secondary MPPs: in a first search, and later if there were two or it is concave."""
        if not may_have_secondary(self.history, point):
            return point
        formulation = self.formulation if isinstance(self.formulation, Ria) else Pma(point.index)
        mpps = MppSet(lambda: self._new_search(formulation), point)
        same_tail = [other for other in solved if other.index * point.index > 0]
        directions = [
            p.u for known in same_tail for p in (known, *known.secondary) if are_apart(p.u, point.u)
        ]
        if earlier is not None and earlier.secondary and earlier.index * point.index > 0:
            yield from mpps.follow([earlier, *earlier.secondary])
        first = earlier is None and (outermost or not same_tail)
        if first:
            yield from mpps.probe_other_modes()
        if first or directions or is_concave(point):
            yield from mpps.probe_sphere(directions[-4:])
        return (yield from mpps.most_probable())

    def _with_design_gradient(self, point: MppResult | None) -> SearchSteps[MppResult | None]:
        """Add the design gradient, if the search ended on a run from before it was asked for."""
        if point is None or not self.states.sensitivities or point.design_gradient is not None:
            return point
        run = yield RunRequest(point.run.u, gradient=True)
        check = check_convergence(
            self.history, Pma(point.index) if isinstance(self.formulation, Pma) else self.formulation, run
        )
        return replace(point, design_gradient=check.point.design_gradient if check else None)

    def _first_order(self, point: MppResult | None) -> CdfPoint:
        if point is not None:
            tail = first_order(self.query, point, self.states.ranges)
            if point.out_of_reach and tail.converged and self.states.sensitivities:
                return replace(tail, notes=tail.warnings, warnings=())  # usual in a design, and harmless
            return with_noise_limit(
                self.query, tail, self.options.tolerance, self.options.has_strict_tolerance
            )
        if self.history.current:
            return self.abandon("the response is flat at the means and around them")
        return self.abandon(
            f"the model has no value at the means or around them. {self.states.last_failure}".strip()
        )

    def _second_order(self, point: MppResult) -> SearchSteps[CdfPoint]:
        """Apply SORM. For a quantile, repeat the search until its distance and curvatures agree."""
        assert self.correction is not None
        query, options, secondary = self.query, self.options, point.secondary
        for _ in range(_MOST_DISTANCE_UPDATES):
            found = yield from curvatures_at(point, self.quantity, self.states, self.history, options)
            curvatures, error = found or (None, 0.0)
            point = replace(point, error=point.error + error, secondary=secondary)
            tail = self._first_order((yield from self._with_design_gradient(point)))
            if curvatures is None:
                reason = "the model failed in a finite-difference step for the Hessian"
                return uncorrected(query, tail, reason, options)
            tail = replace(tail, curvatures=curvatures)
            try:
                if isinstance(self.formulation, Ria):
                    index = generalised_index(point.index, curvatures, self.correction)
                    return corrected(query, tail, index, options)
                wanted = index_for(self.formulation.index, curvatures, self.correction)
                if abs(wanted - point.index) <= max(options.tolerance / 2, 2 * error):
                    level = point.level - (wanted - point.index) * length(point.gradient)
                    return corrected(query, replace(tail, level=level), self.formulation.index, options)
            except InvalidCorrection as invalid:
                return uncorrected(query, tail, str(invalid), options)
            moved = yield from from_run(self._new_search(Pma(wanted)), point.run)
            if moved is None or not moved.converged:
                return self._first_order(moved)
            point = moved
        return uncorrected(query, tail, "the distance and the curvatures did not settle", options)
