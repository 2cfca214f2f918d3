"""What import-linter, which holds the layers, cannot check."""

import ast
from pathlib import Path

ROOT = Path(__file__).parent.parent


def nodes_in(*folders):
    for path in (path for folder in folders for path in (ROOT / folder).rglob("*.py")):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            yield path.relative_to(ROOT), node


def test_the_engine_imports_no_adapter_or_simulator():
    """They are packages of `harness` only once installed, so import-linter does not see them there."""
    imports = []
    for path, node in nodes_in("harness"):
        if isinstance(node, ast.Import):
            imports += [(path, alias.name) for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            imports += [(path, f"{node.module}.{alias.name}") for alias in node.names]
    forbidden = ("harness.adapters", "harness.simulators", "adapters", "simulators")
    assert imports and [(path, module) for path, module in imports if module.startswith(forbidden)] == []
