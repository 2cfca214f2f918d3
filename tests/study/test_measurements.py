"""Distributions that are fitted to measurements."""

import json

import numpy as np
import pytest
from scipy import stats
from support.exploring import refusal, run, table, values

from harness.numerics.probability.families import build_marginal, choose_form
from harness.numerics.probability.fitting import FITTED_FAMILIES, fit_distribution
from harness.study.variables import parse_variables

# Annual maximum sea levels at Port Pirie, 1923 to 1987, in metres: Coles (2001), An Introduction to
# Statistical Modeling of Extreme Values.
PORT_PIRIE = """
4.03 3.83 3.65 3.88 4.01 4.08 4.18 3.80 4.36 3.96 3.98 4.69 3.85 3.96 3.85 3.93 3.75 3.63 3.57 4.25 3.97 4.05
4.24 4.22 3.73 4.37 4.06 3.71 3.96 4.06 4.55 3.79 3.89 4.11 3.85 3.86 3.86 4.21 4.01 4.11 4.24 3.96 4.21 3.74
3.85 3.88 3.66 4.11 3.71 4.18 3.90 3.78 3.91 3.72 4.00 3.66 3.62 4.33 4.55 3.75 4.08 3.90 3.88 3.94 4.33
"""


def fitted(tmp_path, measurements, family, **keys):
    entry = {"distribution": family, "file": table(tmp_path / "x.csv", x=measurements), **keys}
    return parse_variables({"x": entry}, [])


def test_port_pirie_from_a_sheet_to_the_report(tmp_path, monkeypatch):
    monkeypatch.setenv("HARNESS_PLOTS", "0")
    rows = [f"{1923 + k};{level.replace('.', ',')};" for k, level in enumerate(PORT_PIRIE.split())]
    sheet = "\r\n".join(["Year;LEVEL;Remarks", ";m;", *rows, "1988;;gauge déposée"])
    (tmp_path / "sea.csv").write_bytes(sheet.encode("cp1252"))
    variables = {"level": {"distribution": "gev", "file": str(tmp_path / "sea.csv")}}
    result = run(variables, "level", "form", out=tmp_path, statistics=["quantile(g, 0.99)"])
    fit = result.details["fits"]["level"]
    assert fit["parameters"] == pytest.approx({"location": 3.875, "scale": 0.198, "shape": -0.050}, abs=5e-4)
    assert fit["standard_errors"] == pytest.approx(
        {"location": 0.028, "scale": 0.020, "shape": 0.098}, abs=5e-4
    )
    assert values(result) == pytest.approx([4.69], abs=0.005) and not result.warnings
    assert "fitted to 65 measurements" in str(result)
    assert "Upper tail of level" in json.dumps(json.loads((tmp_path / "charts.json").read_text()))


MEMBERS = {
    "normal": {"mean": 2e11, "std": 1e7},
    "lognormal": {"log_mean": -20, "log_std": 0.5},
    "gamma": {"shape": 3, "scale": 1e6},
    "weibull": {"shape": 25, "scale": 4e8},
    "frechet": {"shape": 6, "scale": 1e-5},
    "exponential": {"scale": 1e4},
    "gumbel": {"location": -1e6, "scale": 30},
    "gumbel_min": {"location": 1e-6, "scale": 1e-8},
    "gev": {"location": 1e8, "scale": 1e6, "shape": 0.4},
    "student_t": {"dof": 3, "location": 1e3, "scale": 1e-2},
    "generalized_pareto": {"scale": 1e5, "shape": -0.3},
    "beta": {"alpha": 2, "beta": 5},
}


@pytest.mark.parametrize("family", FITTED_FAMILIES)
def test_a_fit_finds_the_parameters_in_any_units(family):
    truth = build_marginal(choose_form(family, MEMBERS[family]), MEMBERS[family])
    measurements = truth.from_normal(np.random.default_rng(0).standard_normal(500))
    fit = fit_distribution(family, measurements, {})
    assert fit.log_likelihood >= truth.log_density(measurements).sum() and fit.anderson_darling < 2
    for key, value in MEMBERS[family].items():
        assert abs(fit.estimates[key] - value) < 3.5 * fit.standard_errors[key] < abs(value)


def test_the_anderson_darling_statistic_is_scipys():
    measurements = stats.gumbel_r.rvs(size=80, random_state=0)
    expected = stats.goodness_of_fit(stats.gumbel_r, measurements, n_mc_samples=1).statistic
    assert fit_distribution("gumbel", measurements, {}).anderson_darling == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize(("family", "law"), [("lognormal", stats.lognorm(0.8)), ("normal", stats.norm())])
def test_the_family_is_chosen(tmp_path, family, law):
    variables = fitted(tmp_path, law.rvs(1000, random_state=1), "fit")
    assert variables.details["fits"]["x"]["family"] == family


def test_a_poor_fit_and_an_unsettled_tail_draw_warnings_and_rounding_does_not(tmp_path):
    a, b = np.random.default_rng(0).standard_normal((2, 2000))
    assert "contradict" in fitted(tmp_path, a + 6 * (b > 0), "fit").warnings[0]
    assert "do not settle its 99.9%" in " ".join(fitted(tmp_path, np.exp(0.3 * a[:30]), "fit").warnings)
    assert not fitted(tmp_path, np.round(3 * a), "normal").warnings


def test_a_threshold_and_a_shift(tmp_path):
    x = 5 + np.random.default_rng(0).exponential(2, 4000)
    for family, keys, mean in (("generalized_pareto", {"location": 8}, 10), ("weibull", {"shift": 5}, 7)):
        variables = fitted(tmp_path, x, family, **keys)
        assert variables.nominal(variables.start) == pytest.approx([mean], abs=0.15)


@pytest.mark.parametrize(
    ("measurements", "keys", "message"),
    [
        ([1, 2, 3], {}, "needs 5 measurements"),
        ([1] * 9, {}, "that vary"),
        (range(-3, 6), {"distribution": "lognormal"}, "above 0"),
        (range(9), {"families": ["weibul"]}, "Did you mean 'weibull'"),
        (range(9), {"distribution": "normal", "mean": 3}, "'mean' is not an option"),
        (range(9), {"upper": 5}, "Widen the bounds"),
        (range(9), {"column": "y"}, "no column 'y'"),
    ],
)
def test_refusals(tmp_path, measurements, keys, message):
    entry = {"distribution": "fit", "file": table(tmp_path / "x.csv", x=measurements), **keys}
    assert message in refusal({"x": entry}, "sampling", statistics=["mean(g)"])
