"""Reliability analysis and design around slow simulators.

The names in `__all__` are the public API. Everything in the submodules may change.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from harness.analysis.outcome import Estimate
    from harness.errors import HarnessError, InputError, RunError
    from harness.fitted.surrogate import Surrogate, load_surrogate
    from harness.results.result import Evaluation, Result
    from harness.results.result_file import load_result
    from harness.runner import evaluate, run

__all__ = [
    "Estimate",
    "Evaluation",
    "HarnessError",
    "InputError",
    "Result",
    "RunError",
    "Surrogate",
    "evaluate",
    "load_result",
    "load_surrogate",
    "run",
]

# Imported on first use, so that `harness --help` does not wait for NumPy.
_HOMES = {
    "Estimate": "analysis.outcome",
    "Evaluation": "results.result",
    "HarnessError": "errors",
    "InputError": "errors",
    "Result": "results.result",
    "RunError": "errors",
    "Surrogate": "fitted.surrogate",
    "evaluate": "runner",
    "load_result": "results.result_file",
    "load_surrogate": "fitted.surrogate",
    "run": "runner",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'harness' has no attribute '{name}'")
    return getattr(import_module(f"harness.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
