"""Adaptive collocation (Agarwal and Aluru 2009, algorithm 1): error indicators, and element splitting."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from harness.arrays import Array, Indices, Mask
from harness.charts import Boxes, Chart, Points
from harness.estimation.polynomial.fit import SurrogateFit
from harness.estimation.polynomial.stage import FLAT_RUNS
from harness.estimation.polynomial.training import PolynomialTrainingSet
from harness.methods.collocation.global_grid import MIN_PROBES, probe_points
from harness.methods.collocation.options import CollocationOptions
from harness.numerics.probability.discrete import Discrete
from harness.numerics.sparse_grids.crosses import CrossInterpolant, cross_points, find_jumps
from harness.numerics.sparse_grids.domain import Domain
from harness.numerics.sparse_grids.partition import Partition
from harness.numerics.sparse_grids.piecewise import PiecewiseInterpolant
from harness.numerics.sparse_grids.smolyak import GridInterpolant, SparseGrid, midpoints
from harness.numerics.sparse_grids.validation import validation_errors

_MIN_WIDTH = 1e-9  # of the box
_SLAB_GAP = 1e-4  # of the width of a discrete value
_MAX_SPLIT_AXES = 2  # at once: all n of them would make 2^n elements
ERROR_FRACTION = 0.25  # an element's 95% error, over its greatest
_DOMINANT_FRACTION = 0.6  # the same where one outweighs the rest, so that nothing averages out
_MIN_ALIGNED = 4  # so many elements across one interval show a jump that is parallel to their faces
_PROBE_FRACTION = 0.05
_FEW_AXES = 3  # in more, the runs on an element's boundary show too few of its interactions
_EARLIER_FRACTIONS = (0.8, 0.6, 0.4)  # of the nodes: the earlier sweeps with which the last is compared
_MAX_PLOTTED = 1500
_UNTESTED = "It rests on one element, which nothing has tested. Lower or remove `threshold`."


@dataclass(frozen=True)
class ErrorIndicators:
    """The error of each element, its priority for splitting, and the axes to split."""

    errors: Array  # (elements, outputs): how far off a value may be
    weighted: Array  # the same, weighted by where the element's probability lies
    moment_errors: Array  # what that can do to the mean or the standard deviation
    scores: Array  # (elements,)
    along: Mask  # (elements, axes)


def surplus_indicators(
    model: GridInterpolant, domain: Domain, centres: Array, runs: PolynomialTrainingSet, ratio: float
) -> ErrorIndicators:
    """Return the published indicators (equations 52 and 54), for the output with the greatest surplus.

    An element is split along each axis with at least `ratio` of the largest indicator.
    """
    columns = runs.needed or [0]
    surpluses = model.last_surplus[:, columns]
    sizes = model.axis_errors[np.arange(len(centres)), :, np.array(columns)[surpluses.argmax(axis=1)]] ** 2
    along = (sizes >= ratio * sizes.max(axis=1, keepdims=True)) & (model.partition.widths > _MIN_WIDTH)
    scores = model.probabilities * surpluses.max(axis=1)
    return replace(
        validated_indicators(model, domain, centres, runs, ratio),
        scores=scores * along.any(axis=1),
        along=along,
    )


def validated_indicators(
    model: PiecewiseInterpolant, domain: Domain, centres: Array, runs: PolynomialTrainingSet, ratio: float
) -> ErrorIndicators:
    """Return indicators from the surpluses and the validation errors, over the standard deviations.

    An element is split along each axis with at least `ratio` of the largest indicator.
    """
    mean, std = model.moments
    scales = np.maximum(std, 1e-3 * model.values.std(axis=0)) + 1e-12 * np.abs(mean) + 1e-300
    for block in runs.curves.values():
        scales[block] = scales[block].max()
    importance = np.isin(np.arange(len(scales)), runs.needed) / scales
    failed = np.isnan(runs.values[:, runs.needed]).any(axis=1)
    validation = validation_errors(model, domain, centres, runs.t, failed, importance)

    axis_errors, usable = model.axis_errors, (validation.mixed | ~failed[model.nodes[:, 0]])[:, None]
    own = model.last_surplus if isinstance(model, GridInterpolant) else axis_errors.max(axis=1)
    errors = np.where(
        usable, np.maximum(np.maximum(own, validation.worst), 10 * scales * validation.mixed[:, None]), 0.0
    )
    weighted = np.where(
        usable, np.maximum(np.maximum(own, validation.weighted), scales * validation.mixed[:, None]), 0.0
    )
    leverage = np.maximum(np.abs(model.conditional_moments[0] - mean) / scales, 1.0)
    moment_errors = model.probabilities[:, None] * weighted * leverage

    # Another run's error is attributed to the axes along which the outputs vary, here or elsewhere.
    variation = _variation(model, importance, failed)
    here = variation / (variation.max(axis=1, keepdims=True) + 1e-300)
    elsewhere = variation.max(axis=0) > 1e-9
    attributed = validation.along * np.maximum(np.sqrt(here), np.where(elsewhere, 0.5, 0.2))
    widths = model.partition.widths
    sizes = (
        np.maximum((axis_errors * importance).max(axis=2), attributed) ** 2 * widths * (widths > _MIN_WIDTH)
    )
    ranks = np.argsort(np.argsort(-sizes, axis=1, kind="stable"), axis=1)
    along = (sizes >= ratio * sizes.max(axis=1, keepdims=True)) & (sizes > 0) & (ranks < _MAX_SPLIT_AXES)
    return ErrorIndicators(
        errors, weighted, moment_errors, (moment_errors * importance).max(axis=1) * along.any(axis=1), along
    )


def _variation(model: PiecewiseInterpolant, importance: Array, failed: Mask) -> Array:
    """Return the greatest relative change from an element's centre along each axis, as (elements, axes)."""
    changes = (np.abs(model.values[model.nodes] - model.values[model.nodes[:, :1]]) * importance).max(axis=2)
    changes = np.maximum(changes, failed[model.nodes] != failed[model.nodes[:, :1]])
    return np.column_stack([changes[:, nodes].max(axis=1) for nodes in model.axis_nodes])


@dataclass(frozen=True)
class ElementSweep:
    """The interpolant after one sweep, with its error indicators. It implements `LocalErrors`."""

    model: PiecewiseInterpolant
    centres: Array
    indicators: ErrorIndicators
    needed: Sequence[int]

    @property
    def errors(self) -> Array:
        return self.indicators.errors

    def locate(self, t: Array) -> Indices:
        return self.model.partition.locate(t)

    def total(self, contributions: Array) -> Array:
        """Combine the elements' errors in squares, but linearly among those aligned along a jump."""
        sums = np.zeros((len(self._groups), *contributions.shape[1:]))
        np.add.at(sums, self._groups, contributions)
        return np.asarray(
            np.maximum(ERROR_FRACTION * np.linalg.norm(sums, axis=0), _DOMINANT_FRACTION * sums.max(axis=0))
        )

    @cached_property
    def _groups(self) -> Indices:
        model, own = self.model, np.arange(len(self.centres))
        axis_errors = model.axis_errors * (model.jumps if isinstance(model, CrossInterpolant) else 1.0)
        sizes = axis_errors[..., self.needed].max(axis=2, initial=0.0)
        axes = sizes.argmax(axis=1)
        lines = np.column_stack([np.where(sizes.any(axis=1), axes, -1 - own), self.centres[own, axes]])
        _, first, line, counts = np.unique(lines, True, True, True, axis=0)
        return np.where(counts[line] >= _MIN_ALIGNED, first[line], own)


class AdaptiveRefinement:
    """Splits the elements with the greatest errors, one sweep at each stage.

    Args:
        grid: The sparse grid in each element, or None for crosses.
        moment_weight: The weight of the moments' error indicator, beside that of the other statistics.
    """

    def __init__(
        self,
        runs: PolynomialTrainingSet,
        domain: Domain,
        grid: SparseGrid | None,
        options: CollocationOptions,
        moment_weight: float,
    ) -> None:
        self.runs, self.domain, self.grid = runs, domain, grid
        self.options, self.moment_weight = options, moment_weight
        self.sweep: ElementSweep | None = None
        self._earlier: list[PiecewiseInterpolant] = []
        self._probes = 0

    @property
    def jumps(self) -> bool:
        """Whether some output seems to jump, or the elements are not yet small enough to tell."""
        if self.sweep is None or not isinstance(model := self.sweep.model, CrossInterpolant):
            return True
        return len(model.nodes) < 8 or bool(model.jumps[..., self.runs.needed].any())

    def advance(self, element_errors: Array | None) -> SurrogateFit:
        if self.sweep is None:
            return self._fit(self._run(self._first_partition(), MIN_PROBES))
        indicators = self.sweep.indicators
        scores = indicators.scores
        if self.options.threshold is None and element_errors is not None:
            scores = np.maximum(self.moment_weight * scores, element_errors * indicators.along.any(axis=1))
        order = np.argsort(-scores, kind="stable")
        if self.options.threshold is not None:
            marked = order[scores[order] >= self.options.threshold]
        else:
            # The worst tenth: a larger batch would go far past the tolerance.
            marked = order[: max(len(order) // 10, 4)]
            marked = marked[scores[marked] > max(scores.max() / 4, 1e-14)]
        probes = max(self._probes, int(_PROBE_FRACTION * len(self.runs.t)))
        if not len(marked):  # all looks flat: only more probes can say otherwise
            if self._probes >= FLAT_RUNS:
                return replace(self._fit(self.sweep), last=True)
            probes = min(2 * probes, FLAT_RUNS)
        return self._fit(self._run(self._affordable(marked, probes), probes))

    def _first_partition(self) -> Partition:
        """Return the box, with elements of its own for each rare value of a discrete variable.

        Such a value is too thin a slab for refinement to find. The box is cut just before and just after
        each of its faces, so that no node of a wide element lies on the wrong side.
        """
        runs, partition = self.runs, Partition.whole(self.domain.lower, self.domain.upper)
        for axis, values in runs.coordinates.rare_values.items():
            marginal = runs.model.transform.marginals[axis]
            assert isinstance(marginal, Discrete)
            rare, steps = np.isin(marginal.values, values), marginal.steps
            widths = np.diff(np.concatenate([steps[:1] - 1, steps, steps[-1:] + 1]))
            gaps = np.maximum(_SLAB_GAP * np.minimum(widths[:-1], widths[1:]), 1e-14)
            for cut in np.column_stack([steps - gaps, steps + gaps])[rare[:-1] | rare[1:]].ravel():
                cells = partition.cells[(partition.lower[:, axis] < cut) & (cut < partition.upper[:, axis])]
                partition = partition.cut(cells, np.full(len(cells), axis), np.full(len(cells), cut))
                if len(partition.cells) > runs.runs_left:
                    raise runs.limit_reached()
        return partition

    def _affordable(self, marked: Indices, probes: int) -> Partition:
        """Split as many of the marked elements as the budget allows, the worst first."""
        assert self.sweep is not None
        before, along, centres = self.sweep.model.partition, self.sweep.indicators.along, self.sweep.centres
        runs_left = self.runs.runs_left - (probes - self._probes if self.options.threshold is None else 0)
        children = np.cumsum(2.0 ** along[marked].sum(axis=1))
        kept = marked[children <= max(runs_left, 2)]  # each child costs a run for its centre at least
        while len(kept) or not len(marked):
            partition = before.divide(kept, along[kept], centres[kept])
            points = self._points(partition, len(before.cell_lower))
            if (cost := np.count_nonzero(self.runs.is_new(points))) <= max(runs_left, 0):
                return partition
            kept = kept[: int(len(kept) * min(max(runs_left, 0) / cost, 0.9))]
        raise self.runs.limit_reached()

    def _centres(self, partition: Partition) -> Array:
        return midpoints(partition) if self.grid else self.domain.balanced_centres(partition)

    def _points(self, partition: Partition, first_cell: int) -> Array:
        """Return the nodes of the elements from this cell on."""
        new = partition.cells >= first_cell
        lower, centres, upper = partition.lower[new], self._centres(partition)[new], partition.upper[new]
        points = self.grid.points(lower, upper) if self.grid else cross_points(lower, centres, upper)
        return points.reshape(-1, lower.shape[1])

    def _run(self, partition: Partition, probes: int) -> ElementSweep:
        """Run the new elements' nodes and so many probes in all, and interpolate."""
        runs, before = self.runs, self.sweep and self.sweep.model
        points = self._points(partition, len(before.partition.cell_lower) if before else 0)
        self._probes = probes if self.options.threshold is None else 0
        rows = runs.run(np.vstack([points, probe_points(runs, self.domain, max(probes, 1))[: self._probes]]))
        nodes = rows[: len(points)].reshape(
            -1, before.nodes.shape[1] if before else len(points) // len(partition.cells)
        )
        if before:
            nodes = np.vstack([before.nodes[np.isin(before.partition.cells, partition.cells)], nodes])
        centres = self._centres(partition)
        model = self._interpolant(partition, nodes, centres, runs.values)
        if self.options.threshold is None:
            indicators = validated_indicators(model, self.domain, centres, runs, self.options.split_ratio)
        else:
            assert isinstance(model, GridInterpolant)
            indicators = surplus_indicators(model, self.domain, centres, runs, self.options.split_ratio)
        self.sweep = ElementSweep(model, centres, indicators, runs.needed)
        return self.sweep

    def _interpolant(
        self, partition: Partition, nodes: Indices, centres: Array, values: Array
    ) -> PiecewiseInterpolant:
        values = self.runs.filled(values)
        if self.grid:
            return GridInterpolant(partition, nodes, values, self.grid, domain=self.domain)
        none: Mask = np.zeros((*centres.shape, values.shape[1]), dtype=bool)
        smooth = CrossInterpolant(partition, nodes, values, centres, none, domain=self.domain)
        scales = smooth.moments[1] + 1e-12 * np.abs(values).max(axis=0)
        return replace(smooth, jumps=find_jumps(partition, centres, values[nodes], scales))

    def _background_error(self, model: PiecewiseInterpolant) -> Array:
        """Return twice the median error at the probes, an error that is in all elements alike."""
        if not self._probes:
            return np.zeros(model.values.shape[1])
        t = probe_points(self.runs, self.domain, self._probes)
        errors = self.runs.values[self.runs.run(t)] - model(t, range(model.values.shape[1]))
        return np.asarray(2 * np.median(np.nan_to_num(np.abs(errors)), axis=0))

    def _fit(self, sweep: ElementSweep) -> SurrogateFit:
        model, indicators, threshold = sweep.model, sweep.indicators, self.options.threshold
        count, outputs = len(model.nodes), model.values.shape[1]
        earlier = [m for m in self._earlier if m.values.shape[1] == outputs and len(m.nodes) < count]
        sizes = np.array([len(m.nodes) for m in earlier])
        positions = (
            {int(np.argmin(np.abs(sizes / count - fraction))) for fraction in _EARLIER_FRACTIONS}
            if earlier
            else set()
        )
        self._earlier = [*earlier[min(positions, default=0) :], model]
        probabilities, std = model.probabilities[:, None], model.moments[1]
        background_error = self._background_error(model)
        finished = threshold is not None and not (indicators.scores >= threshold).any()
        nodes = len(np.unique(model.nodes))
        return SurrogateFit(
            model,
            [earlier[k] for k in sorted(positions)],
            safety_factor=1.0,
            residual=np.maximum(
                ERROR_FRACTION * np.sqrt((probabilities * indicators.weighted**2).sum(axis=0)),
                background_error,
            ),
            moment_error=sweep.total(indicators.moment_errors) + np.hypot(std, background_error) - std,
            background_error=background_error if self.runs.coordinates.size > _FEW_AXES else None,
            note=f"{count:,} element{'s' * (count > 1)} with {nodes:,} nodes",
            details={"elements": count, "nodes": nodes},
            refit=None
            if self.jumps
            else partial(self._interpolant, model.partition, model.nodes, sweep.centres),
            local=sweep,
            outside=self.domain.outside,
            last=finished,
            accepted=finished and "tolerance" not in self.options.model_fields_set,
            untested=_UNTESTED if finished and count == 1 else "",
            stops_at_tolerance=threshold is None,
            charts=partial(element_charts, self.runs, model),
        )


def element_charts(runs: PolynomialTrainingSet, model: PiecewiseInterpolant) -> list[Chart]:
    """Chart the elements in the plane of the two axes cut most often, at the medians of the others."""
    partition, coordinates = model.partition, runs.coordinates
    cuts = np.bincount(partition.axes, minlength=coordinates.size)
    axes = np.sort(np.argsort(-cuts, kind="stable")[:2])
    medians = coordinates.from_u(np.zeros((1, coordinates.size)))
    through = (partition.lower < medians) & (medians <= partition.upper)
    through[:, axes] = True
    shown = np.flatnonzero(through.all(axis=1))
    count, shown = len(shown), shown[:_MAX_PLOTTED]  # the earliest, which are the largest
    labels = []
    for i in axes:
        name = runs.problem.variables.names[i]
        label = f"ln {name}" if coordinates.logarithmic[i] else name
        labels.append(f"standard normal of {name}" if coordinates.normal[i] else label)
    lower, upper = partition.lower[shown][:, axes], partition.upper[shown][:, axes]
    if coordinates.size == 1:
        widths = Points("elements", (lower + upper)[:, 0] / 2, (upper - lower)[:, 0])
        return [
            Chart("Collocation elements", [widths], labels[0], "width", log_y=True, section="diagnostics")
        ]
    caption = "The elements are smallest where a response jumps or bends."
    if coordinates.size > 2:
        caption += " This is a section through the medians of the other inputs."
    if count > len(shown):
        caption += f" The first {len(shown):,} of {count:,} are shown."
    return [
        Chart(
            "Collocation elements",
            [Boxes("elements", lower, upper)],
            labels[0],
            labels[1],
            caption,
            section="diagnostics",
        )
    ]
