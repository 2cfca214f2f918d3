"""A JSON Schema of the study file, for completion in editors. The loader checks more than it can say."""

from collections.abc import Mapping
from typing import Any

from pydantic.json_schema import GenerateJsonSchema, models_json_schema

from harness.estimation.listed import ListOptions
from harness.execution.options import ExecutionOptions
from harness.methods.registry import DEFAULT_METHOD, FORMER_NAMES, PRESETS, method_type
from harness.numerics.probability.families import DISCRETE_FAMILIES, FAMILIES, parameter_names
from harness.numerics.probability.fitting import FITTED_FAMILIES
from harness.options import Options
from harness.problem.mesh_error import MeshErrorOptions
from harness.problem.method import Estimator
from harness.study.catalogue import adapter_options, method_options
from harness.study.categorical import CategoricalOptions
from harness.study.design import DesignOptions
from harness.study.empirical import EmpiricalOptions
from harness.study.epistemic import IntervalOptions
from harness.study.fields import RandomFieldOptions
from harness.study.labels import LABEL_KEYS
from harness.study.measurements import FitOptions
from harness.study.study import StudyOptions

type Schema = dict[str, Any]

_LABELS = {key: {"type": ["string", "number"], "description": "For tables and axes."} for key in LABEL_KEYS}


class _Generator(GenerateJsonSchema):
    # A study from Python may hold a function, which a file cannot.
    ignored_warning_kinds = frozenset({"skipped-choice", "non-serializable-default"})  # type: ignore[assignment]

    def field_title_should_be_set(self, schema: Any) -> bool:
        return False


class _Definitions:
    def __init__(self, *models: type[Options]) -> None:
        self._references, top = models_json_schema(
            [(model, "validation") for model in dict.fromkeys(models)],
            ref_template="#/definitions/{model}",
            schema_generator=_Generator,
        )
        self.all: Schema = top["$defs"]

    def of(self, model: type[Options], *others: type[Options], key: str | None = None) -> Schema:
        """Return a section with the keys of these models, and with the `key` that has chosen them."""
        parts = [self.all[self._name(each)] for each in (model, *others)]
        properties = {name: value for part in parts for name, value in part["properties"].items()}
        return {
            "type": "object",
            "properties": ({key: {}} if key else {}) | properties,
            "required": [name for part in parts for name in part.get("required", ())],
            "additionalProperties": False,
        }

    def _name(self, model: type[Options]) -> str:
        return str(self._references[model, "validation"]["$ref"].rpartition("/")[2])


def study_schema() -> Schema:
    """Return the JSON Schema, for the adapters and methods that are installed."""
    adapters, methods = adapter_options(), method_options()
    methods |= {name: method_type(name).options_type for name in (*PRESETS, *FORMER_NAMES)}
    fixed = (StudyOptions, MeshErrorOptions, ExecutionOptions, ListOptions)
    of_variables = (
        DesignOptions,
        IntervalOptions,
        CategoricalOptions,
        EmpiricalOptions,
        RandomFieldOptions,
        FitOptions,
    )
    known = _Definitions(*fixed, *of_variables, *adapters.values(), *methods.values())
    estimators = [name for name in methods if issubclass(method_type(name), Estimator)]

    inner = {name: known.of(methods[name], key="method") for name in estimators}
    using = {"anyOf": [{"enum": estimators}, _chosen_by("method", inner, DEFAULT_METHOD)]}
    analyses = {
        name: known.of(model, *([ListOptions] if name in estimators else []), key="method")
        for name, model in methods.items()
    }
    for section in (*analyses.values(), *inner.values()):
        _refine(section, using={"$ref": "#/definitions/using"})
    for name, (_, defaults) in PRESETS.items():
        for section in (analyses[name], inner[name]):
            for key, value in defaults.items():
                section["properties"][key] = section["properties"][key] | {"default": value}
    analysis = _chosen_by("method", analyses, DEFAULT_METHOD)
    offered = {"enum": [name for name in analyses if name not in FORMER_NAMES]}
    former = {"enum": list(FORMER_NAMES), "deprecated": True, "doNotSuggest": True}
    analysis["properties"]["method"] = {"anyOf": [offered, former]}
    schema = known.of(StudyOptions)
    _refine(
        schema,
        variables={"type": "object", "additionalProperties": _variable(known)},
        model=_chosen_by("adapter", {name: _model(known, model) for name, model in adapters.items()}),
        prior_runs={"type": ["string", "array"], "items": {"type": "string"}},
        analysis=analysis,
        mesh_error=known.of(MeshErrorOptions),
        execution=known.of(ExecutionOptions),
    )
    return {
        "$schema": "https://json-schema.org/draft/2020-12/schema",
        "title": "A study of reliability-harness",
        **schema,
        "definitions": known.all | {"using": using},
    }


def _refine(section: Schema, **schemas: Schema) -> None:
    """Give a schema to the keys that a model takes as free mappings."""
    properties = section["properties"]
    for name in schemas.keys() & properties.keys():
        properties[name] = {"description": properties[name].get("description", ""), **schemas[name]}


def _chosen_by(key: str, sections: Mapping[str, Schema], default: str | None = None) -> Schema:
    return {
        "type": "object",
        "properties": {key: {"enum": list(sections)}},
        "required": [] if default else [key],
        "allOf": [
            {
                "if": {"properties": {key: {"const": name}}, "required": [key] * (name != default)},
                "then": section,
            }
            for name, section in sections.items()
        ],
    }


def _entry(**properties: Schema) -> Schema:
    return {"type": "object", "properties": properties | _LABELS, "additionalProperties": False}


def _model(known: _Definitions, options: type[Options]) -> Schema:
    """Return the section of an adapter, whose responses may carry labels in each of their forms."""
    section = known.of(options, key="adapter")
    for key in section["properties"].keys() & {"responses", "curves"}:
        plain = section["properties"][key]
        entries = [
            each["additionalProperties"]
            for each in plain.get("anyOf", [plain])
            if "additionalProperties" in each
        ]
        for form in (form for entry in entries for form in entry.get("anyOf", ()) if "$ref" in form):
            known.all[form["$ref"].rpartition("/")[2]]["properties"] |= _LABELS
        labelled = {"type": "object", "additionalProperties": {"anyOf": [*entries, _entry(formula={})]}}
        section["properties"][key] = {"description": plain.get("description", ""), "anyOf": [plain, labelled]}
    return section


def _variable(known: _Definitions) -> Schema:
    families: dict[str, Schema] = {}
    for family in FAMILIES | DISCRETE_FAMILIES:
        names = [*parameter_names(family), *["file", "column"] * (family in FITTED_FAMILIES)]
        families[family] = {
            "properties": {name: {} for name in ("distribution", *names)},
            "additionalProperties": False,
        }
    families["fit"] = known.of(FitOptions, key="distribution")
    families["empirical"] = known.of(EmpiricalOptions, key="distribution")
    for section in families.values():
        section["properties"]["epistemic"] = {"type": "boolean", "description": "Fixed, but not known."}
    for family in (*FAMILIES, "empirical", "fit"):
        families[family]["properties"]["field"] = known.of(RandomFieldOptions)
    families["categorical"] = known.of(CategoricalOptions, key="distribution")
    constant = {"type": ["number", "string", "boolean"]}
    others = known.of(DesignOptions), known.of(IntervalOptions), _entry(value=constant)
    for section in (*families.values(), *others):
        section["properties"] |= _LABELS
    return {"anyOf": [constant, _chosen_by("distribution", families), *others]}
