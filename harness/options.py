"""Typed options for the sections of a study, with errors that give the cure."""

import re
from collections.abc import Iterator
from typing import Any, get_args

from pydantic import BaseModel, ConfigDict, ValidationError, ValidationInfo, field_validator
from pydantic_core import ErrorDetails

from harness.errors import InputError, Key, suggest

DECIMAL_COMMA = re.compile(r"[-+]?\d+(\.\d{3})*(,\d+)+([eE][-+]?\d+)?")


class Options(BaseModel):
    """Base of every section's options. Give each field a `description`: the docs come from it."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)

    @field_validator("*", mode="before")
    @classmethod
    def _refuse_truth_as_number(cls, value: object, info: ValidationInfo) -> object:
        annotation = cls.model_fields[info.field_name or ""].annotation
        kinds = set(_types_in(annotation))
        if isinstance(value, bool) and kinds & {int, float} and bool not in kinds:
            raise ValueError(f"expected a number, not {str(value).lower()}")
        return value


def parse_options[T: Options](model: type[T], section: object, *, beside: type[Options] = Options) -> T:
    """Return a section of the study as a `model`. Raises InputError, with a path relative to the section.

    Args:
        model: The options' class.
        section: Its keys and values, or None for the defaults.
        beside: Another class, whose keys may stand in the section too and are passed over.
    """
    if isinstance(section, dict):
        section = {key: value for key, value in section.items() if key not in beside.model_fields}
    try:
        return model.model_validate({} if section is None else section)
    except ValidationError as failure:
        # A misspelt key also makes the right one missing, and the misspelling is the cause.
        # Among the branches of a union, the one that got furthest is the one that was meant.
        error = max(failure.errors(), key=lambda e: (e["type"] == "extra_forbidden", len(e["loc"])))
        at = _path_in(section, error["loc"])
        raise InputError(_explain(error, [model, beside]), at=at) from None


def _explain(error: ErrorDetails, models: list[type[BaseModel]]) -> str:
    kind, given = error["type"], error["input"]
    if kind == "extra_forbidden":
        key = str(error["loc"][-1])
        return f"'{key}' is not an option here. {suggest(key, _keys_beside(models, error['loc']))}"
    if kind == "missing":
        return f"'{error['loc'][-1]}' is missing. Add it."
    if kind == "literal_error":
        choices = re.findall(r"'([^']*)'", error["ctx"]["expected"])
        if choices:
            return f"{given!r} is not a choice here. {suggest(str(given), choices)}"
    if isinstance(given, str) and DECIMAL_COMMA.fullmatch(given):
        return f"'{given}' is not a number. Use a decimal point and no thousands separator."
    if kind in ("model_type", "dict_type"):
        return f"expected 'key: value' pairs, not {_brief(given)}."
    if kind == "value_error":
        return error["msg"].removeprefix("Value error, ").rstrip(".") + "."
    return f"{error['msg'].replace('Input should', 'this should', 1)}, not {_brief(given)}."


def _brief(value: object) -> str:
    text = "nothing" if value is None else repr(value)
    return text if len(text) <= 60 else text[:57] + "..."


def _path_in(section: Any, location: tuple[Key, ...]) -> tuple[Key, ...]:
    """Return Pydantic's location without the labels that it adds for the branches of a union."""
    path: list[Key] = []
    for key in location:
        in_list = isinstance(section, list) and isinstance(key, int) and key < len(section)
        if in_list or (isinstance(section, dict) and key in section):
            path.append(key)
            section = section[key]
    return tuple(path)


def _keys_beside(models: list[type[BaseModel]], location: tuple[Key, ...]) -> list[str]:
    for key in location[:-1]:
        fields = [
            field for m in models for name, field in m.model_fields.items() if key in (name, field.alias)
        ]
        nested = [
            kind for field in fields for kind in _types_in(field.annotation) if issubclass(kind, BaseModel)
        ]
        models = nested or models
    return [field.alias or name for m in models for name, field in m.model_fields.items()]


def _types_in(annotation: object) -> Iterator[type]:
    annotation = getattr(annotation, "__value__", annotation)
    if isinstance(annotation, type):
        yield annotation
    for argument in get_args(annotation):
        yield from _types_in(argument)
