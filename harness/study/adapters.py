"""From a `model:` section to its adapter."""

from collections.abc import Mapping
from importlib.metadata import entry_points
from pathlib import Path
from typing import Any, get_args, get_origin

from harness.errors import InputError, suggest
from harness.options import parse_options
from harness.problem.adapter import Adapter, LaunchAdapter, PointAdapter, VectorAdapter
from harness.problem.digests import noting_files
from harness.problem.variables import Variables

GROUP = "harness.adapters"


def load_adapter(section: Mapping[str, Any], variables: Variables, folder: Path) -> Adapter[Any]:
    """Return the adapter of a `model:` section, and start no run. An InputError's path is relative to it."""
    options = dict(section)
    kind = _adapter_type(options.pop("adapter", None))
    with noting_files() as hashed:
        adapter = kind(parse_options(kind.options_type, options), variables, folder.absolute())
    adapter.hashed = hashed
    if not adapter.responses and not adapter.curves:
        raise InputError("the model has no response. Name one at least.", at=("responses",))
    return adapter


def _adapter_type(name: object) -> type[Adapter[Any]]:
    entries = entry_points(group=GROUP)
    if name is None:
        raise InputError(f"'adapter' is missing. Add one of: {', '.join(sorted(entries.names))}.")
    if not isinstance(name, str) or name not in entries.names:
        cure = suggest(str(name), sorted(entries.names))
        raise InputError(f"there is no adapter '{name}'. {cure}", at=("adapter",))
    try:
        kind: type[Adapter[Any]] = entries[name].load()
    except (ImportError, AttributeError) as error:
        raise InputError(f"the adapter '{name}' cannot be loaded: {error}.", at=("adapter",)) from None
    if not (isinstance(kind, type) and issubclass(kind, VectorAdapter | PointAdapter | LaunchAdapter)):
        raise InputError(
            f"'{entries[name].value}' is not an adapter. Derive it from harness.LaunchAdapter, "
            "harness.PointAdapter or harness.VectorAdapter.",
            at=("adapter",),
        )
    return kind


def takes_responses_by_name(section: Mapping[str, Any], key: str) -> bool:
    """Return whether this key of a `model:` section may be a mapping. An unknown adapter's is left alone."""
    try:
        option = _adapter_type(section.get("adapter")).options_type.model_fields.get(key)
    except InputError:
        return True
    kinds = (option.annotation, *get_args(option.annotation)) if option else (dict,)
    return any((get_origin(kind) or kind) in (dict, Mapping) for kind in kinds)
