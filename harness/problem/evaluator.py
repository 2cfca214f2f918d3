"""What a method may ask of the model. It never learns whether that is a formula or a cluster job."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from harness.arrays import Array, Mask
from harness.errors import BudgetSpent
from harness.events import Counts
from harness.problem.array_rows import ArrayRows, LazyRows
from harness.problem.formula import Formula


class BatchCutShort(BudgetSpent):
    """The budget ended within a batch. The values of its first `done` rows can be asked for again, free."""

    def __init__(self, message: str, done: int = 0) -> None:
        super().__init__(message)
        self.done = done


@dataclass(frozen=True)
class Batch:
    """The model at n points, for its r scalar responses and the k columns that were asked for.

    The rows of a failed point are NaN. So is a single response that the model reports as undefined
    there, and a derivative that could not be had.
    """

    values: Array  # (n, r)
    failed: Mask  # (n,)
    gradients: Array | None = None  # (n, r, k)
    hessians: Array | None = None  # (n, r, k, k)
    error_estimates: Array | None = None  # (n, r): exact minus computed; NaN where there is none
    reasons: Mapping[int, str] = field(default_factory=dict)  # by row: why it has a NaN value
    curves: Mapping[str, ArrayRows] = field(default_factory=dict)  # the arrays by name, read on demand


def joined(parts: Sequence[tuple[Sequence[int], Batch]]) -> Batch:
    """Return one batch of values from several, each with the rows that it holds of the whole."""
    order = np.argsort(np.concatenate([rows for rows, _ in parts]))
    batches = [batch for _, batch in parts]
    errors = [np.nan * b.values if b.error_estimates is None else b.error_estimates for b in batches]
    origins = {row: (batch, position) for rows, batch in parts for position, row in enumerate(rows)}

    def rows_of(name: str) -> ArrayRows:
        return LazyRows(len(order), lambda row: origins[row][0].curves[name][origins[row][1]])

    return Batch(
        np.concatenate([batch.values for batch in batches])[order],
        np.concatenate([batch.failed for batch in batches])[order],
        error_estimates=None
        if all(b.error_estimates is None for b in batches)
        else np.concatenate(errors)[order],
        reasons={rows[row]: reason for rows, batch in parts for row, reason in batch.reasons.items()},
        curves={name: rows_of(name) for name in batches[0].curves},
    )


class Evaluator(Protocol):
    """The model, as a method calls it. Points are rows over `Variables.names`."""

    @property
    def responses(self) -> tuple[str, ...]:
        """The scalar responses, in the order of a batch's columns.

        The model's own come first, then the reductions of arrays that the analysis names.
        """

    @property
    def arrays(self) -> tuple[str, ...]:
        """The keys of `Batch.curves`: the array responses, then the arrays kept behind reduced numbers."""

    @property
    def reductions(self) -> Mapping[str, Formula]:
        """The formula of each scalar response that is reduced from arrays; it may use variables too.

        A response leaves this mapping once one of its arrays has changed its length between runs.
        """

    @property
    def used_columns(self) -> tuple[int, ...]:
        """The columns of a point on which a response may depend. The others change no value of a batch."""

    @property
    def counts(self) -> Counts:
        """The distinct points that have been evaluated so far."""

    @property
    def runs_left(self) -> float:
        """The runs that the study's budget still allows; infinite where it has none."""

    @property
    def parallel_runs(self) -> int:
        """How many runs to ask for at once: `jobs` under `optimize_for: time`, and else 1."""

    def wait_for_most(self, points: Array) -> Mask:
        """Start the points (n, columns), and return which have finished once most of the new ones have.

        At least one has, and those are free to `evaluate`. The others keep running, and count against
        `runs_left`: pass them again, here or to `evaluate`, or they are cancelled when the study ends.
        A resumed study gets the same answers. Where `parallel_runs` is 1, or the budget does not cover
        the points, nothing is run and all are True.
        """

    @property
    def cheap(self) -> bool:
        """Whether the model is a vectorised formula, so that millions of points cost next to nothing."""

    @property
    def prior_points(self) -> Array:
        """The points (n, columns) of the study's `prior_runs`, failed ones too, each once.

        `evaluate` gives their values free and uncounted. A study whose method never reads this is warned.
        """

    @property
    def has_model(self) -> bool:
        """Whether there is a model, and not only prior runs. If not, any other point ends in BudgetSpent.

        The points are first written to a CSV, for the user to run. Gradients cannot be had.
        """

    def stochastic_evidence(self, design: Array) -> str | None:
        """Return a sentence if the model has randomness of its own that a sample would miss, else None.

        That is possible where it sees only discrete random variables, and no seed. Then the first call runs
        one point again. If the answer differs, every row of a later batch is a run of its own.
        """

    @property
    def failure_is_event(self) -> bool:
        """Whether the study counts a failed run as a failure of the design."""

    @property
    def gives_error_estimates(self) -> bool:
        """Whether some response comes with an estimate of its mesh error."""

    def gives_gradients(self, response: str) -> bool:
        """Return whether a run brings this response's gradient with it, at no cost in runs."""

    def gives_hessians(self, response: str) -> bool:
        """Return whether a run brings this response's Hessian with it."""

    def resolution(self, response: str) -> float:
        """Return the relative round-off of this response, from the digits that the model has printed."""

    def round_off(self, response: str, value: float) -> float:
        """Return the absolute round-off of this response where it has this value."""

    def evaluate(
        self,
        points: Array,
        *,
        wrt: Sequence[int] = (),
        hessians: bool = False,
        responses: Sequence[str] | None = None,
    ) -> Batch:
        """Run one parallel batch. A point that was asked for before is neither run nor counted again.

        Gradients, and Hessians on request, are taken in the columns `wrt`: from the model where it
        gives them, by differences where not, and zero for a column that the model does not use.
        `responses` names those whose derivatives are needed, all by default. Raises BudgetSpent
        at the end of the budget, and RunError where the study's failure policy says to stop.
        """
