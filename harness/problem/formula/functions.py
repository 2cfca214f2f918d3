"""The whitelist: each operation with its partial derivatives. NaN in gives NaN out."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
from scipy import special


@dataclass(frozen=True)
class Function:
    """An operation of formulas, with its derivatives."""

    least: int
    most: int | None
    value: Callable[..., Any]
    partials: Callable[..., Sequence[Any]]  # of the value, then the arguments


def _unary(value: Callable[..., Any], slope: Callable[[Any, Any], Any]) -> Function:
    return Function(1, 1, value, lambda y, x: (slope(y, x),))


def _extreme(pick: Callable[..., Any]) -> Function:
    def partials(result: Any, *arguments: Any) -> list[Any]:
        # At a tie the first argument alone carries the slope.
        open_, shares = np.True_, []
        for argument in arguments:
            shares.append(1.0 * (open_ & (argument == result)))
            open_ = open_ & (argument != result)
        return shares

    return Function(2, None, lambda *arguments: reduce(pick, arguments), partials)


def _test(holds: Callable[..., Any]) -> Function:
    return Function(
        2, 2, lambda a, b: np.where(np.isnan(a) | np.isnan(b), np.nan, holds(a, b)), lambda *_: (0, 0)
    )


NEGATE = _unary(np.negative, lambda y, x: -1.0)

OPERATORS = {
    "+": Function(2, 2, np.add, lambda y, a, b: (1.0, 1.0)),
    "-": Function(2, 2, np.subtract, lambda y, a, b: (1.0, -1.0)),
    "*": Function(2, 2, np.multiply, lambda y, a, b: (b, a)),
    "/": Function(2, 2, np.divide, lambda y, a, b: (1 / b, -y / b)),
    "**": Function(
        2,
        2,
        np.power,
        lambda y, a, b: (np.where(b == 0, 0, b * a ** (b - 1)), np.where(y == 0, 0, y * np.log(a))),
    ),
    "<": _test(np.less),
    "<=": _test(np.less_equal),
    ">": _test(np.greater),
    ">=": _test(np.greater_equal),
    "==": _test(np.equal),
    "!=": _test(np.not_equal),
    # A side that decides the answer hides a NaN on the other: `x > 0 and log(x) < 1`.
    "and": Function(
        2, 2, lambda a, b: np.where((a == 0) | (b == 0), 0.0, np.sign(abs(a * b))), lambda *_: (0, 0)
    ),
    "or": Function(
        2, 2, lambda a, b: np.where((abs(a) > 0) | (abs(b) > 0), 1.0, abs(a) + abs(b)), lambda *_: (0, 0)
    ),
}

FUNCTIONS = {
    "sqrt": _unary(np.sqrt, lambda y, x: 0.5 / y),
    "exp": _unary(np.exp, lambda y, x: y),
    "log": _unary(np.log, lambda y, x: 1 / x),
    "log10": _unary(np.log10, lambda y, x: 1 / (x * np.log(10))),
    "sin": _unary(np.sin, lambda y, x: np.cos(x)),
    "cos": _unary(np.cos, lambda y, x: -np.sin(x)),
    "tan": _unary(np.tan, lambda y, x: 1 + y**2),
    "asin": _unary(np.arcsin, lambda y, x: 1 / np.sqrt(1 - x**2)),
    "acos": _unary(np.arccos, lambda y, x: -1 / np.sqrt(1 - x**2)),
    "atan": _unary(np.arctan, lambda y, x: 1 / (1 + x**2)),
    "sinh": _unary(np.sinh, lambda y, x: np.cosh(x)),
    "cosh": _unary(np.cosh, lambda y, x: np.sinh(x)),
    "tanh": _unary(np.tanh, lambda y, x: 1 - y**2),
    "probit": _unary(special.ndtri, lambda y, x: np.sqrt(2 * np.pi) * np.exp(y**2 / 2)),
    "abs": _unary(np.abs, lambda y, x: np.where(x < 0, -1.0, 1.0)),
    "min": _extreme(np.minimum),
    "max": _extreme(np.maximum),
    "where": Function(
        3,
        3,
        lambda condition, a, b: np.where(np.isnan(condition), np.nan, np.where(condition != 0, a, b)),
        lambda y, condition, a, b: (0, 1.0 * (condition != 0), 1.0 * (condition == 0)),
    ),
}
