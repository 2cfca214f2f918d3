"""One sparse grid over the whole domain, one depth after another."""

import numpy as np

from harness.arrays import Array
from harness.estimation.polynomial.fit import SurrogateFit
from harness.estimation.polynomial.samples import normal_points
from harness.estimation.polynomial.training import PolynomialTrainingSet
from harness.numerics.sparse_grids.domain import Domain
from harness.numerics.sparse_grids.partition import Partition
from harness.numerics.sparse_grids.rules import Rule
from harness.numerics.sparse_grids.smolyak import GridInterpolant, SparseGrid, grid_size

MIN_PROBES = 16
_SMALL_GRID = 300


def probe_points(runs: PolynomialTrainingSet, domain: Domain, count: int) -> Array:
    """Return `count` Sobol points off every grid, since a function can look flat at all of a grid's nodes."""
    u = normal_points(count, runs.coordinates.size, runs.model.seed(0))[0]
    return np.asarray(np.clip(runs.coordinates.from_u(u), domain.lower, domain.upper))


class GlobalRefinement:
    """One sparse grid of a fixed `depth`, or of rising depths.

    For each output, `decay` is the error of the last grid over its distance from the one before.
    """

    def __init__(self, runs: PolynomialTrainingSet, domain: Domain, rule: Rule, depth: int | None) -> None:
        self.runs, self.domain, self.rule, self._fixed = runs, domain, rule, depth is not None
        # Only from depth 2 is a corner of the domain among the nodes.
        self.next_depth = depth or (
            2 if grid_size(len(domain.marginals), 2) <= min(_SMALL_GRID, runs.runs_left / 2) else 1
        )
        self.decay = np.empty(0)

    @property
    def next_size(self) -> int:
        """The number of nodes of the next grid."""
        return grid_size(len(self.domain.marginals), self.next_depth)

    def advance(self, element_errors: Array | None) -> SurrogateFit:
        runs, domain, depth = self.runs, self.domain, self.next_depth
        if self.next_size > 10 * runs.model.max_runs + len(runs.t):
            raise runs.limit_reached()
        whole = Partition.whole(domain.lower, domain.upper)
        grids = [SparseGrid(self.rule, len(domain.marginals), level) for level in (depth, depth - 1)]
        nodes = [grid.points(whole.lower, whole.upper)[0] for grid in grids]
        probes = probe_points(runs, domain, MIN_PROBES)
        held_out = runs.run(np.vstack([probes, nodes[0]]))[: len(probes)]
        self.next_depth += 1

        def interpolant(values: Array, which: int = 0) -> GridInterpolant:
            rows = runs.run(nodes[which])[None]
            return GridInterpolant(whole, rows, runs.filled(values), grids[which], domain=domain)

        model, coarser = interpolant(runs.values), interpolant(runs.values, 1)
        columns, sample = range(runs.values.shape[1]), probe_points(runs, domain, 512)
        errors = np.nan_to_num(runs.values[held_out] - model(probes, columns))
        residual = np.sqrt(np.mean(errors**2, axis=0))
        change = np.sqrt(np.mean((model(sample, columns) - coarser(sample, columns)) ** 2, axis=0))
        noise = 1e-12 * np.abs(model.values).max(axis=0) + 1e-300
        for block in runs.curves.values():
            change[block] = change[block].max()
        self.decay = np.maximum(residual - noise, 0) / (change + noise)
        return SurrogateFit(
            model,
            [coarser],
            safety_factor=float(np.clip(3 * self.decay[runs.needed].max(initial=0.0), 0.0, 2.0)),
            residual=residual,
            moment_error=3 * residual / np.sqrt(MIN_PROBES),
            note=f"a {self.rule.name.replace('cheb', 'Cheb')} sparse grid of depth {depth}",
            details={"basis": self.rule.name, "depth": depth, "elements": 1, "nodes": len(nodes[0])},
            refit=interpolant,
            outside=domain.outside,
            last=self._fixed or depth == self.rule.max_depth,
        )
