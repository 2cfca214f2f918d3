"""Writes docs/options.md from the option models: .venv/bin/python scripts/options_page.py"""

import json
import types
import typing
from pathlib import Path

from pydantic import BaseModel

from harness.execution.options import ExecutionOptions
from harness.methods.registry import PRESETS
from harness.problem.mesh_error import MeshErrorOptions
from harness.study.catalogue import adapter_options, method_options
from harness.study.fields import RandomFieldOptions
from harness.study.measurements import FitOptions
from harness.study.study import StudyOptions

PAGE = Path(__file__).parent.parent / "docs" / "options.md"
INTRODUCTION = """\
# Options

Every key of a [study file](study-file.md), with its default. `scripts/options_page.py` makes this page from
the code. A method that estimates statistics also takes `statistics`, the list of them.
"""


def page() -> str:
    sections = {
        "The study": StudyOptions,
        "a distribution with a `file`": FitOptions,
        "`field`": RandomFieldOptions,
        "`mesh_error`": MeshErrorOptions,
        "`execution`": ExecutionOptions,
        "`adapter: command`": adapter_options()["command"],  # first, since others borrow its keys
        **{f"`adapter: {name}`": model for name, model in adapter_options().items()},
        **{f"`method: {name}`": model for name, model in method_options().items()},
    }
    described: dict[object, str] = {}
    tables = "".join(_section(title, model, described) for title, model in sections.items())
    return INTRODUCTION + tables + _presets()


def _presets() -> str:
    rows = [
        f"| `{name}` | `{method}` | {', '.join(f'`{key}: {value}`' for key, value in defaults.items())} |\n"
        for name, (method, defaults) in sorted(PRESETS.items())
    ]
    return "\n## Other names of methods\n\n| `method` | is | with the defaults |\n|---|---|---|\n" + "".join(
        rows
    )


def _section(title: str, model: type[BaseModel], described: dict[object, str]) -> str:
    """A key that an earlier section has, with the same meaning, is only named."""
    rows, shared = [], {}
    for key, default, meaning in _rows(model, ""):
        if (home := described.setdefault((key, default, meaning), title)) == title:
            rows.append(f"| `{key}` | {default} | {meaning.replace('|', '\\|')} |\n")
        elif "." not in key:
            shared.setdefault(home, []).append(f"`{key}`")
    blocks = [f"As in {home}: {', '.join(keys)}.\n" for home, keys in shared.items()]
    blocks += ["| key | default | meaning |\n|---|---|---|\n" + "".join(rows)] if rows else []
    return f"\n## {title}\n\n" + ("\n".join(blocks) or "It has no options.\n")


def _rows(
    model: type[BaseModel], prefix: str, above: tuple[object, ...] = ()
) -> typing.Iterator[tuple[str, str, str]]:
    """A nested model leaves out the keys that it shares with a section above it."""
    for name, field in model.model_fields.items():
        key, parts = prefix + (field.alias or name), list(_parts(field.annotation))
        if (name, field.description) in above:
            continue
        literals = [part for part in parts if typing.get_origin(part) is typing.Literal]
        choices = ", ".join(f"`{choice}`" for part in literals for choice in typing.get_args(part))
        nested = [p for p in dict.fromkeys(parts) if isinstance(p, type) and issubclass(p, BaseModel)]
        here = (*above, *((n, f.description) for n, f in model.model_fields.items()))
        repeated = [n for p in nested for n, f in p.model_fields.items() if (n, f.description) in here]
        meaning = field.description or ""
        meaning += f" Words: {choices}." if choices else ""
        meaning += f" It takes `{repeated[0]}` to `{repeated[-1]}`, as above." if repeated else ""
        yield key, _default(field), meaning
        by_name = any(typing.get_origin(part) is dict for part in parts)
        for part in nested:
            yield from _rows(part, f"{key}.NAME." if by_name else f"{key}.", here)


def _parts(annotation: object) -> typing.Iterator[object]:
    annotation = getattr(annotation, "__value__", annotation)
    yield annotation
    if typing.get_origin(annotation) in (typing.Union, types.UnionType, typing.Annotated, list, dict):
        for argument in typing.get_args(annotation):
            yield from _parts(argument)


def _default(field: typing.Any) -> str:
    if field.is_required():
        return "required"
    value = field.get_default(call_default_factory=True)
    if value is None or value in ([], {}) or isinstance(value, BaseModel):
        return ""
    return f"`{value if isinstance(value, str) else json.dumps(value)}`"


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
