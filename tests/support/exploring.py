"""Small studies as dicts, for the tests of sampling, sensitivity, epistemic methods and calibration."""

import pytest

import harness
from harness.errors import InputError
from harness.study.examples import write_example


def normal(mean=0, std=1, **more):
    return {"distribution": "normal", "mean": mean, "std": std, **more}


def uniform(lower, upper):
    return {"distribution": "uniform", "lower": lower, "upper": upper}


def interval(lower, upper):
    return {"interval": [lower, upper]}


def run(variables, model, method, *, seed=1, correlations=None, execution=None, out=None, **options):
    """`model` is a formula for g, several by name, or a function that returns g and so counts as slow."""
    if callable(model):
        model = {
            "adapter": "python",
            "function": lambda x, f=model: {"g": f(x)},
            "responses": ["g"],
            "version": 1,
        }
    elif "adapter" not in model:
        model = {"adapter": "expression", "responses": model if isinstance(model, dict) else {"g": model}}
    study = {"seed": seed, "variables": variables, "correlations": correlations, "model": model}
    study |= {"analysis": {"method": method, **options}, "execution": {"jobs": 1, **(execution or {})}}
    return harness.run(study, out=out)


def refusal(variables, method, **options):
    """The message, from a model that must not be run."""
    calls = []
    with pytest.raises(InputError) as caught:
        run(variables, calls.append, method, **options)
    assert not calls
    return str(caught.value)


def example(name, folder, **overrides):
    write_example(name, folder)
    return harness.run(folder, overrides={f"analysis.{key}": value for key, value in overrides.items()})


def table(path, **columns):
    rows = [columns, *zip(*columns.values(), strict=True)]
    path.write_text("".join(",".join(map(str, row)) + "\n" for row in rows))
    return str(path)


def holds(estimate, truth, stretch=1.0):
    """The truth lies in the interval, with each arm `stretch` times as long."""
    lower, upper = (estimate.value + stretch * (end - estimate.value) for end in estimate.interval)
    return lower - 1e-12 <= truth <= upper + 1e-12


def values(result):
    return [estimate.value for estimate in result.statistics]


def warned(result, text):
    return any(text in warning for warning in result.warnings)
