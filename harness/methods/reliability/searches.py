"""The search for one tail: its start, its variant, and the second-order correction."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from harness.methods.reliability.limit_states import LimitStates
from harness.methods.reliability.options import CORRECTIONS, ONE_STEP, SOLVERS, ReliabilityOptions
from harness.methods.reliability.roughness import examine
from harness.methods.reliability.sorm import corrected, curvatures_at, uncorrected
from harness.methods.reliability.tails import CdfPoint, Question, first_order, subject, within_noise
from harness.numerics.mpp import Goal, InvalidCorrection, LimitStateRun, MppResult, Pma, Ria, RunRequest
from harness.numerics.mpp.amv import one_step
from harness.numerics.mpp.convergence import check_convergence
from harness.numerics.mpp.direct import DirectSearch
from harness.numerics.mpp.history import length
from harness.numerics.mpp.integration import generalised_index, index_for
from harness.numerics.mpp.probes import are_apart
from harness.numerics.mpp.search import MppSearch, SearchSettings, Steps
from harness.numerics.mpp.secondary import MppSet, bends_inwards, has_room_for_rivals
from harness.numerics.mpp.starts import from_other_design, from_sample, from_scratch, still_remote

_MOST_RETARGETS = 12  # of the distance, in second-order PMA
_CURVATURE_CARE = 0.03  # curvatures, unlike the index, change to first order with the point


class Search:
    def __init__(self, question: Question, states: LimitStates, options: ReliabilityOptions) -> None:
        self.question, self.states, self.options = question, states, options
        self.quantity, self.goal = question
        self.correction = CORRECTIONS.get(options.integration)
        shared = states.evidence[self.quantity]
        self.evidence = shared if options.warm_start else shared.without_runs()
        self._refinement: MppSearch | None = None
        self._located: MppResult | None = None

    def record(self, sample: LimitStateRun) -> LimitStateRun:
        return self.evidence.add(sample)

    def run(self, earlier: MppResult | None, solved: Sequence[MppResult], outermost: bool) -> Steps[CdfPoint]:
        """`earlier` answered this question at another design; `solved` answer others at this one."""
        if self.options.approximation in ONE_STEP:
            point = yield from one_step(self.evidence, self.goal, self._settings(), self.states.start)
            return self._first_order(point)
        if not self.options.warm_start:
            earlier, solved, outermost = None, (), True
        point = self._located = yield from self._locate(earlier, solved, outermost)
        if point is not None:
            point = yield from self._look_around(point, earlier, solved, outermost)
        if self.correction is None or point is None or not point.converged or point.out_of_reach:
            tail = self._first_order((yield from self._with_design_gradient(point)))
            if self.correction is not None and not tail.converged:
                return replace(tail, notes=("first-order: no correction is built on an unconverged search",))
            return tail
        return (yield from self._second_order(point))

    def abandon(self, reason: str) -> CdfPoint:
        """The best so far."""
        if point := self._located or (self._refinement and self._refinement.best):
            tail = self._first_order(replace(point, trouble=reason.rstrip(".")))
            return replace(tail, notes=("first-order, from an unfinished search",))
        return CdfPoint(warnings=(f"there is no value for {subject(self.question)}: {reason.rstrip('.')}.",))

    def _settings(self) -> SearchSettings:
        options, states = self.options, self.states
        return SearchSettings(
            options.tolerance * (1 if self.correction is None else _CURVATURE_CARE),
            options.max_iterations,
            options.expansion(states.physical, states.problem.gives_hessians(self.quantity)),
            SOLVERS[options.search],
            true_gradient=states.sensitivities or self.correction is not None,
            examine=self._examine,
        )

    def _examine(self, sample: LimitStateRun) -> None:
        shared = self.states.evidence[self.quantity]
        examine(self.states, self.quantity, sample)
        if self.evidence.noise != shared.noise:
            self.evidence.start_afresh(shared.noise, shared.step)

    def _refine(self, goal: Goal) -> MppSearch:
        def observe(request: RunRequest) -> LimitStateRun:
            return self.record(self.states.observe([(self.quantity, request)])[0])

        if self.options.approximation == "none":
            self._refinement = DirectSearch(self.evidence, goal, self._settings(), observe)
        else:
            self._refinement = MppSearch(self.evidence, goal, self._settings())
        return self._refinement

    def _locate(
        self, earlier: MppResult | None, solved: Sequence[MppResult], outermost: bool
    ) -> Steps[MppResult | None]:
        goal, start = self.goal, self.states.start
        if earlier is not None and (outermost or not solved):
            if isinstance(goal, Ria) and self.states.sensitivities:
                remote = yield from still_remote(self.evidence, earlier)
                if remote is not None:
                    return remote
            if not earlier.out_of_reach:
                goal = goal if isinstance(goal, Ria) else Pma(earlier.index)
                return (yield from from_other_design(self._refine(goal), earlier, start))

        def gap(index: float, level: float) -> float:
            return abs(level - goal.level) if isinstance(goal, Ria) else abs(index - goal.index)

        if solved:
            nearest = min(solved, key=lambda point: gap(point.index, point.level))
            central = self.evidence.latest(LimitStateRun(start, np.nan, design=self.states.place))
            if not (
                outermost and not central.failed and gap(0, central.value) < gap(nearest.index, nearest.level)
            ):
                point = yield from from_sample(self._refine(goal), nearest.sample, outermost)
                if point is not None and point.converged:
                    return point
        return (yield from from_scratch(self._refine(goal), start))

    def _look_around(
        self, point: MppResult, earlier: MppResult | None, solved: Sequence[MppResult], outermost: bool
    ) -> Steps[MppResult]:
        """A first search does so. A later one does where there have been two points, or it bends inwards."""
        if not has_room_for_rivals(self.evidence, point):
            return point
        goal = self.goal if isinstance(self.goal, Ria) else Pma(point.index)
        rivals = MppSet(lambda: self._refine(goal), point)
        kin = [other for other in solved if other.index * point.index > 0]
        leads = [p.u for known in kin for p in (known, *known.rivals) if are_apart(p.u, point.u)]
        if earlier is not None and earlier.rivals and earlier.index * point.index > 0:
            yield from rivals.follow([earlier, *earlier.rivals])
        first = earlier is None and (outermost or not kin)
        if first:
            yield from rivals.seek_other_modes()
        if first or leads or bends_inwards(point):
            yield from rivals.seek_wrapping(leads[-4:])
        return (yield from rivals.likeliest())

    def _with_design_gradient(self, point: MppResult | None) -> Steps[MppResult | None]:
        """The search may have ended on a run from before sensitivities were asked for."""
        if point is None or not self.states.sensitivities or point.design_gradient is not None:
            return point
        sample = yield RunRequest(point.sample.u, gradient=True)
        verdict = check_convergence(
            self.evidence, Pma(point.index) if isinstance(self.goal, Pma) else self.goal, sample
        )
        return replace(point, design_gradient=verdict.point.design_gradient if verdict else None)

    def _first_order(self, point: MppResult | None) -> CdfPoint:
        if point is not None:
            tail = first_order(self.question, point, self.states.ranges)
            if point.out_of_reach and tail.converged and self.states.sensitivities:
                return replace(tail, notes=tail.warnings, warnings=())  # usual in a design, and harmless
            return within_noise(
                self.question, tail, self.options.tolerance, self.options.insists_on_tolerance
            )
        if self.evidence.current:
            return self.abandon("the response shows no slope at the means or around them")
        return self.abandon(
            f"the model has no value at the means or around them. {self.states.last_failure}".strip()
        )

    def _second_order(self, point: MppResult) -> Steps[CdfPoint]:
        """A quantile's distance depends on the curvatures there: its search repeats until they agree."""
        assert self.correction is not None
        question, options, rivals = self.question, self.options, point.rivals
        for _ in range(_MOST_RETARGETS):
            found = yield from curvatures_at(point, self.quantity, self.states, self.evidence, options)
            curvatures, error = found or (None, 0.0)
            point = replace(point, error=point.error + error, rivals=rivals)
            tail = self._first_order((yield from self._with_design_gradient(point)))
            if curvatures is None:
                reason = "the model failed in a difference step for the Hessian"
                return uncorrected(question, tail, reason, options)
            tail = replace(tail, curvatures=curvatures)
            try:
                if isinstance(self.goal, Ria):
                    index = generalised_index(point.index, curvatures, self.correction)
                    return corrected(question, tail, index, options)
                wanted = index_for(self.goal.index, curvatures, self.correction)
                if abs(wanted - point.index) <= max(options.tolerance / 2, 2 * error):
                    level = point.level - (wanted - point.index) * length(point.gradient)
                    return corrected(question, replace(tail, level=level), self.goal.index, options)
            except InvalidCorrection as invalid:
                return uncorrected(question, tail, str(invalid), options)
            moved = yield from from_sample(self._refine(Pma(wanted)), point.sample)
            if moved is None or not moved.converged:
                return self._first_order(moved)
            point = moved
        return uncorrected(question, tail, "the distance and the curvatures did not settle", options)
