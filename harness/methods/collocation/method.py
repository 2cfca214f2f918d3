"""`method: collocation`."""

from collections.abc import Sequence

import numpy as np

from harness.arrays import Array
from harness.errors import InputError
from harness.estimation.polynomial.estimator import FittedEstimator
from harness.estimation.polynomial.fit import Fit, Scheme
from harness.estimation.polynomial.runs import FitRuns
from harness.methods.collocation.deepening import LEAST_PROBES, Deepening
from harness.methods.collocation.options import CollocationOptions
from harness.methods.collocation.splitting import Splitting
from harness.numerics.sparse_grids.domain import Domain
from harness.numerics.sparse_grids.rules import RULES
from harness.numerics.sparse_grids.smolyak import SparseGrid, grid_size
from harness.problem.statistics import Moment, Scope, Sobol, Statistic

_SMOOTH_DECAY = 0.2
_TAILS_ONLY = 0.2  # what the error of the moments counts for, where none is asked


class Collocation(FittedEstimator[CollocationOptions]):
    options_type = CollocationOptions
    name, polynomial = "collocation", False
    advice = "Collocation resolves jumps in a few inputs. With many, use `pce` if smooth, or else `sampling`."

    def __init__(self, options: CollocationOptions, scope: Scope) -> None:
        super().__init__(options, scope)
        if options.scheme == "smolyak":
            for key in sorted({"threshold", "split_ratio"} & options.model_fields_set):
                raise InputError("this is for the scheme 'adaptive'. Remove it.", at=(key,))
        self._rule = RULES[options.basis or ("chebyshev" if options.scheme == "smolyak" else "linear")]
        if options.depth is None:
            return
        if options.depth > self._rule.most_depth:
            raise InputError(
                f"a {self._rule.name} basis has a depth of at most {self._rule.most_depth}.", at=("depth",)
            )
        needed = grid_size(len(scope.variables.random), options.depth) + LEAST_PROBES * (
            not options.threshold
        )
        if needed > options.max_runs:
            raise InputError(
                f"this depth takes {needed:,} runs. Lower it, or raise `max_runs`.", at=("depth",)
            )

    def scheme(self, runs: FitRuns, statistics: Sequence[Statistic]) -> Scheme:
        options, domain = self.options, Domain(runs.coordinates.laws, self.options.reach)
        if options.scheme == "smolyak":
            return Deepening(runs, domain, self._rule, options.depth)
        whole = runs.fits_curves or any(isinstance(statistic, Moment | Sobol) for statistic in statistics)
        bulk = 1.0 if whole else _TAILS_ONLY
        if options.basis or options.depth or options.threshold:
            grid = SparseGrid(self._rule, runs.coordinates.size, options.depth or 1)
            return Splitting(runs, domain, grid, options, bulk)
        return _SmoothFirst(
            Deepening(runs, domain, RULES["chebyshev"], None), Splitting(runs, domain, None, options, bulk)
        )


class _SmoothFirst:
    """One polynomial for as long as it converges fast, and elements from then on.

    A wavy function looks rough on a coarse grid. So while no jump is seen, the polynomial gets another
    turn whenever the elements have cost more than that would. Its runs test the elements too.
    """

    def __init__(self, deepening: Deepening, splitting: Splitting) -> None:
        self._deepening, self._splitting = deepening, splitting
        self._stakes: Array | None = None
        self._deepened = False

    def advance(self, stakes: Array | None) -> Fit:
        self._stakes = self._stakes if self._deepened else stakes
        self._deepened = self._should_deepen()
        return self._deepening.advance(None) if self._deepened else self._splitting.advance(self._stakes)

    def _should_deepen(self) -> bool:
        deepening, splitting, runs = self._deepening, self._splitting, self._deepening.runs
        if (
            deepening.next_size + LEAST_PROBES > runs.left
            or deepening.next_depth >= deepening.rule.most_depth
        ):
            return False
        if not len(runs.t):
            return True
        if (
            np.isnan(runs.values[:, runs.needed]).any()
            or not np.ptp(runs.values[:, runs.needed], axis=0).all()
        ):
            return False
        if self._deepened:
            return bool(deepening.decay[runs.needed].max(initial=0.0) < _SMOOTH_DECAY)
        return not splitting.jumps and len(runs.t) > 1.5 * deepening.next_size
