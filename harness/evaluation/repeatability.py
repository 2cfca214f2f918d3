"""Whether a model gives the same answer twice, which the cache takes for granted."""

from collections.abc import Iterator, Sequence
from contextlib import suppress

import numpy as np

from harness.arrays import Array
from harness.evaluation.run_source import RunSource
from harness.execution.counter import NoSuccessYet
from harness.problem.evaluator import Batch

_SAME = 1e-6  # relative: threads that add in another order do not make a model stochastic
_REPEATS_OF_COUNTS = 3  # whole numbers may agree by chance


def find_scatter(source: RunSource, point: Array, responses: Sequence[str]) -> str | None:
    """Run a point again, and describe the first output that differs. The repeats are cached too."""
    with suppress(NoSuccessYet):  # the method may yet find points that succeed
        first = dict(_outputs(source.evaluate(point[None]), responses))
        are_whole = all((np.nan_to_num(values) % 1 == 0).all() for values in first.values())
        for repeat in range(1, 1 + (_REPEATS_OF_COUNTS if are_whole else 1)):
            for name, values in _outputs(source.repeated(repeat).evaluate(point[None]), responses):
                if difference := _difference(name, first.get(name, values), values):
                    return difference
    return None


def _outputs(batch: Batch, responses: Sequence[str]) -> Iterator[tuple[str, Array]]:
    yield from zip(responses, batch.values.T, strict=True)
    yield from ((name, rows[0]) for name, rows in batch.curves.items() if rows[0] is not None)


def _difference(name: str, first: Array, second: Array) -> str | None:
    if len(first) != len(second):
        return f"{name} had {len(first)} elements and then {len(second)}"
    allowed = _SAME * np.nanmax(np.abs(first), initial=0.0)
    for j in np.flatnonzero(np.abs(second - first) > allowed)[:1]:
        return f"{name}{f'[{j}]' * (len(first) > 1)} was {first[j]:.7g} and then {second[j]:.7g}"
    return None
