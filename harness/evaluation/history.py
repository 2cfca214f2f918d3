"""Every distinct point that a study has evaluated, for its result files and its report."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from harness.arrays import Array, Mask
from harness.problem.array_rows import ArrayRows, select_rows


@dataclass(frozen=True, slots=True)
class FailureRecord:
    """Why a point lacks one response, or all."""

    reason: str
    folder: str | None = None  # the run folder, if it was retained
    log: str = ""  # its last lines


@dataclass(frozen=True)
class EvaluationHistory:
    """n points in the order first asked, with the model's own answers: no substitutes."""

    points: Array  # (n, variables), over `Variables.names`
    values: Array  # (n, responses), NaN where there is none
    failed: Mask  # (n,)
    error_estimates: Array | None = None  # (n, responses)
    curves: Mapping[str, ArrayRows] = field(default_factory=dict)  # the array responses, read on demand
    failures: Mapping[int, FailureRecord] = field(default_factory=dict)  # for each row that has a NaN value
    left_out: int = 0  # runs on other meshes, and the later points of a formula

    def without(self, rows: Sequence[int]) -> "EvaluationHistory":
        """Return the history less these rows, which then count as left out."""
        if not rows:
            return self
        kept = np.delete(np.arange(len(self.points)), rows).tolist()
        return EvaluationHistory(
            self.points[kept],
            self.values[kept],
            self.failed[kept],
            None if self.error_estimates is None else self.error_estimates[kept],
            {name: select_rows(curves, kept) for name, curves in self.curves.items()},
            {new: self.failures[old] for new, old in enumerate(kept) if old in self.failures},
            self.left_out + len(self.points) - len(kept),
        )


class GrowingTable:
    """A table of floats that grows at eight bytes a number, however small its additions are."""

    def __init__(self, width: int) -> None:
        self._width = width
        self._count = 0
        self._data = bytearray()

    def __len__(self) -> int:
        return self._count

    def extend(self, rows: Array) -> None:
        self._count += len(rows)
        self._data += rows.tobytes()

    def array(self) -> Array:
        return np.frombuffer(self._data, dtype=float).reshape(self._count, self._width).copy()
