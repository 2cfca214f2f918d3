"""The grammar of formulas.

Python's own parser is not used because it refuses names such as `lambda` and `in`.
"""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal, NamedTuple, NoReturn

from harness.errors import InputError

MAX_LENGTH = 100_000
MAX_DEPTH = 40
KEYWORDS = ("and", "or")
REDUCERS = ("max", "min", "sum")  # with one argument, they make a number of an array
NAME = re.compile(r"[^\W\d]\w*")

_TOKEN = re.compile(
    rf"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eEdD][-+]?[0-9]+)?)|(?P<name>{NAME.pattern})"
    r"""|(?P<text>'[^']*'|"[^"]*")"""
    r"|(?P<symbol>\*\*|[<>=!]=|[-+*/<>(),:\[\]])|(?P<stray>\S)"
)
_CURES = {
    "^": "Write powers as **.",
    "&": "Join conditions with 'and'.",
    "|": "Join conditions with 'or'.",
    "=": "Compare with <=, >= or ==.",
    "≤": "Write <=.",
    "≥": "Write >=.",
    "−": "Use the plain hyphen as the minus sign.",
    "–": "Use the plain hyphen as the minus sign.",
}

# The parser calls every name a "name". `Formula.checked` turns those of arrays into "array".
type Kind = Literal[
    "number",
    "name",
    "array",
    "choice",
    "call",
    "list",
    "index",
    "slice",
    "negate",
    "arithmetic",
    "compare",
    "logic",
]


@dataclass(frozen=True)
class Node:
    """A run of operators of one precedence is one node, so that a long sum is not a deep tree."""

    kind: Kind
    label: str = ""  # a name, or the function that is called
    value: float = 0.0
    operators: tuple[str, ...] = ()  # between the operands
    operands: tuple["Node", ...] = ()
    choice: str = ""  # the text with which a name is compared
    span: tuple[int, int] = field(default=(0, 0), compare=False)
    bounds: tuple[int | None, ...] = ()  # of a slice: start, stop and perhaps step

    @property
    def is_reduction(self) -> bool:
        """Whether this makes a number of an array: an index, or `max`, `min` or `sum` of one argument."""
        reduces = self.kind == "call" and self.label in REDUCERS and len(self.operands) == 1
        return reduces or self.kind == "index"

    @cached_property
    def is_array(self) -> bool:
        """Whether the value has elements, along its last axis."""
        if self.kind in ("array", "list"):
            return True
        return not self.is_reduction and any(operand.is_array for operand in self.operands)

    def walk(self) -> Iterator["Node"]:
        """Yield this node and all beneath it."""
        yield self
        for operand in self.operands:
            yield from operand.walk()

    def source(self, text: str) -> str:
        """Return the part of `text` that this node was parsed from."""
        return text[self.span[0] : self.span[1]]


class _Token(NamedTuple):
    kind: str
    text: str
    start: int


def parse(text: str) -> Node:
    """Return the syntax tree of a formula, with its names unchecked. Raises InputError."""
    if len(text) > MAX_LENGTH:
        raise InputError(f"the formula is longer than the limit of {MAX_LENGTH:,} characters. Split it.")
    parser = _Parser(text)
    node = parser.either()
    if parser.next.kind != "end":
        parser.refuse("Put an operator, such as *, before it, or check the brackets.")
    return node


def whole_number(node: Node, shown: str) -> int:
    """Return the integer that an index spells. Raises InputError, which quotes `shown`."""
    sign, number = (-1, node.operands[0]) if node.kind == "negate" else (1, node)
    if number.kind != "number" or not number.value.is_integer():
        raise InputError(
            f"the index in '{shown}' must be a whole number: 0 is the first element, and -1 the last."
        )
    return sign * int(number.value)


class _Parser:
    def __init__(self, text: str) -> None:
        self.text = text
        found = (_Token(match.lastgroup or "", match[0], match.start()) for match in _TOKEN.finditer(text))
        self.pending = [_Token("end", "", len(text)), *reversed(list(found))]
        self.end = 0
        self.depth = 0

    @property
    def next(self) -> _Token:
        return self.pending[-1]

    def take(self) -> _Token:
        token = self.pending.pop()
        self.end = token.start + len(token.text)
        return token

    def refuse(self, cure: str) -> NoReturn:
        token = self.next
        what = "end" if token.kind == "end" else f"'{token.text}' at column {token.start + 1}"
        shown = self.text[max(0, token.start - 60) : token.start + 40]
        raise InputError(f"unexpected {what} in '{shown}'. {_CURES.get(token.text, cure)}")

    def expect(self, symbol: str) -> None:
        if self.next.text != symbol:
            self.refuse(f"A '{symbol}' or an operator is missing.")
        self.take()

    def run_of(self, kind: Kind, symbols: tuple[str, ...], operand: Callable[[], Node]) -> Node:
        start = self.next.start
        operands, operators = [operand()], []
        while self.next.text in symbols:
            operators.append(self.take().text)
            operands.append(operand())
        if not operators:
            return operands[0]
        return Node(kind, operators=tuple(operators), operands=tuple(operands), span=(start, self.end))

    def either(self) -> Node:
        return self.run_of("logic", ("or",), self.both)

    def both(self) -> Node:
        return self.run_of("logic", ("and",), self.comparison)

    def comparison(self) -> Node:
        """Text has one use: `name == 'text'` or `name != 'text'`."""
        ahead = self.pending[:-4:-1]
        if [token.kind for token in ahead] == ["name", "symbol", "text"] and ahead[1].text in ("==", "!="):
            name, symbol, text = self.take(), self.take(), self.take()
            span = (name.start, self.end)
            return Node("choice", name.text, operators=(symbol.text,), choice=text.text[1:-1], span=span)
        return self.run_of("compare", ("<", "<=", ">", ">=", "==", "!="), self.sum)

    def sum(self) -> Node:
        return self.run_of("arithmetic", ("+", "-"), self.product)

    def product(self) -> Node:
        return self.run_of("arithmetic", ("*", "/"), self.signed)

    def signed(self) -> Node:
        self.depth += 1
        if self.depth > MAX_DEPTH:
            raise InputError(f"the formula is nested deeper than the limit of {MAX_DEPTH}. Split it.")
        start = self.next.start
        if self.next.text in ("-", "+"):
            negative = self.take().text == "-"
            node = self.signed()
            if negative:
                node = Node("negate", operands=(node,), span=(start, self.end))
        else:
            node = self.subscripted()
            if self.next.text == "**":
                self.take()
                operands = (node, self.signed())
                node = Node("arithmetic", operators=("**",), operands=operands, span=(start, self.end))
        self.depth -= 1
        return node

    def subscripted(self) -> Node:
        start, node, depth = self.next.start, self.atom(), self.depth
        while self.next.text == "[" and node.kind != "number" and (depth := depth + 1) <= MAX_DEPTH:
            self.take()
            parts = [self.subscript()]
            while self.next.text == ":" and len(parts) < 3:
                self.take()
                parts.append(self.subscript())
            if parts == [None]:
                self.refuse("An index belongs here, as in u[0].")
            self.expect("]")
            span = (start, self.end)
            if len(parts) == 1 and parts[0]:
                node = Node("index", operands=(node, parts[0]), span=span)
                continue
            bounds = tuple(
                None if part is None else whole_number(part, self.text[start : self.end]) for part in parts
            )
            if bounds[2:] == (0,):
                raise InputError(f"the step of '{self.text[start : self.end]}' is zero. Leave it out.")
            node = Node("slice", operands=(node,), span=span, bounds=bounds)
        return node

    def subscript(self) -> Node | None:
        return None if self.next.text in (":", "]") else self.either()

    def atom(self) -> Node:
        token = self.next
        if token.kind == "number":
            self.take()
            return Node(
                "number", value=float(token.text.lower().replace("d", "e")), span=(token.start, self.end)
            )
        if token.kind == "name" and token.text not in KEYWORDS:
            self.take()
            if self.next.text != "(":
                return Node("name", token.text, span=(token.start, self.end))
            return Node("call", token.text, operands=self.enclosed(")"), span=(token.start, self.end))
        if token.text == "[":
            return Node("list", operands=self.enclosed("]"), span=(token.start, self.end))
        if token.kind == "text":
            self.refuse("Text can only be compared with a variable, as in material == 'steel'.")
        if token.text != "(":
            self.refuse("A number, a name or a bracket belongs here.")
        self.take()
        node = self.either()
        self.expect(")")
        return node

    def enclosed(self, closing: str) -> tuple[Node, ...]:
        self.take()
        items = [self.either()]
        while self.next.text == ",":
            self.take()
            items.append(self.either())
        self.expect(closing)
        return tuple(items)
