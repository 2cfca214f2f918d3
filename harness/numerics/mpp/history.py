"""What is known of one limit state G(u), in independent standard normal variables."""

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
        return not np.isfinite(self.value)


@dataclass
class RunHistory:
    """Every run of a limit state so far, at any design. `design` is the one that is being analysed."""

    design: Array = field(default_factory=lambda: np.zeros(0))
    space: Space | None = None  # the physical variables there, unless they are linear in u
    noise: float = 0.0  # the scatter of the values, where it has been measured
    step: float = 0.0  # of the differences that this noise calls for; zero leaves them to the evaluator
    examined: list[Array] = field(default_factory=list)  # where noise has been looked for
    _samples: dict[tuple[bytes, bytes], LimitStateRun] = field(default_factory=dict)

    def add(self, sample: LimitStateRun) -> LimitStateRun:
        """Keep the sample, unless more is known of its point already. Returns what is known."""
        key = sample.u.tobytes(), sample.design.tobytes()
        if key not in self._samples or _depth(sample) >= _depth(self._samples[key]):
            self._samples[key] = sample
        return self._samples[key]

    @property
    def samples(self) -> list[LimitStateRun]:
        """The runs that have a value, oldest first."""
        return [sample for sample in self._samples.values() if not sample.failed]

    @property
    def current(self) -> list[LimitStateRun]:
        """Those at the present design."""
        return [sample for sample in self.samples if self.is_current(sample)]

    def is_current(self, sample: LimitStateRun) -> bool:
        return sample.design.tobytes() == self.design.tobytes()

    @property
    def has_gradients(self) -> bool:
        return any(sample.gradient is not None for sample in self._samples.values())

    @property
    def failures(self) -> list[LimitStateRun]:
        """The runs at the present design that have no value."""
        return [sample for sample in self._samples.values() if sample.failed and self.is_current(sample)]

    def start_afresh(self, noise: float, step: float) -> None:
        """Keep the values, and forget the derivatives that were taken without regard to this noise."""
        self.noise, self.step = noise, step
        self._samples = {
            key: replace(sample, gradient=None, hessian=None, design_gradient=None)
            for key, sample in self._samples.items()
        }

    def without_runs(self) -> "RunHistory":
        return RunHistory(self.design, self.space, self.noise, self.step)

    def noise_of(self, sample: LimitStateRun) -> float:
        return max(self.noise, sample.round_off, float(np.finfo(float).eps) * abs(sample.value))

    def latest(self, sample: LimitStateRun) -> LimitStateRun:
        """The same point, with any derivatives that have been taken since."""
        return self._samples.get((sample.u.tobytes(), sample.design.tobytes()), sample)


def _depth(sample: LimitStateRun) -> int:
    return sum(part is not None for part in (sample.gradient, sample.design_gradient, sample.hessian))


def length(vector: Array) -> float:
    return float(np.sqrt(vector @ vector))
