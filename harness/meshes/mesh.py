"""A mesh and the fields on it, whatever file they came from."""

import math
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal, Protocol

import numpy as np
from numpy.typing import NDArray

from harness.arrays import Array, Indices
from harness.errors import Unreadable

type Entity = Literal["node", "cell"]

SAME_TIME = 6e-6  # relative, since a file may have six digits of a time
VECTOR = ("x", "y", "z")
CONTACT = ("normal", "tangent1", "tangent2")
TENSOR = ("xx", "xy", "xz", "yx", "yy", "yz", "zx", "zy", "zz")
# CalculiX's results and Exodus have the nodes of the upright edges before those of the upper face.
UPPER_EDGES_FIRST = {
    "hexahedron20": [*range(12), *range(16, 20), *range(12, 16)],
    "hexahedron27": [*range(12), *range(16, 20), *range(12, 16), 23, 24, 25, 26, 21, 22, 20],
    "wedge15": [*range(9), *range(12, 15), *range(9, 12)],
}


@dataclass(frozen=True)
class CellBlock:
    """Consecutive cells of one type. The type's name and the order of its nodes are meshio's."""

    type: str
    nodes: Indices  # (cells, nodes a cell), rows of the mesh's points


@dataclass(frozen=True)
class Mesh:
    """Nodes and cells in the order of the file. Cells are counted through the blocks."""

    points: Array  # (nodes, 3)
    cells: tuple[CellBlock, ...]
    # The file's numbers for them. Where it has none, they count from 0 as in ParaView.
    node_ids: Indices
    cell_ids: Indices
    # Rows by name, in capitals.
    node_sets: Mapping[str, Indices] = field(default_factory=dict)
    cell_sets: Mapping[str, Indices] = field(default_factory=dict)

    @classmethod
    def unnumbered(cls, points: NDArray[Any], cells: Iterable[CellBlock]) -> "Mesh":
        """Make a mesh of (nodes, 1 to 3) coordinates whose nodes and cells count from 0."""
        blocks = tuple(cells)
        if any(b.nodes.size and not 0 <= b.nodes.min() <= b.nodes.max() < len(points) for b in blocks):
            raise Unreadable("a cell has a node that the file does not define")
        padded = np.pad(np.asarray(points, dtype=float), ((0, 0), (0, 3 - points.shape[1])))
        return cls(padded, blocks, np.arange(len(points)), np.arange(sum(len(b.nodes) for b in blocks)))

    @cached_property
    def cell_centres(self) -> Array:
        """The mean of each cell's nodes, (cells, 3)."""
        return np.concatenate([np.empty((0, 3)), *(self.points[b.nodes].mean(axis=1) for b in self.cells)])

    def nodes_of(self, cells: Indices) -> Indices:
        """Return the rows of the nodes that these cells have."""
        is_chosen = np.zeros(len(self.cell_ids), dtype=bool)
        is_chosen[cells] = True
        masks = np.split(is_chosen, np.cumsum([len(block.nodes) for block in self.cells])[:-1])
        nodes = [block.nodes[mask].ravel() for block, mask in zip(self.cells, masks, strict=False)]
        return np.unique(np.concatenate([np.empty(0, np.intp), *nodes]))


@dataclass(frozen=True)
class MeshLocation:
    """The node or cell of a mesh at which each of a series of values is."""

    mesh: Mesh
    entity: Entity
    rows: Indices

    @property
    def ids(self) -> Indices:
        """The file's number of each node or cell."""
        return (self.mesh.node_ids if self.entity == "node" else self.mesh.cell_ids)[self.rows]

    @property
    def coordinates(self) -> Array:
        """Each node's point or each cell's centre, (values, 3)."""
        return (self.mesh.points if self.entity == "node" else self.mesh.cell_centres)[self.rows]


@dataclass(frozen=True)
class FieldValues:
    """A field at one time."""

    values: NDArray[Any]  # (nodes or cells, components); complex for a harmonic response
    components: tuple[str, ...]  # such as x or xy; empty where the file does not say what they are
    entity: Entity
    ids: Indices
    location: MeshLocation | None  # None in a file that has no mesh
    digits: int | None = None  # None for double precision
    line: int | None = None  # of the first row of a table

    @classmethod
    def on(
        cls,
        mesh: Mesh,
        entity: Entity,
        values: NDArray[Any],
        components: Sequence[str] = (),
        rows: Indices | None = None,
        digits: int | None = None,
    ) -> "FieldValues":
        """Place values on these rows of a mesh; by default there is one for each node or cell."""
        if rows is None:
            rows = np.arange(len(mesh.node_ids if entity == "node" else mesh.cell_ids))
        if len(values) != len(rows):
            raise Unreadable(f"a field has {len(values)} values for {len(rows)} {entity}s: it is truncated")
        if digits is None and values.dtype.kind == "f" and values.dtype.itemsize < 8:
            digits = np.finfo(values.dtype).precision + 1
        table = values.astype(complex if values.dtype.kind == "c" else float)
        table = table[:, None] if table.ndim == 1 else table.reshape(len(rows), math.prod(table.shape[1:]))
        if tuple(components) == TENSOR:
            table = _repadded(table)
        location = MeshLocation(mesh, entity, rows)
        return cls(table, tuple(components), entity, location.ids, location, digits)


@dataclass(frozen=True)
class Frame:
    """One time or mode of a field. Its values are read when they are asked for."""

    load: Callable[[], FieldValues]
    time: float | None = None  # of a harmonic response, the frequency
    step: int | None = None
    mode: int | None = None  # of a mode shape; 0 for the response to a buckling step's reference load
    kind: Literal["static", "dynamic", "harmonic"] = "static"
    is_written: bool = True  # if not, it stands for the end of a step that lacks the field

    @classmethod
    def unwritten(cls, reason: str, time: float | None = None, step: int | None = None) -> "Frame":
        """Make a frame that raises Unreadable when it is loaded."""

        def refuse() -> FieldValues:
            raise Unreadable(reason)

        return cls(refuse, time, step, is_written=False)


class MeshFile(Protocol):
    """An open file of any format. Its methods raise Unreadable."""

    def mesh(self) -> Mesh:
        """Return the mesh; of several times, the first."""

    def field_names(self) -> list[str]:
        """List the fields that `frames` can be asked for."""

    def frames(self, name: str) -> list[Frame]:
        """Return the times of a field, at least one, in the order of the file."""


def with_step_ends(frames: Sequence[Frame], times: Iterable[tuple[int, float]], name: str) -> list[Frame]:
    """Add an unwritten frame for each step that ends without the field, lest an earlier time pass for it.

    Args:
        frames: Those of the field, which is called `name`.
        times: The step and the time of every result that the analysis has, but for modes.
    """
    ends = dict(sorted(times))
    ordinary = [frame for frame in frames if frame.mode is None]
    reached = dict(sorted((frame.step or 0, frame.time or 0.0) for frame in ordinary))
    for step, time in ends.items():
        if not math.isclose(reached.get(step, math.inf), time, rel_tol=SAME_TIME):
            reason = (
                f"there are no {name} at the time {time:g}, the end of the step {step}. It is partial, or "
                "that step does not ask for them: then give `step` or `time`"
            )
            ordinary.append(Frame.unwritten(reason, time, step))
    return [f for f in frames if f.mode is not None] + sorted(ordinary, key=lambda frame: frame.step or 0)


def missing_field(name: str, names: Iterable[str]) -> Unreadable:
    """Return the error that lists the fields which a file has."""
    return Unreadable(
        f"there is no field '{name}'. The file has: {', '.join(dict.fromkeys(names)) or 'none'}"
    )


def axes_named(labels: Sequence[str]) -> tuple[str, ...]:
    """Translate labels such as SXX, S12 or D1 to xx, xy and x. Others are kept, in lower case."""
    found = [re.fullmatch(r"[a-w]*_?([xyz]{1,2}|[123]{1,2})", label.lower()) for label in labels]
    axes = tuple(match[1].translate(str.maketrans("123", "xyz")) for match in found if match)
    return axes if len(set(axes)) == len(labels) else tuple(label.lower() for label in labels)


def rows_of(ids: Indices, wanted: Indices, noun: str) -> Indices:
    """Return the position in `ids` of each of `wanted`, in the shape of `wanted`."""
    order = np.argsort(ids, kind="stable")
    positions = np.searchsorted(ids[order], wanted, side="right") - 1
    is_known = ids[order][positions] == wanted if len(ids) else np.zeros(wanted.shape, dtype=bool)
    if not is_known.all():
        raise Unreadable(f"the {noun} {wanted[~is_known][0]} is used and not defined")
    return order[positions]


def runs_of(*keys: NDArray[Any]) -> list[tuple[int, int]]:
    """Return the start and end of each stretch over which none of the (n,) keys changes."""
    changes = np.flatnonzero(np.any([key[1:] != key[:-1] for key in keys], axis=0)) + 1
    return list(zip([0, *changes], [*changes, len(keys[0])], strict=True)) if len(keys[0]) else []


def _repadded(tensors: Array) -> Array:
    """Put a 2 x 2 tensor in its place. DOLFINx writes one as xx, xy, yx, yy and then five zeros."""
    is_symmetric = not tensors[:, 2].any() and np.allclose(tensors[:, 1], tensors[:, 3], rtol=1e-6, atol=0)
    return tensors if tensors[:, 4:].any() or is_symmetric else tensors[:, [0, 1, 4, 2, 3, 5, 6, 7, 8]]
