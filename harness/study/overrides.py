"""Changing values of a study from outside its file."""

from collections.abc import Mapping
from typing import Any

from harness.errors import InputError, suggest
from harness.study.design import is_design_entry
from harness.study.labels import LABEL_KEYS


def override(data: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """Return a copy of a study's data with `changes`, by a dotted path from the top or a variable's name.

    By its name, a design variable gets a new start, a choice among sets keeps that set alone, and any
    other variable becomes that constant.
    """
    changed = dict(data)
    for key, value in changes.items():
        variables = changed.get("variables")
        variables = variables if isinstance(variables, Mapping) else {}
        if key in variables:
            path = ["variables", key, *(["start"] if is_design_entry(variables[key]) else [])]
            entry = variables[key] if isinstance(variables[key], Mapping) else {}
            if str(entry.get("distribution")).lower() == "categorical" and not isinstance(value, Mapping):
                value = {**entry, "choose": value}
            elif path[-1] == key and not isinstance(value, Mapping) and entry.keys() & LABEL_KEYS:
                value = {"value": value} | {label: entry[label] for label in LABEL_KEYS if label in entry}
        elif "." in key or key in ("seed", "prior_runs"):
            path = key.split(".")
        else:
            raise InputError(f"cannot set '{key}': the study has no such variable. {suggest(key, variables)}")
        changed = _with(changed, path, value, key)
    return changed


def _with(section: Any, path: list[str], value: Any, key: str) -> Any:
    if not path:
        return value
    first, rest = path[0], path[1:]
    if isinstance(section, list) and first.isdecimal() and int(first) < len(section):
        return [_with(item, rest, value, key) if i == int(first) else item for i, item in enumerate(section)]
    if section is None or isinstance(section, Mapping):
        section = section or {}
        return {**section, first: _with(section.get(first), rest, value, key)}
    raise InputError(f"cannot set '{key}': the study has nothing called '{first}' there.")
