from math import inf

import numpy as np
import pytest

from harness.errors import InputError
from harness.problem.statistics import Join, Scope, parse_constraints, parse_expressions
from harness.study.variables import parse_variables

VARIABLES = {"R": {"distribution": "normal", "mean": 5, "std": 1}, "b": {"bounds": [1, 3]}, "limit": 4}
SCOPE = Scope(parse_variables(VARIABLES, []), ("g", "h"), curves=("force",))


def statistic(text):
    (expression,) = parse_expressions(text, SCOPE)
    return expression.single


def test_lists_expand_in_order_and_keep_their_spelling():
    expressions = parse_expressions("prob(g <= [-1.50, 0, 2*limit])", SCOPE)
    assert [e.name for e in expressions] == ["prob(g <= -1.50)", "prob(g <= 0)", "prob(g <= (2*limit))"]
    assert [e.single.event.level for e in expressions] == [-1.5, 0, 8]


def test_one_question_in_two_spellings_is_one_statistic():
    assert statistic("prob(g<=4)") == statistic("prob(limit >= g)")
    assert statistic("prob(g <= 4)") not in (statistic("beta(g <= 4)"), statistic("prob(g >= 4)"))


def test_events_happen_where_python_says_so():
    event = statistic("prob(0 <= g < 2 or h > R and g > 2)").event
    assert isinstance(event, Join)
    g, h, r = np.random.default_rng(0).integers(-1, 5, (3, 200)).astype(float)
    values = {t.quantity: t.quantity.evaluate({"g": g, "h": h, "R": r}) for t in event.thresholds}
    expected = ((g >= 0) & (g < 2)) | ((h > r) & (g > 2))
    assert event.happens(values).tolist() == expected.tolist()
    assert (event.margin(values)[expected] <= 0).all() and (event.margin(values)[~expected] >= 0).all()


def test_quantiles_by_probability_and_by_index():
    assert statistic("quantile(g, 0.975)").index == pytest.approx(-1.959964)
    assert statistic("level(g, 3)").probability == pytest.approx(1.349898e-3)


@pytest.mark.parametrize(
    ("text", "ranges"),
    [
        ("beta(g > -5) >= 2", [(2, inf)]),
        ("2 <= beta(g > -5)", [(2, inf)]),
        ("50 <= nominal(g) <= 150", [(50, 150)]),
        ("b**2 == limit", [(4, 4)]),
        ("mean(g) + 3*std(g) <= b", [(-inf, 0)]),
        ("1 < b < mean(h)", [(1, inf), (-inf, 0)]),
    ],
)
def test_constraints(text, ranges):
    assert [(c.lower, c.upper) for c in parse_constraints(text, SCOPE)] == ranges


@pytest.mark.parametrize(
    ("text", "cure"),
    [
        ("prob(g)", "Compare it with a level"),
        ("prob(G <= 0)", "Did you mean 'g'"),
        ("probability(g <= 0)", "no statistic or function"),
        ("quantile(g, 95)", "Write 5% as 0.05"),
        ("quantile(g)", r"Write quantile\(g, p\)"),
        ("quantile(g, b)", "number or a constant"),
        ("g", r"nominal\(g\)"),
        ("g <= 0", r"write prob"),
        ("prob(3 <= g <= 1)", "Swap"),
        ("mean(force)", "is an array"),
        ("sobol(g, b)", "not a random variable"),
        ("mean(std(g))", "no function 'std' here"),
        ("prob(g <= [[1, 2]])", "another list"),
    ],
)
def test_refusals(text, cure):
    with pytest.raises(InputError, match=cure):
        parse_expressions(text, SCOPE)
