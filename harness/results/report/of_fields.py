"""Pictures of field statistics: a map on the mesh, or a curve with its band."""

from collections.abc import Iterator, Sequence

import numpy as np

from harness.arrays import Array, Indices
from harness.charts import Band, Chart, Layer, Line, Raster
from harness.meshes import MeshLocation
from harness.problem.estimate import FieldEstimate

_PIXELS = 280  # along the longer side
_LONGEST = 8.0  # ratio of the sides; a more slender mesh is stretched
_FLAT = 1e-9  # of the largest extent
_MOST_VERTICES = 500
_MOST_CHARTS = 12
_BLOCK = 1 << 20  # pixels that are tested at once
# The corners of each face, by the shape of a cell.
_FACES: dict[str, list[tuple[int, ...]]] = {
    "triangle": [(0, 1, 2)],
    "quad": [(0, 1, 2, 3)],
    "tetra": [(0, 1, 2), (0, 1, 3), (0, 2, 3), (1, 2, 3)],
    "pyramid": [(0, 1, 2, 3), (0, 1, 4), (1, 2, 4), (2, 3, 4), (3, 0, 4)],
    "wedge": [(0, 1, 2), (3, 4, 5), (0, 1, 4, 3), (1, 2, 5, 4), (2, 0, 3, 5)],
    "hexahedron": [(0, 1, 2, 3), (4, 5, 6, 7), (0, 1, 5, 4), (1, 2, 6, 5), (2, 3, 7, 6), (3, 0, 4, 7)],
}


def field_charts(estimates: Sequence[FieldEstimate]) -> Iterator[Chart]:
    """Yield a picture of each estimate that has values."""
    for estimate in [each for each in estimates if each.peak is not None][:_MOST_CHARTS]:
        if not (location := estimate.location):
            yield _curve(estimate, *estimate.abscissa or ("element", np.arange(len(estimate.values))))
            continue
        points = location.coordinates if location.entity == "node" else _points_of_cells(location)
        extents = np.ptp(points, axis=0)
        axes = np.argsort(-extents, kind="stable").tolist()
        if extents[axes[1]] <= _FLAT * extents[axes[0]]:
            yield _curve(estimate, "xyz"[axes[0]], location.coordinates[:, axes[0]])
        else:
            yield _map(estimate, location, points, sorted(axes[:2]), extents[axes[2]] > 0)


def _points_of_cells(location: MeshLocation) -> Array:
    return np.asarray(location.mesh.points[location.mesh.nodes_of(location.rows)])


def _curve(estimate: FieldEstimate, label: str, x: Array) -> Chart:
    # Of each stretch of a long curve, its largest magnitude stands for it.
    stretches = np.array_split(np.argsort(x, kind="stable"), min(len(x), _MOST_VERTICES))
    rows = [part[np.argmax(np.nan_to_num(np.abs(estimate.values[part])))] for part in stretches]
    values, errors = estimate.values[rows], estimate.errors[rows]
    lower, upper = values - errors, values + errors
    lower = lower if estimate.name.startswith("mean") else np.maximum(lower, 0)
    upper = np.minimum(upper, 1) if estimate.name.startswith("prob") else upper
    layers: list[Layer] = [Line("estimate", x[rows], values), Band("95% interval", x[rows], lower, upper)]
    return Chart(estimate.name, layers, label, estimate.name, section="model")


def _map(
    estimate: FieldEstimate, location: MeshLocation, points: Array, axes: list[int], deep: bool
) -> Chart:
    lower, extents = points[:, axes].min(axis=0), np.ptp(points[:, axes], axis=0)
    size = np.ceil(_PIXELS * np.maximum(extents / extents.max(), 1 / _LONGEST)).astype(int)
    pixels = (location.mesh.points[:, axes] - lower) / extents * size - 0.5
    image = rasterise(location, estimate.values, pixels, size)
    peak = np.nanmax(np.abs(estimate.values))
    image = image.round(3 - int(np.log10(peak))) if peak else image
    to_scale = bool(extents.min() * _LONGEST >= extents.max())
    remarks = [
        f"Seen along {'xyz'[3 - sum(axes)]}, with the largest magnitude through the depth." * bool(deep),
        "The axes have different scales." * (not to_scale),
    ]
    x, y = np.transpose([lower, lower + extents])
    labels, caption = ("xyz"[axes[0]], "xyz"[axes[1]]), " ".join(filter(None, remarks))
    raster = Raster(estimate.name, x, y, image)
    return Chart(estimate.name, [raster], *labels, caption, equal=to_scale, section="model")


def rasterise(location: MeshLocation, values: Array, pixels: Array, size: Indices) -> Array:
    """Return an image (rows, columns) of a field: the largest magnitude at each pixel, and NaN beside it.

    Args:
        pixels: The mesh's points (nodes, 2), such that the pixels' centres are whole numbers.
        size: The image's width and height.
    """
    extremes = np.full((2, size[1], size[0]), -np.inf)  # the greatest of the values, and of their negatives

    def paint(at: Array, shown: Array) -> None:
        known = ~np.isnan(shown)
        column, row = np.clip(np.rint(at[known]).astype(int), 0, size - 1).T
        np.maximum.at(extremes[0], (row, column), shown[known])
        np.maximum.at(extremes[1], (row, column), -shown[known])

    mesh, on_nodes = location.mesh, location.entity == "node"
    whole = np.full(len(mesh.node_ids if on_nodes else mesh.cell_ids), np.nan)
    whole[location.rows] = values
    if on_nodes:  # so that a peak narrower than a pixel shows
        paint(pixels, whole)
    start = 0
    for block in mesh.cells:
        own, start = slice(start, start + len(block.nodes)), start + len(block.nodes)
        at_corners = whole[block.nodes] if on_nodes else np.broadcast_to(whole[own, None], block.nodes.shape)
        if not on_nodes:
            paint(pixels[block.nodes].mean(axis=1), whole[own])
        shape = next((shape for shape in (*_FACES, "line") if shape in block.type.lower()), "")
        for fraction in np.linspace(0, 1, _PIXELS) if shape == "line" else ():
            mix = np.array([fraction, 1 - fraction])
            paint(mix @ pixels[block.nodes[:, :2]], at_corners[:, :2] @ mix)
        for face in _FACES.get(shape, ()):
            for k in range(1, len(face) - 1):
                triangle = [face[0], face[k], face[k + 1]]
                for covered in _covered_pixels(pixels[block.nodes[:, triangle]], at_corners[:, triangle]):
                    paint(*covered)
    image = np.where(extremes[0] >= extremes[1], extremes[0], -extremes[1])
    return np.where(np.isfinite(image), image, np.nan)


def _covered_pixels(corners: Array, values: Array) -> Iterator[tuple[Array, Array]]:
    """Yield the centres of the pixels in triangles (k, 3, 2), and their values (k, 3) interpolated there."""
    edges, first = corners[:, 1:] - corners[:, :1], np.ceil(corners.min(axis=1))
    spans = np.floor(corners.max(axis=1)) - first + 1
    seen = (np.abs(np.linalg.det(edges)) > _FLAT) & (spans > 0).all(axis=1) & ~np.isnan(values).any(axis=1)
    boxes = 2 ** np.ceil(np.log2(np.maximum(spans, 1))).astype(int)
    for box in np.unique(boxes[seen], axis=0):
        offsets = np.indices(box.tolist()).reshape(2, -1).T
        alike = np.flatnonzero(seen & (boxes == box).all(axis=1))
        for rows in np.array_split(alike, 1 + len(alike) * len(offsets) // _BLOCK):
            centres = first[rows, None] + offsets.astype(float)
            local = (centres - corners[rows, :1]) @ np.linalg.inv(edges[rows])
            weights = np.concatenate([1 - local.sum(axis=-1, keepdims=True), local], axis=-1)
            inside = (weights >= -_FLAT).all(axis=-1)
            yield centres[inside], (weights * values[rows, None]).sum(axis=-1)[inside]
