"""Algorithm 1 of Agarwal and Aluru: sweep over the elements, and split those with the greatest errors."""

from dataclasses import replace
from functools import partial

import numpy as np

from harness.arrays import Array, Indices, Mask
from harness.estimation.polynomial.fit import Fit
from harness.estimation.polynomial.runs import FitRuns
from harness.estimation.polynomial.stage import FLAT_RUNS
from harness.methods.collocation.deepening import LEAST_PROBES, probe_points
from harness.methods.collocation.indicators import guarded, published
from harness.methods.collocation.options import CollocationOptions
from harness.methods.collocation.pictures import element_charts
from harness.methods.collocation.sweep import SCATTER, ElementSweep
from harness.numerics.sparse_grids.crosses import CrossInterpolant, cross_points, find_jumps
from harness.numerics.sparse_grids.domain import Domain
from harness.numerics.sparse_grids.partition import Partition
from harness.numerics.sparse_grids.piecewise import PiecewiseInterpolant
from harness.numerics.sparse_grids.smolyak import GridInterpolant, SparseGrid, plain_middles

_PROBE_SHARE = 0.05
_FEW_AXES = 3  # in more, the runs on an element's boundary show too few of its interactions
_RIVAL_SHARES = (0.8, 0.6, 0.4)  # of the nodes: the earlier sweeps with which the last is compared


class Splitting:
    """The elements are sparse grids like `grid`, or crosses without one. Moments count for `bulk`."""

    def __init__(
        self, runs: FitRuns, domain: Domain, grid: SparseGrid | None, options: CollocationOptions, bulk: float
    ) -> None:
        self.runs, self.domain, self.grid, self.options, self.bulk = runs, domain, grid, options, bulk
        self.sweep: ElementSweep | None = None
        self._earlier: list[PiecewiseInterpolant] = []
        self._probes = 0

    @property
    def jumps(self) -> bool:
        """Some output seems to jump, or the elements are not yet small enough to tell."""
        if self.sweep is None or not isinstance(model := self.sweep.model, CrossInterpolant):
            return True
        return len(model.nodes) < 8 or bool(model.jumps[..., self.runs.needed].any())

    def advance(self, stakes: Array | None) -> Fit:
        if self.sweep is None:
            whole = Partition.whole(self.domain.lower, self.domain.upper)
            return self._fit(self._run(whole, LEAST_PROBES))
        indicators = self.sweep.indicators
        scores = indicators.scores
        if self.options.threshold is None and stakes is not None:
            scores = np.maximum(self.bulk * scores, stakes * indicators.along.any(axis=1))
        order = np.argsort(-scores, kind="stable")
        if self.options.threshold is not None:
            marked = order[scores[order] >= self.options.threshold]
        else:
            # The worst tenth: a larger batch would go far past the tolerance.
            marked = order[: max(len(order) // 10, 4)]
            marked = marked[scores[marked] > max(scores.max() / 4, 1e-14)]
        probes = max(self._probes, int(_PROBE_SHARE * len(self.runs.t)))
        if not len(marked):  # all looks flat: only more probes can say otherwise
            if self._probes >= FLAT_RUNS:
                return replace(self._fit(self.sweep), last=True)
            probes = min(2 * probes, FLAT_RUNS)
        return self._fit(self._run(self._affordable(marked, probes), probes))

    def _affordable(self, marked: Indices, probes: int) -> Partition:
        """Split as many of the marked elements as the budget allows, the worst first."""
        assert self.sweep is not None
        before, along, middles = self.sweep.model.partition, self.sweep.indicators.along, self.sweep.middles
        room = self.runs.left - (probes - self._probes if self.options.threshold is None else 0)
        children = np.cumsum(2.0 ** along[marked].sum(axis=1))
        kept = marked[children <= max(room, 2)]  # each child costs a run for its middle at least
        while len(kept) or not len(marked):
            partition = before.divide(kept, along[kept], middles[kept])
            points = self._points(partition, len(before.cell_lower))
            if (cost := np.count_nonzero(self.runs.unknown(points))) <= max(room, 0):
                return partition
            kept = kept[: int(len(kept) * min(max(room, 0) / cost, 0.9))]
        raise self.runs.spent()

    def _middles(self, partition: Partition) -> Array:
        return plain_middles(partition) if self.grid else self.domain.balanced_middles(partition)

    def _points(self, partition: Partition, first_cell: int) -> Array:
        """The nodes of the elements from this cell on."""
        new = partition.cells >= first_cell
        lower, middles, upper = partition.lower[new], self._middles(partition)[new], partition.upper[new]
        points = self.grid.points(lower, upper) if self.grid else cross_points(lower, middles, upper)
        return points.reshape(-1, lower.shape[1])

    def _run(self, partition: Partition, probes: int) -> ElementSweep:
        runs, before = self.runs, self.sweep and self.sweep.model
        points = self._points(partition, len(before.partition.cell_lower) if before else 0)
        self._probes = probes if self.options.threshold is None else 0
        rows = runs.run(np.vstack([points, probe_points(runs, self.domain, max(probes, 1))[: self._probes]]))
        nodes = rows[: len(points)].reshape(-1, before.nodes.shape[1] if before else len(points))
        if before:
            nodes = np.vstack([before.nodes[np.isin(before.partition.cells, partition.cells)], nodes])
        middles = self._middles(partition)
        model = self._interpolant(partition, nodes, middles, runs.values)
        if self.options.threshold is None:
            indicators = guarded(model, self.domain, middles, runs, self.options.split_ratio)
        else:
            assert isinstance(model, GridInterpolant)
            indicators = published(model, self.domain, middles, runs, self.options.split_ratio)
        self.sweep = ElementSweep(model, middles, indicators, runs.needed)
        return self.sweep

    def _interpolant(
        self, partition: Partition, nodes: Indices, middles: Array, values: Array
    ) -> PiecewiseInterpolant:
        values = self.runs.filled(values)
        if self.grid:
            return GridInterpolant(partition, nodes, values, self.grid, domain=self.domain)
        none: Mask = np.zeros((*middles.shape, values.shape[1]), dtype=bool)
        smooth = CrossInterpolant(partition, nodes, values, middles, none, domain=self.domain)
        scales = smooth.moments[1] + 1e-12 * np.abs(values).max(axis=0)
        return replace(smooth, jumps=find_jumps(partition, middles, values[nodes], scales))

    def _diffuse(self, model: PiecewiseInterpolant) -> Array:
        """The usual error at the probes. It is everywhere, and not only in the elements that hold one."""
        if not self._probes:
            return np.zeros(model.values.shape[1])
        t = probe_points(self.runs, self.domain, self._probes)
        errors = self.runs.values[self.runs.run(t)] - model(t, range(model.values.shape[1]))
        return np.asarray(2 * np.median(np.nan_to_num(np.abs(errors)), axis=0))

    def _fit(self, sweep: ElementSweep) -> Fit:
        model, indicators, threshold = sweep.model, sweep.indicators, self.options.threshold
        count, outputs = len(model.nodes), model.values.shape[1]
        earlier = [m for m in self._earlier if m.values.shape[1] == outputs and len(m.nodes) < count]
        sizes = np.array([len(m.nodes) for m in earlier])
        places = (
            {int(np.argmin(np.abs(sizes / count - share))) for share in _RIVAL_SHARES} if earlier else set()
        )
        self._earlier = [*earlier[min(places, default=0) :], model]
        probabilities, std, diffuse = model.probabilities[:, None], model.moments[1], self._diffuse(model)
        finished = threshold is not None and not (indicators.scores >= threshold).any()
        nodes = len(np.unique(model.nodes))
        return Fit(
            model,
            [earlier[k] for k in sorted(places)],
            caution=1.0,
            residual=np.maximum(
                SCATTER * np.sqrt((probabilities * indicators.likely**2).sum(axis=0)), diffuse
            ),
            drift=sweep.total(indicators.shares) + np.hypot(std, diffuse) - std,
            diffuse=diffuse if self.runs.coordinates.size > _FEW_AXES else None,
            note=f"{count:,} element{'s' * (count > 1)} with {nodes:,} nodes",
            details={"elements": count, "nodes": nodes},
            refit=None
            if self.jumps
            else partial(self._interpolant, model.partition, model.nodes, sweep.middles),
            local=sweep,
            outside=self.domain.outside,
            last=finished,
            accepted=finished and "tolerance" not in self.options.model_fields_set,
            blind=finished and count == 1,
            settles=threshold is None,
            charts=partial(element_charts, self.runs, model),
        )
