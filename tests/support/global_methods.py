"""Small studies for `auto` and `egra`, whose model is a black box that counts its runs."""

from support.reliability_problems import CountingModel

import harness

NORMAL = {"distribution": "normal", "mean": 0, "std": 1}
MULTIMODAL = (
    {"x1": NORMAL | {"mean": 1.5}, "x2": NORMAL | {"mean": 2.5}},
    "2 + sin(5*x1/2) - (x1**2 + 4)*(x2 - 1)/20",
)
FOUR_BRANCH = (
    "min(3 + 0.1*(x1-x2)**2 - (x1+x2)/sqrt(2), 3 + 0.1*(x1-x2)**2 + (x1+x2)/sqrt(2), "
    "x1 - x2 + 6/sqrt(2), x2 - x1 + 6/sqrt(2))"
)


def normals(count):
    return {f"x{i}": NORMAL for i in range(1, count + 1)}


def total(first, last, term="x{}"):
    return "(" + " + ".join(map(term.format, range(first, last + 1))) + ")"


def study_of(variables, g, *statistics, formula=False, gradients=False, seed=1, execution=None, **options):
    """`g` is a formula, or a function of the variables by name."""
    if callable(g):
        model = {"adapter": "python", "function": lambda x: {"g": g(x)}, "responses": ["g"]}
    elif formula:
        model = {"adapter": "expression", "responses": {"g": g}}
    else:
        model = CountingModel({"g": g}, variables, gradients=gradients).section()
    analysis = {"statistics": list(statistics or ["prob(g <= 0)"]), **options}
    return {
        "seed": seed,
        "variables": variables,
        "model": model,
        "analysis": analysis,
        "execution": execution or {},
    }


def solve(*arguments, **options):
    return harness.run(study_of(*arguments, **options))


def assert_right(estimate, truth, tolerance=0.05):
    """Converged, near the truth, and with an interval that is neither far too narrow nor too wide."""
    assert estimate.converged, estimate
    lower, upper = estimate.interval
    assert abs(estimate.value - truth) <= min(tolerance * abs(truth), upper - lower), (estimate, truth)
    assert upper - lower <= 2.001 * tolerance * abs(estimate.value)
