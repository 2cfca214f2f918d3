import math

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

from harness.errors import InputError
from harness.problem.formula import Formula
from harness.problem.formula.functions import FUNCTIONS

NAMES = ["x", "y"]
SEEDS = {"x": np.array([1.0, 0.0]), "y": np.array([0.0, 1.0])}

texts = st.recursive(
    st.sampled_from(["x", "y", "2", "0.5", "1.5e0", "pi"]),
    lambda inner: st.one_of(
        st.tuples(inner, st.sampled_from(["+", "-", "*", "/", "**"]), inner).map(" ".join),
        inner.map("-{}".format),
        inner.map("({})".format),
        st.tuples(st.sampled_from(["sin", "cos", "exp", "sqrt", "abs"]), inner).map(
            lambda p: f"{p[0]}({p[1]})"
        ),
    ),
    max_leaves=8,
)


@given(texts)
def test_precedence_and_values_agree_with_python(text):
    try:
        expected = eval(text.replace("2", "2.0"), vars(math) | {"x": 0.7, "y": 1.3})
    except (ArithmeticError, ValueError, TypeError):
        expected = None
    assume(isinstance(expected, float))
    value = Formula.parse(text, NAMES).evaluate({"x": 0.7, "y": 1.3})
    # Python goes through complex numbers where the formula has no value.
    assert value == pytest.approx(expected, rel=1e-9, abs=1e-12) or ("abs" in text and np.isnan(value))


@given(st.text(alphabet="xy2.e+-*/()[],<>= andor^_'", max_size=20))
def test_any_text_is_a_formula_or_an_input_error(text):
    try:
        formula = Formula.parse(text, NAMES)
    except InputError as error:
        assert error.message.endswith((".", "?"))
    else:
        assert formula.evaluate({"x": 1.0, "y": 2.0}).shape == ()


@pytest.mark.parametrize(
    "text",
    [f"{name}(x*y)" for name, function in FUNCTIONS.items() if function.most == 1]
    + ["x**y", "x/y - y", "-x**2", "min(x, y, 2)", "max(x*y, y)", "where(x < y, x*y, sqrt(-x))"],
)
def test_derivatives_agree_with_differences(text):
    formula, point, h = Formula.parse(text, NAMES), np.array([0.4, 0.9]), 1e-4

    def at(shift):
        return formula.evaluate(dict(zip(NAMES, point + h * shift, strict=True)))

    axes = np.eye(2)
    gradient = [(at(a) - at(-a)) / (2 * h) for a in axes]
    hessian = [[(at(a + b) - at(a - b) - at(b - a) + at(-a - b)) / (4 * h * h) for b in axes] for a in axes]
    values = dict(zip(NAMES, point, strict=True))
    assert formula.gradient(values, SEEDS) == pytest.approx(gradient, abs=1e-6)
    assert formula.hessian(values, SEEDS, {}) == pytest.approx(np.array(hessian), abs=1e-5)


def test_hessian_of_a_composition():
    # r = x², so r·y = x²y.
    values, seeds = {"r": 9.0, "y": 2.0}, {"r": np.array([6.0, 0.0]), "y": SEEDS["y"]}
    hessian = Formula.parse("r*y", ["r", "y"]).hessian(values, seeds, {"r": np.diag([2.0, 0.0])})
    assert hessian == pytest.approx(np.array([[4, 6], [6, 0]]))


def test_names_that_python_reserves_are_names():
    assert Formula.parse("lambda*in + E", ["lambda", "in", "E"]).evaluate({"lambda": 2, "in": 3, "E": 1}) == 7


def test_an_undefined_value_is_not_hidden_by_a_comparison():
    x = np.array([-1.0, 0.5, 4.0])
    assert Formula.parse("where(sqrt(x) > 1, 1, 0)", NAMES).evaluate({"x": x}) == pytest.approx(
        [np.nan, 0, 1], nan_ok=True
    )
    assert Formula.parse("x > 0 and sqrt(x) > 1", NAMES).evaluate({"x": x}).tolist() == [0, 0, 1]
    assert Formula.parse("0 < x < 1 or x == 4", NAMES).evaluate({"x": x}).tolist() == [0, 1, 1]


@pytest.mark.parametrize(
    ("text", "cure"),
    [
        ("x^2", r"Write powers as \*\*"),
        ("2x", "Put an operator"),
        ("sqr(x)", "Did you mean 'sqrt'"),
        ("X + 1", "Did you mean 'x'"),
        ("(x + 1", "is missing"),
        ("sin(x, y)", "takes 1 argument"),
        ("__import__('os')", "unexpected"),
        ("x.real", "unexpected '.'"),
        ("(" * 1000 + "x" + ")" * 1000, "nested deeper"),
        ("-" * 1000 + "x", "nested deeper"),
        ("x+" * 60_000 + "x", "longer than the limit"),
    ],
    ids=lambda text: text[:20],
)
def test_refusals_give_the_cure(text, cure):
    with pytest.raises(InputError, match=cure):
        Formula.parse(text, NAMES)


def test_a_long_sum_is_not_deep_and_a_tower_of_powers_overflows():
    assert Formula.parse("+".join(["x"] * 5000), NAMES).evaluate({"x": 1.0}) == 5000
    assert Formula.parse("9**9**9**9", NAMES).evaluate({}) == np.inf
