"""The structure of CalculiX's `.dat` file: which step, increment, mode or part each of its blocks is of.

A block's heading has only a time, and that misleads. A frequency step prints its mode shapes at the time of
the next static step. A buckling step prints the response to its reference load at the time of the last one.
A harmonic step prints the frequency as the time, twice: for the real part and for the imaginary part.
"""

import math
import re
from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from mmap import mmap
from typing import Literal

from harness.meshes.mesh import SAME_TIME

from .calculix_steps import DeckStep, Increment
from .numbers import parse_number

_HEADING = re.compile(
    rb"\n(?: ?(?P<title>[a-z][a-z ]*?) ?(?:\([^\n]*\))? ?for "
    rb"(?:(?:surface |slave )?set ?(?P<set>[^\s,]+)(?:, master set \S+)? and |all contact elements and )?"
    rb"time *(?P<time>\S+)"
    rb"| *(?P<spaced>(?:[A-Z] +){3}[^\n]*|INCREMENT[^\n]*))"
)
_MODE, _HARMONIC, _BUCKLING = "EIGENVALUENUMBER", "PARTICIPATIONFACTORSFORFREQUENCY", "BUCKLINGFACTOROUTPUT"
_TABLES = {"EIGENVALUEOUTPUT": "frequency", _BUCKLING: "buckling"}
_SWEEP = "STEADYSTATEDYNAMICS"
_WITHOUT_INCREMENTS = ("MODALDYNAMIC", "DYNAMIC", _SWEEP)  # *DYNAMIC only if it is explicit


@dataclass(frozen=True)
class DatBlock:
    """A heading, and the bytes from the end of its line to the next heading."""

    title: str  # in lower case for a printed quantity; else in capitals, without spaces
    set: str
    number: float  # the time, the mode or the frequency that the heading has
    line: int
    start: int
    end: int

    @property
    def is_quantity(self) -> bool:
        return self.title.islower()

    def has_subject_of(self, other: "DatBlock") -> bool:
        """Return whether the two print the same quantity of the same set."""
        return (self.title, self.set) == (other.title, other.set)


@dataclass
class Printout:
    """The blocks of one increment, one mode shape or one frequency."""

    blocks: list[DatBlock]
    step: int
    kind: Literal["static", "dynamic", "harmonic"] = "static"
    mode: int | None = None  # 0 for the response to a buckling step's reference load
    imaginary: list[DatBlock] | None = None


@dataclass(frozen=True)
class ModeTable:
    """Natural frequencies or buckling factors."""

    kind: str
    step: int
    block: DatBlock


def find_blocks(data: mmap) -> Iterator[DatBlock]:
    """Yield every heading of a file, in order."""
    line, counted, headings = 1, 0, list(_HEADING.finditer(data))
    for match, end in zip(
        headings, [*(other.start() + 1 for other in headings[1:]), len(data)], strict=False
    ):
        line, counted = line + data[counted : match.start() + 1].count(b"\n"), match.start() + 1
        if match["title"]:
            title, text = match["title"].decode(), match["time"].decode("latin-1")
        else:
            spaced = re.sub(r"\s", "", match["spaced"].decode("latin-1"))
            title, text = re.findall(r"([A-Z]*)([0-9][-+.0-9E]*)?", spaced)[0]
        name = (match["set"] or b"").decode("latin-1")
        yield DatBlock(title, name, parse_number(text)[0] if text else math.nan, line, match.end(), end)


class DatLayout:
    """Sorts a file's blocks into printouts and tables, and numbers their steps.

    Args:
        blocks: All of the file's.
        increments: Those of the `.sta` file, which number the steps that have any.
        steps: The deck's, which number the others. Without them, a step follows the one before it.
    """

    def __init__(
        self, blocks: Sequence[DatBlock], increments: Sequence[Increment], steps: Sequence[DeckStep]
    ) -> None:
        self.printouts: list[Printout] = []
        self.tables: list[ModeTable] = []
        self._blocks, self._increments = deque(blocks), deque(increments)
        self._steps = dict(enumerate(steps, start=1))
        self._step, self._time = 0, 0.0  # the current step, and the total time when it ends
        self._open_until = -math.inf  # up to this time, a printout with no increment is of the current step
        self._mode_size = 0  # the number of blocks of each mode of the current table
        while self._blocks:
            if self._blocks[0].is_quantity:
                self._add_increment(self._take_printout())
            elif (block := self._blocks.popleft()).title in _TABLES:
                self._add_table(block)
            elif block.title == _MODE:
                self._add_mode(int(block.number))
            elif block.title == _HARMONIC:
                self._add_frequency(block.number)

    def _take_printout(self, size: int = 0) -> list[DatBlock]:
        """Take `size` blocks of one time; by default, until a quantity and its set come again."""
        taken: list[DatBlock] = []
        while self._blocks and (block := self._blocks[0]).is_quantity:
            # A surface's statistics are printed again for each key that asks for them.
            is_repeat = block.title != "statistics" and any(block.has_subject_of(other) for other in taken)
            if taken and (block.number != taken[0].number or (len(taken) == size if size else is_repeat)):
                break
            taken.append(self._blocks.popleft())
        return taken

    def _is_next(self, *titles: str) -> bool:
        return tuple(block.title for block in islice(self._blocks, len(titles))) == titles

    def _next_step(self, procedures: Sequence[str]) -> int | None:
        later = (n for n, step in self._steps.items() if n > self._step and step.procedure in procedures)
        return next(later, None)

    def _begin(self, procedures: Sequence[str]) -> DeckStep:
        """Go on to the deck's next step of these procedures."""
        self._step, self._open_until = self._next_step(procedures) or self._step + 1, -math.inf
        while self._increments and self._increments[0].step < self._step:
            self._time = self._increments.popleft().time
        return self._steps.get(self._step, DeckStep())

    def _add_increment(self, blocks: list[DatBlock]) -> None:
        reference: list[DatBlock] = []
        if self._is_next(_BUCKLING, _MODE) and len(self._blocks) > 2:
            # The reference load prints what the modes do. Blocks before those are of an earlier step.
            start = next((k for k, b in enumerate(blocks) if b.has_subject_of(self._blocks[2])), len(blocks))
            blocks, reference = blocks[:start], blocks[start:]
        if blocks:
            has_increment = self._reach(blocks[0].number)
            step = self._steps.get(self._step, DeckStep())
            self.printouts.append(printout := Printout(blocks, self._step))
            if step.procedure == _SWEEP:  # HARMONIC=NO, which prints a period for each frequency
                printout.kind = "harmonic"
            elif step.is_transient or not (has_increment or self._steps):
                printout.kind = "dynamic"
        if reference:
            self._add_table(self._blocks.popleft())
            self._mode_size = len(reference)
            self.printouts.append(Printout(reference, self._step, mode=0))

    def _reach(self, time: float) -> bool:
        """Go on to the step that prints at this time. Return whether the `.sta` file has the increment."""
        near = (k for k, i in enumerate(self._increments) if math.isclose(i.time, time, rel_tol=SAME_TIME))
        # Times only grow, so a long list is not searched in vain.
        could_be = self._increments and self._increments[0].time <= time * (1 + SAME_TIME)
        if could_be and (position := next(near, None)) is not None:
            *_, increment = (self._increments.popleft() for _ in range(position + 1))
            self._step, self._time, self._open_until = increment.step, increment.time, -math.inf
            return True
        while time > self._open_until:
            step = self._begin(_WITHOUT_INCREMENTS)
            self._time += (step.end or 0) * step.is_transient
            has_end = step.is_transient and step.end and self._next_step(_WITHOUT_INCREMENTS)
            self._open_until = self._time * (1 + SAME_TIME) if has_end else math.inf
        return False

    def _add_table(self, block: DatBlock) -> None:
        kind, self._mode_size = _TABLES[block.title], 0
        # Under cyclic symmetry, one step has a table for each nodal diameter.
        done = sum(table.step == self._step for table in self.tables)
        if not 0 < done < self._steps.get(self._step, DeckStep()).diameters:
            self._begin(("BUCKLE",) if kind == "buckling" else ("FREQUENCY", "COMPLEXFREQUENCY"))
        self.tables.append(ModeTable(kind, self._step, block))

    def _add_mode(self, mode: int) -> None:
        if is_complex := self._is_next("REALPART"):
            self._blocks.popleft()
        if not (blocks := self._take_printout(self._mode_size)):
            return
        self._mode_size = len(blocks)
        self.printouts.append(Printout(blocks, self._step, mode=mode))
        if is_complex and self._is_next("IMAGINARYPART"):
            self._blocks.popleft()
            self.printouts[-1].imaginary = self._take_printout(len(blocks))

    def _add_frequency(self, frequency: float) -> None:
        last = self.printouts[-1] if self.printouts else None
        highest = (self._steps.get(self._step, DeckStep()).end or math.inf) * (1 + SAME_TIME)
        is_in_sweep = last and last.kind == "harmonic" and last.step == self._step
        if not (real := self._take_printout()):
            return
        if not (last and is_in_sweep and last.blocks[0].number <= real[0].number and frequency <= highest):
            self._begin((_SWEEP,))
        self.printouts.append(Printout(real, self._step, "harmonic", None, self._take_printout(len(real))))
