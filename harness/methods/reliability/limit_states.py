"""The study's quantities as limit states G(u). One run serves them all, and every run is kept."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from harness.arrays import Array
from harness.errors import RunError
from harness.execution.counter import NoSuccessYet
from harness.numerics.mpp import LimitStateRun, RunHistory, RunRequest
from harness.numerics.mpp.history import length
from harness.numerics.mpp.noise import curvature_step, gradient_along, gradient_step, hessian_along
from harness.numerics.mpp.spaces import PhysicalSpace
from harness.numerics.probability.marginals import Normal
from harness.problem.formula import Formula
from harness.problem.problem import Observation, Problem

type QuantityRequest = tuple[Formula, RunRequest]

_DESIGN_SCALE = 0.1  # of its range: what stands for one unit of u in a design variable
_HESSIAN_STEP = 1e-4  # in u, between exact gradients


class LimitStates:
    """The quantities at one design. `histories` outlive it, and hold the runs of all designs."""

    def __init__(
        self,
        problem: Problem,
        histories: dict[Formula, RunHistory],
        quantities: Sequence[Formula],
        design: Array,
        *,
        sensitivities: bool,
        hessian_source: str | None,
    ) -> None:
        variables = problem.variables
        self.problem, self.design, self.histories = problem, design, histories
        self.sensitivities = sensitivities and len(design) > 0
        self.transform = variables.transform(design)
        normal = all(isinstance(marginal, Normal) for marginal in self.transform.marginals)
        self.physical = PhysicalSpace(self.transform)
        self.last_failure = ""
        self._quantities, self._hessian_source = list(quantities), hessian_source
        self.ranges = variables.design_scales
        self.scaled_design = design / self.ranges
        for quantity in quantities:
            known = histories.setdefault(quantity, RunHistory())
            known.design, known.space = self.scaled_design, None if normal else self.physical

        # The means are the start because nominal(), mean() and std() need that run too.
        self._start_x = self.transform.means
        self.start = self.transform.to_u(self._start_x)
        if not np.isfinite(self.start).all():
            self.start = np.zeros(self.transform.size)
            self._start_x = self.transform.to_x(self.start)

    def observe(self, requests: Sequence[QuantityRequest]) -> list[LimitStateRun]:
        """Answer the requests in as few batches as their derivatives allow, and record the runs."""
        batches: dict[tuple[tuple[Formula, ...], bool, bool], list[int]] = defaultdict(list)
        # Idle slots take each trial's stencil along, so that its gradient needs no round of its own.
        eager = len(requests) <= self.parallel_searches
        for row, (quantity, request) in enumerate(requests):
            if self.histories[quantity].step:
                batches[(quantity,), False, False].append(row)
                continue
            free = self.problem.gives_gradients(quantity)
            hessian = request.hessian and not self._differences_gradients(quantity)
            sharing = (quantity,) if hessian else self._sharing_runs(quantity)
            batches[sharing, free or eager or request.gradient or request.hessian, hessian].append(row)
        found: dict[int, LimitStateRun] = {}
        for (sharing, gradient, hessian), rows in batches.items():
            runs = self._evaluate(sharing, np.array([requests[row][1].u for row in rows]), gradient, hessian)
            for row, of_each in zip(rows, runs, strict=True):
                kept = [self.histories[q].add(run) for q, run in zip(sharing, of_each, strict=True)]
                found[row] = kept[sharing.index(requests[row][0])]
        for row, (quantity, request) in enumerate(requests):
            if self.histories[quantity].step:
                found[row] = self._with_wide_differences(quantity, found[row], request)
            elif request.hessian and self._differences_gradients(quantity):
                found[row] = self._with_differenced_hessian(quantity, found[row])
        return [found[row] for row in range(len(requests))]

    def values(self, quantity: Formula, u: Array, designs: Array | None = None) -> Array:
        """Return a quantity at rows of u, (m, d), without recording the runs.

        With `designs`, (m, k), each row has its own design, and is NaN outside the design's bounds.
        """
        variables = self.problem.variables
        points = variables.points(self.transform.to_x(u), self.design)
        for row, design in enumerate(() if designs is None else designs):
            inside = (variables.lower <= design).all() and (design <= variables.upper).all()
            points[row] = [*variables.transform(design).to_x(u[row]), *design] if inside else np.nan
        found, usable = np.full(len(u), np.nan), np.isfinite(points).all(axis=1)
        if usable.any():
            found[usable] = self.problem.observe([quantity], points[usable]).values[:, 0]
        return found

    @property
    def parallel_searches(self) -> int:
        """How many points with their gradients fit in one round; 0 under `optimize_for: runs`."""
        slots, variables = self.problem.evaluator.parallel_runs, self.problem.variables
        columns = len(variables.names) if self.sensitivities else self.transform.size
        free = all(map(self.problem.gives_gradients, self._quantities))
        return 0 if slots == 1 else slots // (1 if free else 1 + columns)

    def resolution(self, quantity: Formula) -> float:
        """Return the coarsest relative resolution of the responses behind a quantity."""
        return max(map(self.problem.evaluator.resolution, self._responses(quantity)), default=2e-16)

    def _responses(self, quantity: Formula) -> list[str]:
        return [name for name in self.problem.evaluator.responses if name in quantity.names]

    def _sharing_runs(self, quantity: Formula) -> tuple[Formula, ...]:
        """Return the quantities whose values and gradients come from the very runs that this one needs."""

        def kind(of: Formula) -> tuple[bool, ...]:
            return bool(self._responses(of)), self.problem.gives_gradients(of), not self.histories[of].step

        return tuple(other for other in self._quantities if kind(other) == kind(quantity))

    def _differences_gradients(self, quantity: Formula) -> bool:
        """Return whether to difference the model's gradients although it gives Hessians."""
        return self._hessian_source == "differences" and self.problem.gives_hessians(quantity)

    def _with_differenced_hessian(self, quantity: Formula, run: LimitStateRun) -> LimitStateRun:
        if run.gradient is None or run.hessian is not None:
            return run
        around = self._evaluate([quantity], run.u + _HESSIAN_STEP * np.eye(len(run.u)), True, False)
        rows = [other.gradient for (other,) in around if other.gradient is not None]
        if len(rows) < len(around):
            return run
        hessian = (np.array(rows) - run.gradient) / _HESSIAN_STEP
        return self.histories[quantity].add(replace(run, hessian=(hessian + hessian.T) / 2))

    def _with_wide_differences(
        self, quantity: Formula, run: LimitStateRun, request: RunRequest
    ) -> LimitStateRun:
        history, size = self.histories[quantity], len(run.u)
        lacks_gradient = run.gradient is None or (self.sensitivities and run.design_gradient is None)
        if run.failed or not (request.hessian or (request.gradient and lacks_gradient)):
            return run

        def values(rows: Array) -> Array:
            movable = self.ranges * [variable.allowed is None for variable in self.problem.variables.design]
            designs = self.design + rows[:, size:] * _DESIGN_SCALE * movable if self.sensitivities else None
            return self.values(quantity, rows[:, :size], designs)

        centre = np.pad(run.u, (0, len(self.design) * self.sensitivities))
        axes = np.eye(len(centre))
        derivatives = gradient_along(values, centre, run.value, axes, history.step)
        if np.isnan(derivatives[:size]).any():
            return run
        run, noise = (
            replace(run, gradient=derivatives[:size]),
            history.noise / (length(derivatives[:size]) or 1.0),
        )
        history.step = gradient_step(noise)
        if self.sensitivities and np.isfinite(derivatives).all():
            run = replace(run, design_gradient=derivatives[size:] / _DESIGN_SCALE)
        if request.hessian:
            hessian = hessian_along(values, centre, run.value, axes[:size], curvature_step(noise))
            run = replace(run, hessian=hessian if np.isfinite(hessian).all() else None)
        return history.add(run)

    def _evaluate(
        self, quantities: Sequence[Formula], u: Array, gradient: bool, hessian: bool
    ) -> list[list[LimitStateRun]]:
        variables = self.problem.variables
        x = np.where((u == self.start).all(axis=1)[:, None], self._start_x, self.transform.to_x(u))
        usable = np.isfinite(x).all(axis=1)
        points = variables.points(np.where(usable[:, None], x, self._start_x), self.design)
        # A Hessian in the design variables would be dear, and nothing needs it.
        columns = len(variables.names) if self.sensitivities and not hessian else self.transform.size
        try:
            observation = self.problem.observe(
                quantities, points, wrt=range(columns * gradient), hessians=hessian
            )
        except NoSuccessYet as failure:
            if (u != self.start).any():
                raise
            self.last_failure = str(failure)  # the means may be singular, so one neighbour gets a try
            return [[LimitStateRun(row, np.nan, design=self.scaled_design)] * len(quantities) for row in u]
        self.last_failure = next(iter(observation.reasons.values()), self.last_failure)
        for quantity in quantities:
            if hessian and self._hessian_source == "model" and not self.problem.gives_hessians(quantity):
                raise RunError(f"the model gives no Hessian of {quantity}. Use 'hessian: differences'.")
        round_off = _round_off_of(self.problem, quantities, points)
        return [
            self._to_runs(quantities, observation, row, u[row], round_off[row])
            if usable[row]
            else [LimitStateRun(u[row], np.nan, design=self.scaled_design)] * len(quantities)
            for row in range(len(u))
        ]

    def _to_runs(
        self, quantities: Sequence[Formula], observation: Observation, row: int, u: Array, round_off: Array
    ) -> list[LimitStateRun]:
        size, columns = self.transform.size, observation.gradients.shape[-1]
        jacobian = self.transform.jacobian(u) if columns else None
        motion = self.problem.variables.design_jacobian(u, self.design) if columns > size else None
        runs = []
        for q, quantity in enumerate(quantities):
            run, derivatives = (
                LimitStateRun(
                    u,
                    float(observation.values[row, q]),
                    design=self.scaled_design,
                    round_off=float(round_off[q]),
                ),
                observation.gradients[row, q],
            )
            if jacobian is not None and not run.failed and np.isfinite(derivatives[:size]).all():
                run = replace(run, gradient=derivatives[:size] @ jacobian)
                if motion is not None and np.isfinite(derivatives).all():
                    total = (
                        derivatives[:size] @ motion + derivatives[size:]
                    )  # equations 2.77 and 2.83 together
                    run = replace(run, design_gradient=total * self.ranges)
                if observation.hessians is not None and np.isfinite(observation.hessians[row, q]).all():
                    run = replace(
                        run,
                        hessian=self.transform.hessian_in_u(
                            u, derivatives[:size], observation.hessians[row, q]
                        ),
                        design_gradient=self.histories[quantity].latest(run).design_gradient,
                    )
            runs.append(run)
        return runs


def _round_off_of(problem: Problem, quantities: Sequence[Formula], points: Array) -> Array:
    """Return the error from the printed digits, (points, quantities), at points that have been run."""
    evaluator = problem.evaluator
    names = [name for name in evaluator.responses if any(name in q.names for q in quantities)]
    if evaluator.cheap or not names:
        return np.zeros((len(points), len(quantities)))
    printed = evaluator.evaluate(points).values[:, [evaluator.responses.index(name) for name in names]]
    errors = np.array([list(map(evaluator.round_off, names, row)) for row in np.nan_to_num(printed)])
    values = problem.variables.by_name(points) | dict(zip(names, printed.T, strict=True))
    seeds = {name: errors * axis for name, axis in zip(names, np.eye(len(names)), strict=True)}
    errors_of_each = [np.abs(quantity.gradient(values, seeds)).sum(axis=-1) for quantity in quantities]
    table: Array = np.column_stack([np.broadcast_to(spread, len(points)) for spread in errors_of_each])
    return np.where(np.isfinite(table), table, 0.0)
