"""The search for one tail: its start, its variant, and the second-order correction."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from harness.arrays import Array
from harness.design_points import (
    DesignPoint,
    Evidence,
    Goal,
    Index,
    InvalidCorrection,
    Level,
    Request,
    Sample,
)
from harness.design_points.convergence import judge
from harness.design_points.direct import DirectRefinement
from harness.design_points.evidence import length
from harness.design_points.expansions import Taylor
from harness.design_points.integration import (
    generalised_index,
    generalised_slope,
    index_for,
    principal_curvatures,
)
from harness.design_points.one_step import one_step
from harness.design_points.rivals import bends_inwards, with_rivals
from harness.design_points.search import Refinement, Settings, Steps
from harness.design_points.starts import from_other_design, from_sample, from_scratch
from harness.methods.reliability.limit_states import LimitStates
from harness.methods.reliability.options import CORRECTIONS, ONE_STEP, SOLVERS, UPDATES, ReliabilityOptions
from harness.methods.reliability.tails import Question, Tail, first_order, subject

_MOST_RETARGETS = 12  # of the distance, in second-order PMA
_CURVATURE_CARE = 0.03  # curvatures, unlike the index, change to first order with the point


class Search:
    def __init__(self, question: Question, states: LimitStates, options: ReliabilityOptions) -> None:
        self.question, self.states, self.options = question, states, options
        self.quantity, self.goal = question
        self.correction = CORRECTIONS.get(options.integration)
        self.evidence = (
            states.evidence[self.quantity] if options.warm_start else Evidence(states.place, states.space)
        )
        self._refinement: Refinement | None = None
        self._located: DesignPoint | None = None

    def record(self, sample: Sample) -> Sample:
        return self.evidence.add(sample)

    def run(self, earlier: DesignPoint | None, solved: Sequence[DesignPoint], outermost: bool) -> Steps[Tail]:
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

    def abandon(self, reason: str) -> Tail:
        """The best so far."""
        if point := self._located or (self._refinement and self._refinement.best):
            tail = self._first_order(replace(point, trouble=reason.rstrip(".")))
            return replace(tail, notes=("first-order, from an unfinished search",))
        return Tail(warnings=(f"there is no value for {subject(self.question)}: {reason.rstrip('.')}.",))

    def _settings(self) -> Settings:
        options, states = self.options, self.states
        return Settings(
            options.tolerance * (1 if self.correction is None else _CURVATURE_CARE),
            options.max_iterations,
            options.expansion(states.transform, states.problem.gives_hessians(self.quantity)),
            SOLVERS[options.search],
            true_gradient=states.sensitivities or self.correction is not None,
        )

    def _refine(self, goal: Goal) -> Refinement:
        def observe(request: Request) -> Sample:
            return self.record(self.states.observe([(self.quantity, request)])[0])

        if self.options.approximation == "none":
            self._refinement = DirectRefinement(self.evidence, goal, self._settings(), observe)
        else:
            self._refinement = Refinement(self.evidence, goal, self._settings())
        return self._refinement

    def _locate(
        self, earlier: DesignPoint | None, solved: Sequence[DesignPoint], outermost: bool
    ) -> Steps[DesignPoint | None]:
        goal, start = self.goal, self.states.start
        if earlier is not None and (outermost or not solved):
            goal = goal if isinstance(goal, Level) else Index(earlier.index)
            return (yield from from_other_design(self._refine(goal), earlier, start))

        def gap(index: float, level: float) -> float:
            return abs(level - goal.level) if isinstance(goal, Level) else abs(index - goal.index)

        if solved:
            nearest = min(solved, key=lambda point: gap(point.index, point.level))
            central = self.evidence.latest(Sample(start, np.nan, design=self.states.place))
            if not (
                outermost and not central.failed and gap(0, central.value) < gap(nearest.index, nearest.level)
            ):
                point = yield from from_sample(self._refine(goal), nearest.sample, outermost)
                if point is not None and point.converged:
                    return point
        return (yield from from_scratch(self._refine(goal), start))

    def _look_around(
        self, point: DesignPoint, earlier: DesignPoint | None, solved: Sequence[DesignPoint], outermost: bool
    ) -> Steps[DesignPoint]:
        """A first search does so. A later one does where there have been two points, or it bends inwards."""
        kin = [p for p in (*solved, *filter(None, [earlier])) if p.index * point.index > 0]
        leads = [u for known in kin if known.rivals for u in (known.u, *known.rivals)]
        if not (leads or bends_inwards(point) or (earlier is None and (outermost or not kin))):
            return point
        goal = self.goal if isinstance(self.goal, Level) else Index(point.index)
        return (yield from with_rivals(lambda: self._refine(goal), point, leads[-4:]))

    def _with_design_gradient(self, point: DesignPoint | None) -> Steps[DesignPoint | None]:
        """The search may have ended on a run from before sensitivities were asked for."""
        if point is None or not self.states.sensitivities or point.design_gradient is not None:
            return point
        sample = yield Request(point.sample.u, gradient=True)
        verdict = judge(
            self.evidence, Index(point.index) if isinstance(self.goal, Index) else self.goal, sample
        )
        return replace(point, design_gradient=verdict and verdict.point.design_gradient)

    def _first_order(self, point: DesignPoint | None) -> Tail:
        if point is not None:
            return first_order(self.question, point, self.states.ranges)
        if self.evidence.current:
            return self.abandon("the response shows no slope at the means or around them")
        return self.abandon(
            f"the model has no value at the means or around them. {self.states.last_failure}".strip()
        )

    def _second_order(self, point: DesignPoint) -> Steps[Tail]:
        """A quantile's distance depends on the curvatures there: its search repeats until they agree."""
        assert self.correction is not None
        for _ in range(_MOST_RETARGETS):
            tail = self._first_order((yield from self._with_design_gradient(point)))
            curvatures = yield from self._curvatures(point)
            if curvatures is None:
                return self._uncorrected(tail, "the model failed in a difference step for the Hessian")
            tail = replace(tail, curvatures=curvatures)
            try:
                if isinstance(self.goal, Level):
                    return self._corrected(tail, generalised_index(point.index, curvatures, self.correction))
                wanted = index_for(self.goal.index, curvatures, self.correction)
                if abs(wanted - point.index) <= self.options.tolerance / 2:
                    level = point.level - (wanted - point.index) * length(point.gradient)
                    return self._corrected(replace(tail, level=level), self.goal.index)
            except InvalidCorrection as invalid:
                return self._uncorrected(tail, str(invalid))
            moved = yield from from_sample(self._refine(Index(wanted)), point.sample)
            if moved is None or not moved.converged:
                return self._first_order(moved)
            point = moved
        return self._uncorrected(tail, "the distance and the curvatures did not settle")

    def _curvatures(self, point: DesignPoint) -> Steps[Array | None]:
        sample = point.sample
        if len(sample.u) == 1:
            return np.zeros(0)
        hessian: Array | None
        if update := UPDATES.get(self.options.hessian):
            series = Taylor(self.options.space_at(self.states.transform), True, update)
            hessian = series.hessian_in_u(self.evidence, sample)
        else:
            hessian = (yield Request(sample.u, gradient=True, hessian=True)).hessian
        return (
            None
            if hessian is None or sample.gradient is None
            else principal_curvatures(sample.gradient, hessian)
        )

    def _corrected(self, tail: Tail, index: float) -> Tail:
        assert self.correction is not None and tail.point is not None and tail.curvatures is not None
        stretch = generalised_slope(tail.point.index, tail.curvatures, self.correction)
        sensitivity, warnings = tail.sensitivity, tail.warnings
        if sensitivity is not None and isinstance(self.goal, Level):
            sensitivity = stretch * sensitivity
        if self.options.hessian in UPDATES:
            warnings += (
                f"the curvatures of {self.quantity} come from '{self.options.hessian}', which sees only the "
                "directions that the search took. For a correction within the tolerance, use 'differences'.",
            )
        return replace(tail, index=index, stretch=stretch, sensitivity=sensitivity, warnings=warnings)

    def _uncorrected(self, tail: Tail, reason: str) -> Tail:
        warning = (
            f"the correction '{self.options.integration}' is not valid for {subject(self.question)}: "
            f"{reason}. The value given is first-order. Use 'method: auto'."
        )
        return replace(tail, converged=False, warnings=(*tail.warnings, warning))
