"""Input decks of CalculiX and Abaqus: their keyword cards, and the mesh that these define.

meshio drops the numbers of nodes and elements, by which CalculiX prints its results.
"""

import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from harness.arrays import Indices
from harness.errors import Unreadable
from harness.meshes.mesh import CellBlock, Frame, Mesh, rows_of
from harness.text import sniff_encoding

_KEYWORD = re.compile(r"^[ \t]*\*(?!\*)(.*)\n?", re.M)
_COMMENT = re.compile(r"^[ \t]*\*\*.*", re.M)
_INCLUDE = re.compile(r"^[ \t]*\*INCLUDE[ \t]*,[ \t]*INPUT[ \t]*=[ \t]*\"?([^\n\",]*).*", re.I | re.M)
_DEEPEST = 20
# By the start of an element's name, and then by its number of nodes. Springs and masses are no cells.
_SOLID = {4: "tetra", 5: "pyramid", 6: "wedge", 8: "hexahedron", 10: "tetra10", 15: "wedge15"}
_FAMILIES = {
    "D?C3D|F3D": _SOLID | {20: "hexahedron20"},
    "CPS|CPE|D?CAX|DC2D|M3D|D?S": {3: "triangle", 4: "quad", 6: "triangle6", 8: "quad8"},
    "T[23]D": {2: "line", 3: "line3"},
}


@dataclass(frozen=True)
class KeywordCard:
    """A keyword line and the lines under it. Names are in capitals and have no spaces."""

    keyword: str
    parameters: Mapping[str, str]
    data: str

    @property
    def rows(self) -> list[list[str]]:
        """The fields of each line of data."""
        lines = re.sub(r"[ \t]", "", self.data).upper().split()
        return [line.rstrip(",").split(",") for line in lines]


def deck_text(data: bytes) -> str:
    """Decode a deck. Its keywords and numbers are the same in every code page."""
    encoding, mark = sniff_encoding(data)
    return data[mark:].decode(encoding, "replace").replace("\r\n", "\n").replace("\r", "\n")


def keyword_cards(name: str, read: Callable[[str], bytes]) -> list[KeywordCard]:
    """Parse a deck and what it includes. `read` returns the content of the file of a name."""

    def expanded(name: str, depth: int) -> str:
        if depth > _DEEPEST:
            raise Unreadable(f"{name} includes itself")
        return _INCLUDE.sub(lambda match: expanded(match[1].strip(), depth + 1), deck_text(read(name)))

    _, *parts = _KEYWORD.split(expanded(name, 0))
    cards = []
    for line, data in zip(parts[::2], parts[1::2], strict=True):
        keyword, *settings = re.sub(r"\s", "", line).upper().split(",")
        parameters = {key: value for key, _, value in (setting.partition("=") for setting in settings)}
        cards.append(KeywordCard(keyword, parameters, _COMMENT.sub("", data) if "**" in data else data))
    return cards


def mesh_of(cards: Iterable[KeywordCard]) -> Mesh:
    """Build the mesh of the *NODE, *ELEMENT, *NSET and *ELSET cards."""
    nodes: dict[int, list[float]] = {}
    elements: list[tuple[str, Indices]] = []
    sets: dict[str, dict[str, list[int]]] = {"NSET": defaultdict(list), "ELSET": defaultdict(list)}
    for card in cards:
        try:
            if card.keyword == "NODE":
                defined = {int(row[0]): [_real(x) for x in [*row, "", "", ""][1:4]] for row in card.rows}
                nodes |= defined
                sets["NSET"][card.parameters.get("NSET", "")] += defined
            elif card.keyword == "ELEMENT" and (element := _element(card)):
                elements.append(element)
                sets["ELSET"][card.parameters.get("ELSET", "")] += element[1][:, 0].tolist()
            elif card.keyword in sets:
                members = list(_members(card, sets[card.keyword]))
                sets[card.keyword][card.parameters.get(card.keyword, "")] += members
            elif card.keyword == "INSTANCE" and card.rows:
                raise Unreadable("an *INSTANCE moves its part. Write the deck without parts and assemblies")
        except ValueError as error:
            raise Unreadable(f"a line under *{card.keyword} is not as it should be ({error})") from None
        if card.keyword == "PART" and nodes:
            raise Unreadable("the deck has several parts. Write it without parts and assemblies")
    node_ids = np.array(list(nodes), dtype=np.intp)
    cell_ids = np.concatenate([np.empty(0, np.intp), *(table[:, 0] for _, table in elements)])
    blocks = (CellBlock(kind, rows_of(node_ids, table[:, 1:], "node")) for kind, table in elements)
    return replace(
        Mesh.unnumbered(np.array(list(nodes.values())).reshape(-1, 3), blocks),
        node_ids=node_ids,
        cell_ids=cell_ids,
        node_sets={
            name: np.flatnonzero(np.isin(node_ids, ids)) for name, ids in sets["NSET"].items() if name
        },
        cell_sets={
            name: np.flatnonzero(np.isin(cell_ids, ids)) for name, ids in sets["ELSET"].items() if name
        },
    )


class InpFile:
    """A deck on disk. What it includes is sought from its folder, where the solver would start."""

    def __init__(self, path: Path) -> None:
        def read(name: str) -> bytes:
            if name != path.name and not (path.parent / name).is_file():
                raise Unreadable(f"the deck includes {name}, and there is no such file")
            return (path.parent / name).read_bytes()

        self.cards = keyword_cards(path.name, read)

    def mesh(self) -> Mesh:
        """Return the mesh, with its sets."""
        return mesh_of(self.cards)

    def field_names(self) -> list[str]:
        """List none."""
        return []

    def frames(self, name: str) -> list[Frame]:
        """Refuse: a deck has no results."""
        raise Unreadable("an input deck has no fields. Name the .frd file")


def _real(text: str) -> float:
    return float(text.replace("D", "E") or 0)


def _element(card: KeywordCard) -> tuple[str, Indices] | None:
    """Return the type of cell, and a row of each element's number and nodes."""
    name = re.sub(
        r"^B([23])([12])", lambda beam: f"T{beam[1]}D{int(beam[2]) + 1}", card.parameters.get("TYPE", "")
    )
    for family, kinds in _FAMILIES.items():
        if (match := re.match(rf"(?:{family})(\d+)", name)) and (count := int(match[1])) in kinds:
            rows = card.rows  # a long one goes on in the next line, and a beam's may have a node to spare
            is_wrapped = any(len(row) <= count for row in rows)
            numbers = [int(x) for row in rows for x in (row if is_wrapped else row[: count + 1])]
            table = np.array(numbers, dtype=np.intp).reshape(-1, count + 1)
            return kinds[count], table[:, [0, 1, 3, 2]] if kinds[count] == "line3" else table
    return None


def _members(card: KeywordCard, known: Mapping[str, list[int]]) -> Iterator[int]:
    for row in card.rows:
        if "GENERATE" in card.parameters:
            first, last, *stride = map(int, row)
            yield from range(first, last + 1, *stride[:1])
        else:
            for entry in filter(None, row):
                yield from [int(entry)] if entry.isdecimal() else known.get(entry, ())
