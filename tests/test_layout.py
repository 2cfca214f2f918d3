"""The folders import one another only as docs/architecture.md says."""

import ast
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent


def imports_in(folder):
    for path in (ROOT / folder).rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                yield from ((path.name, alias.name) for alias in node.names)
            elif isinstance(node, ast.ImportFrom) and not node.level:
                yield from ((path.name, f"{node.module}.{alias.name}") for alias in node.names)


@pytest.mark.parametrize(
    ("folder", "forbidden"),
    [
        ("harness", ("harness.adapters", "harness.simulators", "adapters", "simulators")),
        ("simulators", "harness"),
    ],
)
def test_no_import_crosses_a_boundary(folder, forbidden):
    found = list(imports_in(folder))
    assert found and [(file, module) for file, module in found if module.startswith(forbidden)] == []
