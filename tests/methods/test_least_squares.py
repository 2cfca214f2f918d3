"""`least_squares`, against NIST's certified values and linear regression."""

import numpy as np
import pytest
from scipy import stats
from support.exploring import normal, refusal, run, table, values, warned

from harness.errors import RunError

# Misra1a of NIST's Statistical Reference Datasets.
PRESSURE = [77.6, 114.9, 141.1, 190.8, 239.9, 289.0, 332.8, 378.4, 434.8, 477.3, 536.8, 593.1, 689.1, 760.0]
VOLUME = [10.07, 14.73, 17.94, 23.93, 29.61, 35.18, 40.02, 44.82, 50.76, 55.05, 61.01, 66.40, 75.47, 81.78]
CERTIFIED = np.array([238.94212918, 2.7070075241, 5.5015643181e-4, 7.2668688436e-6])
MISRA = "b1 * (1 - exp(-b2*x))"
X = np.arange(8.0)
Y = 1 + 2 * X + np.random.default_rng(0).normal(0, 0.3, len(X))
LINE = {"a": {"start": 0}, "b": {"start": 1}, "x": {"bounds": [0, 7]}}


def misra(p):
    return p["b1"] * (1 - np.exp(-p["b2"] * p["x"]))


def fit_misra(model, folder, b1=None, b2=None, **options):
    variables = {"b1": b1 or {"start": 250}, "b2": b2 or {"start": 5e-4}, "x": {"bounds": [0, 800]}}
    return run(
        variables,
        model,
        "least_squares",
        measurements=table(folder / "y.csv", x=PRESSURE, g=VOLUME),
        **options,
    )


def fit_line(model, folder, variables=LINE, y=Y, **options):
    return run(variables, model, "least_squares", measurements=table(folder / "y.csv", x=X, g=y), **options)


@pytest.mark.parametrize(
    ("b1", "b2"),
    [
        ({"start": 500}, {"start": 1e-4}),
        ({"start": 250, "bounds": [0, 1000]}, {"start": 5e-4, "bounds": [0, 1]}),
        (normal(300, 100), {"distribution": "lognormal", "mean": 1e-3, "cov": 1}),
    ],
)
@pytest.mark.parametrize(("model", "accuracy"), [(MISRA, 1e-8), (misra, 2e-6)], ids=["formula", "slow"])
def test_misra1a(model, accuracy, b1, b2, tmp_path):
    result = fit_misra(model, tmp_path, b1, b2)
    assert result.converged and not result.warnings
    assert values(result)[::2] == pytest.approx(CERTIFIED[::2], rel=accuracy)
    assert values(result)[1::2] == pytest.approx(CERTIFIED[1::2], rel=200 * accuracy)
    assert result.details["sum_of_squares"] == pytest.approx(0.12455138894, rel=100 * accuracy)


def test_few_digits_in_and_out_do_not_spoil_the_fit(tmp_path):
    def rounded(p):
        return float(f"{misra({name: float(f'{x:.6g}') for name, x in p.items()}):.6g}")

    result = fit_misra(rounded, tmp_path)
    assert result.converged and values(result)[1::2] == pytest.approx(CERTIFIED[1::2], rel=0.15)
    assert (np.abs(values(result) - CERTIFIED)[::2] < 0.2 * CERTIFIED[1::2]).all()


def test_a_curve_takes_one_run_for_all_rows(tmp_path):
    def curve(p):
        x = np.linspace(0, 800, 60)
        return {"x": x, "volume": misra({**p, "x": x})}

    model = {"adapter": "python", "function": curve, "responses": [], "curves": ["x", "volume"]}
    measurements = table(tmp_path / "y.csv", x=PRESSURE, volume=VOLUME)
    result = run(
        {"b1": {"start": 250}, "b2": {"start": 5e-4}}, model, "least_squares", measurements=measurements
    )
    assert result.converged and values(result) == pytest.approx(CERTIFIED, rel=1e-3)
    assert result.evaluations.total <= 20


def test_a_line_has_the_errors_of_linear_regression(tmp_path):
    exact, result = stats.linregress(X, Y), fit_line("a + b*x", tmp_path, out=tmp_path)
    assert values(result) == pytest.approx(
        [exact.intercept, exact.intercept_stderr, exact.slope, exact.stderr]
    )
    assert result["estimate(b)"].interval == pytest.approx(
        stats.t.interval(0.95, 6, exact.slope, exact.stderr)
    )
    predicted = np.loadtxt(tmp_path / "fit.csv", delimiter=",", skiprows=1, usecols=3)
    assert predicted == pytest.approx(exact.intercept + exact.slope * X)
    known = fit_line("a + b*x", tmp_path, noise={"g": 0.3})
    assert known["standard_error(b)"].value == pytest.approx(0.3 / np.sqrt(len(X) * X.var()))
    too_small = fit_line("a + b*x", tmp_path, noise={"g": 0.01})
    assert not too_small.converged and too_small["standard_error(b)"].value == pytest.approx(exact.stderr)


def test_an_exact_fit_ends(tmp_path):
    result = fit_line(lambda p: p["a"] + np.exp(p["b"] * p["x"] / 7), tmp_path, y=0.5 + np.exp(2 * X / 7))
    assert result.converged and values(result) == pytest.approx([0.5, 0, 2, 0], abs=1e-7)


def test_a_bound_holds_its_variable(tmp_path):
    result = fit_line("a + b*x", tmp_path, LINE | {"b": {"bounds": [0, 1.5]}})
    assert result.converged and warned(result, "b is on its bound")
    assert values(result) == pytest.approx([np.mean(Y - 1.5 * X), stats.sem(Y - 1.5 * X), 1.5])


def test_a_formula_is_searched_from_several_starts(tmp_path):
    variables = LINE | {"b": {"start": 0.3, "bounds": [0.1, 3]}}
    result = fit_line("a + sin(b*x)", tmp_path, variables, y=np.sin(2.4 * X) + (Y - 1 - 2 * X) / 10)
    assert result["estimate(b)"].value == pytest.approx(2.4, abs=0.02)


@pytest.mark.parametrize("model", ["(a + b)*x", "b*x + 0*a", "(1 + a)*b*x"])
def test_variables_that_the_data_do_not_determine_are_named(model, tmp_path):
    result = fit_line(model, tmp_path)
    assert not result.converged and warned(result, "do not determine a")


def test_a_spent_budget_and_a_failing_start_are_reported(tmp_path):
    result = fit_misra(misra, tmp_path, {"start": 500}, {"start": 1e-4}, execution={"budget": {"runs": 100}})
    assert not result.converged and warned(result, "ended before the best fit")
    with pytest.raises(RunError, match="around the start"):
        fit_line("sqrt(a - 1) + b*x", tmp_path)


@pytest.mark.parametrize(
    ("header", "options", "message"),
    [
        ("x,y", {}, "no column is named for a response"),
        ("x,g", {"calibrate": ["x"]}, "no column in the table"),
        ("x,g", {"noise": {"g": "1 + abs(a)"}}, "cannot depend on a"),
    ],
)
def test_bad_input(header, options, message, tmp_path):
    (tmp_path / "y.csv").write_text(f"{header}\n1,2\n")
    assert message in refusal(LINE, "least_squares", measurements=str(tmp_path / "y.csv"), **options)
