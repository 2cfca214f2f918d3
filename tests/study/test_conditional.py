"""Parameters that depend on other random variables, and variables without scatter."""

from math import hypot, sqrt

import numpy as np
import pytest
from scipy import integrate, special, stats
from support.exploring import holds, normal, refusal, run, table, uniform, values, warned

from harness.study.variables import parse_variables

# Tp - Hs = Hs + 0.7 z is normal. The child comes first, since the order must not matter.
LINEAR = {"Tp": normal("2*Hs", 0.7), "Hs": normal(4, 0.5)}
STD = hypot(0.5, 0.7)
SEA = {
    "Hs": {"distribution": "gev", "location": 4, "scale": 0.5, "shape": 0.1},
    "Tp": {"distribution": "lognormal", "mean": "2*Hs", "std": "0.3 + 0.1*Hs"},
}


@pytest.mark.parametrize(
    ("method", "options", "tolerance"),
    [
        ("form", {}, 1e-4),
        ("sorm", {}, 1e-4),
        ("reliability", {"approximation": "mean_value"}, 1e-4),
        ("pce", {}, 0.01),
        ("collocation", {}, 0.02),
        ("sampling", {"samples": 200_000}, 0.02),
        ("lhs", {"samples": 50_000}, 0.03),
        ("importance", {}, 0.02),
        ("subset", {}, 0.04),
        ("egra", {}, 0.02),
        ("auto", {}, 0.02),
    ],
)
def test_every_estimator_gives_the_closed_form(method, options, tolerance):
    result = run(LINEAR, "Tp - Hs", method, statistics=["beta(g > 6)"], **options)
    assert result.converged and values(result) == pytest.approx([2 / STD], rel=tolerance)


def test_a_nonlinear_dependence_against_quadrature():
    def integrand(hs):
        variance = np.log1p(((0.3 + 0.1 * hs) / (2 * hs)) ** 2)
        beyond = stats.lognorm.sf(20 - hs, sqrt(variance), scale=2 * hs * np.exp(-variance / 2))
        return beyond * stats.genextreme.pdf(hs, -0.1, 4, 0.5)

    truth = integrate.quad(integrand, 2, 60, points=[6, 8])[0]
    for method in ("sorm", "importance"):
        result = run(SEA, "Tp + Hs", method, statistics=["prob(g > 20)"])
        assert values(result) == pytest.approx([truth], rel=0.05)
    mean = 3 * stats.genextreme.mean(-0.1, 4, 0.5)
    assert values(run(SEA, "Tp + Hs", "pce", statistics=["mean(g)"])) == pytest.approx([mean], rel=1e-3)


def test_the_inverse_and_the_derivatives_of_a_chain_with_a_correlated_parent():
    entries = {"c": {"distribution": "weibull", "mean": "Tp + w", "cov": 0.2}, **SEA, "w": uniform(1, 2)}
    variables = parse_variables(entries, [["w", "Hs", 0.5]])
    transform, steps = variables.transform(variables.start), 1e-3 * np.eye(4)
    for u in 1.5 * np.random.default_rng(0).standard_normal((3, 4)):
        assert transform.to_u(transform.to_x(u)) == pytest.approx(u)
        differences = (transform.to_x(u + steps) - transform.to_x(u - steps)).T / 2e-3
        assert transform.jacobian(u) == pytest.approx(differences, rel=1e-5, abs=1e-8)
        corners = [
            [transform.to_x(u + a * steps + b * steps[:, None])[..., 0] for a in (1, -1)] for b in (1, -1)
        ]
        second = (corners[0][0] - corners[0][1] - corners[1][0] + corners[1][1]) / 4e-6
        assert transform.hessian_in_u(u, np.eye(4)[0], np.zeros((4, 4))) == pytest.approx(second, abs=1e-4)


def test_the_mpp_is_physical_and_has_the_sensitivities_of_the_closed_form():
    (point,) = run(LINEAR, "Tp - Hs", "form", statistics=["beta(g > 6)"]).statistics[0].design_points
    assert point.x["Tp"] - point.x["Hs"] == pytest.approx(6)
    # The index is that of P(g <= 6), which is -2 / STD.
    assert point.index_sensitivities == {
        name: pytest.approx({"mean": 1 / STD, "std": 2 * std / STD**3}, rel=1e-3)
        for name, std in (("Tp", 0.7), ("Hs", 0.5))
    }


@pytest.mark.parametrize("using", ["form", "sampling", "auto"])
def test_a_design_moves_a_parent(using):
    variables = LINEAR | {"Hs": normal("m", 0.5), "m": {"bounds": [1, 6], "start": 3}}
    result = run(variables, "Tp - Hs", "rbdo", maximize="m", subject_to=["beta(g > 6) >= 1.5"], using=using)
    assert result.design["m"] == pytest.approx(6 - 1.5 * STD, rel=1e-3 if using == "form" else 0.03)


def test_a_label_chooses_the_parameters():
    grade = {"distribution": "categorical", "sets": {"a": {"k": 1}, "b": {"k": 5}}}
    variables = {"d": grade, "x": normal("k", "where(d == 'a', 1, 2)")}
    result = run(variables, "x", "sampling", samples=20_000, statistics=["prob(g > 3)"])
    assert holds(result.statistics[0], (special.ndtr(-2) + special.ndtr(1)) / 2, 1.5)


def test_a_hierarchical_prior(tmp_path):
    options = {"measurements": table(tmp_path / "y.csv", g=[3]), "noise": {"g": 1}}
    variables = {"m": normal(), "t": normal("m")}
    result = run(variables, "t", "calibration", **options)
    assert [result["mean(m)"].value, result["mean(t)"].value] == pytest.approx([1, 2], abs=0.07)
    assert "depends on m" in refusal(variables, "calibration", calibrate=["t"], **options)


def test_parameters_that_are_invalid_far_in_a_tail_draw_a_warning():
    result = run(
        {"a": normal(4), "b": normal(0, "a")}, "b", "sampling", samples=200_000, statistics=["std(g)"]
    )
    assert values(result) == pytest.approx([sqrt(17)], rel=0.01) and warned(result, "std must be positive")


@pytest.mark.parametrize(
    ("variables", "more", "message"),
    [
        ({"a": normal("b"), "b": normal("a")}, {}, "which depends on"),
        ({"a": normal("a")}, {}, "a depends on a"),
        ({"a": normal(1), "b": normal(0, "a")}, {}, "variables.b.std: std must be positive"),
        ({"a": uniform(1, 2), "b": {"distribution": "poisson", "mean": "a"}}, {}, "only a continuous"),
        (LINEAR | {"c": normal()}, {"correlations": [["c", "Tp", 0.5]]}, "no correlation besides"),
        (LINEAR, {"statistics": ["sobol(g, Hs)"]}, "no variance of its own"),
        ({"a": normal(), "b": normal("a", 0)}, {}, "may name only constants"),
        ({"a": normal(1, 0, lower=2)}, {}, "outside its bounds"),
    ],
)
def test_refusals(variables, more, message):
    assert message in refusal(variables, "sampling", **{"statistics": ["mean(g)"]} | more)


def test_a_variable_without_scatter_is_a_constant():
    variables = {"s": 0, "a": normal(2, 0), "b": {"distribution": "lognormal", "mean": "a + 1", "cov": "s"}}
    variables["x"] = normal("b")
    result = run(variables, "x + a", "form", correlations=[["a", "x", 0.5]], statistics=["beta(g < 1)"])
    assert values(result) == pytest.approx([4]) and list(result.statistics[0].design_points[0].x) == ["x"]
