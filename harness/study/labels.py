"""The `unit` and `description` of variables and responses. They are shown, and change no number."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from harness.errors import InputError, within
from harness.study.adapters import takes_responses_by_name

LABEL_KEYS = ("unit", "description")


@dataclass(frozen=True)
class Labels:
    """By the name of a variable or a response."""

    units: dict[str, str] = field(default_factory=dict)
    descriptions: dict[str, str] = field(default_factory=dict)


def take_labels(data: Mapping[str, Any]) -> tuple[dict[str, Any], Labels]:
    """Return a study's data as it would be written without labels, and the labels. Raises InputError.

    To carry labels, a constant is `{value: ...}`, a formula is `{formula: ...}`, and a list of names is a
    mapping.
    """
    plain, labels = dict(data), Labels()
    if isinstance(variables := data.get("variables"), Mapping):
        with within("variables"):
            plain["variables"] = _without_labels(variables, "value", labels)
    if isinstance(model := data.get("model"), Mapping):
        plain["model"] = model = dict(model)
        for key in ("responses", "curves"):
            if isinstance(model.get(key), Mapping):
                with within("model", key):
                    entries = _without_labels(model[key], "formula", labels)
                is_list = not any(entries.values()) and not takes_responses_by_name(model, key)
                model[key] = list(entries) if is_list else entries
    return plain, labels


def _without_labels(entries: Mapping[str, Any], sole_key: str, labels: Labels) -> dict[str, Any]:
    plain = dict(entries)
    for name, entry in entries.items():
        if not isinstance(entry, Mapping):
            continue
        for key, found in zip(LABEL_KEYS, (labels.units, labels.descriptions), strict=True):
            if not isinstance(text := entry.get(key), str | int | float | None):
                raise InputError(f"the {key} is text. Put it in quotes.", at=(name, key))
            if text is not None:
                found[name] = " ".join(str(text).split())
        rest = {key: value for key, value in entry.items() if key not in LABEL_KEYS}
        plain[name] = rest[sole_key] if rest.keys() == {sole_key} else rest
    return plain
