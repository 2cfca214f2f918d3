from math import pi, sqrt

import numpy as np
import pytest
from scipy import stats
from support import exploring
from support.discontinuous import (
    DIAGONAL,
    STUDIES,
    TABLE_1,
    TABLE_2,
    corner,
    kraichnan_orszag_errors,
    kraichnan_orszag_reference,
    moment_errors,
)
from support.fitted import MOMENTS, NORMAL, assert_covered, solve, uniform

from harness import InputError, load_surrogate, run
from harness.events import Counts, Progress

SQUARE = {"x": uniform(), "y": uniform()}
DISC, AREA = "where(x*x + y*y < 0.5, 1, 0)", pi / 8


@pytest.mark.parametrize("threshold", TABLE_1)
def test_table_1_digit_for_digit(threshold):
    runs, mean, variance = moment_errors(corner(2), threshold=threshold)
    assert (runs, f"{mean:.2e}", f"{variance:.2e}") == TABLE_1[threshold]


def test_table_2(tmp_path):
    reference = kraichnan_orszag_reference()
    for threshold in (1e-1, 1e-2, 1e-3):
        runs, *errors = kraichnan_orszag_errors(tmp_path, reference, threshold=threshold)
        assert runs <= TABLE_2[threshold][0]
        assert errors == pytest.approx(TABLE_2[threshold][1:], rel=0.05)
    curves = load_surrogate(tmp_path)({"xi1": [0.5, -0.5], "xi2": 0.3})
    assert curves["y2"].shape == (2, 51)
    assert curves["y2"][:, 0] == pytest.approx([0.05, -0.05])
    assert curves["y1"][:, -1] == pytest.approx(curves["y1_end"])


@pytest.mark.parametrize(
    ("problem", "depth"), [(DIAGONAL, 8), (corner(4), 6), (corner(6), 5), (corner(8), 4)]
)
def test_adaptivity_beats_smolyak_at_equal_cost(problem, depth):
    cost, *plain = moment_errors(problem, scheme="smolyak", basis="linear", depth=depth)
    runs, *errors = moment_errors(problem, threshold=1e-12, max_runs=cost)
    assert runs <= cost and max(errors) < max(plain) / 5


@pytest.mark.parametrize(
    ("name", "mean"),
    [("discontinuous-corner", 1 / pi**2), ("discontinuous-diagonal", 2 / pi**2), ("kraichnan-orszag", None)],
)
def test_the_examples(name, mean, tmp_path):
    result = run(STUDIES / name / "study.yaml", out=tmp_path)
    assert result.converged
    assert result.statistics[0].value == pytest.approx(
        mean or kraichnan_orszag_reference()[0][0, -1], rel=0.01
    )


@pytest.mark.parametrize("options", [{}, {"depth": 1}])
def test_a_function_that_looks_flat_at_five_points(options):
    centred = {"x": uniform(-1, 1), "y": uniform(-1, 1)}
    result = solve(
        "collocation", centred, "where(x > 0.3 and y > 0.3, 1, 0)", MOMENTS, tolerance=0.02, **options
    )
    assert_covered(result, [0.1225, sqrt(0.1225 * 0.8775)])
    published = solve("collocation", centred, "x*y", MOMENTS, threshold=1e-3)
    assert not published.converged and "nothing has tested" in " ".join(published.warnings)


@pytest.mark.parametrize("options", [{"depth": 2}, {"depth": 3, "basis": "chebyshev"}])
def test_any_depth_within_an_element(options):
    result = solve("collocation", SQUARE, "where(x < 0.3, exp(y), 0)", ["mean(g)"], tolerance=0.02, **options)
    assert_covered(result, [0.3 * (np.e - 1)])


def test_a_jump_in_correlated_normals_and_the_means_of_its_sides():
    study = {"correlations": [["x", "y", 0.5]]}
    statistics = ["mean(g)", "prob(g > 10)", "mean(g, g > 10)", "std(g, g > 10)", "quantile(g, 0.25)"]
    result = solve(
        "collocation",
        {"x": NORMAL, "y": NORMAL},
        "x + y + where(x + y > 1, 20, 0)",
        statistics,
        study=study,
        tolerance=0.02,
    )

    law, beyond = stats.norm(0, sqrt(3)), stats.truncnorm(1 / sqrt(3), np.inf, 20, sqrt(3))
    assert_covered(result, [20 * law.sf(1), law.sf(1), beyond.mean(), beyond.std(), law.ppf(0.25)])


def test_two_regions_of_failure_and_kinks():
    g = "min(3 + 0.1*(x-y)**2 - abs(x+y)/sqrt(2), 6/sqrt(2) - abs(x-y))"
    result = solve("collocation", {"x": NORMAL, "y": NORMAL}, g, ["prob(g <= 0)"])
    assert_covered(result, [4.45733e-3])
    assert result.evaluations.total < 1000


def test_an_event_beyond_the_elements_is_not_believed():
    near, far = (solve("collocation", {"x": NORMAL}, "5.5 - x", ["beta(g <= 0)"], reach=r) for r in (5, 8))
    assert not near.converged and "`reach`" in near.warnings[0]
    assert_covered(far, [5.5])


def test_a_sweep_is_one_batch_no_node_runs_twice_and_a_tighter_tolerance_reuses_all(tmp_path):
    calls, events = [], []

    def disc(v):
        calls.append((v["x"], v["y"]))
        return {"g": float(v["x"] ** 2 + v["y"] ** 2 < 0.5)}

    model = {"adapter": "python", "function": disc, "responses": ["g"], "version": 1}
    loose = solve(
        "collocation", SQUARE, model, ["mean(g)"], tolerance=0.05, out=tmp_path, on_event=events.append
    )
    batches = {event.total for event in events if type(event) is Counts}
    assert len(batches - {0}) <= sum(isinstance(event, Progress) for event in events)
    tight = solve("collocation", SQUARE, model, ["mean(g)"], tolerance=0.01, out=tmp_path)
    assert tight.evaluations.cached == loose.evaluations.total < tight.evaluations.total
    assert len(set(calls)) == len(calls) == tight.evaluations.total
    assert_covered(tight, [AREA])


def test_the_region_of_failed_runs_can_be_the_event():
    study = {"execution": {"on_failure": "event"}}
    result = solve(
        "collocation", SQUARE, "1 + sqrt(x*x + y*y - 0.5)", ["prob(g <= 0)"], study=study, tolerance=0.02
    )
    assert_covered(result, [AREA])


def test_a_shallow_sparse_grid_on_a_jump_is_not_converged():
    result = solve("collocation", SQUARE, DISC, ["mean(g)"], scheme="smolyak", depth=4)
    assert_covered(result, [AREA], converged=False)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"scheme": "smolyak", "threshold": 0.1}, "for the scheme 'adaptive'"),
        ({"depth": 12}, "takes 32,785 runs"),
        ({"depth": 11, "basis": "chebyshev"}, "at most 10"),
        ({"treshold": 0.1}, "Did you mean 'threshold'"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(InputError, match=message):
        solve("collocation", SQUARE, DISC, MOMENTS, **options)


def test_a_sobol_index_says_when_much_of_the_variance_lies_beyond_the_grid():
    variables = {name: {"distribution": "lognormal", "log_mean": 0, "log_std": 1.5} for name in "ab"}
    options = {"scheme": "smolyak", "depth": 5, "reach": 3, "statistics": ["sobol(g, a)"]}
    result = exploring.run(variables, "a*b", "collocation", **options)
    assert not result.converged and exploring.warned(result, "Raise `reach`")
    assert exploring.holds(result.statistics[0], np.expm1(2.25) / np.expm1(4.5))


def test_a_polynomial_that_crosses_the_level_in_the_wrong_place_is_not_believed():
    heavy = {"distribution": "lognormal", "log_mean": 0, "log_std": 3}
    variables = {"x": heavy, "y": exploring.normal(0, 0.01)}
    (estimate,) = exploring.run(variables, "x + y", "collocation", statistics=["prob(g > 100)"]).statistics
    assert estimate.converged and estimate.value == pytest.approx(stats.norm.sf(np.log(100) / 3), rel=0.02)
