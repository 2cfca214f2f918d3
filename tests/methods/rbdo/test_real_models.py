"""The default search on what real models bring: steep modes, many inputs, wide bounds and cheaper meshes."""

from math import inf, sqrt

import numpy as np
import pytest
from scipy.optimize import minimize_scalar
from support.designs import DESIGNS, bar, bar_area, black_box, designed, normal, solved_on_surrogate

import harness
from harness.errors import RunError
from harness.events import Progress

LEVELS = [{"set": {"fine": 0}, "cost": 1}, {"set": {"fine": 1}, "cost": 50}]
WEIGHTS, SIZES = np.linspace(0.2, 2, 12), [f"t{k}" for k in range(12)]
# The least sum of sizes t with sum(weights/t) <= limit has them in proportion to the weights' roots.
LEAST_SUM = np.sqrt(WEIGHTS).sum() ** 2 * 1.2 / 12


def sizing(gradients):
    """Twelve sizes under one load, which is too many for one surrogate over the box."""

    def model(x):
        sizes, error = np.array([x[name] for name in SIZES]), 1 if x["fine"] else 0.95
        compliance = error * (WEIGHTS / sizes).sum()
        slopes = dict(zip(SIZES, -error * x["P"] * WEIGHTS / sizes**2, strict=True)) | {"P": compliance}
        return {"g": x["P"] * compliance} | ({"gradients": {"g": slopes}} if gradients else {})

    variables = dict.fromkeys(SIZES, designed(3, 0.2, 4)) | {"P": normal(1, 0.1), "fine": 1}
    study = black_box(variables, model, " + ".join(SIZES), "beta(g >= 12) >= 2")
    study["model"]["gradients"] = gradients
    return study


def test_a_trust_region_by_values_alone_reaches_the_optimum():
    result = solved_on_surrogate(sizing(gradients=False))
    assert result.objective == pytest.approx(LEAST_SUM, rel=2e-3)
    assert result.evaluations.total < 250 and "nearby" in result.notes[0]


def test_a_steep_mode_that_the_first_runs_miss_refutes_a_design_at_once():
    """The second mode governs only where b is nearly at its bound, so that its first runs share one b."""

    def model(x):
        return min(x["a"] - 3 - x["X"], 100 * (x["b"] - 1.05) - x["X"])

    variables, events = {"X": normal(0, 1), "a": designed(8, 4, 9), "b": designed(8, 1, 9)}, []
    study = black_box(variables, model, "a + b", "beta(g <= 0) >= 2") | {"seed": 2}
    result = harness.run(study, on_event=events.append)
    assert result.converged and result.objective == pytest.approx(5 + 1.07, rel=3e-3)
    assert result.evaluations.total < 130
    _, first_check, *later = " ".join(e.message for e in events if isinstance(e, Progress)).split("checking")
    assert "validating" not in first_check and "validating" in later[-1]


def test_runs_that_lie_in_a_plane_at_one_design_do_not_hold_up_the_check():
    """The stress is linear in the random variables, so that the check's runs look like a mode."""
    problem = DESIGNS["cantilever"].started_at(w=4, t=4)
    result = solved_on_surrogate(problem.study(problem.model(), using="auto") | {"seed": 0})
    assert result.evaluations.total < 110


@pytest.mark.parametrize(
    ("start", "bounds"), [(8, [0, 5e3]), (0.01, [0, inf]), (3000, [0, 1e20]), (0, None), (-4, None)]
)
def test_a_wide_range_or_none_takes_about_the_runs_of_a_narrow_one(start, bounds):
    variables = bar().variables | {"a": {"start": start, "bounds": bounds}}
    study = black_box(variables, lambda x: x["a"] * x["R"] - x["S"], "a", "beta(g <= 0) >= 3")
    result = solved_on_surrogate(study)
    assert result.objective == pytest.approx(bar_area(3), rel=3e-3)
    assert result.evaluations.total < 45 and "nearby" in result.notes[0]


def test_a_size_without_bounds_keeps_its_sign():
    variables = bar().variables | {"a": {"start": 5}}
    study = black_box(variables, lambda x: x["a"] ** 2 * x["R"] - x["S"], "a", "beta(g <= 0) >= 3")
    assert solved_on_surrogate(study).objective == pytest.approx(sqrt(bar_area(3)), rel=3e-3)


@pytest.mark.parametrize(
    ("coarse", "most"),
    [(lambda g, x: 1.05 * g + 0.1 * x["p"] - 0.2, 0.9), (lambda g, x: x["p"] - g, 2.5)],
    ids=["close", "misleading"],
)
def test_a_cheap_model_saves_runs_and_never_moves_the_optimum(coarse, most):
    def demand(p):
        return 3 + np.sin(3 * p) + 0.3 * p**2

    def model(x):
        g = x["q"] - demand(x["p"]) - x["X"] * np.exp(x["p"] / 3)
        return g if x["fine"] else coarse(g, x)

    variables = {"X": normal(0, 0.3), "p": designed(1, -2, 2), "q": designed(8, 1, 9), "fine": 1}
    study = black_box(variables, model, "q", "beta(g <= 0) >= 2")
    result = solved_on_surrogate(study | {"fidelities": LEVELS})
    best = minimize_scalar(lambda p: demand(p) + 0.6 * np.exp(p / 3), bounds=(-1, 0))
    assert result.objective == pytest.approx(best.fun, rel=3e-3)
    assert result.details["cost_in_finest_runs"] < most * harness.run(study).evaluations.total


def test_a_cheap_model_with_gradients_leads_the_way_in_a_trust_region():
    result = solved_on_surrogate(sizing(gradients=True) | {"fidelities": LEVELS})
    assert result.objective == pytest.approx(LEAST_SUM, rel=3e-3)
    assert result.details["cost_in_finest_runs"] < 25


def test_a_step_to_where_the_surrogate_is_flat_is_shortened():
    """Lee, Choi and Zhao (2011). The quartic's first surrogate overflows in a corner of the box."""

    def model(x):
        a, b = x["x1"], x["x2"]
        y, z = 0.9063 * a + 0.4226 * b - 6, 0.4226 * a - 0.9063 * b
        return {
            "g": a * a * b / 20 - 1,
            "h": 1 - y**2 - y**3 + 0.6 * y**4 - z,
            "k": 80 / (a * a + 8 * b + 5) - 1,
        }

    variables = {"d1": designed(5, 0, 10), "d2": designed(5, 0, 10)}
    variables |= {"x1": normal("d1", 0.3), "x2": normal("d2", 0.3)}
    objective = "10 - (d1 + d2 - 10)**2/30 - (d1 - d2 + 10)**2/120"
    limits = (f"beta({name} <= 0) >= 2" for name in "ghk")
    result = solved_on_surrogate(
        black_box(variables, model, objective, *limits, responses="ghk") | {"seed": 0}
    )
    assert result.objective == pytest.approx(8.091, rel=1e-3)  # by SLSQP on 300,000 samples


def bar_with_levels(succeeding):
    """Three levels, of which the coarsest succeeds only so many times."""
    calls = []

    def model(x):
        calls.append(x["cells"])
        if x["cells"] == 1 and calls.count(1) > succeeding:
            raise RuntimeError("the mesh is too coarse")
        return x["a"] * x["R"] - x["S"] * (1 + 0.2 / x["cells"] ** 2 * (x["cells"] < 4))

    study = black_box(bar().variables | {"cells": 4}, model, "a", "beta(g <= 0) >= 3")
    return study | {"fidelities": [{"set": {"cells": n}, "cost": n**3} for n in (1, 2, 4)]}


def test_a_level_whose_runs_nearly_all_fail_is_dropped_and_the_next_is_kept():
    result = solved_on_surrogate(bar_with_levels(2))
    assert result.objective == pytest.approx(bar_area(3), rel=3e-3)
    assert any("With cells = 1: nearly all runs failed" in warning for warning in result.warnings)
    assert "a cheaper model as its trend" in result.notes[0]


def test_a_level_that_never_works_is_named():
    with pytest.raises(RunError, match=r"(?s)with cells = 1, a cheaper level.*the mesh is too coarse"):
        harness.run(bar_with_levels(0))


def test_a_check_that_the_budget_cuts_short_is_not_claimed():
    result = harness.run(bar_with_levels(inf) | {"execution": {"budget": {"runs": 10}}})
    assert result.design and not result.converged
    assert not any("independent check" in note for note in result.notes)
