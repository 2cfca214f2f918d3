"""A checked formula, its value and its derivatives."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NoReturn

import numpy as np

from harness.arrays import Array
from harness.errors import InputError, suggest
from harness.problem.formula.functions import FUNCTIONS, NEGATE, OPERATORS, Function
from harness.problem.formula.syntax import Node, parse

type _Dual = tuple[Any, Array | None]  # a value (...) and its gradient (..., k), None if that is zero

_HESSIAN_STEP = 6e-6  # the cube root of the machine precision, for central differences


@dataclass(frozen=True)
class Formula:
    """Two formulas are equal when they have the same structure, however they were spaced."""

    node: Node
    text: str = field(compare=False)

    @classmethod
    def parse(cls, text: str, known: Collection[str]) -> "Formula":
        """Raises InputError for bad syntax, or for a name that is not in `known`.

        A name that holds text is in `known` as each test that may be made of it: `name == 'text'`.
        """
        return cls.checked(parse(text), text, known)

    @classmethod
    def checked(cls, node: Node, text: str, known: Collection[str]) -> "Formula":
        for part in node.walk():
            if part.kind == "name" and part.label not in known and part.label != "pi":
                _refuse_name(part.label, known)
            if part.kind == "choice" and f"{part.label} == '{part.choice}'" not in known:
                _refuse_choice(part, known)
            if part.kind == "list":
                raise InputError(f"a list has no meaning in '{text}'. Use round brackets to group.")
            if part.kind == "call":
                _check_call(part)
        return cls(node, " ".join(text.split()))

    def __str__(self) -> str:
        return self.text

    @cached_property
    def names(self) -> frozenset[str]:
        return frozenset(part.label for part in self.node.walk() if part.kind in ("name", "choice")) - {"pi"}

    def evaluate(self, values: Mapping[str, Any]) -> Array:
        """The value for numbers or arrays that broadcast together; NaN outside the domain."""
        with np.errstate(all="ignore"):
            return np.asarray(_evaluate(self.node, values, {})[0], dtype=float)

    def gradient(self, values: Mapping[str, Any], seeds: Mapping[str, Array]) -> Array:
        """The chain rule, exactly: `seeds` holds the gradients, (k,) or (..., k), of the names that vary."""
        with np.errstate(all="ignore"):
            value, gradient = _evaluate(self.node, values, seeds)
        if gradient is None:
            gradient = np.zeros(next((seed.shape[-1] for seed in seeds.values()), 0))
        return np.where(np.isnan(value)[..., None], np.nan, gradient)

    def hessian(
        self, values: Mapping[str, Any], seeds: Mapping[str, Array], curvatures: Mapping[str, Array]
    ) -> Array:
        """The chain rule to second order; `curvatures` holds the names' Hessians (..., k, k), if any.

        The formula's own second derivatives are central differences of its exact gradient.
        """
        size = next(iter(seeds.values())).shape[-1]
        total = np.zeros((size, size))
        for name in sorted(self.names & seeds.keys()):
            step = _HESSIAN_STEP * np.maximum(np.abs(values[name]), 1e-3 * np.abs(seeds[name]).max(axis=-1))
            step = np.where(step > 0, step, _HESSIAN_STEP)
            above, below = (self.gradient({**values, name: values[name] + h}, seeds) for h in (step, -step))
            total = total + seeds[name][..., None] * ((above - below) / (2 * step[..., None]))[..., None, :]
            if name in curvatures:
                total = total + self.gradient(values, {name: np.ones(1)})[..., None] * curvatures[name]
        return np.asarray((total + np.swapaxes(total, -1, -2)) / 2)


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
    if call.label not in FUNCTIONS:
        raise InputError(f"there is no function '{call.label}' here. {suggest(call.label, FUNCTIONS)}")
    function, given = FUNCTIONS[call.label], len(call.operands)
    if not function.least <= given <= (function.most or given):
        wanted = f"{function.least}{'' if function.most else ' or more'}"
        raise InputError(f"{call.label}() takes {wanted} argument(s), not {given}.")


def _evaluate(node: Node, values: Mapping[str, Any], seeds: Mapping[str, Array]) -> _Dual:
    if node.kind == "number":
        return np.float64(node.value), None
    if node.kind == "name":
        return np.asarray(np.pi if node.label == "pi" else values[node.label], dtype=float), seeds.get(
            node.label
        )
    if node.kind == "choice":
        same = np.asarray(values[node.label]) == node.choice
        return np.asarray(same == (node.operators[0] == "=="), dtype=float), None
    operands = (_evaluate(operand, values, seeds) for operand in node.operands)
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
