"""`method: collocation`."""

from collections.abc import Sequence

import numpy as np

from harness.arrays import Array
from harness.errors import InputError
from harness.estimation.polynomial.estimator import PolynomialEstimator
from harness.estimation.polynomial.fit import RefinementScheme, SurrogateFit
from harness.estimation.polynomial.training import PolynomialTrainingSet
from harness.methods.collocation.adaptive import AdaptiveRefinement
from harness.methods.collocation.global_grid import MIN_PROBES, GlobalRefinement
from harness.methods.collocation.options import CollocationOptions
from harness.numerics.sparse_grids.domain import Domain
from harness.numerics.sparse_grids.rules import RULES
from harness.numerics.sparse_grids.smolyak import SparseGrid, grid_size
from harness.problem.statistics import Moment, Scope, Sobol, Statistic

_SMOOTH_DECAY = 0.2
_TAILS_ONLY = 0.2  # what the error of the moments counts for, where none is asked


class Collocation(PolynomialEstimator[CollocationOptions]):
    """Stochastic collocation on sparse grids, with adaptive elements for discontinuities."""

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
        if options.depth > self._rule.max_depth:
            raise InputError(
                f"a {self._rule.name} basis has a depth of at most {self._rule.max_depth}.", at=("depth",)
            )
        needed = grid_size(len(scope.variables.random), options.depth) + MIN_PROBES * (not options.threshold)
        if needed > options.max_runs:
            raise InputError(
                f"this depth takes {needed:,} runs. Lower it, or raise `max_runs`.", at=("depth",)
            )

    def scheme(self, runs: PolynomialTrainingSet, statistics: Sequence[Statistic]) -> RefinementScheme:
        options, domain = self.options, Domain(runs.coordinates.marginals, self.options.reach)
        for axis, values in runs.coordinates.rare_values.items():
            domain.include(axis, runs.model.transform.marginals[axis].to_normal(values))
        if options.scheme == "smolyak":
            return GlobalRefinement(runs, domain, self._rule, options.depth)
        needs_moments = runs.fits_curves or any(
            isinstance(statistic, Moment | Sobol) for statistic in statistics
        )
        moment_weight = 1.0 if needs_moments else _TAILS_ONLY
        if options.basis or options.depth or options.threshold:
            grid = SparseGrid(self._rule, runs.coordinates.size, options.depth or 1)
            return AdaptiveRefinement(runs, domain, grid, options, moment_weight)
        adaptive = AdaptiveRefinement(runs, domain, None, options, moment_weight)
        if runs.coordinates.rare_values:  # no node of a global grid would have them
            return adaptive
        return _SmoothFirst(GlobalRefinement(runs, domain, RULES["chebyshev"], None), adaptive)


class _SmoothFirst:
    """One polynomial for as long as it converges fast, and elements from then on.

    A wavy function looks rough on a coarse grid. So while no jump is seen, the polynomial gets another
    turn whenever the elements have cost more than that would. Its runs test the elements too.
    """

    def __init__(self, global_grid: GlobalRefinement, adaptive: AdaptiveRefinement) -> None:
        self._global_grid, self._adaptive = global_grid, adaptive
        self._element_errors: Array | None = None
        self._on_global_grid = False

    def advance(self, element_errors: Array | None) -> SurrogateFit:
        self._element_errors = self._element_errors if self._on_global_grid else element_errors
        self._on_global_grid = self._should_refine_globally()
        return (
            self._global_grid.advance(None)
            if self._on_global_grid
            else self._adaptive.advance(self._element_errors)
        )

    def _should_refine_globally(self) -> bool:
        global_grid, adaptive, runs = self._global_grid, self._adaptive, self._global_grid.runs
        if (
            global_grid.next_size + MIN_PROBES > runs.runs_left
            or global_grid.next_depth >= global_grid.rule.max_depth
        ):
            return False
        if not len(runs.t):
            return True
        if (
            np.isnan(runs.values[:, runs.needed]).any()
            or not np.ptp(runs.values[:, runs.needed], axis=0).all()
        ):
            return False
        if self._on_global_grid:
            return bool(global_grid.decay[runs.needed].max(initial=0.0) < _SMOOTH_DECAY)
        return not adaptive.jumps and len(runs.t) > 1.5 * global_grid.next_size
