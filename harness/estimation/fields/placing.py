"""Where the elements of the arrays are: on a mesh, along an abscissa, or at mere positions."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cache, partial

import numpy as np

from harness.arrays import Array
from harness.estimation.curves import CurveGrid, first_runs
from harness.meshes import Mesh, MeshLocation
from harness.problem.array_rows import ArrayRows, LazyRows
from harness.problem.estimate import FieldEstimate
from harness.problem.statistics.fields import FieldRequest, FieldStatistic

_FOLDER = "fields"


class ArrayPlaces:
    """Puts the arrays of all runs on common points, and then each estimate on those points.

    Args:
        curves: The names of the model's array responses.
        locations: Returns the meshes from which the model's arrays were read, once there is a run.
    """

    def __init__(
        self,
        request: FieldRequest,
        curves: tuple[str, ...],
        locations: Callable[[], Mapping[str, MeshLocation]],
    ) -> None:
        self._request, self._curves, self._locations = request, curves, cache(locations)
        self._wanted = sorted({name for each in request.statistics for name in each.quantity.arrays})
        self._grids: dict[str, CurveGrid] = {}

    def aligned(self, arrays: Mapping[str, ArrayRows]) -> dict[str, ArrayRows]:
        """Return the wanted arrays of some runs on their grids. One that does not fit its grid is None."""
        curves = {name: arrays[name] for name in self._curves}
        for name in self._wanted:
            if name not in self._grids and any(array is not None for array in curves[name]):
                on_mesh = name in self._locations() or self._request.mesh
                against = ({name: None} if on_mesh else {}) | self._request.options.against
                grid = CurveGrid.of(name, curves, against)
                if grid and grid.abscissa == name and not self._serves_as_grid(name, curves):
                    grid = CurveGrid.of(name, curves, {name: None})
                self._grids |= {name: grid} if grid else {}
        return {name: LazyRows(len(curves[name]), partial(self._row, name, curves)) for name in self._wanted}

    def obstacle(self, statistic: FieldStatistic) -> str | None:
        """Return why the runs cannot be compared element by element, if so."""
        grids = [self._grids[name] for name in sorted(statistic.quantity.arrays & self._grids.keys())]
        for grid in (each for each in grids if not each.reached):
            if grid.abscissa is None:
                return (
                    f"{grid.name} changes its length between runs, as after remeshing. Reduce it to a number."
                )
            return f"The runs share no range of {grid.abscissa} over which it only rises or only falls."
        return None

    def placed(self, statistic: FieldStatistic, estimate: FieldEstimate) -> FieldEstimate:
        """Return the estimate with its mesh or abscissa, its file and the place of its peak."""
        if estimate.peak is None:
            return estimate
        name, count = min(statistic.quantity.arrays), len(estimate.values)
        grid, location = self._grids[name], self._locations().get(name)
        is_whole, warnings = len(grid.points) == count, [*filter(None, [grid.warning()])]
        if (mesh := self._request.mesh) and (location := _on(mesh, count) or location) is None:
            warnings.append(
                f"{statistic.name} has {count:,} elements, and the mesh {len(mesh.points):,} nodes and "
                f"{len(mesh.cell_ids):,} cells. So it is written as a table."
            )
        if is_whole and len(grid.reached) < count:
            beyond = np.where(np.isin(np.arange(count), grid.reached), 0.0, np.nan)
            estimate = replace(estimate, values=estimate.values + beyond, errors=estimate.errors + beyond)
        peak, stem = estimate.peak or 0, f"{_FOLDER}/{name}" + ("" if is_whole else f"-{count}")
        estimate = replace(estimate, warnings=(*estimate.warnings, *warnings), file=f"{stem}.csv")
        if location and len(location.rows) == count:
            point = ", ".join(f"{x + 0.0:.4g}" for x in location.coordinates[peak])
            where = f"{location.entity} {location.ids[peak]} ({point})"
            return replace(estimate, location=location, file=f"{stem}.vtu", peak_at=where)
        if is_whole and grid.abscissa:
            where = f"{grid.abscissa} = {grid.points[peak]:.6g}"
            return replace(estimate, abscissa=(grid.abscissa, grid.points), peak_at=where)
        return replace(estimate, peak_at=f"element {peak}")

    def _serves_as_grid(self, name: str, curves: Mapping[str, ArrayRows]) -> bool:
        """Return whether a monotone array never changes, or goes with others. Else it is a result itself."""
        first, *others = (run[name] for run in first_runs(curves, name))
        combined = any({name} < each.quantity.arrays for each in self._request.statistics)
        return combined or (bool(others) and all(np.array_equal(first, other) for other in others))

    def _row(self, name: str, curves: Mapping[str, ArrayRows], row: int) -> Array | None:
        if name not in self._grids:
            return None
        values, _ = self._grids[name].align(curves, row)
        return None if np.isnan(values).all() else values


def _on(mesh: Mesh, count: int) -> MeshLocation | None:
    if count not in (len(mesh.points), len(mesh.cell_ids)):
        return None
    return MeshLocation(mesh, "node" if count == len(mesh.points) else "cell", np.arange(count))
