"""The cell of a mesh that holds a point, and the weights that interpolate its nodes there."""

import numpy as np

from harness.arrays import Array, Indices
from harness.errors import Unreadable
from harness.meshes.mesh import Mesh

_TOLERANCE = 1e-5  # of the mesh's size, since a file may have only six digits of the coordinates


def describe_coordinates(point: Array) -> str:
    """Format a point, with round-off shown as 0."""
    return f"({', '.join(f'{x:.6g}' for x in np.where(abs(point) > 1e-12 * abs(point).max(), point, 0.0))})"


def tolerance_of(mesh: Mesh) -> float:
    """Return the distance within which two points of this mesh are the same."""
    return _TOLERANCE * float(np.ptp(mesh.points, axis=0).max())


def interpolation_at(mesh: Mesh, point: Array) -> tuple[int | None, Indices, Array]:
    """Return the row of a cell that holds the point, and the rows and weights of the nodes around it.

    The interpolation is linear, over a triangulation of that cell's nodes. Raises Unreadable.
    """
    tolerance, before = tolerance_of(mesh), 0
    distances = np.linalg.norm(mesh.points - point, axis=1)
    nearest = int(np.argmin(distances))
    is_at_node = distances[nearest] <= tolerance
    for block in mesh.cells:
        corners = mesh.points[block.nodes]
        is_near = (corners.min(axis=1) - tolerance <= point) & (point <= corners.max(axis=1) + tolerance)
        for row in np.flatnonzero(is_near.all(axis=1)).tolist():
            if is_at_node and nearest in block.nodes[row]:
                return before + row, np.array([nearest]), np.ones(1)
            if not is_at_node and (found := _barycentric(corners[row], point, tolerance)):
                return before + row, block.nodes[row][found[0]], found[1]
        before += len(block.nodes)
    if is_at_node:
        return None, np.array([nearest]), np.ones(1)
    raise Unreadable(
        f"the point {describe_coordinates(point)} is outside the mesh. The nearest node is "
        f"{mesh.node_ids[nearest]}, at {describe_coordinates(mesh.points[nearest])}"
    )


def _barycentric(nodes: Array, point: Array, tolerance: float) -> tuple[Indices, Array] | None:
    """Return the nodes of the simplex that holds the point, and their weights; None if it is outside."""
    from scipy.spatial import Delaunay

    centre = nodes.mean(axis=0)
    _, extents, axes = np.linalg.svd(nodes - centre, full_matrices=False)
    axes = axes[extents > 1e-4 * extents[0]]  # those of a line, a face or a solid
    local, target = (nodes - centre) @ axes.T, axes @ (point - centre)
    if not len(axes) or np.linalg.norm(point - centre - target @ axes) > tolerance:
        return None
    if len(axes) == 1:
        order = np.argsort(local[:, 0])
        simplices = np.column_stack([order[:-1], order[1:]])
    else:
        simplices = Delaunay(local).simplices
    for simplex in simplices:
        system = np.vstack([local[simplex].T / extents[0], np.ones(len(simplex))])
        if np.linalg.cond(system) < 1e8:  # a brick's triangulation may have flat simplices
            weights = np.linalg.solve(system, [*target / extents[0], 1])
            if weights.min() >= -tolerance / extents[0]:
                return simplex, weights
    return None
