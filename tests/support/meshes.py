"""Small models with a discretisation error that is known exactly."""

import numpy as np

NORMAL = {"distribution": "normal", "mean": 0, "std": 1}
ROOT_HALF = 0.5**0.5
# The computed g = 3 - (a + b) / sqrt(2) has the error -0.05 - 0.05 a, so the exact g is normal too.
EXACT_MEAN, EXACT_STD = 2.95, float(np.hypot(ROOT_HALF + 0.05, ROOT_HALF))


def plane(x):
    return {"g": 3 - (x["a"] + x["b"]) * ROOT_HALF, "error_estimates": {"g": -0.05 - 0.05 * x["a"]}}


def study_of(function, statistics, method="reliability", *, variables=None, model=None, **mesh_error):
    analysis = {"method": method} if isinstance(method, str) else method
    return {
        "variables": variables or {"a": NORMAL, "b": NORMAL},
        "model": {"adapter": "python", "function": function, "responses": ["g"], "error_estimates": True}
        | (model or {}),
        "analysis": analysis | ({"statistics": statistics} if statistics else {}),
        "mesh_error": mesh_error,
    }


def effects(result, key="shift"):
    return [estimate.details["mesh_error"][key] for estimate in result.statistics]


def values(result):
    return [estimate.value for estimate in result.statistics]
