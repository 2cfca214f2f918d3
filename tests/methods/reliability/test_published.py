"""The published problems: their answers by every variant, and their cost by default."""

import numpy as np
import pytest
from scipy import special
from support.local_studies import design_point, values, warns
from support.reliability_problems import PROBLEMS, CountingModel

import harness

ITERATED = [
    {},
    {"approximation": "none"},
    *({"approximation": name, "space": space} for name in ("amv+", "amv2+", "tana") for space in "xu"),
    *({"approximation": "amv2+", "hessian": source} for source in ("sr1", "bfgs", "differences")),
    {"approximation": "amv2+", "hessian": "sr1", "warm_start": False},
    {"approximation": "amv2+", "search": "interior_point"},
    {"approximation": "none", "search": "interior_point"},
    {"approximation": "tana", "search": "hlrf"},
    {"approximation": "none", "search": "hlrf"},
]
# Without a Hessian, PMA's steps may not settle on the ripples of `multimodal`.
MAY_ZIGZAG = [v for v in ITERATED if v.get("approximation") in ("amv+", "tana") or v.get("search") == "hlrf"]


def index_errors(result, rows, inverse):
    if not inverse:
        return np.abs(np.subtract(values(result), [row.beta for row in rows]))
    slopes = [design_point(result, k)["slope"] for k in range(len(rows))]
    return np.abs(np.subtract(values(result), [row.level for row in rows])) / slopes


@pytest.mark.parametrize("inverse", [False, True], ids=["RIA", "PMA"])
@pytest.mark.parametrize("variant", ITERATED, ids=lambda variant: " ".join(map(str, variant.values())))
def test_every_variant_reproduces_the_indices(variant, inverse):
    for name, problem in PROBLEMS.items():
        if name in ("cantilever_stress", "short_column_at_optimum") and variant:  # like their siblings
            continue
        some = slice(None, None, 20)
        statistics = (problem.quantiles() if inverse else problem.events())[some]
        result = harness.run(problem.study(statistics, tolerance=1e-6, **variant))
        if name == "multimodal" and inverse and variant in MAY_ZIGZAG and not result.converged:
            assert warns(result, "did not converge")
            continue
        assert result.converged, name
        assert index_errors(result, problem.levels[some], inverse).max() < 1e-5, name


@pytest.mark.parametrize(
    ("name", "inverse", "most_by_values", "most_by_gradients"),
    [  # half of the best peer's runs by values and all of them by gradients; 1.2 times for one level
        ("lognormal_ratio", False, 159 / 2, 53),
        ("short_column", False, 376 / 2, 94),
        ("short_column", True, 360 / 2, 90),
        ("cantilever_stress", False, 140 / 2, 30),
        ("cantilever_displacement", False, 140 / 2, 28),
        ("steel_column_at_optimum", False, 42 * 1.2, 5 * 1.2),
    ],
)
def test_the_defaults_take_fewer_runs_than_the_peers(name, inverse, most_by_values, most_by_gradients):
    problem = PROBLEMS[name]
    for gradients, most in ((False, most_by_values), (True, most_by_gradients)):
        model = CountingModel({"g": problem.g}, problem.variables, gradients=gradients)
        result = harness.run(
            problem.study(problem.quantiles() if inverse else problem.events(), model.section())
        )
        assert result.converged
        assert index_errors(result, problem.levels, inverse).max() < 1e-3
        assert result.evaluations.total == model.runs <= most


@pytest.mark.parametrize("source", [{}, {"gradients": True}, {"gradients": True, "hessians": True}], ids=str)
@pytest.mark.parametrize("integration", ["breitung", "hohenbichler_rackwitz"])
def test_second_order_probabilities_from_each_source_of_curvature(integration, source):
    for name, problem in PROBLEMS.items():
        model, rows = CountingModel({"g": problem.g}, problem.variables, **source), problem.levels[::20]
        result = harness.run(problem.study(problem.events()[::20], model.section(), integration=integration))
        assert result.converged, name
        expected = -special.ndtri([getattr(row, integration) for row in rows])
        assert values(result) == pytest.approx(expected, abs=1e-3), name


@pytest.mark.parametrize("variant", [{}, {"approximation": "amv2+"}, {"approximation": "none"}], ids=str)
def test_second_order_quantiles_give_back_the_levels(variant):
    problem = PROBLEMS["short_column"]
    rows = problem.levels[::7]
    statistics = [f"quantile(g, {row.breitung})" for row in rows]
    result = harness.run(problem.study(statistics, integration="breitung", tolerance=1e-6, **variant))
    assert result.converged
    assert values(result) == pytest.approx([row.level for row in rows], abs=2e-5)


def test_hong_is_nearest_the_truth_on_the_short_column():
    problem = PROBLEMS["short_column_at_optimum"]
    errors = [
        abs(
            values(harness.run(problem.study(["prob(g <= 0)"], integration=name)))[0] - problem.levels[0].true
        )
        for name in ("first_order", "breitung", "hohenbichler_rackwitz", "hong")
    ]
    assert errors[0] > errors[1] > errors[2]
    assert errors[3] < errors[1] / 5


@pytest.mark.parametrize(("source", "least", "most"), [("sr1", 0.98, 1.02), ("bfgs", 1.1, 1.8)])
def test_quasi_newton_curvatures_come_with_a_warning(source, least, most):
    """BFGS is definite and this Hessian is not, so its correction does more harm than good."""
    problem = PROBLEMS["short_column"]
    result = harness.run(problem.study(problem.events("prob")[:8], integration="breitung", hessian=source))
    ratios = np.divide(values(result), [row.breitung for row in problem.levels[:8]])
    assert least < ratios.min() and ratios.max() < most  # FORM's are 1.05 to 1.07
    assert warns(result, "sees only the directions")
    exacting = problem.study(problem.events()[:1], integration="breitung", hessian=source, tolerance=1e-4)
    assert not harness.run(exacting).converged


@pytest.mark.parametrize("name", PROBLEMS)
def test_mean_value_moments(name):
    problem = PROBLEMS[name]
    first = harness.run(problem.study(["mean(g)", "std(g)"]))
    second = harness.run(problem.study(["mean(g)"], mean="second_order"))
    expected = [problem.mean_value[key] for key in ("mean", "std", "mean_second_order")]
    assert [*values(first), *values(second)] == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize(
    ("variant", "published"),
    [
        ({"approximation": "mean_value"}, 7.454),
        ({"approximation": "mean_value", "mean": "second_order"}, 6.823),
        ({"approximation": "amv"}, 0.9420),
        ({"approximation": "amv", "space": "u"}, 0.5828),
    ],
    ids=str,
)
def test_single_step_methods_miss_the_quantiles_as_published(variant, published):
    """The norms of Table II of Eldred, Bichon and Adams (2006)."""
    problem = PROBLEMS["short_column"]
    result = harness.run(problem.study(problem.quantiles(), **variant))
    miss = np.linalg.norm(np.subtract(values(result), [row.level for row in problem.levels]))
    assert miss == pytest.approx(published, rel=0.02)
    assert result.warnings


@pytest.mark.parametrize("space", "xu")
def test_amv2_beats_amv_and_neither_claims_convergence(space):
    problem, errors = PROBLEMS["short_column"], []
    for approximation in ("amv", "amv2"):
        result = harness.run(problem.study(problem.events()[::6], approximation=approximation, space=space))
        assert not result.converged
        errors.append(index_errors(result, problem.levels[::6], False).max())
    assert errors[1] < errors[0] / 3


def test_warm_starts_save_runs():
    problem = PROBLEMS["short_column"]
    variant = {"approximation": "amv2+", "hessian": "sr1"}
    warm, cold = (
        harness.run(problem.study(problem.events()[::4], warm_start=flag, **variant))
        for flag in (True, False)
    )
    assert warm.evaluations.total < 0.7 * cold.evaluations.total
