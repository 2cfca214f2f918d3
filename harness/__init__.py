"""Reliability analysis and design around slow simulators.

The names in `__all__` are the public API. So are the import paths that docs/python-api.md lists.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from harness.errors import HarnessError, InputError, RunError
    from harness.estimation.polynomial.storage import load_surrogate
    from harness.estimation.polynomial.surrogate import Surrogate
    from harness.evaluation.launch import Step
    from harness.options import Options
    from harness.problem.adapter import LaunchAdapter, PointAdapter, VectorAdapter
    from harness.problem.estimate import Estimate
    from harness.problem.launch import Launch, LaunchStep
    from harness.problem.reading import EvaluationFailed, Reading
    from harness.results.result import Evaluation, Result
    from harness.results.result_file import load_result
    from harness.runner import evaluate, run

__all__ = [
    "Estimate",
    "Evaluation",
    "EvaluationFailed",
    "HarnessError",
    "InputError",
    "Launch",
    "LaunchAdapter",
    "LaunchStep",
    "Options",
    "PointAdapter",
    "Reading",
    "Result",
    "RunError",
    "Step",
    "Surrogate",
    "VectorAdapter",
    "evaluate",
    "load_result",
    "load_surrogate",
    "run",
]

# Imported on first use, so that `harness --help` does not wait for NumPy.
_MODULES = {
    "Estimate": "problem.estimate",
    "Evaluation": "results.result",
    "EvaluationFailed": "problem.reading",
    "HarnessError": "errors",
    "InputError": "errors",
    "Launch": "problem.launch",
    "LaunchAdapter": "problem.adapter",
    "LaunchStep": "problem.launch",
    "Options": "options",
    "PointAdapter": "problem.adapter",
    "Reading": "problem.reading",
    "Result": "results.result",
    "RunError": "errors",
    "Step": "evaluation.launch",  # the first release's name of LaunchStep
    "Surrogate": "estimation.polynomial.surrogate",
    "VectorAdapter": "problem.adapter",
    "evaluate": "runner",
    "load_result": "results.result_file",
    "load_surrogate": "estimation.polynomial.storage",
    "run": "runner",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module 'harness' has no attribute '{name}'")
    if _MODULES[name] == "runner":
        import_module("harness.errors").require_posix()
    return getattr(import_module(f"harness.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
