"""From points to responses: adapters, differences and the policy on failures."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from harness.evaluation.adapter import Adapter
    from harness.evaluation.loading import load_adapter
    from harness.evaluation.opening import open_evaluator
    from harness.evaluation.options import ExecutionOptions

__all__ = ["Adapter", "ExecutionOptions", "load_adapter", "open_evaluator"]

# Imported on first use: the cache and the executors import this package's plain data types.
_HOMES = {
    "Adapter": "adapter",
    "ExecutionOptions": "options",
    "load_adapter": "loading",
    "open_evaluator": "opening",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module '{__name__}' has no attribute '{name}'")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
