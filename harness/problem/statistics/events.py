"""Events: thresholds on quantities, joined by `and` and `or`."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from harness.arrays import Array, Mask
from harness.errors import InputError
from harness.problem.formula import Formula
from harness.problem.formula.syntax import Node
from harness.problem.statistics.scope import Scope

type Combine[T] = Callable[[Sequence[T]], T]


@dataclass(frozen=True)
class Threshold:
    """`quantity <= level` if `below`, else `quantity >= level`; without equality if `strict`."""

    quantity: Formula
    level: float
    below: bool
    strict: bool = False

    @property
    def thresholds(self) -> tuple["Threshold", ...]:
        return (self,)

    def fold[T](self, leaf: Callable[["Threshold"], T], all_of: Combine[T], any_of: Combine[T]) -> T:
        """Return `leaf` of this threshold: see `Join.fold`."""
        return leaf(self)

    def opposite(self) -> "Threshold":
        """Return the event that happens exactly where this one does not."""
        return replace(self, below=not self.below, strict=not self.strict)

    def margin(self, values: Mapping[Formula, Array]) -> Array:
        """Return the distance from the level in the quantity's units, negative inside the event."""
        excess = values[self.quantity] - self.level
        return excess if self.below else -excess

    def happens(self, values: Mapping[Formula, Array]) -> Mask:
        """Return where the event happens, which is not where the quantity is NaN."""
        return self.margin(values) < 0 if self.strict else self.margin(values) <= 0

    def __str__(self) -> str:
        return f"{self.quantity} {'<' if self.below else '>'}{'' if self.strict else '='} {self.level:g}"


@dataclass(frozen=True)
class Join:
    """All of the parts (a parallel system), or any of them (a series system)."""

    parts: tuple["Event", ...]
    all: bool

    @property
    def thresholds(self) -> tuple[Threshold, ...]:
        return tuple(threshold for part in self.parts for threshold in part.thresholds)

    def fold[T](self, leaf: Callable[[Threshold], T], all_of: Combine[T], any_of: Combine[T]) -> T:
        """Reduce the event to one result.

        Args:
            leaf: gives the result of one threshold. It is called in the order of `thresholds`.
            all_of: combines the list of results of the parts of an `and`, as `np.maximum.reduce` does.
            any_of: the same for an `or`.
        """
        return (all_of if self.all else any_of)([part.fold(leaf, all_of, any_of) for part in self.parts])

    def opposite(self) -> "Join":
        """Return the event that happens exactly where this one does not."""
        return Join(tuple(part.opposite() for part in self.parts), not self.all)

    def margin(self, values: Mapping[Formula, Array]) -> Array:
        """Return the margin of the governing part, negative inside the event. Units are not scaled."""
        return self.fold(lambda part: part.margin(values), np.maximum.reduce, np.minimum.reduce)

    def happens(self, values: Mapping[Formula, Array]) -> Mask:
        """Return where the event happens. A threshold whose quantity is NaN does not."""
        return self.fold(lambda part: part.happens(values), np.logical_and.reduce, np.logical_or.reduce)

    def __str__(self) -> str:
        parts = (f"({part})" if isinstance(part, Join) else str(part) for part in self.parts)
        return (" and " if self.all else " or ").join(parts)


type Event = Threshold | Join


def parse_event(node: Node, text: str, scope: Scope) -> Event:
    """Return the event that a node of the formula `text` stands for. Raises InputError."""
    if node.kind == "logic":
        parts = tuple(parse_event(operand, text, scope) for operand in node.operands)
        return Join(parts, all=node.operators[0] == "and")
    if node.kind == "choice":
        return Threshold(scope.quantity(node, text), 0.5, below=False)
    if node.kind != "compare":
        shown = node.source(text)
        raise InputError(f"'{shown}' is not an event. Compare it with a level, as in '{shown} <= 0'.")
    pairs = zip(node.operators, pairwise(node.operands), strict=True)
    thresholds = tuple(_threshold(left, symbol, right, text, scope) for symbol, (left, right) in pairs)
    if len(thresholds) == 1:
        return thresholds[0]
    first, last = thresholds[0], thresholds[-1]
    if first.quantity == last.quantity and first.below != last.below:
        lower, upper = (last, first) if first.below else (first, last)
        if lower.level > upper.level:
            raise InputError(f"'{node.source(text)}' can never hold. Swap its two levels.")
    return Join(thresholds, all=True)


def _threshold(left: Node, symbol: str, right: Node, text: str, scope: Scope) -> Threshold:
    if symbol in ("==", "!="):
        raise InputError(f"an event cannot use '{symbol}'. Use <, <=, > or >=.")
    below, strict = symbol[0] == "<", len(symbol) == 1
    left_level, right_level = scope.constant(left, text), scope.constant(right, text)
    sides = scope.quantity(left, text), scope.quantity(right, text)
    if left_level is not None and right_level is not None:
        raise InputError(f"'{sides[0]} {symbol} {sides[1]}' compares two constants. Name a response in it.")
    if right_level is not None:
        return Threshold(sides[0], right_level, below, strict)
    if left_level is not None:
        return Threshold(sides[1], left_level, not below, strict)
    difference = Node("arithmetic", operators=("-",), operands=(sides[0].node, sides[1].node))
    return Threshold(Formula(difference, f"{sides[0]} - ({sides[1]})"), 0.0, below, strict)
