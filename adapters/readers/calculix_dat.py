"""The numbers of CalculiX's `.dat` file: printed quantities as fields, and tables of modes."""

import io
import mmap
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from harness.errors import Unreadable
from harness.meshes import FieldValues, Frame, Mesh
from harness.meshes.inp import InpFile
from harness.meshes.mesh import CONTACT, VECTOR, Entity, with_step_ends

from .calculix_layout import DatBlock, DatLayout, ModeTable, Printout, find_blocks
from .calculix_steps import read_increments, steps_of
from .cells import Cell, only
from .locator import Extraction

_TENSOR = ("xx", "yy", "zz", "xy", "xz", "yz")
_DIGITS = 7
_NO_MEMBER = -1  # the number of a total's one row


class PrintedQuantity(NamedTuple):
    """How the rows of a block are laid out."""

    title: str
    entity: Entity | None  # None for one row of the whole set
    components: tuple[str, ...] = ()  # of a scalar, none
    subtitle: str = ""  # the line of a surface's statistics that the numbers are under
    first: int = 0  # the position of the first component among them


_FORCE, _SHARES = "total surface force", "area,"
# By the keys of *NODE PRINT, *EL PRINT, *CONTACT PRINT and *SECTION PRINT.
QUANTITIES = {
    "U": PrintedQuantity("displacements", "node", VECTOR),
    "V": PrintedQuantity("velocities", "node", VECTOR),
    "RF": PrintedQuantity("forces", "node", VECTOR),
    "NT": PrintedQuantity("temperatures", "node"),
    "RFL": PrintedQuantity("heat generation", "node"),
    "S": PrintedQuantity("stresses", "cell", _TENSOR),
    "E": PrintedQuantity("strains", "cell", _TENSOR),
    "ME": PrintedQuantity("mechanical strains", "cell", _TENSOR),
    "PEEQ": PrintedQuantity("equivalent plastic strain", "cell"),
    "ENER": PrintedQuantity("internal energy density", "cell"),
    "HFL": PrintedQuantity("heat flux", "cell", VECTOR),
    "ELSE": PrintedQuantity("internal energy", "cell"),
    "ELKE": PrintedQuantity("kinetic energy", "cell"),
    "EVOL": PrintedQuantity("volume", "cell"),
    "CSTR": PrintedQuantity("contact stress", "node", CONTACT),
    "CDIS": PrintedQuantity("relative contact displacement", "node", CONTACT),
    "CELS": PrintedQuantity("contact spring energy", "node"),
    "CF": PrintedQuantity("statistics", None, VECTOR, _FORCE),
    "CFN": PrintedQuantity("statistics", None, (), _SHARES, 1),
    "CFS": PrintedQuantity("statistics", None, (), _SHARES, 2),
    "SOF": PrintedQuantity("statistics", None, VECTOR, _FORCE),
    "SOM": PrintedQuantity("statistics", None, VECTOR, _FORCE, 3),
    "FLUX": PrintedQuantity("total surface flux", None),
}
TOTALS = ("RF", "RFL", "ELSE", "ELKE", "EVOL", "CELS")
MODAL = ("frequency", "buckling")
_BARE_EXPONENT = re.compile(r"(?<=\.\d{6})(?=[-+]\d{3})")  # Fortran's 1.000000-100


class DatFile:
    """A `.dat` file, beside which are the job's `.sta` file and its deck.

    Args:
        set: The set whose blocks are read. With None there must be only one, unless `any_set`.
        total: Read the sum that TOTALS=YES prints.
    """

    def __init__(
        self, path: Path, set: str | None = None, *, any_set: bool = False, total: bool = False
    ) -> None:
        with path.open("rb") as file:
            self._data = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
        self._set, self._any_set, self._total = set and set.upper(), any_set, total
        self._status, self._deck = path.with_suffix(".sta"), InpFile(path.with_suffix(".inp"))
        self._increments = read_increments(self._status) if self._status.exists() else []
        self._blocks = list(find_blocks(self._data))
        self.layout = DatLayout(self._blocks, self._increments, steps_of(self._deck.cards))

    def mesh(self) -> Mesh:
        """Return the mesh of the deck."""
        return self._mesh

    @cached_property
    def _mesh(self) -> Mesh:
        return self._deck.mesh()

    def field_names(self) -> list[str]:
        """List what is printed, with its sets."""
        blocks = (block for block in self._blocks if block.is_quantity)
        return list(dict.fromkeys(block.title + f" of {block.set}" * bool(block.set) for block in blocks))

    def frames(self, name: str) -> list[Frame]:
        """Return each increment, frequency and mode shape that has the key `name` of `QUANTITIES`."""
        quantity = QUANTITIES[name]
        if self._total:
            quantity = quantity._replace(title=f"total {quantity.title.removesuffix('s')}", entity=None)
        wanted = [b for b in self._blocks if b.title == quantity.title and self._set in (None, b.set.upper())]
        if not wanted:
            raise Unreadable(
                f"there are no {quantity.title}{f' of the set {self._set}' if self._set else ''}. Ask with "
                f"*NODE PRINT or *EL PRINT. The file has: {', '.join(self.field_names()) or 'no such block'}"
            )
        if len(sets := sorted({block.set for block in wanted})) > 1 and not (
            self._any_set and quantity.entity
        ):
            raise Unreadable(f"there are {quantity.title} of {' and '.join(sets)}. Say which, with `set`")
        frames, ends, chosen = [], [(i.step, i.time) for i in self._increments], set(wanted)
        for printout in self.layout.printouts:
            time = printout.blocks[0].number
            ends += [(printout.step, time)] * (printout.mode is None)
            if not chosen.isdisjoint(printout.blocks):
                load = partial(self._load, quantity, printout, chosen, wanted[0])
                frames.append(Frame(load, time, printout.step, printout.mode, printout.kind))
        if not self._status.exists():
            return [
                *frames,
                Frame.unwritten(f"there is no {self._status.name} to show that the analysis ended"),
            ]
        return with_step_ends(frames, ends, quantity.title)

    def text(self, block: DatBlock) -> str:
        """Return the lines under a heading."""
        text = self._data[block.start : block.end].decode("latin-1")
        if not text.endswith("\n"):
            raise Unreadable("the file ends in the middle of a row: it is truncated", block.line)
        return text

    def _load(
        self, quantity: PrintedQuantity, printout: Printout, chosen: set[DatBlock], first: DatBlock
    ) -> FieldValues:
        blocks = [block for block in printout.blocks if block in chosen]
        ids, values = self._union(quantity, blocks)
        if blocks[-1] is self._blocks[-1] and blocks[-1].set == first.set and "contact" not in quantity.title:
            self._check_length(quantity, blocks[-1], first)
        if printout.imaginary is not None:
            imaginary = [block for block in printout.imaginary if block in chosen]
            if len(imaginary) != len(blocks) or len(other := self._union(quantity, imaginary)[1]) != len(ids):
                raise Unreadable("the imaginary part is cut short: the file is truncated", blocks[0].line)
            values = values + 1j * other
        line = blocks[0].line + 2 if len(blocks) == 1 else None
        # Face-to-face contact is printed for the faces of elements.
        is_of_faces = (
            b"element+face" in self._data[max(0, first.start - 150) : first.start].rpartition(b"\n")[2]
        )
        entity = "cell" if is_of_faces else quantity.entity or "node"
        return FieldValues(values, quantity.components, entity, ids, None, _DIGITS, line)

    def _check_length(self, quantity: PrintedQuantity, last: DatBlock, first: DatBlock) -> None:
        if len(self._rows(quantity, last)[0]) < len(self._rows(quantity, first)[0]):
            raise Unreadable("the last block is shorter than the first: the file is truncated", last.line)

    def _union(
        self, quantity: PrintedQuantity, blocks: Sequence[DatBlock]
    ) -> tuple[NDArray[Any], NDArray[Any]]:
        """Join the rows of several sets, less those of members that an earlier set has."""
        ids, values = self._rows(quantity, blocks[0])
        for more_ids, more in (self._rows(quantity, block) for block in blocks[1:]):
            if quantity.entity is None and not np.array_equal(more, values):
                raise Unreadable(
                    f"the {quantity.title} of {blocks[0].set} are of several pairs", blocks[1].line
                )
            is_new = ~np.isin(more_ids, ids)
            ids, values = np.concatenate([ids, more_ids[is_new]]), np.concatenate([values, more[is_new]])
        return ids, values

    def _rows(self, quantity: PrintedQuantity, block: DatBlock) -> tuple[NDArray[Any], NDArray[Any]]:
        """Return the number of each row's node or element, and its components."""
        text, size = self.text(block), len(quantity.components) or 1
        if quantity.subtitle:
            text = text.partition(quantity.subtitle)[2].partition("\n")[2]
        text = re.split(r"\n\s*\n", text.strip(), maxsplit=1)[0]
        if not text and "contact" in quantity.title:  # surfaces that do not touch print no row
            return np.array([_NO_MEMBER]), np.zeros((1, size))
        if not text:
            raise Unreadable(f"the block of {quantity.title} is empty", block.line)
        fields = text.partition("\n")[0].split()
        leading = next((k for k, word in enumerate(fields) if not word.isdecimal()), len(fields))
        # A row may end with the name of its orientation, or with L for local axes.
        reals = sum(bool(re.fullmatch(r"-?\d\.\d+E?[-+]\d+|NaN|[-+]?Inf\w*", word)) for word in fields)
        size = reals if quantity.title == "displacements" and reals == 6 else size  # with rotations
        if (leading > 0) != (quantity.entity is not None) or (reals != size and not quantity.subtitle):
            raise Unreadable(f"the rows of the {quantity.title} have a layout that is not known", block.line)
        columns = [0, *range(leading + quantity.first, leading + quantity.first + size)]
        try:
            table = np.loadtxt(io.StringIO(_BARE_EXPONENT.sub("E", text)), usecols=columns, ndmin=2)
        except ValueError as error:
            raise Unreadable(f"a row of the {quantity.title} is damaged ({error})", block.line) from None
        return table[:, 0].astype(np.intp) if leading else np.array([_NO_MEMBER]), table[:, 1:]


@contextmanager
def open_dat(path: Path, **choices: Any) -> Iterator[DatFile]:
    """Open a file as `open_mesh_file` does, with the arguments of `DatFile`."""
    yield DatFile(path, **choices)


@dataclass(frozen=True)
class ModeExtractor:
    """A natural frequency in cycles a unit of time, or a buckling factor; by default the last step's."""

    kind: str
    mode: int
    step: int | None
    diameter: int | None

    def one(self, path: Path) -> Extraction:
        """Return the value of the mode."""
        file = DatFile(path)
        tables = [table for table in file.layout.tables if table.kind == self.kind]
        if not tables:
            raise Unreadable(f"there is no {self.kind} output. Add the step that makes it")
        step = self.step or tables[-1].step
        if not (chosen := [table for table in tables if table.step == step]):
            steps = ", ".join(dict.fromkeys(str(table.step) for table in tables))
            raise Unreadable(f"the step {step} has no {self.kind} output. It is in the steps {steps}")
        rows = [row for table in chosen for row in _mode_rows(table, file.text(table.block))]
        cells = [
            cell for diameter, mode, cell in rows if mode == self.mode and self.diameter in (None, diameter)
        ]
        if not cells:
            of = f" of the nodal diameter {self.diameter}" * (self.diameter is not None)
            raise Unreadable(f"there is no mode {self.mode}{of}", chosen[0].block.line)
        number = only(cells, "the nodal `diameter`")
        return Extraction([number], f"{number.line}, step {step}, mode {self.mode}")


def _mode_rows(table: ModeTable, text: str) -> Iterator[tuple[int | None, int, Cell]]:
    """Yield each row's nodal diameter, mode and value. The column is found from the table's heading."""
    heading = re.split(r"\n *\d", text, maxsplit=1)[0]
    leading = 1 + ("DIAMETER" in heading)
    # The value's column, and the number of columns. Those of a frequency are rad/time, cycles, imaginary.
    column = leading + (1 + ("EIGENVALUE" in heading) if table.kind == "frequency" else 0)
    width = column + (2 if table.kind == "frequency" else 1)
    is_known = "MODE NO" in heading and ("CYCLES/TIME" if table.kind == "frequency" else "FACTOR") in heading
    first = table.block.line + heading.count("\n") + 1
    for line, row in enumerate(text[len(heading) + 1 :].splitlines(), start=first):
        if not (fields := row.split()):
            return
        if not is_known or len(fields) != width or not "".join(fields[:leading]).isdecimal():
            raise Unreadable(f"the table of the {table.kind} output has a layout that is not known", line)
        yield int(fields[0]) if leading > 1 else None, int(fields[leading - 1]), Cell(fields[column], line)
