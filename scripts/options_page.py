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
    own, shared = [], {}
    for name, field in model.model_fields.items():
        key = field.alias or name
        if (home := described.setdefault((_with_default(key, field), _meaning(field)), title)) == title:
            own.append(name)
        else:
            shared.setdefault(home, []).append(f"`{key}`")
    borrowed = " ".join(f"As in {home}: {', '.join(keys)}." for home, keys in shared.items())
    rows = "".join(_rows(title, model, own, "", described))
    blocks = [borrowed and f"{borrowed}\n", rows and f"| key: default | meaning |\n|---|---|\n{rows}"]
    return f"\n## {title}\n\n" + ("\n".join(filter(None, blocks)) or "It has no options.\n")


def _rows(
    title: str, model: type[BaseModel], names: list[str], prefix: str, described: dict[object, str]
) -> typing.Iterator[str]:
    """Yield the rows of these fields. A nested model's keys are listed once, and referred to afterwards."""
    for name in names:
        field = model.model_fields[name]
        key, parts = prefix + (field.alias or name), list(_parts(field.annotation))
        by_name = any(typing.get_origin(part) is dict for part in parts)
        meaning, below = _meaning(field), []
        for nested in (p for p in dict.fromkeys(parts) if isinstance(p, type) and issubclass(p, BaseModel)):
            if nested in described:
                meaning += f" Its keys are those of {described[nested].removesuffix(f' in {title}')}."
                continue
            described[nested] = f"`{key}` in {title}"
            known = [n for n, f in nested.model_fields.items() if (n, f.description) in described]
            if known:
                home = described[known[0], nested.model_fields[known[0]].description]
                where = "above" if home == title else f"in {home}"
                meaning += f" It takes `{known[0]}` to `{known[-1]}`, as {where}."
            new = [n for n in nested.model_fields if n not in known]
            below.append(_rows(title, nested, new, f"{key}.NAME." if by_name else f"{key}.", described))
        described.setdefault((name, field.description), title)
        yield f"| {_with_default(key, field)} | {meaning.replace('|', '\\|')} |\n"
        for rows in below:
            yield from rows


def _meaning(field: typing.Any) -> str:
    """Return a field's description, with the words that it takes unless the description names them all."""
    text = field.description or ""
    literals = [part for part in _parts(field.annotation) if typing.get_origin(part) is typing.Literal]
    words = [f"`{w if isinstance(w, str) else json.dumps(w)}`" for p in literals for w in typing.get_args(p)]
    return text if all(word in text for word in words) else f"{text} Words: {', '.join(words)}."


def _parts(annotation: object) -> typing.Iterator[object]:
    annotation = getattr(annotation, "__value__", annotation)
    yield annotation
    if typing.get_origin(annotation) in (typing.Union, types.UnionType, typing.Annotated, list, dict):
        for argument in typing.get_args(annotation):
            yield from _parts(argument)


def _with_default(key: str, field: typing.Any) -> str:
    if field.is_required():
        return f"`{key}` (required)"
    value = field.get_default(call_default_factory=True)
    if value is None or value in ([], {}) or isinstance(value, BaseModel):
        return f"`{key}`"
    return f"`{key}: {value if isinstance(value, str) else json.dumps(value)}`"


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
