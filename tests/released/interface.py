"""What the installed version offers to programs, scripts and study files, as sets of words."""

import inspect
import pkgutil
from collections import defaultdict
from importlib import import_module

import typer

import harness
from harness.cli import commands
from harness.study.schema import study_schema

ADAPTER_NAMES = {
    "harness.evaluation.adapter": ["Adapter", "LaunchAdapter", "PointAdapter", "VectorAdapter"],
    "harness.evaluation.launch": ["Launch", "Pattern", "Static", "Step"],
    "harness.evaluation.reading": ["EvaluationFailed", "Reading"],
}


def describe_interface():
    offered = defaultdict(set)
    for module, names in {"harness": harness.__all__, **ADAPTER_NAMES}.items():
        for name in names:
            offered[f"{module}.{name}"] = set(_python_words(getattr(import_module(module), name)))
    for module in pkgutil.iter_modules(commands.__path__):
        app = command = import_module(f"{commands.__name__}.{module.name}").command
        if not isinstance(command, typer.Typer):
            app = typer.Typer()
            app.command()(command)
        offered.update(_flags(typer.main.get_command(app), f"$ harness {module.name}"))
    schema = study_schema()
    for section, word in _study_words(schema, "study", schema["definitions"]):
        offered[section].add(word)
    return offered


def _python_words(item):
    """Each argument with its position or keyword, and whether it is required; then a class's members."""
    if not (inspect.isclass(item) and issubclass(item, Exception)):
        for position, argument in enumerate(inspect.signature(item).parameters.values()):
            name = f"({'*' if argument.kind == argument.KEYWORD_ONLY else position}:{argument.name})"
            yield name
            if argument.default is not argument.empty:
                yield f"{name}?"
    if inspect.isclass(item):
        yield from (name for name in dir(item) if not name.startswith("_") and not hasattr(Exception, name))
        yield from (f"<{base.__name__}" for base in item.__mro__[1:] if base.__name__.endswith("Error"))


def _flags(command, name):
    options = (option for option in command.params if option.param_type_name == "option")
    yield name, {flag for option in options for flag in option.opts if "completion" not in flag}
    for word, subcommand in getattr(command, "commands", {}).items():
        yield from _flags(subcommand, f"{name} {word}")


def _study_words(schema, section, definitions):
    """The keys of each section, and the words that each key may be."""
    if not isinstance(schema, dict):
        return
    if "$ref" in schema:
        name = schema["$ref"].rpartition("/")[2]
        if name != "using":  # it repeats the sections of `analysis`
            yield from _study_words(definitions[name], section, definitions)
    parent, _, key = section.rpartition(".")
    for word in [*schema.get("enum", ()), *([schema["const"]] if "const" in schema else ())]:
        yield parent, f"{key}={word}"
    for key, part in schema.get("properties", {}).items():
        yield section, key
        yield from _study_words(part, f"{section}.{key}", definitions)
    if "if" in schema:
        (choice,) = schema["if"]["properties"].values()
        yield from _study_words(schema["then"], f"{section}[{choice['const']}]", definitions)
    parts = [schema.get("items"), schema.get("additionalProperties")]
    for part in (*parts, *schema.get("anyOf", ()), *schema.get("oneOf", ()), *schema.get("allOf", ())):
        yield from _study_words(part, section, definitions)
