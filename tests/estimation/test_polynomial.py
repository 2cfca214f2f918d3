"""What `pce` and `collocation` must both do."""

import csv
from math import exp, log, sqrt

import numpy as np
import pytest
from scipy import stats
from support.fitted import MOMENTS, NORMAL, assert_covered, solve, uniform, values

import harness

pytestmark = pytest.mark.parametrize("method", ["pce", "collocation"])
PAIR = {"x": NORMAL, "y": NORMAL}


def test_correlated_lognormals(method):
    variable = {"distribution": "lognormal", "mean": 1, "std": 0.3}
    spread = sqrt(2 * log(1.09) - 2 * log(1 + 0.3 * 0.09))
    law, study = stats.lognorm(spread), {"correlations": [["x", "y", 0.3]]}
    statistics = [*MOMENTS, "prob(g <= 0.5)", "beta(g <= 3)", "quantile(g, 0.999)"]
    result = solve(method, {"x": variable, "y": variable}, "x / y", statistics, study=study)
    assert_covered(result, [law.mean(), law.std(), law.cdf(0.5), -log(3) / spread, law.ppf(0.999)])
    assert result.evaluations.total < 300
    with pytest.raises(harness.InputError, match="correlated with y"):
        solve(method, {"x": variable, "y": variable}, "x / y", ["sobol(g, x)"], study=study)


def test_marginals_of_every_kind_and_scale(method):
    laws = {
        "a": ({"distribution": "gumbel", "location": 3e7, "scale": 1e6}, stats.gumbel_r(30, 1)),
        "b": ({"distribution": "triangular", "lower": 0, "mode": 1, "upper": 4}, stats.triang(0.25, 0, 4)),
        "c": ({"distribution": "exponential", "mean": 1e-6}, stats.expon()),
        "d": ({"distribution": "loguniform", "lower": 1, "upper": exp(4)}, stats.uniform(0, 4)),
    }
    variables = {name: entry for name, (entry, _) in laws.items()}
    result = solve(method, variables, "a/1e6 + b + 1e6*c + log(d)", [*MOMENTS, "sobol(g, b)"])
    variance = sum(law.var() for _, law in laws.values())
    exact = [sum(law.mean() for _, law in laws.values()), sqrt(variance), laws["b"][1].var() / variance]
    assert result.converged and values(result) == pytest.approx(exact, abs=2e-3)


def test_discrete_and_categorical_inputs(method):
    variables = {
        "n": {"distribution": "binomial", "trials": 3, "probability": 0.4},
        "metal": {"distribution": "categorical", "values": ["tin", "zinc"], "probabilities": [0.3, 0.7]},
    }
    result = solve(method, variables, "n*n + where(metal == 'tin', 5, 0)", ["mean(g)"])
    assert_covered(result, [0.72 + 1.44 + 1.5])
    assert result.evaluations.total == 8


def test_a_rare_event_in_ten_variables(method):
    variables = {f"x{i}": NORMAL for i in range(10)}
    result = solve(method, variables, f"3.5 - ({' + '.join(variables)})/sqrt(10)", ["beta(g <= 0)"])
    assert result.converged and values(result) == pytest.approx([3.5], abs=0.01)


def test_an_interaction_among_thirty_variables_is_found_or_reported(method):
    result = solve(method, {f"x{i}": NORMAL for i in range(30)}, "x1 + x2*x3", ["std(g)"], max_runs=300)
    assert not result.converged or values(result) == pytest.approx([sqrt(2)], rel=0.01)
    assert result.converged or method == "collocation"


def test_a_response_that_never_has_a_value_does_not_use_up_the_runs(method):
    model = {"adapter": "expression", "responses": {"g": "x + y", "h": "sqrt(-1 - y*y)"}}
    result = solve(method, PAIR, model, ["mean(g)", "mean(h)"])
    assert [estimate.converged for estimate in result.statistics] == [True, False]
    assert result.evaluations.total < 500


def test_certain_and_impossible_events(method):
    result = solve(method, {"x": uniform()}, "x", ["prob(g <= -1)", "prob(g <= 2)", "mean(g, g > 2)"])
    assert values(result)[:2] == [0, 1] and np.isnan(values(result)[2])
    assert [estimate.converged for estimate in result.statistics] == [True, True, False]


def test_a_constant_is_believed_only_after_300_points(method):
    result = solve(method, PAIR, "2 + 0*x*y", MOMENTS)
    assert result.converged and values(result) == pytest.approx([2, 0]) and "one value" in result.warnings[0]
    assert not solve(method, PAIR, "2 + 0*x*y", MOMENTS, max_runs=100).converged


def test_a_budget_leaves_the_best_so_far(method):
    study = {"execution": {"budget": {"runs": 70}}}
    result = solve(method, PAIR, "where(x + y > 0.3, 1, 0)", ["mean(g)", "prob(g > 0.5)"], study=study)
    assert_covered(result, [stats.norm.sf(0.3 / sqrt(2))] * 2, converged=False)
    assert 50 < result.evaluations.total <= 70 and "execution.budget" in result.warnings[0]
    nothing = solve(method, PAIR, "x + y", ["mean(g)"], study={"execution": {"budget": {"runs": 3}}})
    assert not nothing.converged and "too few runs" in nothing.warnings[0]


def test_failed_runs_bound_a_probability_both_ways(method):
    result = solve(method, {"x": uniform(), "y": uniform()}, "y + 0*sqrt(x - 0.3)", ["prob(g <= 0.5)"])
    assert not result.converged and "gave no value" in " ".join(result.warnings)
    assert result.statistics[0].interval == pytest.approx((0.35, 0.65), abs=0.08)


def test_failures_far_out_in_a_tail_do_no_harm(method):
    assert_covered(solve(method, PAIR, "x + y + 0*sqrt(x + 4.5)", MOMENTS), [0, sqrt(2)])


def test_curves_of_one_length_are_fitted_and_others_are_not(method, tmp_path):
    def wave(v):
        return {"g": v["x"], "wave": v["x"] ** 2 * np.arange(4.0), "steps": [0.0] * (2 + (v["x"] > 0.5))}

    model = {"adapter": "python", "function": wave, "responses": ["g"], "curves": ["wave", "steps"]}
    result = solve(method, {"x": uniform()}, model, ["mean(g)"], out=tmp_path)
    assert result.converged and result.warnings == (
        "The curve steps was not fitted, since its length differs between runs.",
    )
    table = np.loadtxt(tmp_path / "curves.csv", delimiter=",", skiprows=1, usecols=(2, 3))
    assert table == pytest.approx(np.outer(np.arange(4), [1 / 3, sqrt(4 / 45)]))


def design(method, variables, g, goal):
    analysis = {"method": "rbdo", "using": {"method": method}, **goal}
    model = {"adapter": "expression", "responses": {"g": g}}
    return harness.run({"seed": 1, "variables": variables, "model": model, "analysis": analysis})


def test_design_with_an_index_and_a_moving_mean(method):
    variables = {"a": {"start": 6, "bounds": [1, 9]}, "b": {"start": 3, "bounds": [0.5, 5]}, "y": NORMAL}
    variables["x"] = {"distribution": "normal", "mean": "a", "std": 1}
    result = design(
        method,
        variables,
        "x + b*b/4 - y",
        {"minimize": "a + b*b/2 - b", "subject_to": ["beta(g <= 0) >= 2.5"]},
    )
    assert result.converged
    assert result.objective == pytest.approx(2.5 * sqrt(2) - 1, abs=0.03)
    assert result.design["b"] == pytest.approx(2, abs=0.15)


def test_robust_design_with_moments(method):
    variables = {"d": {"start": 2, "bounds": [-1, 3]}, "x": uniform(-1, 1)}
    result = design(method, variables, "(d - 1)**2 + d*x", {"minimize": "mean(g) + std(g)"})
    assert result.converged and result.design["d"] == pytest.approx(1 - 0.5 / sqrt(3), abs=0.02)


def test_a_rare_label_that_changes_a_gradient_is_followed(method):
    masses = {"good": 0.7, "cracked": 2e-5, "repaired": 0.29998}
    weld = {"distribution": "categorical", "values": [*masses], "probabilities": [*masses.values()]}
    g = "7 + x - y - where(weld == 'cracked', 7 + x/2, 0)"
    result = solve(method, {**PAIR, "weld": weld}, g, ["prob(g <= 0)"], tolerance=0.02)
    exact = 1e-5 + (1 - 2e-5) * stats.norm.sf(7 / sqrt(2))
    assert result.converged and values(result) == pytest.approx([exact], rel=0.05)


def test_a_rare_value_makes_up_the_variance_or_is_said_to_be_missing(method):
    variables = {"x": NORMAL, "n": {"distribution": "discrete", "values": [0, 1, 2]}}
    variables["n"]["probabilities"] = [0.5, 1e-4, 0.4999]
    g, std = "x + where(0.5 < n < 1.5, 1000, 0)", sqrt(1 + 1e6 * 1e-4 * (1 - 1e-4))
    result = solve(method, variables, g, MOMENTS)
    assert result.converged and values(result) == pytest.approx([0.1, std], rel=0.01)
    options = {"scheme": "sampling", "samples": 64} if method == "pce" else {"scheme": "smolyak", "depth": 2}
    assert not solve(method, variables, g, ["std(g)"], **options).converged


def test_strictness_matters_at_the_edge_of_a_plateau(method):
    floor = 192.53  # which a fit cannot reproduce without round-off
    statistics = [f"prob(g <= {floor})", f"prob(g < {floor})"]
    result = solve(method, PAIR, f"{floor} + max(0, 5 - x - y)", statistics, tolerance=0.02, max_runs=1000)
    assert result.converged and values(result) == pytest.approx([stats.norm.sf(5 / sqrt(2)), 0], rel=0.08)


@pytest.mark.parametrize(
    ("g", "inside", "with_plateau"),
    [("max(0, 1 - x)", -np.inf, -1), ("min(3 - x, 0) + max(2.5 - x, 0)", -3, -2.5)],
)
def test_a_plateau_that_the_fit_cannot_follow_is_within_the_interval(method, g, inside, with_plateau):
    result = solve(method, {"x": NORMAL}, g, ["prob(g < 0)", "prob(g <= 0)"], max_runs=80)
    for estimate, exact in zip(result.statistics, stats.norm.cdf([inside, with_plateau]), strict=True):
        assert estimate.interval[0] <= exact <= estimate.interval[1]


def histories(times, names=("level", "time")):
    def model(v):
        time = times(v["x"])
        return {"g": v["x"], **dict(zip(names, (v["x"] * np.exp(-time), time), strict=True))}

    return {"adapter": "python", "function": model, "responses": ["g"], "curves": list(names)}


def moments_of(name, folder):
    with (folder / "curves.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if row["curve"] == name]
    return np.array([[row["at"] or "nan", row["mean"], row["std"]] for row in rows], dtype=float).T


@pytest.mark.parametrize(
    "times",
    [
        lambda x: 2 * np.linspace(0, 1, 30) ** (1 + x),
        lambda x: np.linspace(0, 2, 20 + int(20 * x)),
        lambda x: np.linspace(0, 2 + x, 30),
    ],
    ids=["other steps", "other lengths", "other ends"],
)
def test_curves_on_different_time_grids_are_aligned(method, times, tmp_path):
    result = solve(method, {"x": uniform()}, histories(times), ["mean(g)"], out=tmp_path)
    time, mean, std = moments_of("level", tmp_path)
    assert result.converged and time[0] == 0 and 1.9 < time[-1] < 2.1
    assert mean == pytest.approx(np.exp(-time) / 2, abs=1e-4)
    assert std == pytest.approx(np.exp(-time) / sqrt(12), abs=1e-4)
    assert harness.load_surrogate(tmp_path)({"x": 0.3})["time"] == pytest.approx(time)


def test_a_doubtful_abscissa_is_named_and_can_be_chosen(method, tmp_path):
    model = histories(lambda x: (2 + x) * np.linspace(0, 1, 30) ** 2, ("stress", "strain"))
    model["curves"].reverse()
    doubtful = solve(method, {"x": uniform()}, model, ["mean(g)"])
    assert "`against: {stress: strain}`" in doubtful.warnings[0]
    assert not solve(method, {"x": uniform()}, model, ["mean(g)"], against={"stress": None}).warnings
    solve(method, {"x": uniform()}, model, ["mean(g)"], against={"stress": "strain"}, out=tmp_path)
    strain, mean, _ = moments_of("stress", tmp_path)
    assert mean == pytest.approx(np.exp(-strain) / 2, abs=1e-4)


def test_a_variable_that_is_conditional_on_another(method):
    variables = {"x": uniform(1, 2), "y": {"distribution": "normal", "mean": "2*x", "std": "x"}}
    assert_covered(solve(method, variables, "y", MOMENTS), [3, sqrt(7 / 3 + 1 / 3)])
