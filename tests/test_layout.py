"""What import-linter, which holds the layers, cannot check."""

import ast
from collections import defaultdict
from pathlib import Path

ROOT = Path(__file__).parent.parent


def nodes_in(*folders):
    for path in (path for folder in folders for path in (ROOT / folder).rglob("*.py")):
        relative = path.relative_to(ROOT)
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            yield relative, node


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


def test_no_two_classes_have_one_name():
    """Only different simulators may each have their own, such as the `MeshDeck` that each reads."""
    homes = defaultdict(list)
    for path, node in nodes_in("harness", "adapters", "simulators"):
        if isinstance(node, ast.ClassDef):
            homes[node.name].append(path)

    def are_counterparts(paths):
        return len({path.parts[1] for path in paths if path.parts[0] == "simulators"}) == len(paths)

    assert "Variables" in homes
    assert {name: paths for name, paths in homes.items() if paths[1:] and not are_counterparts(paths)} == {}
