"""The study's quantities as limit states in u. One run serves them all, and none is forgotten."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from harness.arrays import Array
from harness.errors import RunError
from harness.execution.ledger import NoSuccessYet
from harness.methods.reliability.rounding import round_off_of
from harness.numerics.mpp import LimitStateRun, RunHistory, RunRequest
from harness.numerics.mpp.history import length
from harness.numerics.mpp.noise import curvature_step, gradient_step, hessian_along, slopes_along
from harness.numerics.mpp.spaces import PhysicalSpace
from harness.numerics.probability.marginals import Normal
from harness.problem.formula import Formula
from harness.problem.problem import Observation, Problem

type Order = tuple[Formula, RunRequest]

_DESIGN_SCALE = 0.1  # of its range: what stands for one deviation of a design variable
_HESSIAN_STEP = 1e-4  # in u, between exact gradients


class LimitStates:
    """The quantities at one design. `evidence` outlives it, and holds the runs of all designs."""

    def __init__(
        self,
        problem: Problem,
        evidence: dict[Formula, RunHistory],
        quantities: Sequence[Formula],
        design: Array,
        *,
        sensitivities: bool,
        hessian_source: str | None,
    ) -> None:
        variables = problem.variables
        self.problem, self.design, self.evidence = problem, design, evidence
        self.sensitivities = sensitivities and len(design) > 0
        self.transform = variables.transform(design)
        normal = all(isinstance(marginal, Normal) for marginal in self.transform.marginals)
        self.physical = PhysicalSpace(self.transform)
        self.last_failure = ""
        self._quantities, self._hessian_source = list(quantities), hessian_source
        self.ranges = variables.design_scales
        self.place = design / self.ranges
        for quantity in quantities:
            known = evidence.setdefault(quantity, RunHistory())
            known.design, known.space = self.place, None if normal else self.physical

        # The means are the start because nominal(), mean() and std() need that run too.
        self._start_x = self.transform.means
        self.start = self.transform.to_u(self._start_x)
        if not np.isfinite(self.start).all():
            self.start = np.zeros(self.transform.size)
            self._start_x = self.transform.to_x(self.start)

    def observe(self, orders: Sequence[Order]) -> list[LimitStateRun]:
        """Run the orders in as few batches as their derivatives allow."""
        batches: dict[tuple[tuple[Formula, ...], bool, bool], list[int]] = defaultdict(list)
        for row, (quantity, request) in enumerate(orders):
            if self.evidence[quantity].step:
                batches[(quantity,), False, False].append(row)
                continue
            free = self.problem.gives_gradients(quantity)
            hessian = request.hessian and not self._differences_gradients(quantity)
            sharing = (quantity,) if hessian else self._companions(quantity)
            batches[sharing, free or request.gradient or request.hessian, hessian].append(row)
        found: dict[int, LimitStateRun] = {}
        for (sharing, gradient, hessian), rows in batches.items():
            samples = self._run(sharing, np.array([orders[row][1].u for row in rows]), gradient, hessian)
            for row, of_each in zip(rows, samples, strict=True):
                kept = [self.evidence[q].add(sample) for q, sample in zip(sharing, of_each, strict=True)]
                found[row] = kept[sharing.index(orders[row][0])]
        for row, (quantity, request) in enumerate(orders):
            if self.evidence[quantity].step:
                found[row] = self._with_wide_differences(quantity, found[row], request)
            elif request.hessian and self._differences_gradients(quantity):
                found[row] = self._with_differenced_hessian(quantity, found[row])
        return [found[row] for row in range(len(orders))]

    def values(self, quantity: Formula, u: Array, designs: Array | None = None) -> Array:
        """At rows of u, and of designs, that the evidence need not keep. NaN outside the design's bounds."""
        variables = self.problem.variables
        points = variables.points(self.transform.to_x(u), self.design)
        for row, design in enumerate(() if designs is None else designs):
            inside = (variables.lower <= design).all() and (design <= variables.upper).all()
            points[row] = [*variables.transform(design).to_x(u[row]), *design] if inside else np.nan
        found, usable = np.full(len(u), np.nan), np.isfinite(points).all(axis=1)
        if usable.any():
            found[usable] = self.problem.observe([quantity], points[usable]).values[:, 0]
        return found

    def resolution(self, quantity: Formula) -> float:
        return max(map(self.problem.evaluator.resolution, self._responses(quantity)), default=2e-16)

    def _responses(self, quantity: Formula) -> list[str]:
        return [name for name in self.problem.evaluator.responses if name in quantity.names]

    def _companions(self, quantity: Formula) -> tuple[Formula, ...]:
        """The quantities whose values and gradients come from the very runs that this one needs."""

        def kind(of: Formula) -> tuple[bool, ...]:
            return bool(self._responses(of)), self.problem.gives_gradients(of), not self.evidence[of].step

        return tuple(other for other in self._quantities if kind(other) == kind(quantity))

    def _differences_gradients(self, quantity: Formula) -> bool:
        """The evaluator prefers the model's Hessian, so a study that does not want it is served here."""
        return self._hessian_source == "differences" and self.problem.gives_hessians(quantity)

    def _with_differenced_hessian(self, quantity: Formula, sample: LimitStateRun) -> LimitStateRun:
        if sample.gradient is None or sample.hessian is not None:
            return sample
        around = self._run([quantity], sample.u + _HESSIAN_STEP * np.eye(len(sample.u)), True, False)
        rows = [other.gradient for (other,) in around if other.gradient is not None]
        if len(rows) < len(around):
            return sample
        hessian = (np.array(rows) - sample.gradient) / _HESSIAN_STEP
        return self.evidence[quantity].add(replace(sample, hessian=(hessian + hessian.T) / 2))

    def _with_wide_differences(
        self, quantity: Formula, sample: LimitStateRun, request: RunRequest
    ) -> LimitStateRun:
        evidence, size = self.evidence[quantity], len(sample.u)
        lacks_slopes = sample.gradient is None or (self.sensitivities and sample.design_gradient is None)
        if sample.failed or not (request.hessian or (request.gradient and lacks_slopes)):
            return sample

        def values(rows: Array) -> Array:
            designs = (
                self.design + rows[:, size:] * _DESIGN_SCALE * self.ranges if self.sensitivities else None
            )
            return self.values(quantity, rows[:, :size], designs)

        centre = np.pad(sample.u, (0, len(self.design) * self.sensitivities))
        axes = np.eye(len(centre))
        slopes = slopes_along(values, centre, sample.value, axes, evidence.step)
        if np.isnan(slopes[:size]).any():
            return sample
        sample, noise = (
            replace(sample, gradient=slopes[:size]),
            evidence.noise / (length(slopes[:size]) or 1.0),
        )
        evidence.step = gradient_step(noise)
        if self.sensitivities and np.isfinite(slopes).all():
            sample = replace(sample, design_gradient=slopes[size:] / _DESIGN_SCALE)
        if request.hessian:
            hessian = hessian_along(values, centre, sample.value, axes[:size], curvature_step(noise))
            sample = replace(sample, hessian=hessian if np.isfinite(hessian).all() else None)
        return evidence.add(sample)

    def _run(
        self, quantities: Sequence[Formula], u: Array, gradient: bool, hessian: bool
    ) -> list[list[LimitStateRun]]:
        variables = self.problem.variables
        x = np.where((u == self.start).all(axis=1)[:, None], self._start_x, self.transform.to_x(u))
        usable = np.isfinite(x).all(axis=1)
        points = variables.points(np.where(usable[:, None], x, self._start_x), self.design)
        # A Hessian in the design variables would be dear, and nothing needs it.
        columns = len(variables.names) if self.sensitivities and not hessian else self.transform.size
        try:
            seen = self.problem.observe(quantities, points, wrt=range(columns * gradient), hessians=hessian)
        except NoSuccessYet as failure:
            if (u != self.start).any():
                raise
            self.last_failure = str(failure)  # the means may be singular, so one neighbour gets a try
            return [[LimitStateRun(row, np.nan, design=self.place)] * len(quantities) for row in u]
        self.last_failure = next(iter(seen.reasons.values()), self.last_failure)
        for quantity in quantities:
            if hessian and self._hessian_source == "model" and not self.problem.gives_hessians(quantity):
                raise RunError(f"the model gives no Hessian of {quantity}. Use 'hessian: differences'.")
        round_off = round_off_of(self.problem, quantities, points)
        return [
            self._samples(quantities, seen, row, u[row], round_off[row])
            if usable[row]
            else [LimitStateRun(u[row], np.nan, design=self.place)] * len(quantities)
            for row in range(len(u))
        ]

    def _samples(
        self, quantities: Sequence[Formula], seen: Observation, row: int, u: Array, round_off: Array
    ) -> list[LimitStateRun]:
        size, columns = self.transform.size, seen.gradients.shape[-1]
        jacobian = self.transform.jacobian(u) if columns else None
        motion = self.problem.variables.design_jacobian(u, self.design) if columns > size else None
        samples = []
        for q, quantity in enumerate(quantities):
            sample, slopes = (
                LimitStateRun(
                    u, float(seen.values[row, q]), design=self.place, round_off=float(round_off[q])
                ),
                seen.gradients[row, q],
            )
            if jacobian is not None and not sample.failed and np.isfinite(slopes[:size]).all():
                sample = replace(sample, gradient=slopes[:size] @ jacobian)
                if motion is not None and np.isfinite(slopes).all():
                    total = slopes[:size] @ motion + slopes[size:]  # equations 2.77 and 2.83 together
                    sample = replace(sample, design_gradient=total * self.ranges)
                if seen.hessians is not None and np.isfinite(seen.hessians[row, q]).all():
                    sample = replace(
                        sample,
                        hessian=self.transform.hessian_in_u(u, slopes[:size], seen.hessians[row, q]),
                        design_gradient=self.evidence[quantity].latest(sample).design_gradient,
                    )
            samples.append(sample)
        return samples
