"""What must hold for every estimator: how a study is written does not change its answer."""

from dataclasses import dataclass, field
from functools import cache

import numpy as np
import pytest
from scipy import stats
from scipy.special import ndtr
from support.exploring import holds, normal, run, uniform, warned
from support.rare_events import DISCRETE_EVENTS


@dataclass(frozen=True, eq=False)
class Setup:
    """A method, and what it can be asked."""

    method: str
    options: dict = field(default_factory=dict)
    moments: bool = True
    labels: bool = True
    smooth: bool = False  # it assumes a smooth response, and may say of another that it has not converged
    slow: bool = False  # the model is given as a function, so that the method treats runs as costly

    def run(self, variables, formula, statistics, seed=1, **options):
        model = as_function(formula) if self.slow else formula
        return run(variables, model, self.method, seed=seed, statistics=statistics, **self.options | options)


SETUPS = [
    Setup("monte_carlo", {"samples": 20_000}),
    Setup("importance", moments=False, labels=False),
    Setup("subset", {"tolerance": 0.2}, moments=False),
    Setup("form", moments=False, labels=False, smooth=True),
    Setup("sorm", moments=False, labels=False, smooth=True),
    Setup("pce", {"tolerance": 0.05, "max_runs": 400}, smooth=True),
    Setup("collocation", {"tolerance": 0.05, "max_runs": 700}, smooth=True),
    Setup("auto", {"tolerance": 0.2, "max_runs": 520_000}),
    Setup("auto", {"tolerance": 0.15, "max_runs": 400}, slow=True),
    Setup("egra", {"tolerance": 0.15}, moments=False, labels=False, slow=True),
]


def every(condition=lambda setup: True):
    chosen = list(filter(condition, SETUPS))
    return pytest.mark.parametrize("setup", chosen, ids=[s.method + "-slow" * s.slow for s in chosen])


def as_function(formula):
    names = {"exp": np.exp, "max": max, "where": lambda condition, a, b: a if condition else b}
    code = compile(formula, "formula", "eval")
    return lambda x: float(eval(code, names, dict(x)))


@dataclass(frozen=True)
class Wording:
    """One way to write a random problem of a resistance and two loads."""

    seed: int
    labels: bool = False
    order: int = 1  # of the variables
    label_order: tuple = (0, 1, 2)
    statistic_order: int = 1
    unit: float = 1.0  # of the inputs
    response_unit: float = 1.0
    warped: bool = False

    def answers(self, setup):
        """The estimates, as (value, lower, upper) in the plain wording's units."""
        rng, k = np.random.default_rng(self.seed), self.unit
        r, s, t = rng.uniform([9.5, 3.5, 1.5], [10.5, 4.5, 2.5]).tolist()
        variables = {
            "R": {"distribution": "lognormal", "mean": r * k, "std": k},
            "S": {"distribution": "gumbel", "mean": s * k, "std": 0.7 * k},
            "T": normal(t * k, 0.5 * k),
        }
        margin = f"(R - S - T - 0.02*S*T/{k})/{k}"
        if self.labels:
            values, masses = np.array(["dry", "iced", "wet"]), np.array([0.6, 0.05, 0.35])
            order = list(self.label_order)
            listed = {"values": values[order].tolist(), "probabilities": masses[order].tolist()}
            variables["w"] = {"distribution": "categorical", **listed}
            margin += " - where(w == 'iced', 2, 0)"
        formula = f"exp(({margin})/4) - 1" if self.warped else f"{self.response_unit}*({margin})"
        moments = setup.moments and not (setup.slow and self.labels)  # which would take many seconds
        asked = ["beta(g <= 0)", "quantile(g, 0.02)", *["mean(g)", "std(g)"] * moments]
        variables = dict(list(variables.items())[:: self.order])
        result = setup.run(variables, formula, asked[:: self.statistic_order])
        assert result.converged, result.warnings
        rows = np.array([[result[a].value, *(result[a].interval or [result[a].value] * 2)] for a in asked])
        rows[1:] /= self.response_unit
        return np.array([rows[0], 4 * np.log1p(rows[1])]) if self.warped else rows


@cache
def plain_answers(setup, seed, labels):
    return Wording(seed, labels).answers(setup)


def assert_same(setup, wording):
    other = wording.answers(setup)
    plain = plain_answers(setup, wording.seed, wording.labels)[: len(other)]
    slack = 2e-3  # a local method's search ends this near
    assert (other[:, 1] <= plain[:, 2] + slack).all() and (plain[:, 1] <= other[:, 2] + slack).all()
    assert other[:, 0] == pytest.approx(plain[:, 0], abs=0.15)


REWORDINGS = {
    "reordered, large inputs, small response": Wording(
        1, order=-1, statistic_order=-1, unit=1e9, response_unit=1e-12
    ),
    "small inputs, large response": Wording(1, unit=1e-9, response_unit=1e12),
    "monotone transform": Wording(1, warped=True),
}


@every()
@pytest.mark.parametrize("name", REWORDINGS)
def test_a_rewording_leaves_the_answer_within_its_interval(setup, name):
    assert_same(setup, REWORDINGS[name])


@every(lambda setup: setup.labels)
def test_the_order_of_labels_leaves_the_answer_within_its_interval(setup):
    assert_same(setup, Wording(3, labels=True, label_order=(1, 2, 0), order=-1))


@every(lambda setup: setup.labels)
@pytest.mark.parametrize("place", ["first", "in the middle"])
def test_a_rare_label_counts_wherever_it_stands(setup, place):
    variables, responses, event, truth = DISCRETE_EVENTS[f"rare label {place}"]
    (estimate,) = setup.run(variables, responses["g"], [f"prob({event})"]).statistics
    assert estimate.converged and holds(estimate, truth, 1.5)
    assert "samples" in setup.options or estimate.value == pytest.approx(truth, rel=0.15)


@every()
def test_strictness_matters_on_a_plateau(setup):
    asked = ["prob(g <= 0)", "prob(g < 0)"]
    closed, strict = setup.run({"a": normal(), "b": normal()}, "max(0, 3 - a - b)", asked).statistics
    assert (closed.converged and strict.converged) or setup.smooth
    assert not closed.converged or closed.value == pytest.approx(ndtr(-3 / np.sqrt(2)), rel=0.25)
    assert not strict.converged or strict.value == 0


@every(lambda setup: setup.moments)
@pytest.mark.parametrize("formula", ["192.53 + 0*a", "192.53*(a + b)/(b + a + 0.1 - 0.1)"])
def test_a_constant_has_no_sobol_indices(setup, formula):
    result = setup.run(
        {"a": uniform(1, 2), "b": uniform(1, 2)}, formula, ["sobol(g, a)", "sobol_total(g, b)"]
    )
    assert all(np.isnan(estimate.value) and not estimate.converged for estimate in result.statistics)


@every(lambda setup: setup.moments)
def test_a_heavy_tail_has_an_honest_interval_or_a_warning(setup):
    variables = {
        "a": {"distribution": "lognormal", "log_mean": 0, "log_std": 2},
        "b": {"distribution": "lognormal", "log_mean": 0, "log_std": 1.5},
    }
    product, a, b = stats.lognorm(2.5), stats.lognorm(2), stats.lognorm(1.5)
    truths = {
        "mean(g)": product.mean(),
        "std(g)": product.std(),
        "sobol_total(g, a)": 1 - b.var() * a.mean() ** 2 / product.var(),
    }
    result = setup.run(variables, "a*b", list(truths), **{"max_runs": 120} if setup.smooth else {})
    for name, truth in truths.items():
        assert warned(result, name) or holds(result[name], truth, 1.5), name
    assert not warned(result, "the quantity does not vary")
