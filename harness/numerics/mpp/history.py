"""The evaluation history of one limit state G(u)."""

from dataclasses import dataclass, field, replace

import numpy as np

from harness.arrays import Array
from harness.numerics.mpp.spaces import Space


@dataclass(frozen=True, eq=False)
class RunRequest:
    """A run that a search asks for. The answer may hold more than was asked."""

    u: Array
    gradient: bool = False
    hessian: bool = False


@dataclass(frozen=True, eq=False)
class LimitStateRun:
    """A run of the true model. The value is NaN if it failed; a derivative is None if it is not known."""

    u: Array
    value: float
    gradient: Array | None = None
    hessian: Array | None = None
    design: Array = field(default_factory=lambda: np.zeros(0))  # in units of the variables' ranges
    design_gradient: Array | None = None  # at fixed u
    round_off: float = 0.0  # of the value, from the digits that the model prints

    @property
    def failed(self) -> bool:
        """Whether the run has no value."""
        return not np.isfinite(self.value)


@dataclass
class RunHistory:
    """Every run of a limit state so far, at any design. `design` is the one that is being analysed."""

    design: Array = field(default_factory=lambda: np.zeros(0))
    space: Space | None = None  # the physical variables there, unless they are linear in u
    noise: float = 0.0  # the scatter of the values, where it has been measured
    step: float = 0.0  # the finite-difference step for this noise; zero leaves it to the evaluator
    noise_sites: list[Array] = field(default_factory=list)  # where noise has been measured
    _runs: dict[tuple[bytes, bytes], LimitStateRun] = field(default_factory=dict)

    def add(self, run: LimitStateRun) -> LimitStateRun:
        """Store a run, unless its point is stored with more derivatives. Return the one that is kept."""
        key = run.u.tobytes(), run.design.tobytes()
        if key not in self._runs or _derivative_count(run) >= _derivative_count(self._runs[key]):
            self._runs[key] = run
        return self._runs[key]

    @property
    def runs(self) -> list[LimitStateRun]:
        """The runs that have a value, oldest first."""
        return [run for run in self._runs.values() if not run.failed]

    @property
    def current(self) -> list[LimitStateRun]:
        """The runs at the present design that have a value."""
        return [run for run in self.runs if self.is_current(run)]

    def is_current(self, run: LimitStateRun) -> bool:
        """Return whether the run was made at the present design."""
        return run.design.tobytes() == self.design.tobytes()

    @property
    def has_gradients(self) -> bool:
        """Whether any run, at any design, has a gradient."""
        return any(run.gradient is not None for run in self._runs.values())

    @property
    def failures(self) -> list[LimitStateRun]:
        """The runs at the present design that have no value."""
        return [run for run in self._runs.values() if run.failed and self.is_current(run)]

    def discard_derivatives(self, noise: float, step: float) -> None:
        """Set the noise and the finite-difference step, and drop the derivatives taken without them."""
        self.noise, self.step = noise, step
        self._runs = {
            key: replace(run, gradient=None, hessian=None, design_gradient=None)
            for key, run in self._runs.items()
        }

    def without_runs(self) -> "RunHistory":
        """Return an empty history with the same design, space and noise."""
        return RunHistory(self.design, self.space, self.noise, self.step)

    def noise_of(self, run: LimitStateRun) -> float:
        """Return the uncertainty of a run's value: the larger of the noise and the round-off."""
        return max(self.noise, run.round_off, float(np.finfo(float).eps) * abs(run.value))

    def latest(self, run: LimitStateRun) -> LimitStateRun:
        """Return the stored run at the same point, which may have gained derivatives since."""
        return self._runs.get((run.u.tobytes(), run.design.tobytes()), run)


def _derivative_count(run: LimitStateRun) -> int:
    return sum(part is not None for part in (run.gradient, run.design_gradient, run.hessian))


def length(vector: Array) -> float:
    """Return the Euclidean norm of a vector."""
    return float(np.sqrt(vector @ vector))
