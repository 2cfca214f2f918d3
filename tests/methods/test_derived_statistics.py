"""Conditional probabilities, and Sobol indices of groups, pairs and fields, against closed forms."""

from math import sqrt

import numpy as np
import pytest
from scipy import integrate, stats
from scipy.special import ndtr, ndtri
from support.exploring import holds, normal, refusal, run, table, values, warned

SOBOL_METHODS = pytest.mark.parametrize(
    ("method", "options"), [("sampling", {"scheme": "sobol", "samples": 2**13}), ("pce", {})]
)
PROOF_TESTED = {"R": normal(10, 1), "S": normal(6, 1)}


def failure_after_proof_load(load):
    both = integrate.quad(lambda r: stats.norm.pdf(r, 10) * ndtr(6 - r), load, 20)[0]
    return both / ndtr(10 - load)


@pytest.mark.parametrize(
    ("method", "options"),
    [
        ("sampling", {"samples": 400_000}),
        ("importance", {}),
        ("subset", {"tolerance": 0.2}),
        ("pce", {}),
        ("auto", {}),
    ],
)
def test_the_probability_of_failure_after_a_proof_load(method, options):
    asked = ["prob(g <= 0, R > 9)", "beta(g <= 0, R > 9)"]
    result = run(PROOF_TESTED, "R - S", method, statistics=asked, **options)
    truth, (probability, index) = failure_after_proof_load(9), result.statistics
    assert result.converged and holds(probability, truth, 1.5) and holds(index, -ndtri(truth), 1.5)
    assert probability.interval[1] < 2 * probability.interval[0]


def test_a_condition_that_never_holds_gives_no_value():
    result = run(PROOF_TESTED, "R - S", "sampling", statistics=["prob(g <= 0, R > 99)"])
    assert np.isnan(values(result)[0]) and not result.converged and warned(result, "prob(R > 99) is 0")


def test_form_refuses_a_conditional_probability_and_names_a_method_that_gives_it():
    assert "'importance'" in refusal(PROOF_TESTED, "form", statistics=["prob(g <= 0, R > 9)"])


def test_a_design_can_rest_on_a_conditional_probability():
    variables = {"d": {"start": 3, "bounds": [0, 6]}, "x": normal("d", 1), "y": normal()}
    using = {"method": "sampling", "scheme": "sobol", "samples": 2**14}
    result = run(variables, "x", "rbdo", minimize="d", subject_to=["beta(g <= 0, y > 0) >= 2"], using=using)
    assert result.converged and result.design["d"] == pytest.approx(2, abs=0.06)


@SOBOL_METHODS
def test_sobol_indices_of_groups_and_pairs(method, options):
    # The terms have the variances 1, 4, 9 and 1.
    truths = {
        "sobol(g, a, b)": 14,
        "sobol(g, c, a)": 1,
        "sobol(g, a, b, c)": 15,
        "sobol_total(g, a, c)": 11,
        "sobol_pair(g, a, b)": 9,
        "sobol_pair(g, b, c)": 1,
        "sobol_pair(g, a, c)": 0,
    }
    variables = dict.fromkeys("abc", normal())
    result = run(variables, "a + 2*b + 3*a*b + b*c", method, statistics=list(truths), **options)
    assert result.converged and all(holds(result[name], part / 15) for name, part in truths.items())
    assert values(result) == pytest.approx(np.array(list(truths.values())) / 15, abs=0.015)


@SOBOL_METHODS
def test_correlated_variables_have_an_index_together(method, options):
    variables, correlations = dict.fromkeys("xzy", normal()), [["x", "y", 0.5]]
    result = run(
        variables, "x + y + z", method, correlations=correlations, statistics=["sobol(g, y, x)"], **options
    )
    assert values(result) == pytest.approx([3 / 4], abs=0.005)
    message = refusal(variables, method, correlations=correlations, statistics=["sobol(g, x, z)"])
    assert "sobol(g, x, y)" in message


@pytest.mark.parametrize(
    ("method", "options"), [("sampling", {"scheme": "sobol", "samples": 512}), ("pce", {})]
)
def test_a_random_field_has_one_index(method, options, tmp_path):
    x = np.linspace(0, 1, 6)
    field = {"points": table(tmp_path / "x.csv", x=x), "correlation": "gaussian", "length": 0.7}
    variables = {"load": normal(), "E": normal(field=field | {"variance": 0.9999})}
    asked = ["sobol(g, E)", "sobol_total(g, load)"]
    result = run(variables, lambda v: v["E"][0] + sqrt(3) * v["load"], method, statistics=asked, **options)
    assert values(result) == pytest.approx([1 / 4, 3 / 4], abs=0.02)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("sobol_pair(g, R, R)", "names R twice"),
        ("sobol_pair(g, R)", "Write sobol_pair(g, x, y)"),
        ("sobol(g)", "sobol(g, x, y, ...)"),
        ("prob(g <= 0, R > 9, S > 1)", "prob(g <= z, given)"),
    ],
)
def test_bad_arguments(text, message):
    assert message in refusal(PROOF_TESTED, "sampling", statistics=[text])
