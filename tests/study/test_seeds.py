"""A variable that gives a stochastic model a new seed for each run."""

import random

import pytest
from support.exploring import holds, normal, refusal, run

SEED = {"distribution": "seed"}


def noisy(x):
    return x["a"] + random.Random(x["s"]).gauss(0, 1)


@pytest.mark.parametrize("entry", [SEED, {"distribution": "integers", "lower": 1, "upper": 2**31 - 1}])
def test_each_run_gets_its_own_integer_and_the_studys_seed_fixes_them(entry):
    def seeds(seed):
        seen = []
        model = lambda x: seen.append(x["s"]) or 0.0  # noqa: E731
        run({"s": entry}, model, "sampling", seed=seed, samples=200, statistics=["mean(g)"])
        return seen

    first = seeds(1)
    assert len(set(first)) == 200 and all(type(s) is int and 0 < s < 2**31 for s in first)
    assert seeds(1) == first and not set(seeds(2)) & set(first)


def test_sampling_counts_the_models_own_scatter():
    asked = ["std(g)", "prob(g > 2)", "sobol(g, s)"]
    result = run({"a": normal(), "s": SEED}, noisy, "sampling", samples=1500, statistics=asked)
    assert all(
        holds(e, truth, 1.5) for e, truth in zip(result.statistics, [2**0.5, 0.0786, 0.5], strict=True)
    )


def test_a_method_that_needs_gradients_refuses_a_seed_with_the_cure():
    message = refusal({"a": normal(), "s": SEED}, "reliability", statistics=["prob(g > 2)"])
    assert "s is a new seed in each run" in message and "'sampling'" in message
