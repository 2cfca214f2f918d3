"""Small studies for `method: reliability`, whose model is a formula behind a black box."""

from support.reliability_problems import CountingModel

import harness

STANDARD = {"distribution": "normal", "mean": 0, "std": 1}


def standard(*names):
    return dict.fromkeys(names, STANDARD)


def analyse(variables, g, *statistics, model=None, execution=None, correlations=(), **options):
    """`g` is a formula, formulas by name, or a `model:` section. `model` holds CountingModel's options."""
    section = {"g": g} if isinstance(g, str) else g
    if "adapter" not in section:
        section = CountingModel(section, variables, **model or {}).section()
    study = {"variables": variables, "correlations": list(correlations), "model": section}
    analysis = {"method": "reliability", "statistics": list(statistics), **options}
    return harness.run(study | {"analysis": analysis, "execution": execution or {}})


def python_model(function, **flags):
    return {"adapter": "python", "function": function, "responses": ["g"], **flags}


def values(result):
    return [estimate.value for estimate in result.statistics]


def design_point(result, position=0):
    return result.statistics[position].details["design_points"][0]


def warns(result, words):
    return any(words in warning for warning in result.warnings)
