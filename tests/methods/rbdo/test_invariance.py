"""How a design problem is written does not change its optimum. The problems are drawn from a seed."""

from functools import cache

import numpy as np
import pytest
from scipy.optimize import minimize
from support.designs import designed

import harness

SEEDS = range(2)
COVS = {"R": 0.1, "S": 0.2, "T": 0.15}


def draw(seed):
    """Return the exponents (2, 2) of two capacities, their demands (2,) and the second variable's price."""
    rng = np.random.default_rng(seed)
    return 1 + 1.5 * np.eye(2) - rng.uniform(0, 0.5, (2, 2)), rng.uniform(20, 30, 2), rng.uniform(0.7, 1.4)


@cache
def optimum(seed):
    """In logarithms the limit states are planes, so their indices have a closed form."""
    exponents, demands, price = draw(seed)
    r, *loads = np.log1p(np.array(list(COVS.values())) ** 2)
    needed = np.log(demands) + (r - loads) / 2 + 3 * np.sqrt(r + loads)
    constraint = {"type": "ineq", "fun": lambda y: exponents @ y - needed}
    return minimize(lambda y: np.exp(y) @ [1, price], [2, 2], constraints=constraint, tol=1e-10).fun


def study(seed, unit=1.0, bounds=(1, 12), event="{} <= 1", reverse=False):
    exponents, demands, price = draw(seed)
    variables = {name: {"distribution": "lognormal", "mean": unit, "cov": cov} for name, cov in COVS.items()}
    variables |= {name: designed(8 * unit, *(unit * bound for bound in bounds)) for name in "ab"}
    responses = {
        f"g{load}": f"R*(a/{unit})**{p}*(b/{unit})**{q}/({demand}*{load})"
        for (p, q), demand, load in zip(exponents, demands, "ST", strict=True)
    }
    order = -1 if reverse else 1
    constraints = [f"beta({event.format(name)}) >= 3" for name in responses][::order]
    analysis = {"method": "rbdo", "using": "form", "minimize": f"a + {price}*b", "subject_to": constraints}
    model = {"adapter": "expression", "responses": responses}
    return {"variables": dict(list(variables.items())[::order]), "model": model, "analysis": analysis}


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize(
    "change",
    [
        {"reverse": True},
        {"unit": 1e-9},
        {"unit": 1e7},
        {"bounds": (1e-4, 5e3)},
        {"bounds": (0, 5e3)},
        {"bounds": (0, 1e20)},
        {"event": "log({}) <= 0"},
        {"event": "1e6/{}**3 >= 1e6"},
    ],
    ids=str,
)
def test_the_optimum_is_the_same(change, seed):
    result = harness.run(study(seed, **change))
    assert result.converged
    assert result.objective / change.get("unit", 1) == pytest.approx(optimum(seed), rel=2e-3)
