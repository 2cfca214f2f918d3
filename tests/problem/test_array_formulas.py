"""Formulas over arrays, against NumPy and against finite differences."""

import numpy as np
import pytest

from harness.errors import InputError
from harness.problem.formula import Formula, ShapeMismatch


def parsed(text, **keys):
    return Formula.parse(text, ["a", "b"], ["u", "v"], **keys)


CASES = {
    "max(abs(u))": lambda a, b, u, v: np.abs(u).max(),
    "min(a*u - v) / b": lambda a, b, u, v: (a * u - v).min() / b,
    "sum(u*v) + u[0] - v[-1]": lambda a, b, u, v: u @ v + u[0] - v[-1],
    "max(abs(u[1:] - u[:-1]))": lambda a, b, u, v: np.abs(np.diff(u)).max(),
    "sum(max(u, v, a))": lambda a, b, u, v: np.maximum(np.maximum(u, v), a).sum(),
    "sum(where(u > a, v, b))": lambda a, b, u, v: np.where(u > a, v, b).sum(),
    "max(u / max(abs(v)))": lambda a, b, u, v: u.max() / np.abs(v).max(),
    "-u[1]**2 + (u + b)[::-2][0]": lambda a, b, u, v: -(u[1] ** 2) + u[-1] + b,
}


@pytest.mark.parametrize("text", CASES)
@pytest.mark.parametrize("count", [1, 4, 5])  # 5 points of 5 elements would hide a wrong axis's shape
def test_values_and_gradients_agree_with_numpy(text, count):
    random = np.random.default_rng(count)
    shapes = {"a": (count,), "b": (count,), "u": (count, 5), "v": (count, 5)}
    values = {name: random.normal(size=shape) for name, shape in shapes.items()}
    seeds = {name: random.normal(size=(*shape, 2)) for name, shape in shapes.items()}

    def expected(step):
        moved = [values[name] + seeds[name] @ step for name in shapes]
        return np.array([CASES[text](*row) for row in zip(*moved, strict=True)])

    assert parsed(text).evaluate(values) == pytest.approx(expected(np.zeros(2)))
    differences = np.transpose([(expected(h) - expected(-h)) / 2e-7 for h in 1e-7 * np.eye(2)])
    assert parsed(text).gradient(values, seeds) == pytest.approx(differences, abs=1e-5)


def test_substitution_brings_in_an_array_of_any_name():
    formula = parsed("2*a - b").substitute({"a": Formula.of_array("a (kept)", "max(abs(x))")})
    assert formula.arrays == {"a (kept)"}
    assert formula.evaluate({"a (kept)": [[1, -3]], "b": 1}).tolist() == [5]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a*u", r"is an array, and a number is needed here.*max\(abs\(u\)\)"),
        ("max(u, a)", "is an array"),
        ("u[1:]", "is an array"),
        ("a[0]", "elements of a number"),
        ("max(a)", "takes an array, or two or more arguments"),
        ("sum(u, v)", "takes one array"),
        ("u[0.5]", "must be a whole number"),
        ("u[a]", "must be a whole number"),
        ("u[]", "An index belongs here"),
        ("sum(u[::0])", "step .* is zero"),
        ("max(uu)", "Did you mean 'u'"),
    ],
)
def test_misuse_is_refused_with_a_cure(text, message):
    with pytest.raises(InputError, match=message):
        parsed(text)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("max(u + v)", "u has 3 elements and v has 1"),
        ("max(u - u[1:])", "u has 3 elements and a part of u has 2"),
        ("u[3]", "u has 3 elements, numbered from 0, and 3 is not one"),
        ("sum(u[3:])", "the slice holds none"),
    ],
)
def test_lengths_that_do_not_fit_are_named(text, message):
    with pytest.raises(ShapeMismatch, match=message):
        parsed(text).evaluate({"u": [[1, 2, 3]], "v": [[1]]})
