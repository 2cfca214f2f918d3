"""A response from a field of a finite-element result: its times, its region and its component."""

import math
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal

import numpy as np
from pydantic import Field

from harness.arrays import Array, Indices
from harness.errors import InputError, Unreadable, suggest
from harness.meshes import FieldValues, Frame, Mesh, MeshLocation, open_mesh_file
from harness.meshes.components import COMPONENTS, ComplexPart, component_of
from harness.meshes.frd import FrdFile
from harness.meshes.mesh import SAME_TIME, MeshFile, rows_of
from harness.meshes.probing import describe_coordinates, interpolation_at, tolerance_of

from .cells import Cell
from .locator import MOST_KEPT, Extraction, Locator
from .reductions import SUMMARIES

_PEAKS: dict[str | None, Callable[[Array], Array]] = {
    "max": np.positive,
    "min": np.negative,
    "max_abs": np.abs,
}


class FieldLocator(Locator):
    """The keys that find a value in a mesh file, beside those for text."""

    field: str | None = Field(None, description="Mesh file: a field of the nodes or the cells.")
    component: int | str | None = Field(
        None,
        description="x, xy, ..., `magnitude`, `mises`, `tresca`, `max_principal`, `mid_principal`, "
        "`min_principal`, or a number from 1.",
    )
    part: ComplexPart | None = Field(None, description="Of a harmonic response; the amplitude by default.")
    set: str | int | None = Field(None, description="Only this set of nodes or elements.")
    node: int | None = Field(None, description="Only the node of this number.")
    element: int | None = Field(None, description="Only the element of this number.")
    box: tuple[list[float], list[float]] | None = Field(None, description="Only between these two corners.")
    point: list[float] | None = Field(
        None, min_length=1, max_length=3, description="The coordinates at which the field is interpolated."
    )
    time: float | Literal["last", "all"] | None = Field(
        None, description="A total time, or a harmonic response's frequency; by default the end."
    )
    step: int | None = Field(None, ge=1, description="CalculiX: only this step.")
    mode: int | None = Field(None, ge=1, description="CalculiX: a mode, for its frequency, factor or shape.")


FIELD_KEYS = tuple(key for key in FieldLocator.model_fields if key not in Locator.model_fields)


@dataclass(frozen=True)
class _Selection:
    """The chosen values of one time."""

    frame: Frame
    field: FieldValues
    rows: Indices  # of the field; empty for a value that is interpolated
    values: Array


@dataclass(frozen=True)
class FieldExtractor:
    """Reads the field `name` of the file that `open` opens."""

    locator: FieldLocator
    name: str
    open: Callable[[Path], AbstractContextManager[MeshFile]] = open_mesh_file

    def __post_init__(self) -> None:
        _check_keys(self.locator)

    def one(self, path: Path) -> Extraction:
        """Return the one chosen value, or their reduction."""
        how = self.locator.reduce
        with self.open(path) as file:
            select = self._selector(file)
            frames, others = _choose_frames(file.frames(self.name), self.locator)
            summary = _Summary(how)
            for frame in frames:
                summary.add(select(frame))
            warning = self._doubt(summary, frames, others, select)
        if how is None and np.ptp(summary.array) > 0:
            cure = "`time`" if len(frames) > 1 else "`node`, `element`, `point`"
            raise Unreadable(f"there are several values. Say which is meant, with {cure} or `reduce: max`")
        peak, position = summary.peak
        number = Cell(summary.value, digits=peak.field.digits).number()
        is_local = how in _PEAKS or len(peak.values) == 1
        place = self._place([peak.frame] if how in _PEAKS else frames, peak, position if is_local else None)
        return Extraction([number], place, summary.array, warning)

    def whole(self, path: Path) -> Extraction:
        """Return all the chosen values, time after time."""
        with self.open(path) as file:
            frames = _choose_frames(file.frames(self.name), self.locator)[0]
            select = self._selector(file)
            first = select(frames[0])
            array = np.concatenate([first.values, *(select(frame).values for frame in frames[1:])])
        numbers = [Cell(value, digits=first.field.digits).number() for value in array[-5:].tolist()]
        return Extraction(numbers, self._place(frames, first, None), array)

    def location(self, path: Path) -> MeshLocation | None:
        """Return where the values are, if they are of one time and each has a node or cell of its own."""
        with self.open(path) as file:
            frames = _choose_frames(file.frames(self.name), self.locator)[0]
            chosen = self._selector(file)(frames[0])
            location = chosen.field.location or _placed(chosen.field, file.mesh())
        rows = location.rows[chosen.rows]
        is_one_each = len(frames) == 1 and len(np.unique(rows)) == len(chosen.values)
        return replace(location, rows=rows) if is_one_each else None

    def _selector(self, file: MeshFile) -> Callable[[Frame], _Selection]:
        locator = self.locator

        def select(frame: Frame) -> _Selection:
            field = frame.load()
            if locator.point or locator.box:
                field = replace(field, location=field.location or _placed(field, file.mesh()))
            if locator.point:
                rows, table = np.empty(0, np.intp), _interpolated(field, _padded(locator.point))
            else:
                table = field.values[rows := _region(file, field, locator)]
            values = component_of(table, field.components, locator.component, locator.part)
            chosen = _Selection(frame, field, rows, values)
            if not np.isfinite(values).all():
                where = self._place([frame], chosen, int(np.argmin(np.isfinite(values))))
                raise Unreadable(f"a value is not finite: {where}")
            return chosen

        return select

    def _doubt(
        self,
        summary: "_Summary",
        frames: Sequence[Frame],
        others: Sequence[Frame],
        select: Callable[[Frame], _Selection],
    ) -> str:
        """Warn where the study gives no time, and the peak over all times is not the peak at the end."""
        locator = self.locator
        if locator.time is None and frames[-1].kind == "harmonic":
            return "the last step is read, which is harmonic. Give `step`." if others else ""
        if locator.time is not None or locator.reduce not in _PEAKS:
            return ""
        if len(frames) > 1:
            if summary.peak[0].frame is frames[-1]:
                return ""
            return "the peak over all times is read. Give `time: all` to confirm this, or `time: last`."
        size = _PEAKS[locator.reduce]
        end = float(size(summary.array).max())
        for frame in others:
            with suppress(Unreadable):
                if size(select(frame).values).max() > end + 1e-4 * abs(end):
                    return (
                        "only the last time is read, and an earlier one has a greater peak. Give `time: all` "
                        "for the peak of the history, or `time: last`."
                    )
        return ""

    def _place(self, frames: Sequence[Frame], chosen: _Selection, position: int | None) -> str:
        """Describe where and when a value is: "STRESS, step 2, time 1.5, node 21 at (10, 12, 100)"."""
        field, parts = chosen.field, [describe_frames(frames)]
        row = None if position is None or not len(chosen.rows) else int(chosen.rows[position])
        if self.locator.point:
            parts.append(f"at {describe_coordinates(_padded(self.locator.point))}")
        elif row is not None and field.ids[row] >= 0:
            at = f" at {describe_coordinates(field.location.coordinates[row])}" if field.location else ""
            parts.append(f"{'node' if field.entity == 'node' else 'element'} {field.ids[row]}{at}")
        line = field.line and field.line + (row or 0)
        return ", ".join(filter(None, [str(line or self.name), *parts]))


class _Summary:
    """A reduction over the selections of several times, which need not fit in memory together."""

    def __init__(self, how: str | None) -> None:
        self._how, self._size = how, _PEAKS.get(how, np.positive)
        self._parts: list[Array] = []
        self._total, self._count, self._largest = 0.0, 0, -math.inf
        self.peak: tuple[_Selection, int]

    def add(self, chosen: _Selection) -> None:
        values, sizes = chosen.values, self._size(chosen.values)
        self._total, self._count = self._total + float(values.sum()), self._count + len(values)
        if sizes.max() >= self._largest:
            self._largest, self.peak = float(sizes.max()), (chosen, int(np.argmax(sizes)))
        if self._parts and self._count > MOST_KEPT and self._how is not None:
            self._parts = [self._envelope([*self._parts, values])]
        else:
            self._parts.append(values)

    @property
    def array(self) -> Array:
        """All values; or, of too many, fewer that have the same reduction."""
        return np.concatenate(self._parts)

    @property
    def value(self) -> float:
        if self._how in ("sum", "mean"):
            return self._total / (self._count if self._how == "mean" else 1)
        return -self._largest if self._how == "min" else self._largest

    def _envelope(self, parts: list[Array]) -> Array:
        """Return each node's signed peak over time, where the times have the same nodes."""
        if self._how in _PEAKS and len({len(part) for part in parts}) == 1:
            table = np.array(parts)
            return np.asarray(table[np.argmax(self._size(table), axis=0), np.arange(table.shape[1])])
        return np.array([self.value])


def describe_frames(frames: Sequence[Frame]) -> str:
    """Describe the step and the time of one frame, or their range over several."""

    def span(noun: str, first: float | None, last: float | None) -> str:
        return (
            "" if first is None or last is None else f"{noun} {first:g}" + f" to {last:g}" * (last != first)
        )

    first, last = frames[0], frames[-1]
    if last.mode is not None:
        when = f"mode {last.mode}" if last.mode else "the reference load of buckling"
    else:
        when = span("frequency" if last.kind == "harmonic" else "time", first.time, last.time)
    return ", ".join(filter(None, [span("step", first.step, last.step), when]))


def _choose_frames(frames: list[Frame], locator: FieldLocator) -> tuple[list[Frame], list[Frame]]:
    """Return the frames to read, and the earlier ones that the default passes over."""
    frames = _of_step_and_mode(frames, locator)
    written, last = [frame for frame in frames if frame.is_written] or frames[-1:], frames[-1]
    if isinstance(locator.time, float):
        return [_at_time(written, locator.time)], []
    if locator.time == "last" or (locator.time is None and not last.is_written):
        return [last], []
    if last.kind == "harmonic":  # frequencies have no end, and are not comparable with times
        sweep = [frame for frame in written if frame.step == last.step]
        return sweep, written[: -len(sweep)]
    history = [frame for frame in written if frame.kind != "harmonic"] or written
    is_transient = any(frame.kind == "dynamic" for frame in history)
    if locator.time == "all" or (is_transient and locator.reduce in _PEAKS):
        return history, []
    return [last], history[:-1]


def _of_step_and_mode(frames: list[Frame], locator: FieldLocator) -> list[Frame]:
    if locator.step is not None:
        steps = ", ".join(dict.fromkeys(str(f.step) for f in frames if f.step and f.is_written))
        if not (frames := [frame for frame in frames if frame.step == locator.step]):
            has = f"It is in the steps {steps}" if steps else "The file numbers no steps: give `time`"
            raise Unreadable(f"the field is not in the step {locator.step}. {has}")
    if locator.mode is not None:
        shapes = [frame for frame in frames if frame.mode == locator.mode]
        if len(shapes) != 1:
            count = f"{len(shapes)} shapes" if shapes else "no shape"
            raise Unreadable(f"the file has {count} of the mode {locator.mode}. Check `mode` and `step`")
        return shapes
    # The size of a mode shape means nothing. A buckling step's reference load counts only if it is alone.
    chosen = [f for f in frames if f.mode is None] or [f for f in frames if f.mode == 0][-1:]
    if not chosen:
        raise Unreadable("there are only mode shapes, whose scale is arbitrary. To read one, give `mode`")
    return chosen


def _at_time(frames: list[Frame], time: float) -> Frame:
    gaps = [math.inf if frame.time is None else abs(frame.time - time) for frame in frames]
    if min(gaps) > SAME_TIME * abs(time):
        nearest = describe_frames([frames[int(np.argmin(gaps))]])
        raise Unreadable(
            f"the field is not there at the time {time:g}. "
            + (f"The nearest is {nearest}" if nearest else "The file has no times: remove `time`")
        )
    *others, last = (frame for frame, gap in zip(frames, gaps, strict=True) if gap == min(gaps))
    if others and (others[0].kind == "harmonic" or last.kind == "harmonic" or others[0].step != last.step):
        raise Unreadable(f"the time {time:g} occurs several times. Say which is meant, with `step`")
    return last


def _region(file: MeshFile, field: FieldValues, locator: FieldLocator) -> Indices:
    """Return the rows of a field that are in the set, the box, and the node or element."""
    is_chosen = np.ones(len(field.ids), dtype=bool)
    if locator.set is not None:
        is_chosen &= np.isin(field.ids, _members(file, field, str(locator.set)))
    if (member := locator.element if locator.node is None else locator.node) is not None:
        if field.line is None and (field.entity == "node") != (locator.node is not None):
            key = "node" if field.entity == "node" else "element"
            raise Unreadable(f"the field has a value for each {key}. Give `{key}`, `point` or `box`")
        is_chosen &= field.ids == member
        if not is_chosen.any():
            raise Unreadable(f"the {'set' if locator.set else 'field'} has no member {member}", field.line)
    if locator.box and field.location:
        (lower, upper), slack = np.sort(locator.box, axis=0), tolerance_of(field.location.mesh)
        points = field.location.coordinates[:, : len(lower)]
        is_chosen &= ((lower - slack <= points) & (points <= upper + slack)).all(axis=1)
    if not is_chosen.any():
        noun = "node" if field.entity == "node" else "centre of a cell"
        raise Unreadable(f"no {noun} that has a value is in the {'box' if locator.box else 'set'}")
    return np.flatnonzero(is_chosen)


def _members(file: MeshFile, field: FieldValues, name: str) -> Indices:
    """Return the numbers of a set's nodes or cells, whichever the field has."""
    mesh = field.location.mesh if field.location else file.mesh()
    own = file.deck_mesh() if isinstance(file, FrdFile) else mesh
    nodes, cells = own.node_sets.get(name.upper()), own.cell_sets.get(name.upper())
    if field.entity == "node" and nodes is not None:
        is_lost = ~np.isin(own.node_ids[nodes], mesh.node_ids)
        if not is_lost.any() or not np.isin(nodes[is_lost], own.nodes_of(np.arange(len(own.cell_ids)))).any():
            return own.node_ids[nodes]
        if cells is None:
            raise Unreadable(
                f"the file lacks nodes of the set {name}, as when shells or beams are expanded. Give a set "
                "of elements or a `box`, or add OUTPUT=2D to the deck's request"
            )
    if cells is None:
        names = [*own.cell_sets, *(own.node_sets if field.entity == "node" else ())]
        cure = suggest(name, names) if names else "The file has none: give a `box`"
        raise Unreadable(f"there is no set '{name}' that the field can be on. {cure.rstrip('.')}")
    if field.entity == "cell":
        return own.cell_ids[cells]
    return mesh.node_ids[mesh.nodes_of(np.flatnonzero(np.isin(mesh.cell_ids, own.cell_ids[cells])))]


def _placed(field: FieldValues, mesh: Mesh) -> MeshLocation:
    """Locate the values of a file that has only their numbers."""
    ids = mesh.node_ids if field.entity == "node" else mesh.cell_ids
    return MeshLocation(mesh, field.entity, rows_of(ids, field.ids, field.entity))


def _interpolated(field: FieldValues, point: Array) -> Array:
    """Return a nodal field at a point, or the values of the cell that holds it."""
    assert field.location
    location, mesh = field.location, field.location.mesh
    cell, nodes, weights = interpolation_at(mesh, point)
    missing = Unreadable(f"the field has no values around the point {describe_coordinates(point)}")

    def rows_at(row: int, places: Array) -> Indices:
        found = np.flatnonzero(location.rows == row)
        if not len(found):  # a ghost of a parallel run has no value, and stands where its original does
            gaps = np.linalg.norm(location.coordinates - places[row], axis=1)
            found = np.flatnonzero(gaps <= tolerance_of(mesh))[:1]
        if not len(found):
            raise missing
        return found

    if field.entity == "node":
        return np.asarray(weights[None] @ field.values[[rows_at(node, mesh.points)[0] for node in nodes]])
    if cell is None:
        raise missing
    return np.asarray(field.values[rows_at(cell, mesh.cell_centres)])


def _padded(point: Sequence[float]) -> Array:
    return np.pad(np.array(point, dtype=float), (0, 3 - len(point)))


def _check_keys(locator: FieldLocator) -> None:
    given = [key for key in FieldLocator.model_fields if getattr(locator, key) is not None]
    for key in given:
        if key not in ("file", "reduce", *FIELD_KEYS):
            raise InputError(f"'{key}' is for text, and has no meaning beside a field.", at=(key,))
    if locator.reduce not in (None, *SUMMARIES):
        raise InputError(f"over a field, choose from: {', '.join(SUMMARIES)}.", at=("reduce",))
    if isinstance(component := locator.component, int) and component < 1:
        raise InputError("count the components from 1.", at=("component",))
    if isinstance(component, str) and component not in COMPONENTS:
        raise InputError(
            f"'{component}' is not a component. {suggest(component, COMPONENTS)}", at=("component",)
        )
    if locator.box and not 1 <= len(locator.box[0]) == len(locator.box[1]) <= 3:
        raise InputError("give two opposite corners, as in [[0, 0, 0], [1, 2, 3]].", at=("box",))
    for first, second in (
        ("node", "element"),
        ("mode", "time"),
        *(("point", k) for k in ("set", "node", "element", "box")),
    ):
        if first in given and second in given:
            raise InputError(f"give `{first}` or `{second}`, not both.", at=(second,))
