"""The `.dat` file of CalculiX, which has one block for each printed quantity, set and increment."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice, takewhile
from pathlib import Path

from harness.errors import Unreadable

from .cells import Cell
from .fields import miscount, split_fixed_width
from .numbers import parse_number
from .scanning import lines, matches

# The keys of *NODE PRINT and *EL PRINT: the title of the block, and the fields before the components.
QUANTITIES = {
    "U": ("displacements", 1),
    "V": ("velocities", 1),
    "RF": ("forces", 1),
    "NT": ("temperatures", 1),
    "S": ("stresses", 2),
    "E": ("strains", 2),
    "ME": ("mechanical strains", 2),
    "PEEQ": ("equivalent plastic strain", 2),
    "ELSE": ("internal energy", 1),
    "EVOL": ("volume", 1),
}
TOTALS = {"RF": "total force", "ELSE": "total internal energy", "EVOL": "total volume"}
# Tables with a row a mode: the heading, and the field that is meant by default.
MODAL = {
    "frequency": ("E I G E N V A L U E   O U T P U T", 4),
    "buckling": ("B U C K L I N G   F A C T O R   O U T P U T", 2),
}
_AXES = {"x": 1, "y": 2, "z": 3, "xx": 1, "yy": 2, "zz": 3, "xy": 4, "xz": 5, "yz": 6}
COMPONENTS = (*_AXES, "magnitude", "mises")

_HEADER = re.compile(
    r"\n (?:(?P<title>[a-z][a-z ]*?) ?(?:\([^\n]*\))? ?for set ?(?P<set>\S+) and time +(?P<time>\S+)"
    r"| +E I G E N V A L U E    N U M B E R)"
)
_INCREMENT = re.compile(r"\s*\d+\s+\d+\s+\d+\s+\d+\s+(\S+)")  # an attempt that failed has a U


@dataclass(frozen=True)
class _Block:
    line: int
    set: str
    time: float


def final_time(status: Path) -> float | None:
    """The total time of the last converged increment, from the `.sta` file."""
    times = [match[1] for _, text, _ in lines(status) if (match := _INCREMENT.match(text))]
    return parse_number(times[-1])[0] if times else None


@dataclass(frozen=True)
class BlockReader:
    title: str
    leading: int  # fields of a row before its components
    set: str | None
    component: int | str | None
    member: int | None  # a node or an element
    time: float | None

    def cells(self, path: Path) -> Iterator[Cell]:
        blocks = self._blocks(path)
        block = self._choose(blocks, path.with_suffix(".sta"))
        count, found = 0, False
        for count, (line, text, ended) in enumerate(_rows(path, block), start=1):  # noqa: B007
            if not ended:
                raise Unreadable("the file ends in the middle of a row: it is truncated", line)
            fields = split_fixed_width(text)
            if self.member is None or fields[0] == str(self.member):
                found = True
                yield self._cell(fields, line)
        if not count:
            raise Unreadable("the block is empty: the file is truncated", block.line)
        is_last = next(islice(lines(path), block.line + 1 + count, None), None) is None
        if is_last and block is not blocks[0] and count < sum(1 for _ in _rows(path, blocks[0])):
            raise Unreadable("the last block is shorter than the first: the file is truncated", block.line)
        if not found:
            raise Unreadable(f"the set {block.set} has no member {self.member}", block.line)

    def _blocks(self, path: Path) -> list[_Block]:
        """Those of this quantity and set, less the mode shapes, whose size means nothing."""
        printed: dict[str, None] = {}
        blocks, modal_time, follows_mode = [], None, False
        for line, match in matches(path, _HEADER):
            if match["title"] is None:
                follows_mode = True
                continue
            time = parse_number(match["time"])[0]
            modal_time, follows_mode = time if follows_mode else modal_time, False
            printed[f"{match['title']} of {match['set']}"] = None
            is_wanted = match["title"] == self.title and match["set"] == (self.set or match["set"]).upper()
            if is_wanted and time != modal_time:
                blocks.append(_Block(line + 1, match["set"], time))
        if not blocks:
            raise Unreadable(
                f"there are no {self.title}{f' of the set {self.set}' if self.set else ''}. Ask with "
                f"*NODE PRINT or *EL PRINT. The file has: {', '.join(printed) or 'no such block'}"
            )
        if len(sets := sorted({block.set for block in blocks})) > 1:
            raise Unreadable(f"there are {self.title} of {' and '.join(sets)}. Say which, with `set`")
        return blocks

    def _choose(self, blocks: list[_Block], status: Path) -> _Block:
        if self.time is None and not status.exists():
            raise Unreadable(f"there is no {status.name} to show that the analysis reached its end")
        wanted = final_time(status) if self.time is None else self.time
        if wanted is None:
            return blocks[-1]
        # The .sta file has six digits of the time.
        near = [block for block in blocks if math.isclose(block.time, wanted, rel_tol=6e-6)]
        if not near:
            cause = "It is partial, or the last step does not print them: then give `time`"
            raise Unreadable(
                f"there are no {self.title} at the time {wanted:g}; the last are at {blocks[-1].time:g}"
                + (f". {cause}" if self.time is None else ""),
                blocks[-1].line,
            )
        return near[-1] if self.time is None else min(near, key=lambda block: abs(block.time - wanted))

    def _cell(self, fields: list[str], line: int) -> Cell:
        numbers = [field for field in fields[self.leading :] if not field.startswith("_") and field != "L"]
        if fault := miscount(fields):
            return Cell("", line, fault=fault)
        if self.component in ("magnitude", "mises"):
            size = 3 if self.component == "magnitude" else 6
            if len(numbers) != size:
                return Cell("", line, fault=f"'{self.component}' needs {size} components, not {len(numbers)}")
            parts = [Cell(number, line).number().value for number in numbers]
            return Cell(math.hypot(*parts) if size == 3 else _von_mises(*parts), line, digits=7)
        if self.component is None and len(numbers) > 1:
            return Cell("", line, fault=f"the {self.title} have {len(numbers)} components. Give `component`")
        index = _AXES[self.component] if isinstance(self.component, str) else self.component or 1
        if index > len(numbers):
            return Cell("", line, fault=f"the row has no component {self.component or 1}")
        return Cell(numbers[index - 1], line)


@dataclass(frozen=True)
class ModeReader:
    """A row of the last table of natural frequencies, in cycles a unit of time, or of buckling factors."""

    kind: str
    mode: int

    def cells(self, path: Path) -> Iterator[Cell]:
        heading, column = MODAL[self.kind]
        starts = [line for line, _ in matches(path, re.compile(heading))]
        if not starts:
            raise Unreadable(f"there is no {self.kind} output. Add the step that makes it")
        for line, text, ended in islice(lines(path), starts[-1], None):
            fields = text.split()
            if fields[:1] == [str(self.mode)] and len(fields) >= column and ended:
                yield Cell(fields[column - 1], line)
                return
            if re.search(r"[A-Z] [A-Z] [A-Z] |for set", text):
                break
        raise Unreadable(f"there is no mode {self.mode}", starts[-1])


def _rows(path: Path, block: _Block) -> Iterator[tuple[int, str, bool]]:
    return takewhile(lambda row: row[1].strip() or not row[2], islice(lines(path), block.line + 1, None))


def _von_mises(xx: float, yy: float, zz: float, xy: float, xz: float, yz: float) -> float:
    return math.sqrt(((xx - yy) ** 2 + (yy - zz) ** 2 + (zz - xx) ** 2) / 2 + 3 * (xy**2 + xz**2 + yz**2))
