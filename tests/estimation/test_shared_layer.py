"""From a model to a statistic, its interval and its design gradient, against closed forms."""

from contextlib import contextmanager
from math import exp, inf, sqrt

import numpy as np
import pytest
from scipy import stats
from scipy.special import ndtr, ndtri
from support.exploring import holds, normal
from support.rare_events import DISCRETE_EVENTS, EVENTS, LARGE_EVENTS, label, normals, study

from harness.errors import BudgetSpent
from harness.estimation.gradients import design_gradient, extrapolated_index
from harness.estimation.integration import density_for, integrate
from harness.estimation.model import StandardSpaceModel, quantities_of
from harness.estimation.statistics import sample_statistic
from harness.estimation.tails import Tail, outcomes
from harness.events import Reporter
from harness.numerics.sampling.weighted import WeightedSample
from harness.problem.problem import Problem
from harness.problem.statistics import parse_expressions
from harness.runner import evaluator_for
from harness.study import load_study

ALL_EVENTS = EVENTS | DISCRETE_EVENTS | LARGE_EVENTS
ALIKE = {
    "linear, 100 variables",
    "series of 10",
    "sphere, 5 variables",
    "cubic",
    "rare label last",
}  # to others
PDF = stats.norm.pdf


@contextmanager
def opened(variables, responses, texts, max_runs=inf, **sections):
    """The model at the start design, and the statistics."""
    loaded, reporter = (
        load_study(study(variables, responses, texts, "sampling") | sections, {}),
        Reporter(None),
    )
    with evaluator_for(loaded, None, reporter, False) as evaluator:
        statistics = [parse_expressions(text, loaded.method().scope)[0].single for text in texts]
        problem = Problem(loaded.variables, evaluator, reporter, 1)
        yield StandardSpaceModel(problem, loaded.variables.start, max_runs), statistics


def integrated(model, statistics, tolerance=0.05, seed=1, **options):
    rng = np.random.default_rng(seed)
    density = density_for(model.values, statistics, model.transform, rng, **options)
    return integrate(
        model.values, statistics, density, rng, tolerance=tolerance, max_samples=2**18, **options
    )


def estimates(variables, responses, texts, tolerance=0.05, **sections):
    with opened(variables, responses, texts, **sections) as (model, statistics):
        return [found.estimate(tolerance) for found in integrated(model, statistics, tolerance).statistics]


@pytest.mark.parametrize("name", sorted(ALL_EVENTS.keys() - ALIKE))
def test_the_probability_of_an_event(name):
    variables, responses, event, truth = ALL_EVENTS[name]
    (estimate,) = estimates(variables, responses, [f"prob({event})"])
    assert estimate.converged and holds(estimate, truth, 1.6)
    assert abs(estimate.value - truth) < 0.07 * min(truth, 1 - truth)


def test_an_event_far_beyond_a_plateau_is_shown_to_be_negligible():
    (estimate,) = estimates(normals(3), {"g": "max(0, x1 - 9)"}, ["prob(g > 0)"])
    assert estimate.converged and estimate.value == pytest.approx(ndtr(-9), rel=0.3, abs=0)


def test_a_rare_value_of_a_correlated_variable():
    n = {"distribution": "discrete", "values": [0, 1, 2], "probabilities": [0.5, 1e-6, 0.5 - 1e-6]}
    variables, correlations = {"x": normal(), "n": n, "y": normal()}, [["x", "n", 0.5]]
    responses = {"g": "where(n == 1, -y, 6 - x)"}
    (estimate,) = estimates(variables, responses, ["prob(g <= 0)"], correlations=correlations)
    assert estimate.converged and estimate.value == pytest.approx(5e-7 + ndtr(-6), rel=0.07)


def test_one_sample_gives_every_kind_of_statistic_with_intervals_that_hold():
    truths = {
        "mean(exp(g))": exp(0.5),
        "std(exp(g))": sqrt(exp(2) - exp(1)),
        "quantile(g, 1e-6)": ndtri(1e-6),
        "level(g, -3)": 3,
        "beta(g < 4)": -4,
        "mean(g, g > 4)": stats.truncnorm(4, inf).mean(),
        "std(g, g > 4)": stats.truncnorm(4, inf).std(),
    }
    held = []
    with opened(normals(2), {"g": "0.6*x1 + 0.8*x2"}, list(truths)) as (model, statistics):
        rng = np.random.default_rng(0)
        density = density_for(model.values, statistics, model.transform, rng)
        for _ in range(20):
            found = integrate(model.values, statistics, density, rng, tolerance=0.1).statistics
            assert all(each.within(0.1) and not each.warnings for each in found)
            held += [holds(each.estimate(0.1), t) for each, t in zip(found, truths.values(), strict=True)]
    assert 0.89 <= np.mean(held) < 1


@pytest.mark.parametrize("dimension", [2, 8])
def test_moments_of_a_heavy_tail_hold_or_warn(dimension):
    total = " + ".join(normals(dimension))
    responses = {"g": f"exp(2.5*({total})/sqrt({dimension}))"}
    found = estimates(normals(dimension), responses, ["mean(g)", "std(g)"])
    for estimate, truth in zip(found, stats.lognorm(2.5).stats() ** np.array([1, 0.5]), strict=True):
        assert holds(estimate, truth, 1.5) or "tail is heavy" in estimate.warnings[0]


def test_a_moment_that_does_not_exist_is_not_converged_in_silence():
    (estimate,) = estimates(normals(2), {"g": "1/x1"}, ["std(g)"])
    assert not estimate.converged or estimate.warnings


def test_a_rare_label_counts_in_a_mean():
    variables = normals(1) | {"w": label(0.5, 1e-7, 0.5 - 1e-7)}
    (estimate,) = estimates(variables, {"g": "x1 + 1 + where(w == 'l1', 1e7, 0)"}, ["mean(g)"])
    assert estimate.converged and estimate.value == pytest.approx(2, rel=0.07)


def test_failed_runs_widen_the_interval_or_count_as_the_event():
    responses, safe_or_failed = {"g": "3 - x1 + 0*sqrt(3.5 - x2)"}, 1 - ndtr(3) * ndtr(3.5)
    with opened(normals(2), responses, ["prob(g <= 0)"]) as (model, statistics):
        estimate = integrated(model, statistics, 0.02).statistics[0].estimate(0.02)
        counted = integrated(model, statistics, 0.02, failure_is_event=True).statistics[0].estimate(0.02)
    assert not estimate.converged and "runs fail with a probability of about 0.0002" in estimate.warnings[0]
    assert estimate.interval == pytest.approx((ndtr(-3), safe_or_failed), rel=0.05)
    assert counted.converged and counted.value == pytest.approx(safe_or_failed, rel=0.03)


def test_design_gradients():
    # g is normal with the mean m + 2 and the standard deviation 2 s: here 3 and 1.
    variables = {
        "m": {"start": 1, "bounds": [0, 2]},
        "s": {"start": 0.5, "bounds": [0.1, 2]},
        "x": normal("m", "s"),
        "y": normal(),
    }
    hazard = PDF(1) / ndtr(-1)
    truths = {
        "mean(g)": [1, 0],
        "std(g)": [0, 2],
        "beta(g <= 0)": [1, -6],
        "beta(g > 0)": [-1, 6],
        "prob(g <= 0)": [-PDF(3), 6 * PDF(3)],
        "level(g, 3)": [1, -6],
        "level(g, -2)": [1, 4],
        "mean(g, g > 4)": [1 - hazard * (hazard - 1), 2 * hazard * (2 - hazard)],
        "quantile(max(g, 3*m), 0.1)": [3, 0],
    }
    with opened(variables, {"g": "x + 2 + sqrt(3)*s*y"}, list(truths)) as (model, statistics):
        found, quantities = integrated(model, statistics, 0.02), quantities_of(statistics)
        for statistic, truth in zip(statistics, truths.values(), strict=True):
            gradient = design_gradient(
                statistic, found.sample, lambda rows: model.design_gradients(quantities, found.u[rows])[1]
            )
            assert gradient == pytest.approx(truth, abs=0.04 * np.abs(truth).max()), statistic.name


def test_the_index_of_an_event_beyond_the_sample_is_extrapolated():
    with opened(normals(1), {"g": "6 - x1"}, ["beta(g <= 0)"]) as (model, (statistic,)):
        u = ndtri((np.arange(1000) + 0.5) / 1000)[:, None]
        sample = WeightedSample.exact(model.values(statistic.quantities, u), np.full(1000, 1e-3))
    assert extrapolated_index(statistic, sample) == pytest.approx(6, abs=0.01)


def test_an_exact_rule_gives_exact_statistics_also_on_atoms():
    truths = {"prob(g < 2)": 0.1, "prob(g <= 2)": 0.3, "quantile(g, 0.3)": 2, "quantile(g, 0.31)": 3}
    truths |= {
        "quantile(g, 0.6)": 3,
        "quantile(g, 0.61)": 4,
        "mean(g)": 3,
        "std(g)": 1,
        "mean(g, g > 2)": 25 / 7,
    }
    with opened(normals(1), {"g": "x1"}, list(truths)) as (_, statistics):
        values = {statistics[0].quantities[0]: np.array([3.0, 1, 4, 2])}
    sample = WeightedSample.exact(values, np.array([0.3, 0.1, 0.4, 0.2]))
    for statistic, truth in zip(statistics, truths.values(), strict=True):
        estimate = sample_statistic(statistic, sample).estimate(1e-6)
        assert estimate.converged and [estimate.value, *estimate.interval] == pytest.approx([truth] * 3)


def test_a_margin_is_missing_only_where_a_missing_value_could_decide_the_event():
    text = "prob(0 <= a < 2 or b > 1 and a > 2)"
    with opened(normals(2), {"a": "x1", "b": "x2"}, [text]) as (_, (statistic,)):
        a, b = np.random.default_rng(0).choice([-1, 0, 1, 2, 3, np.nan], (2, 300))
    values = dict(zip(statistic.quantities, (a, b), strict=True))
    tail = Tail.of(statistic, values)
    surely, possibly = outcomes(statistic.event, values)
    assert (surely == ((a >= 0) & (a < 2) | (b > 1) & (a > 2))).all()
    assert (possibly == (surely | np.isnan(a) | np.isnan(b) & (a > 2))).all()
    assert ((tail.margin(values) <= 0) == surely).all()
    assert ((tail.opposite().margin(values) <= 0) == ~possibly).all()
    assert (np.isnan(tail.margin(values)) == surely ^ possibly).all()


def test_the_model_keeps_to_its_limit_of_runs():
    model = {"adapter": "python", "function": lambda x: {"g": x["x1"]}, "responses": ["g"], "version": 1}
    with opened(normals(1), {}, ["mean(g)"], 10, model=model, execution={"jobs": 1}) as (model, (statistic,)):
        u = np.arange(20.0)[:, None] / 10
        seen, reason = model.observe_affordable(statistic.quantities, u, block=4)
        assert seen.values == pytest.approx(u[:8]) and "`max_runs`" in reason and model.runs_left == 2
        with pytest.raises(BudgetSpent):
            model.values(statistic.quantities, u[8:11])
        assert model.runs_used == 8
