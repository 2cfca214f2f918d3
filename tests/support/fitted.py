"""Small studies for `pce` and `collocation`."""

from math import pi

import harness

NORMAL = {"distribution": "normal", "mean": 0, "std": 1}
MOMENTS = ["mean(g)", "std(g)"]


def uniform(lower=0, upper=1):
    return {"distribution": "uniform", "lower": lower, "upper": upper}


ISHIGAMI = {f"x{i}": uniform(-pi, pi) for i in (1, 2, 3)}, "sin(x1) + 7*sin(x2)**2 + 0.1*x3**4*sin(x1)"
ISHIGAMI_SHARES = [0.3139052, 0.4424111, 0, 0.5575889, 0.4424111, 0.2436837]
SHARES = ["sobol(g, [x1, x2, x3])", "sobol_total(g, [x1, x2, x3])"]


def solve(method, variables, model, statistics, *, study=None, out=None, on_event=None, **options):
    """`model` is the formula of g, or a whole section."""
    section = model if isinstance(model, dict) else {"adapter": "expression", "responses": {"g": model}}
    analysis = {"method": method, "statistics": statistics, **options}
    whole = {"seed": 1, "variables": variables, "model": section, "analysis": analysis, **(study or {})}
    return harness.run(whole, out=out, on_event=on_event)


def values(result):
    return [estimate.value for estimate in result.statistics]


def assert_covered(result, exact, converged=True):
    assert result.converged == converged, result.warnings
    for estimate, truth in zip(result.statistics, exact, strict=True):
        assert estimate.interval[0] <= truth <= estimate.interval[1], (estimate, truth)
