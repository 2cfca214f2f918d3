"""A checked formula, its value and its derivatives."""

import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NoReturn

import numpy as np

from harness.arrays import Array
from harness.errors import InputError, suggest
from harness.problem.formula.functions import FUNCTIONS, NEGATE, OPERATORS, Function
from harness.problem.formula.syntax import REDUCERS, Node, parse, whole_number

type _Dual = tuple[Any, Array | None]  # a value (...) and its gradient (..., k), None if that is zero

_HESSIAN_STEP = 6e-6  # the cube root of the machine precision, for central differences


class ShapeMismatch(InputError):
    """A formula's arrays differ in length, or lack an element that it asks for."""


class UnreducedArray(InputError):
    """A formula gives an array where a number is needed."""


@dataclass(frozen=True)
class Formula:
    """Two formulas are equal when they have the same structure, however they were spaced.

    A number has the shape (...) of the points, and an array of m elements has (..., m).
    """

    node: Node
    text: str = field(compare=False)

    @classmethod
    def parse(
        cls, text: str, known: Collection[str], arrays: Collection[str] = (), *, may_be_array: bool = False
    ) -> "Formula":
        """Parse and check a formula. Raises InputError.

        Args:
            known: The names of numbers. A name that holds text is there as each test that may be made
                of it: `name == 'text'`.
            arrays: The names of arrays.
            may_be_array: Whether the value may be an array, and `[a, b]` may build one.
        """
        return cls.checked(parse(text), text, known, arrays, may_be_array=may_be_array)

    @classmethod
    def checked(
        cls,
        node: Node,
        text: str,
        known: Collection[str],
        arrays: Collection[str] = (),
        *,
        may_be_array: bool = False,
    ) -> "Formula":
        """Check a parsed formula, as `parse` does. `text` is how it is shown."""
        node, text = _with_arrays(node, arrays), " ".join(text.split())
        for part in node.walk():
            if part.kind == "name" and part.label not in known and part.label != "pi":
                _refuse_name(part.label, [*known, *arrays])
            if part.kind == "choice" and f"{part.label} == '{part.choice}'" not in known:
                _refuse_choice(part, known)
            if part.kind == "list" and not may_be_array:
                raise InputError(f"a list has no meaning in '{text}'. Use round brackets to group.")
        for part in node.walk():
            _check_shapes(part, text)
            if part.kind == "call" and not part.is_reduction:
                _check_call(part)
        if node.is_array and not may_be_array:
            name = next(_unreduced(node))
            raise UnreducedArray(
                f"'{text}' is an array, and a number is needed here. Reduce it with max, min or sum, as in "
                f"max(abs({name})), or take one element, as in {name}[0]."
            )
        return cls(node, text)

    @classmethod
    def of_array(cls, name: str, template: str = "x") -> "Formula":
        """Return `template`, such as "max(abs(x))", with the array `name` for x. Any name will do."""
        formula = cls.parse(template, (), ["x"], may_be_array=True)
        formula = formula.substitute({"x": cls(Node("array", name), name)})
        return cls(formula.node, re.sub(r"\bx\b", lambda _: name, template))

    def __str__(self) -> str:
        return self.text

    @cached_property
    def names(self) -> frozenset[str]:
        """All that the formula reads: numbers, text and arrays."""
        named = (part for part in self.node.walk() if part.kind in ("name", "array", "choice"))
        return frozenset(part.label for part in named) - {"pi"}

    @cached_property
    def arrays(self) -> frozenset[str]:
        """Those of its names that are arrays."""
        return frozenset(part.label for part in self.node.walk() if part.kind == "array")

    @property
    def is_array(self) -> bool:
        """Whether the value is an array, (..., m)."""
        return self.node.is_array

    def substitute(self, formulas: Mapping[str, "Formula"]) -> "Formula":
        """Return this formula with others in the place of some names, in them too. Its text stays."""

        def replaced(node: Node) -> Node:
            if node.kind in ("name", "array") and node.label in formulas:
                others = {name: formula for name, formula in formulas.items() if name != node.label}
                return formulas[node.label].substitute(others).node
            return replace(node, operands=tuple(map(replaced, node.operands)))

        return Formula(replaced(self.node), self.text) if self.names & formulas.keys() else self

    def evaluate(self, values: Mapping[str, Any]) -> Array:
        """Return the value, NaN outside the domain. Raises ShapeMismatch.

        `values` has numbers as (n,) and arrays as (n, m), or any shapes that broadcast in that way.
        """
        return np.asarray(self._dual(values, {})[0], dtype=float)

    def gradient(self, values: Mapping[str, Any], seeds: Mapping[str, Array]) -> Array:
        """Return the gradient (..., k) by the chain rule, exactly.

        `seeds` holds the gradients of the names that vary: (k,) or (..., k), and (..., m, k) for an array.
        """
        value, gradient = self._dual(values, seeds)
        if gradient is None:
            gradient = np.zeros(next((seed.shape[-1] for seed in seeds.values()), 0))
        return np.where(np.isnan(value)[..., None], np.nan, gradient)

    def hessian(
        self, values: Mapping[str, Any], seeds: Mapping[str, Array], curvatures: Mapping[str, Array]
    ) -> Array:
        """Return the Hessian (..., k, k) by the chain rule; `curvatures` holds the names' Hessians, if any.

        The formula's own second derivatives are central differences of its exact gradient. The Hessian is
        NaN where an array varies.
        """
        size = next(iter(seeds.values())).shape[-1]
        total = np.zeros((size, size))
        if self.arrays & seeds.keys():
            return total + np.nan
        for name in sorted(self.names & seeds.keys()):
            step = _HESSIAN_STEP * np.maximum(np.abs(values[name]), 1e-3 * np.abs(seeds[name]).max(axis=-1))
            step = np.where(step > 0, step, _HESSIAN_STEP)
            above, below = (self.gradient({**values, name: values[name] + h}, seeds) for h in (step, -step))
            total = total + seeds[name][..., None] * ((above - below) / (2 * step[..., None]))[..., None, :]
            if name in curvatures:
                total = total + self.gradient(values, {name: np.ones(1)})[..., None] * curvatures[name]
        return np.asarray((total + np.swapaxes(total, -1, -2)) / 2)

    def _dual(self, values: Mapping[str, Any], seeds: Mapping[str, Array]) -> _Dual:
        try:
            with np.errstate(all="ignore"):
                return _evaluate(self.node, values, seeds)
        except ShapeMismatch as error:
            raise ShapeMismatch(f"in '{self}', {error}") from None


def _with_arrays(node: Node, arrays: Collection[str]) -> Node:
    if node.kind == "name" and node.label in arrays:
        return replace(node, kind="array")
    if not arrays:
        return node
    return replace(node, operands=tuple(_with_arrays(operand, arrays) for operand in node.operands))


def _unreduced(node: Node) -> Iterator[str]:
    """Yield the names of the arrays whose elements make up the node's."""
    if node.kind == "array":
        yield node.label
    elif node.is_array:
        for operand in node.operands:
            yield from _unreduced(operand)


def _is_elementwise(node: Node) -> bool:
    if not node.is_array:
        return True
    return node.kind not in ("slice", "list") and all(map(_is_elementwise, node.operands))


def _check_shapes(node: Node, text: str) -> None:
    if node.kind == "index":
        whole_number(node.operands[1], text)
    if node.kind in ("index", "slice") and not node.operands[0].is_array:
        raise InputError(f"'{text}' takes elements of a number. Only an array has them.")
    if node.kind == "call" and node.is_reduction and not node.operands[0].is_array:
        others = "" if node.label == "sum" else ", or two or more arguments"
        raise InputError(f"{node.label}() takes an array{others}, and in '{text}' it has one number.")
    if node.kind == "list" and any(operand.is_array for operand in node.operands):
        raise InputError(f"a list in '{text}' holds an array. List only numbers.")


def _choices(name: str, known: Collection[str]) -> list[str]:
    return [test[len(name) + 5 : -1] for test in known if test.startswith(f"{name} == '")]


def _refuse_name(name: str, known: Collection[str]) -> NoReturn:
    if choices := _choices(name, known):
        raise InputError(
            f"'{name}' is text, not a number. Test it, as in where({name} == '{choices[0]}', 1, 0)."
        )
    names = dict.fromkeys(other.partition(" == ")[0] for other in known)
    raise InputError(f"the name '{name}' is not known here. {suggest(name, names)}")


def _refuse_choice(test: Node, known: Collection[str]) -> NoReturn:
    if choices := _choices(test.label, known):
        raise InputError(f"{test.label} is never '{test.choice}'. {suggest(test.choice, choices)}")
    if test.label in known:
        raise InputError(f"{test.label} is a number, and cannot be compared with text.")
    _refuse_name(test.label, known)


def _check_call(call: Node) -> None:
    if call.label == "sum":
        raise InputError("sum() takes one array. Add numbers with +.")
    if call.label not in FUNCTIONS:
        cure = suggest(call.label, dict.fromkeys([*FUNCTIONS, *REDUCERS]))
        raise InputError(f"there is no function '{call.label}' here. {cure}")
    function, given = FUNCTIONS[call.label], len(call.operands)
    if not function.least <= given <= (function.most or given):
        wanted = f"{function.least}{'' if function.most else ' or more'}"
        raise InputError(f"{call.label}() takes {wanted} argument(s), not {given}.")


def _evaluate(node: Node, values: Mapping[str, Any], seeds: Mapping[str, Array]) -> _Dual:
    if node.kind == "number":
        return np.float64(node.value), None
    if node.kind in ("name", "array"):
        value = np.pi if node.label == "pi" else values[node.label]
        return np.asarray(value, dtype=float), seeds.get(node.label)
    if node.kind == "choice":
        same = np.asarray(values[node.label]) == node.choice
        return np.asarray(same == (node.operators[0] == "=="), dtype=float), None
    operands: Iterator[_Dual] = (_evaluate(operand, values, seeds) for operand in node.operands)
    if node.kind == "list":
        return _stack(list(operands))
    if node.is_reduction or node.kind == "slice":
        return _take(node, *next(operands))
    if node.is_array:
        operands = _along_elements(node, list(operands))
    if node.kind in ("call", "negate"):
        return _apply(NEGATE if node.kind == "negate" else FUNCTIONS[node.label], *operands)
    left = next(operands)
    result: _Dual = (np.float64(1), None) if node.kind == "compare" else left
    for symbol, right in zip(node.operators, operands, strict=True):
        if node.kind == "compare":
            result, left = _apply(OPERATORS["and"], result, _apply(OPERATORS[symbol], left, right)), right
        else:
            result = _apply(OPERATORS[symbol], result, right)
    return result


def _describe(node: Node) -> str:
    names = ", ".join(dict.fromkeys(_unreduced(node))) or "the list"
    return names if _is_elementwise(node) or node.kind == "list" else f"a part of {names}"


def _along_elements(node: Node, operands: Sequence[_Dual]) -> Iterator[_Dual]:
    """Give the numbers among a node's operands an axis of elements, and check the arrays' lengths."""
    pairs = list(zip(node.operands, operands, strict=True))
    lengths = {value.shape[-1]: part for part, (value, _) in pairs if part.is_array}
    if len(lengths) > 1:
        (m, first), (n, second), *_ = lengths.items()
        raise ShapeMismatch(
            f"{_describe(first)} has {m} elements and {_describe(second)} has {n}. "
            "Arrays that are combined must have the same length."
        )
    for part, (value, gradient) in pairs:
        if part.is_array:
            yield value, gradient
        else:
            yield np.asarray(value)[..., None], None if gradient is None else gradient[..., None, :]


def _stack(items: Sequence[_Dual]) -> _Dual:
    value = np.stack(np.broadcast_arrays(*(value for value, _ in items)), axis=-1)
    if all(gradient is None for _, gradient in items):
        return value, None
    gradients = np.broadcast_arrays(*(0.0 if gradient is None else gradient for _, gradient in items))
    return value, np.stack(gradients, axis=-2)


def _take(node: Node, value: Array, gradient: Array | None) -> _Dual:
    """Apply an index, a slice or a reduction to an array (..., m) and its gradient (..., m, k)."""
    length = value.shape[-1]
    if gradient is not None:
        shape = np.broadcast_shapes((*value.shape, 1), gradient.shape)
        value, gradient = np.broadcast_to(value, shape[:-1]), np.broadcast_to(gradient, shape)
    if node.kind != "call":
        where = slice(*node.bounds) if node.kind == "slice" else whole_number(node.operands[1], "")
        if not (range(length)[where] if isinstance(where, slice) else -length <= where < length):
            lacking = "the slice holds none of them" if isinstance(where, slice) else f"{where} is not one"
            raise ShapeMismatch(
                f"{_describe(node.operands[0])} has {length} elements, numbered from 0, and {lacking}."
            )
        return value[..., where], None if gradient is None else gradient[..., where, :]
    if not length:
        raise ShapeMismatch(f"{_describe(node.operands[0])} has no elements.")
    if node.label == "sum":
        return value.sum(axis=-1), None if gradient is None else gradient.sum(axis=-2)
    peak = value.max(axis=-1) if node.label == "max" else value.min(axis=-1)
    if gradient is None:
        return peak, None
    governing = np.argmax(value == peak[..., None], axis=-1)
    return peak, np.take_along_axis(gradient, governing[..., None, None], axis=-2)[..., 0, :]


def _apply(function: Function, *arguments: _Dual) -> _Dual:
    plain = [value for value, _ in arguments]
    value = function.value(*plain)
    total = None
    if any(gradient is not None for _, gradient in arguments):
        for partial, (_, gradient) in zip(function.partials(value, *plain), arguments, strict=True):
            if gradient is not None:
                factor = np.asarray(partial)[..., None]
                # A zero factor wins over an infinite one: the branch that was not taken has no say.
                term = np.where((factor == 0) | (gradient == 0), 0.0, factor * gradient)
                total = term if total is None else total + term
    return value, total
