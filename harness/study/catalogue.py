"""The option models of all that is installed: the source of the JSON Schema and of the reference page."""

from importlib.metadata import entry_points

from harness.methods.registry import method_names, method_type
from harness.options import Options
from harness.study.adapters import GROUP


def adapter_options() -> dict[str, type[Options]]:
    """Return the class of options of each installed adapter, by its name."""
    found = {}
    for entry in sorted(entry_points(group=GROUP), key=lambda entry: entry.name):
        try:
            found[entry.name] = entry.load().options_type
        except (ImportError, AttributeError):  # a third party's may be broken; a study that uses it is told
            continue
    return found


def method_options() -> dict[str, type[Options]]:
    """Return the class of options of each method, by its name."""
    return {name: method_type(name).options_type for name in method_names()}
