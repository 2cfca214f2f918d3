"""A surrogate of each response that the statistics need, all fitted to the study's one training set."""

from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from functools import partial

import numpy as np

from harness.arrays import Array, Indices, Mask
from harness.errors import BudgetSpent, RunError
from harness.estimation.model import Values
from harness.estimation.surrogate.discrepancy import DiscrepancySurrogate, raw_std
from harness.estimation.surrogate.failures import FailureModel
from harness.estimation.surrogate.inputs import InputTransforms
from harness.estimation.surrogate.modes import ModeSurrogate
from harness.estimation.surrogate.peak import Peak, PeakSurrogate
from harness.estimation.surrogate.prediction import Prediction
from harness.estimation.surrogate.response import Kept, Predicted, ResponseRuns, ResponseSurrogate
from harness.estimation.surrogate.training_set import TrainingSet
from harness.problem.formula import Formula
from harness.problem.problem import Fidelity, Problem
from harness.problem.statistics import Conditional, Probability, Statistic

LEAST_RUNS = 3  # that succeed, for any fit
_RUNS_AT_NEW_DESIGN = 4
_RETRAINING = 1.3  # the growth of the runs after which a focused fit is trained again
_NEAR_DESIGN = 0.05  # of a design variable's scale
_CALIBRATION_RUNS = 8  # at least; and a quarter of all
_GREATEST_RESIDUAL = 5.0  # a larger one has changed the fit, and says little about the new one


def error_factor(residuals: Array, most: float = 1e50) -> float:
    """Return the standard deviation of normal errors of the same mean size as `residuals`, cut at `most`.

    The probability that a surrogate misclassifies goes with that mean, which an outlier upsets little.
    """
    sizes = np.minimum(np.abs(residuals[~np.isnan(residuals)]), most)
    return float(np.sqrt(np.pi / 2) * sizes.mean()) if len(sizes) else 1.0


class StudySurrogate:
    """Runs the model, keeps every run, and predicts the responses anywhere in the inputs and the design.

    Attributes:
        columns: of the evaluator's rows, those that the responses are learnt over.
        levels: the surrogates of the study's `fidelities`, the coarsest first. This one is the last.
        cost: of a run, as a fraction of a finest one.
        fitted_count: the runs in the last fit, which are fewer than all under `focus`.
    """

    def __init__(
        self, problem: Problem, cheaper: Sequence[Fidelity] | None = None, own: Fidelity | None = None
    ) -> None:
        self.problem, self.cost, self._label = problem, own.cost if own else 1.0, own.name if own else ""
        cheaper = problem.fidelities if cheaper is None else cheaper
        below = StudySurrogate(cheaper[-1].problem, cheaper[:-1], cheaper[-1]).levels if cheaper else []
        self.levels: list[StudySurrogate] = [*below, self]
        variables, evaluator = problem.variables, problem.evaluator
        self.training = TrainingSet(evaluator, len(variables.names), with_gradients=not variables.discrete)
        self.columns = [j for j in evaluator.used_columns if j not in variables.seeds] or [0]
        self.failures: FailureModel | None = None
        self._surrogates: dict[str, ResponseSurrogate] = {}
        self._thresholds: dict[str, dict[float, int]] = defaultdict(dict)  # the side of each level
        self._matter_everywhere: set[str] = set()  # the responses that are not only compared with levels
        self._residuals: dict[str, list[float]] = defaultdict(list)
        self._calibration: dict[str, float] = {}  # by how much recent errors have exceeded the fit's own
        self._inputs: InputTransforms | None = None
        self.fitted_count = 0
        self._fitted_runs = 0
        self._trained_runs = 0
        self._focus: tuple[Indices, int] = np.empty(0, dtype=np.intp), 0  # rows, of the first so many runs
        self._tried: set[int] = set()  # columns that `drop_unread_design` has moved
        self._repeats: set[int] = set()  # and the rows that then repeated an earlier run

    @property
    def responses(self) -> list[str]:
        """The responses that are learnt."""
        return list(self._surrogates)

    @property
    def run_count(self) -> int:
        """The runs of this fidelity and of all cheaper ones."""
        return sum(len(level.training) for level in self.levels)

    @property
    def description(self) -> str:
        """A phrase for the result, such as "a Gaussian process of 40 runs, with noise"."""
        parts = [each.description for each in (*self._surrogates.values(), self.failures) if each is not None]
        shown = "; ".join(part for part in dict.fromkeys(parts) if part)
        return f"a Gaussian process of {len(self.training):,} runs" + (f", with {shown}" if shown else "")

    def gives_gradients(self, statistics: Sequence[Statistic]) -> bool:
        """Return whether each run brings the gradients of all the responses in these statistics."""
        names = {name for statistic in statistics for q in statistic.quantities for name in q.names}
        return names.intersection(self._surrogates) <= set(self.training.with_gradients)

    @property
    def mode_count(self) -> int:
        """The greatest number of failure modes that any response has shown."""
        return max(
            (s.mode_count for s in self._surrogates.values() if isinstance(s, ModeSurrogate)), default=1
        )

    def require(self, statistics: Sequence[Statistic]) -> None:
        """Learn the responses of these statistics too, from the next fit on."""
        if self._cheaper is not None:
            self._cheaper.require(statistics)
        evaluator = self.problem.evaluator
        for statistic in statistics:
            for name in evaluator.responses:
                if name not in self._surrogates and any(name in q.names for q in statistic.quantities):
                    self._surrogates[name], self._fitted_runs = self._new_surrogate(name), 0
            thresholds = (
                statistic.event.thresholds if isinstance(statistic, Probability | Conditional) else ()
            )
            plain = [part for part in thresholds if part.quantity.node.kind == "name"]
            for threshold in plain:
                self._thresholds[threshold.quantity.node.label][threshold.level] = (
                    -1 if threshold.below else 1
                )
            if not (isinstance(statistic, Probability) and len(plain) == len(thresholds)):
                self._matter_everywhere.update(
                    name for quantity in statistic.quantities for name in quantity.names
                )

    def run(self, points: Array) -> Indices:
        """Run the model at as many of the first points as the budget allows, and return their rows."""
        try:
            rows = self.training.run(points, self.columns)
        except RunError as error:
            if not self._label:
                raise
            raise RunError(f"with {self._label}, a cheaper level of `fidelities`, {error}") from error
        if self._cheaper is not None:  # at the same points, so that the discrepancy there is exact
            with suppress(BudgetSpent):
                self._cheaper.run(points[: len(rows)])
        return rows

    def add_prior_runs(self) -> None:
        """Take the study's `prior_runs` into the training set. They cost nothing."""
        if len(points := self.problem.evaluator.prior_points):
            self.run(points)

    def reach(self, design: Array) -> None:
        """Make the few runs without which the surrogate could say nothing of this design."""
        points, size = self.training.points, len(self.problem.variables.random)
        self.drop_unread_design(design)
        unknown = [j for j in self.columns if j >= size and len(points) and np.ptp(points[:, j]) == 0]
        if any(points[0, j] != design[j - size] for j in unknown):
            self.run(self.problem.variables.points(points[-_RUNS_AT_NEW_DESIGN:, :size], design))

    def drop_unread_design(self, design: Array) -> None:
        """Stop learning over the design variables that set a distribution, if the model does not read them.

        A Python function may read any variable. Two earlier runs, repeated with this design's values of those
        variables, show whether it does. That is tried once.
        """
        size, rows = len(self.problem.variables.random), np.flatnonzero(self.succeeded())[-2:]
        shaping = [size + j for j in self.problem.variables.shaping if size + j in self.columns]
        points = self.training.points[rows]
        moved = [j for j in shaping if (points[:, j] != design[j - size]).all() and j not in self._tried]
        # On a plateau, nothing would show.
        varied = len(rows) == 2 and all(
            np.ptp(self.training.response(name)[rows]) for name in self._surrogates
        )
        if varied and moved and self.problem.evaluator.has_model:
            self._tried.update(moved)
            points[:, moved] = design[np.array(moved) - size]
            repeated = self.run(points)
            if np.array_equal(self.training.values[repeated], self.training.values[rows], equal_nan=True):
                self.columns = [j for j in self.columns if j not in moved] or [0]
                self._repeats.update(repeated.tolist())

    def rows_near(self, design: Array) -> Indices:
        """Return the runs at which the model saw about this design."""
        variables, size = self.problem.variables, len(self.problem.variables.random)
        seen = [j - size for j in self.columns if j >= size]
        distances = np.abs(self.training.points[:, size:] - design) / variables.design_scales
        return np.flatnonzero((distances[:, seen] <= _NEAR_DESIGN).all(axis=1))

    @property
    def is_constant(self) -> bool:
        """Whether each response has had one value in all runs, and none has failed."""
        return all(np.ptp(self.training.response(name)) == 0 for name in self._surrogates)

    def succeeded(self) -> Mask:
        """Return, for each run, whether it gave all the responses that are learnt."""
        missing = [np.isnan(self.training.response(name)) for name in self._surrogates]
        return ~np.any([np.zeros(len(self.training), dtype=bool), *missing], axis=0)

    def observed(self, quantities: Sequence[Formula], rows: Indices) -> Values:
        """Return what the runs at these rows gave for the quantities, NaN where they failed."""
        values = self.problem.variables.by_name(self.training.points[rows])
        values |= {name: self.training.response(name)[rows] for name in self._surrogates}
        found = {q: np.broadcast_to(q.evaluate(values), len(rows)) for q in quantities}
        return {q: np.where(np.isfinite(column), column, np.nan) for q, column in found.items()}

    def focus(self, order: Indices, count: int) -> None:
        """From now on fit only the runs that are still to come, and the first rows of this order.

        Those hold `count` runs that succeeded. Such fits come often, so that they keep their form, and are
        trained only as the runs grow.
        """
        successes = np.cumsum(self.succeeded()[order])
        self._focus = order[: np.searchsorted(successes, count) + 1], len(self.training)

    def unfocus(self) -> None:
        """From now on fit all the runs again."""
        if self._focus[1]:
            self._focus, self._fitted_runs = (np.empty(0, dtype=np.intp), 0), 0

    def fit(self, *, choose: bool = False, order: Indices | None = None) -> None:
        """Fit all the runs, if there are new ones.

        Args:
            choose: A run has surprised the surrogate, so that its form is chosen again.
            order: The rows to fit, the most relevant first; by default all in `focus`, the latest first.
                Where there are more than can be afforded, the last are left out.
        """
        training = self.training
        self._drop_failing_levels()
        if self.run_count == self._fitted_runs and order is None:
            return
        if self._cheaper is not None:
            self._cheaper.columns = self.columns
            self._cheaper.fit(choose=choose)
        if order is None:
            order = np.append(np.arange(self._focus[1], len(training))[::-1], self._focus[0])
        order = order[~np.isin(order, list(self._repeats))]
        points, self.fitted_count = training.points[order], len(order)
        if self._inputs is None or not self._inputs.suit(self.columns, training.points):
            self._inputs = InputTransforms(self.problem.variables, self.columns, training.points)
        kept: Kept = "form" if self._focus[1] else "nothing"
        if kept == "form" and len(training) < _RETRAINING * self._trained_runs:
            kept = "kernel"
        else:
            self._trained_runs = len(training)
        self._recalibrate()
        for name, surrogate in self._surrogates.items():
            if isinstance(surrogate, PeakSurrogate) and name not in self.problem.evaluator.reductions:
                surrogate.give_up_elements()
            values, gradients = training.response(name), training.gradient(name)
            rows = order[~np.isnan(values[order])]
            gradients = None if gradients is None else gradients[rows]
            levels, sides = list(self._thresholds[name]), set(self._thresholds[name].values())
            side = sides.pop() if len(sides) == 1 else 0
            only_levels = name not in self._matter_everywhere
            runs = ResponseRuns(
                rows,
                training.points[rows],
                values[rows],
                gradients,
                self._inputs,
                levels,
                only_levels,
                side,
                self._calibration[name],
                kept,
            )
            surrogate.fit(runs, choose=choose)
        failed, self.failures = ~self.succeeded()[order], None
        if failed.any():
            values_by_name = {name: training.response(name)[order] for name in self._surrogates}
            self.failures = FailureModel(points, failed, self._inputs, self._surrogates, values_by_name)
        self._fitted_runs = self.run_count

    def predict(self, points: Array, quantities: Sequence[Formula] | None = None) -> Prediction:
        """Return the prediction at rows of the evaluator, with the errors that recent runs have borne out.

        It is of all responses, or of those that some `quantities` need.
        """
        responses = {
            name: self._surrogates[name].predict(points).inflated(self._calibration[name])
            for name in (self.responses if quantities is None else self._needed(quantities))
        }
        success = self.failures.scores(points, responses) if self.failures else np.full(len(points), np.inf)
        return Prediction(self.problem.variables.by_name(points), responses, success)

    def predict_median(self, points: Array, quantities: Sequence[Formula]) -> Prediction:
        """Return only what these quantities need, with no standard deviations. It is several times faster.

        Only the sign of its `success` has a meaning.
        """
        responses: dict[str, Predicted] = {
            name: self._surrogates[name].predict(points, with_std=False) for name in self._needed(quantities)
        }
        success = self.failures.margin(points, responses) if self.failures else np.full(len(points), np.inf)
        return Prediction(self.problem.variables.by_name(points), responses, success)

    def outcome(self, prediction: Prediction, quantities: Sequence[Formula]) -> Values:
        """Return the median of the quantities, NaN where a run is predicted to fail or, by chance, does."""
        normals = np.zeros((len(prediction.responses) + 1, len(prediction.success)))
        if self.failures is not None and self.failures.by_chance:
            normals[-1] = np.random.default_rng(0).standard_normal(normals.shape[1])
        return prediction.draw(quantities, normals)

    def median(self, quantities: Sequence[Formula], u: Array, design: Array) -> Values:
        """Return the median of the quantities, continued beyond plateaus so that a search can follow it."""
        variables = self.problem.variables
        prediction = self.predict_median(
            variables.points(variables.transform(design).to_x_quickly(u, always=True), design), quantities
        )
        continued = prediction.continued()
        values = {quantity: continued.at(quantity) for quantity in quantities}
        return {
            q: np.where(np.isnan(y), prediction.at(q), y) if np.isnan(y).any() else y
            for q, y in values.items()
        }

    def cross_validate(self, rng: np.random.Generator) -> dict[str, Array]:
        """Return the `residuals` of a quarter of the runs under a fit of the others. Fit again afterwards."""
        held_out, rest = np.split(rng.permutation(len(self.training)), [len(self.training) // 4])
        self.fit(order=rest)
        self._fitted_runs = 0
        return self.residuals(self.predict(self.training.points[held_out]), held_out)

    def covariance(self, points: Array, response: str | None) -> tuple[Array, float]:
        """Return the covariance (N, N) of a response's errors, and the variance of its noise.

        With None for the response, they are those of what decides whether a run fails.
        """
        if response is None and self.failures is not None:
            return self.failures.covariance(points)
        return self._surrogates[response or self.responses[0]].covariance(points)

    def own_variances(self, points: Array) -> Array:
        """Return the variances (responses, N) that only runs of this fidelity can lessen."""
        return np.square(
            [
                each.own_std(points)
                if isinstance(each, DiscrepancySurrogate)
                else raw_std(each.predict(points))
                for each in self._surrogates.values()
            ]
        )

    def residuals(self, before: Prediction, rows: Indices) -> dict[str, Array]:
        """Return by how many standard deviations the runs at these rows missed their prediction."""
        return {name: r.residuals(self.training.response(name)[rows]) for name, r in before.responses.items()}

    def record(self, residuals: dict[str, Array]) -> None:
        """Keep the `residuals` of runs near the limit states, to scale the errors of the next fits."""
        for name, found in residuals.items():
            sizes = np.abs(found[~np.isnan(found)]) * self._calibration[name]
            self._residuals[name] += np.minimum(sizes, _GREATEST_RESIDUAL).tolist()

    def _needed(self, quantities: Sequence[Formula]) -> list[str]:
        wanted = {name for quantity in quantities for name in quantity.names}
        wanted.update(self.failures.responses if self.failures else ())
        return [name for name in self._surrogates if name in wanted]

    def _drop_failing_levels(self) -> None:
        kept = [level for level in self.levels if level is self or level.succeeded().sum() >= LEAST_RUNS]
        if len(kept) == len(self.levels):
            return
        for label in (level._label for level in self.levels if level not in kept):
            self.problem.reporter.warn(f"With {label}: nearly all runs failed, and it is not used.")
        for k, level in enumerate(kept):
            level.levels, level._fitted_runs = kept[: k + 1], 0
            level._surrogates = {name: level._new_surrogate(name) for name in level._surrogates}

    def _recalibrate(self) -> None:
        count = max(_CALIBRATION_RUNS, len(self.training) // 4)
        for name in self._surrogates:
            self._calibration[name] = max(1.0, error_factor(np.array(self._residuals[name][-count:])))

    @property
    def _cheaper(self) -> "StudySurrogate | None":
        return self.levels[-2] if len(self.levels) > 1 else None

    def _new_surrogate(self, name: str) -> ResponseSurrogate:
        if self._cheaper is not None:
            return DiscrepancySurrogate(
                self._cheaper._surrogates[name], partial(self._cheaper.training.observed_at, name)
            )
        reductions, variables = self.problem.evaluator.reductions, self.problem.variables
        if name in reductions and (peak := Peak.of(reductions[name].substitute(reductions), variables)):
            return PeakSurrogate(peak, self.training, variables, self.problem.seed % 2**64)
        return ModeSurrogate()
