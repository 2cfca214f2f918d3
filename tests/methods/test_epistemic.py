"""`bounds`, `evidence` and `nested`, against closed forms."""

from itertools import product
from math import cos, exp, hypot, sin, sqrt

import numpy as np
import pytest
from scipy.special import ndtr, ndtri
from support.exploring import example, holds, interval, normal, refusal, run, values, warned

BOX = {"x": interval(-2, 2), "y": interval(-1, 3)}
X = {"intervals": [[0, 2], [1, 3], [5, 6]], "masses": [0.5, 0.3, 0.2]}  # they overlap, and leave a gap
Y = {"intervals": [[0, 1], [0.5, 4]], "masses": [0.75, 0.25]}


def gain_range(ratio, damping):
    def gain(r, z):
        return 1 / hypot(1 - r * r, 2 * z * r)

    peak = np.clip(sqrt(1 - 2 * damping[0] ** 2), *ratio)
    return min(gain(r, damping[1]) for r in ratio), gain(peak, damping[0])


def focal(first, second, extremes):
    """(least, greatest, mass) of each box."""
    sides = [zip(v["intervals"], v["masses"], strict=True) for v in (first, second)]
    return [(*extremes(a, b), m * n) for (a, m), (b, n) in product(*sides)]


def below(boxes, levels):
    return [sum(box[2] for box in boxes if box[side] <= z) for z in levels for side in (1, 0)]


def test_the_example_of_bounds_finds_the_resonance(tmp_path):
    assert values(example("resonance-bounds", tmp_path)) == pytest.approx(gain_range([0.7, 1.3], [0.05, 0.1]))


@pytest.mark.parametrize(
    ("formula", "least", "greatest"),
    [
        ("100*(y - x**2)**2 + (1 - x)**2", 0, 2509),
        ("abs(x + 0.7*y - 1.1) + 0.1*abs(x - y)", 0, 3.9),
        ("(x - 0.3)**2 + (y - 1)**2 + 2 - cos(12*(x - 0.3)) - cos(12*(y - 1))", 0, None),
        ("-exp(-2000*((x - 1)**2 + y**2))", -1, 0),
        ("where(x + y > 1, 5, 2)", 2, 5),
    ],
)
def test_bounds_in_valleys_on_kinks_and_among_many_minima(formula, least, greatest):
    result = run(BOX, formula, "bounds")
    assert result.converged and values(result)[0] == pytest.approx(least, abs=1e-7)
    assert greatest is None or values(result)[1] == pytest.approx(greatest, abs=1e-7)


def test_bounds_in_twenty_variables_and_across_a_gap():
    many = {f"x{i}": interval(-1, 2) for i in range(20)}
    assert values(run(many, " + ".join(f"{name}**2" for name in many), "bounds")) == pytest.approx(
        [0, 80], abs=1e-9
    )
    assert values(run({"x": X}, "(x - 4.2)**2", "bounds")) == pytest.approx([0.64, 4.2**2])


@pytest.mark.parametrize(("formula", "warning"), [("1/(x - 0.3)", "pole"), ("sqrt(x)", "no value at x = -")])
def test_bounds_that_do_not_hold_are_not_converged(formula, warning):
    result = run(BOX, formula, "bounds")
    assert not result.converged and warned(result, warning)


@pytest.mark.parametrize("seed", range(3))
def test_bounds_of_a_slow_model_come_with_the_surrogates_error(seed):
    result = run(BOX, lambda p: sin(2 * p["x"]) * cos(p["y"]) + 0.1 * p["x"], "bounds", seed=seed)
    x = np.arccos(-0.05) / 2
    truth = sin(2 * x) + 0.1 * x
    assert (
        result.converged and result.evaluations.total <= 60 and result.details["surrogate"]["error"] <= 0.01
    )
    assert values(result) == pytest.approx([-truth, truth], abs=0.005)
    assert holds(result["lower(g)"], -truth) and holds(result["upper(g)"], truth)


def test_a_ripple_in_the_model_widens_the_interval_and_is_reported():
    result = run({"x": interval(0, 1)}, lambda p: p["x"] + 0.03 * sin(1e5 * p["x"]), "bounds")
    assert holds(result["lower(g)"], -0.03) and holds(result["upper(g)"], 1.03)
    assert not result.converged and warned(result, "rough")


def test_intervals_of_no_width_are_simply_run():
    variables = {"m": {"intervals": [[1, 1], [2, 2]], "masses": [0.5, 0.5]}, "x": normal("m")}
    result = run(variables, "x", "nested", using="reliability", statistics=["prob(g <= 0)"])
    assert result.converged and values(result) == pytest.approx(
        [(ndtr(-1) + ndtr(-2)) / 2, ndtr(-2), ndtr(-1)]
    )


@pytest.mark.parametrize("limit", [{"max_points": 15}, {"execution": {"budget": {"runs": 15}}}])
def test_too_few_runs_are_reported(limit):
    result = run(BOX, lambda p: sin(3 * p["x"]) * cos(2 * p["y"]), "bounds", **limit)
    assert not result.converged and result.evaluations.total <= 15 and np.isfinite(values(result)).all()


@pytest.mark.parametrize("model", ["x + 2*y", lambda p: p["x"] + 2 * p["y"]], ids=["formula", "slow"])
def test_belief_and_plausibility_are_exact_when_monotone(model):
    levels = [0, 1.5, 4, 5, 6.5, 10, 14]  # several are exactly the bound of a box
    asked = [f"prob(g <= {levels})", "prob(g > 5)", "prob(g < 4)", "mean(g)", "quantile(g, 0.5)"]
    result = run({"x": X, "y": Y}, model, "evidence", statistics=asked)
    boxes = focal(X, Y, lambda x, y: (x[0] + 2 * y[0], x[1] + 2 * y[1]))
    belief, plausibility = below(boxes, [5])
    means = [sum(box[side] * box[2] for box in boxes) for side in (0, 1)]
    expected = [*below(boxes, levels), 1 - plausibility, 1 - belief, *below(boxes, [3.999]), *means, 1, 5]
    assert result.converged and values(result) == pytest.approx(expected, abs=1e-6)
    assert result.statistics[0].name == "belief(g <= 0)"


def test_the_example_of_evidence_is_exact_with_an_interior_extremum(tmp_path):
    ratio = {"intervals": [[0.6, 0.85], [0.8, 1.1], [1.3, 1.5]], "masses": [0.5, 0.3, 0.2]}
    boxes = focal(ratio, {"intervals": [[0.05, 0.1], [0.08, 0.15]], "masses": [0.6, 0.4]}, gain_range)
    result = example("resonance-evidence", tmp_path)
    above = [1 - p for z in (2, 4, 8) for p in below(boxes, [z])[::-1]]
    assert values(result)[:6] == pytest.approx(above, abs=1e-12)
    written = np.loadtxt(tmp_path / "study.out/bounds.csv", delimiter=",", skiprows=1)
    assert written[:, [5, 6, 4]] == pytest.approx(np.array(boxes), rel=1e-10)


def test_a_slow_model_with_an_interior_extremum():
    def extremes(x, y):
        near = hypot(np.clip(1.5, *x) - 1.5, np.clip(0.7, *y) - 0.7)
        far = max(hypot(a - 1.5, b - 0.7) for a, b in product(x, y))
        return exp(-(far**2) / 8), exp(-(near**2) / 8)

    def model(p):
        assert not 3 < p["x"] < 5
        return exp(-((p["x"] - 1.5) ** 2 + (p["y"] - 0.7) ** 2) / 8)

    result = run({"x": X, "y": Y}, model, "evidence", statistics=["prob(g <= [0.1, 0.5, 0.98])"])
    assert result.converged and result.evaluations.total <= 50 and not result.evaluations.failed
    assert values(result) == pytest.approx(below(focal(X, Y, extremes), [0.1, 0.5, 0.98]))


@pytest.mark.parametrize("model", ["1000*x", lambda p: 1000 * p["x"]], ids=["formula", "slow"])
def test_joined_events_are_not_pieced_together_from_separate_bounds(model):
    asked = ["prob(1200 <= g <= 1300)", "prob(g > 1900 and x < 1.8)", "prob(g < 1600 or x > 1.4)"]
    assert values(run({"x": X}, model, "evidence", statistics=asked)) == pytest.approx([0, 0.8, 0, 0, 1, 1])


def test_the_example_of_a_probability_box(tmp_path):
    result = example("probability-box", tmp_path)
    spreads = [hypot(20, 20), hypot(20, 30)]
    expected = [ndtr(-120 / spreads[0]), ndtr(-80 / spreads[1])]
    for p in (0.01, 0.1, 0.3, 0.5, 0.7, 0.9, 0.99):
        expected += [80 + min(ndtri(p) * s for s in spreads), 120 + max(ndtri(p) * s for s in spreads)]
    assert result.converged and values(result) == pytest.approx(expected, rel=1e-3)
    assert len((tmp_path / "study.out/bounds.csv").read_text().splitlines()) == 17


@pytest.mark.parametrize(
    "using", ["auto", "importance", {"method": "sampling", "samples": 100_000}, "pce"], ids=str
)
def test_any_inner_method_and_an_interior_extreme(using):
    variables = {"m": interval(-1, 2), "x": normal("m", 1)}
    result = run(variables, "x**2", "nested", using=using, statistics=["prob(g > 6.25)"])
    assert result.converged
    assert values(result) == pytest.approx([2 * ndtr(-2.5), ndtr(-0.5) + ndtr(-4.5)], rel=0.07)


def test_a_distribution_on_a_parameter():
    variables = {"m": normal(5, 0.5, epistemic=True), "x": normal("m", 1)}
    result = run(variables, lambda p: p["x"] - 2, "nested", using="reliability", statistics=["prob(g <= 0)"])
    truths = [ndtr(-3 / sqrt(1.25)), *ndtr(-3 + 0.5 * ndtri([0.025, 0.975]))]
    assert result.converged and values(result) == pytest.approx(truths, rel=0.02)
    assert all(holds(estimate, truth, 1.5) for estimate, truth in zip(result.statistics, truths, strict=True))


def test_evidence_and_a_distribution_on_parameters_at_once():
    shift = {"intervals": [[0, 1], [2, 4]], "masses": [0.75, 0.25]}
    variables = {"m": normal(5, 0.5, epistemic=True), "shift": shift, "x": normal("m", 1)}
    result = run(variables, "x + shift", "nested", using="reliability", statistics=["quantile(g, 0.5)"])
    assert values(result)[:2] == pytest.approx([5.5, 6.75], abs=0.01)
    assert values(result)[2] == pytest.approx(5 + 0.5 * ndtri(0.025 / 0.75), abs=0.04)


def test_an_inner_method_that_does_not_converge_is_reported():
    variables = {"m": interval(0, 1), "x": normal("m", 1)}
    result = run(variables, "x", "nested", using="sampling", statistics=["quantile(g, 1e-6)"])
    assert not result.converged and warned(result, "has not converged at")


@pytest.mark.parametrize(
    ("variables", "method", "options", "message"),
    [
        (BOX | {"z": normal()}, "bounds", {}, "z has a distribution"),
        ({"d": {"bounds": [0, 1]}}, "bounds", {}, "no variable is an interval"),
        (BOX, "evidence", {"statistics": ["std(g)"]}, "cannot bound std(g)"),
        ({f"x{i}": X for i in range(9)}, "evidence", {"statistics": ["mean(g)"]}, "19,683 boxes"),
        (BOX, "nested", {"statistics": ["mean(g)"]}, "no variable is random"),
        ({"z": normal()}, "nested", {"statistics": ["mean(g)"]}, "no variable is epistemic"),
        ({"s": interval(0, 1), "z": normal(0, "s")}, "nested", {"statistics": ["mean(g)"]}, "at s = 0"),
        (
            BOX | {"z": normal()},
            "nested",
            {"statistics": ["mean(g)"], "using": "subset"},
            "cannot give",
        ),
        (BOX, "auto", {"statistics": ["mean(g)"]}, "Use the method 'bounds'"),
    ],
)
def test_refusals(variables, method, options, message):
    assert message in refusal(variables, method, **options)
