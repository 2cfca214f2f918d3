"""CalculiX's result file, in text or binary, as the chapter "Result Format" of the cgx manual has it."""

import mmap
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from harness.arrays import Array, Indices
from harness.errors import Unreadable
from harness.meshes.inp import InpFile
from harness.meshes.mesh import (
    CONTACT,
    UPPER_EDGES_FIRST,
    CellBlock,
    FieldValues,
    Frame,
    Mesh,
    axes_named,
    missing_field,
    rows_of,
    runs_of,
    with_step_ends,
)

_CELLS = {
    1: ("hexahedron", 8),
    2: ("wedge", 6),
    3: ("tetra", 4),
    4: ("hexahedron20", 20),
    5: ("wedge15", 15),
    6: ("tetra10", 10),
    7: ("triangle", 3),
    8: ("triangle6", 6),
    9: ("quad", 4),
    10: ("quad8", 8),
    11: ("line", 2),
    12: ("line3", 3),
}
_TEXT, _SINGLE = 1, 2  # a block's format; 3 is binary in double precision
_TRANSIENT, _BUCKLING = 1, 4  # a block's type of analysis
# The blocks by the keys of *NODE FILE, *EL FILE and *CONTACT FILE.
BLOCKS = {
    "U": "DISP",
    "V": "VELO",
    "RF": "FORC",
    "NT": "NDTEMP",
    "RFL": "RFL",
    "S": "STRESS",
    "E": "TOSTRAIN",
}
BLOCKS |= {"ME": "MESTRAIN", "PEEQ": "PE", "ENER": "ENER", "HFL": "FLUX", "ZZS": "ZZSTR", "CSTR": "CONTACT"}
BLOCKS |= {"CDIS": "CONTACT", "CELS": "CELS"}
_CONTACT_COLUMNS = {"CDIS": slice(0, 3), "CSTR": slice(3, 6)}
_IMAGINARY = {"DISP": "DISPI", "STRESS": "STRESSI", "FORC": "FORCI", "TOSTRAIN": "TOSTRAII"}
_IMAGINARY |= {"MESTRAIN": "MESTRAII", "ZZSTR": "ZZSTRI", "ERROR": "ERRORI"}
_TRUNCATED = "the file has no end mark: it is truncated"


@dataclass(frozen=True)
class _Table:
    """A node's number and some reals in each row."""

    start: int
    end: int
    columns: int
    format: int


@dataclass(frozen=True)
class _Dataset:
    name: str
    labels: tuple[str, ...]
    table: _Table
    time: float
    analysis: int
    number: int  # shared by the datasets of one time or mode
    step: int | None
    mode: int | None


class FrdFile:
    """The constructor finds the blocks. Their numbers are read on demand."""

    def __init__(self, path: Path) -> None:
        with path.open("rb") as file:
            self._data = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
        self._deck = path.with_suffix(".inp")
        self._nodes: _Table | None = None
        self._elements = _Table(0, 0, 0, _TEXT)
        self._datasets: list[_Dataset] = []
        try:
            self._scan()
        except (Unreadable, ValueError) as error:
            is_cut = not self._data[-20:].rstrip().endswith(b"9999")
            names = ", ".join(self.field_names())
            reason = _TRUNCATED if is_cut else f"the file is damaged ({error})"
            raise Unreadable(reason + (f". Up to there it has: {names}" if names else "")) from None

    def mesh(self) -> Mesh:
        """Return the mesh. Shells and beams are the solids that CalculiX has made of them."""
        return self._mesh

    def field_names(self) -> list[str]:
        """List the blocks of results."""
        return list(dict.fromkeys(dataset.name for dataset in self._datasets))

    def frames(self, name: str) -> list[Frame]:
        """Return the times and modes of a block such as DISP or STRESS, with any imaginary part."""
        wanted, columns = BLOCKS.get(name.upper(), name.upper()), _CONTACT_COLUMNS.get(name.upper())
        imaginary = {d.number: d for d in self._datasets if d.name == _IMAGINARY.get(wanted)}
        frames: list[Frame] = []
        for dataset in (dataset for dataset in self._datasets if dataset.name == wanted):
            step, mode, other = dataset.step, dataset.mode, imaginary.get(dataset.number)
            if dataset.analysis == _BUCKLING:  # whose step is always written as 1
                step, mode = None, (frames[-1].mode or 0) + 1 if frames and dataset.time else 0
            kind: Any = "harmonic" if other else "dynamic" if dataset.analysis == _TRANSIENT else "static"
            frames.append(Frame(partial(self._load, dataset, other, columns), dataset.time, step, mode, kind))
        if not frames:
            raise missing_field(name, self.field_names())
        times = [(d.step or 0, d.time) for d in self._datasets if d.mode is None and d.analysis != _BUCKLING]
        return with_step_ends(frames, times, f"values of {wanted}")

    def deck_mesh(self) -> Mesh:
        """Return the mesh of the job's deck, which has the sets."""
        return self._deck_mesh

    @cached_property
    def _deck_mesh(self) -> Mesh:
        if not self._deck.is_file():
            raise Unreadable(f"its sets are in the deck, and there is no {self._deck.name}. Give a `box`")
        return InpFile(self._deck).mesh()

    def _scan(self) -> None:
        step = mode = None
        while (line := self._line()).strip() != "9999":
            if line.startswith("    2C"):
                self._nodes = self._skip_table(line, 3)
            elif line.startswith("    3C"):
                self._elements = self._skip_elements(line)
            elif line.startswith("    1PSTEP"):
                step, mode = int(line[48:60]), None
            elif line.startswith("    1PMODE"):
                mode = int(line[10:36])
            elif line.startswith("  100C"):
                title = self._line()
                entities = [self._line() for _ in range(int(title[13:18]))]
                labels = tuple(entity[5:13].strip() for entity in entities if entity[33:38].strip() != "1")
                table = self._skip_table(line, len(labels))
                about = (float(line[12:24]), int(line[56:58]), int(line[58:63]), step, mode)
                self._datasets.append(_Dataset(title[5:13].strip(), labels, table, *about))

    def _line(self) -> str:
        if not (line := self._data.readline()):
            raise Unreadable(_TRUNCATED)
        return line.decode("latin-1")

    def _skip_table(self, header: str, columns: int) -> _Table:
        start, form = self._data.tell(), int(header[73:75])
        if form > _TEXT:
            end = start + int(header[24:36]) * _binary_row(columns, form).itemsize
        elif form < _TEXT:
            raise Unreadable("it has the short format, which ccx does not write")
        elif not (end := self._data.find(b"\n -3", start - 1) + 1):
            raise Unreadable(_TRUNCATED)
        self._data.seek(end)
        return _Table(start, end, columns, form)

    def _skip_elements(self, header: str) -> _Table:
        start, form = self._data.tell(), int(header[73:75])
        if form <= _TEXT:
            return self._skip_table(header, 0)
        for _ in range(int(header[24:36])):
            kind = int.from_bytes(self._data.read(16)[4:8], "little")
            self._data.seek(4 * _cell_type(kind)[1], 1)
        return _Table(start, self._data.tell(), 0, form)

    def _rows(self, table: _Table) -> tuple[Indices, Array]:
        data = self._data[table.start : table.end]
        if table.format > _TEXT:
            rows = np.frombuffer(data, _binary_row(table.columns, table.format))
            return rows["id"].astype(np.intp), rows["values"].astype(float)
        # A line has a key of 3 characters, a node of 10, and up to six values of 12, which may touch.
        counts = [min(6, table.columns - done) for done in range(0, table.columns, 6)]
        layout = [[("key", "S3"), ("id", "S10"), ("values", "S12", (n,)), ("end", "S1")] for n in counts]
        row = np.dtype([(str(k), line) for k, line in enumerate(layout)])
        data = data.replace(b"\r", b"")
        if len(data) % row.itemsize or ((rows := np.frombuffer(data, row))["0"]["key"] != b" -1").any():
            raise Unreadable("the rows of a block differ in length: the file is damaged")
        values = np.hstack([rows[str(k)]["values"].astype(float) for k in range(len(counts))])
        return rows["0"]["id"].astype(np.intp), values

    @cached_property
    def _mesh(self) -> Mesh:
        if self._nodes is None:
            raise Unreadable("the file has no mesh. Ask for results with *NODE FILE or *EL FILE")
        node_ids, points = self._rows(self._nodes)
        numbers, starts = self._element_numbers()
        blocks = []
        for first, end in runs_of(numbers[starts + 1]):
            kind, count = _cell_type(numbers[starts[first] + 1])
            nodes = numbers[starts[first:end, None] + 4 + np.array(UPPER_EDGES_FIRST.get(kind, range(count)))]
            blocks.append((kind, nodes))
        used = np.concatenate([np.empty(0, np.intp), *(nodes.ravel() for _, nodes in blocks)])
        parts = np.split(rows_of(node_ids, used, "node"), np.cumsum([nodes.size for _, nodes in blocks]))
        cells = (
            CellBlock(kind, p.reshape(nodes.shape)) for (kind, nodes), p in zip(blocks, parts, strict=False)
        )
        return replace(Mesh.unnumbered(points, cells), node_ids=node_ids, cell_ids=numbers[starts])

    def _element_numbers(self) -> tuple[Indices, Indices]:
        """Return every element's number, type, group, material and nodes in a row, and where each starts."""
        data = self._data[self._elements.start : self._elements.end]
        numbers: NDArray[Any]
        if self._elements.format > _TEXT:
            numbers = np.frombuffer(data, "<i4").astype(np.intp)
        else:
            numbers = np.fromstring(data, np.intp, sep=" ")
            numbers = numbers[numbers >= 0]  # less the lines' keys
        starts, start = [], 0
        while start < len(numbers):
            starts.append(start)
            start += 4 + _cell_type(numbers[start + 1])[1]
        return numbers, np.array(starts, dtype=np.intp)

    def _load(self, dataset: _Dataset, imaginary: _Dataset | None, contact: slice | None) -> FieldValues:
        ids, real = self._rows(dataset.table)
        values = real + 1j * self._rows(imaginary.table)[1] if imaginary else real
        digits = {_TEXT: 6, _SINGLE: 7}.get(dataset.table.format)
        rows = rows_of(self._mesh.node_ids, ids, "node")
        values, labels = (values[:, contact], CONTACT) if contact else (values, axes_named(dataset.labels))
        return FieldValues.on(self._mesh, "node", values, labels, rows, digits)


def _binary_row(columns: int, form: int) -> np.dtype[Any]:
    return np.dtype([("id", "<i4"), ("values", "<f4" if form == _SINGLE else "<f8", (columns,))])


def _cell_type(number: int) -> tuple[str, int]:
    if number not in _CELLS:
        raise Unreadable(f"the type of element {number} is not known")
    return _CELLS[number]
