"""A whole study, checked before anything is launched."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any

from pydantic import Field

from harness.errors import InputError, within
from harness.evaluation.mesh_error.setup import prepare_model, with_tolerance
from harness.evaluation.prior_runs.files import RunFile
from harness.execution.options import ExecutionOptions
from harness.methods.registry import DEFAULT_METHOD, build_method, method_type
from harness.options import Options, parse_options
from harness.problem.adapter import Adapter
from harness.problem.formula.syntax import NAME
from harness.problem.mesh_error import MeshErrorOptions
from harness.problem.method import Estimator, Method
from harness.problem.statistics import Scope
from harness.problem.statistics.fields import FieldRequest, FieldStatisticsOptions, parse_field_request
from harness.problem.variables import Variables
from harness.study.adapters import load_adapter
from harness.study.document import Document, KeyPath, read_document
from harness.study.fidelities import FidelityOptions, check_fidelities, with_truth_overridden
from harness.study.labels import Labels, take_labels
from harness.study.overrides import override
from harness.study.prior_runs import model_from_tables, read_prior_runs
from harness.study.sites import parse_execution, spelt_as_given, with_ranks
from harness.study.variables import parse_variables

type Source = str | PathLike[str] | Mapping[str, Any]

_SPELT_AS_GIVEN = {"command", "env", "environment"}


class StudyOptions(Options):
    """The keys at the top of a study."""

    name: str | None = Field(None, description="A title for the summary; the file's name by default.")
    seed: int = Field(
        0, ge=0, description="Fixes every random choice, so that a rerun replays from the cache."
    )
    variables: dict[str, Any] = Field(
        min_length=1, description="Random variables, design variables and constants."
    )
    correlations: list[Any] | None = Field(
        None, description="[first, second, correlation] for each correlated pair."
    )
    model: dict[str, Any] | None = Field(
        None, description="How the responses are computed. With `prior_runs`, it may be left out."
    )
    prior_runs: Any = Field(
        None,
        description="Runs made before: a CSV, Dakota's tabular file or a study's output folder, or a list.",
    )
    analysis: dict[str, Any] | None = Field(None, description="The question, and the method that answers it.")
    field_statistics: list[str] | FieldStatisticsOptions | None = Field(
        None, description="Statistics at each element of an array response: a list, or this section."
    )
    mesh_error: dict[str, Any] | None = Field(None, description="What is done about discretisation error.")
    fidelities: list[FidelityOptions] = Field(
        [], description="Levels of the model, from the cheapest to the last, which is the truth."
    )
    execution: dict[str, Any] | None = Field(None, description="Where and how the runs are made.")


@dataclass(frozen=True)
class Study:
    """A study's checked sections. `load_study` makes one."""

    name: str
    seed: int
    variables: Variables
    adapter: Adapter[Any]
    execution: ExecutionOptions
    analysis: Mapping[str, Any] | None
    folder: Path
    document: Document
    prior_runs: tuple[RunFile, ...] = ()
    fidelities: tuple[FidelityOptions, ...] = ()  # the last is this study
    field_request: FieldRequest | None = None
    labels: Labels = field(default_factory=Labels)

    @cached_property
    def cheaper_studies(self) -> tuple["Study", ...]:
        """This study at each of its `fidelities` but the last. Raises InputError."""
        base = {k: v for k, v in self.document.data.items() if k not in ("fidelities", "prior_runs")}
        studies = []
        for position, level in enumerate(self.fidelities[:-1]):
            with self.document.locating(), within("fidelities", position):
                study = _build_study(replace(self.document, data=override(base, level.set)), self.folder, "")
                if (study.variables.names, study.responses, study.adapter.curves) != (
                    self.variables.names,
                    self.adapter.responses,
                    self.adapter.curves,
                ):
                    raise InputError("every level needs the same variables and responses, in one order.")
            studies.append(study)
        return tuple(studies)

    @cached_property
    def scope(self) -> Scope:
        """The names that the analysis may use. `method` adds its reductions of arrays to it."""
        return Scope(self.variables, self.adapter.responses, self.adapter.curves, self.folder)

    @property
    def responses(self) -> tuple[str, ...]:
        """The evaluator's scalar responses: the model's own, then those reductions."""
        return (*self.adapter.responses, *self.scope.reductions)

    @property
    def warnings(self) -> tuple[str, ...]:
        """What is amiss with the variables and the model, before any run."""
        unused = set(self.adapter.unused)
        if unused:
            scope = replace(self.scope, reductions={}, names_used=set())
            with suppress(InputError):  # one evaluation does not need a sound analysis
                build_method(self.analysis or {}, scope)
            fields = self.field_request.statistics if self.field_request else ()
            unused -= self.variables.with_sources(scope.names_used.union(*(s.quantity.names for s in fields)))
        forgotten = (name for name in self.adapter.unused if name in unused)
        return (
            *self.variables.warnings,
            *(f"No template, argument or formula uses the variable '{name}'." for name in forgotten),
            *self.adapter.warnings,
        )

    def method(self) -> Method[Any]:
        """Check the analysis, and return its method: a new one, since a method remembers what it has seen."""
        with self.document.locating():
            if self.analysis is None:
                raise InputError("'analysis' is missing. Add it, with the statistics that you want.")
            self.cheaper_studies  # noqa: B018  (bad input at any level is found before a launch)
            fields = self.field_request and self.field_request.options
            named = {*NAME.findall(repr([self.analysis, fields]))} & {
                *self.adapter.responses,
                *self.adapter.curves,
            }
            self.adapter.asked_for = frozenset(named) or None
            with within("analysis"):
                return build_method(self.analysis, self.scope)


def load_study(source: Source, overrides: Mapping[str, Any] | None = None) -> Study:
    """Read a study, and check all but its analysis, which one evaluation does not need. Raises InputError.

    Args:
        source: A YAML file, a folder that has `study.yaml`, or a dict with the same keys.
        overrides: Values by a variable's name or a dotted path. A mapping under "analysis" takes the place
            of that whole section.
    """
    if isinstance(source, Mapping):
        document, folder, name = Document(source), Path.cwd(), "study"
    else:
        path = _study_file(source)
        document, folder, name = read_document(path, _is_text), path.absolute().parent, path.stem
    with document.locating():
        if not isinstance(document.data, Mapping):
            raise InputError("a study has the keys 'variables', 'model' and 'analysis'. See 'harness init'.")
    changes = dict(overrides or {})
    whole = {"analysis": changes.pop("analysis")} if isinstance(changes.get("analysis"), Mapping) else {}
    data = with_truth_overridden({**override(document.data, changes), **whole}, changes)
    document = replace(document, data=data)
    with document.locating():
        return _build_study(document, folder, name)


def _build_study(document: Document, folder: Path, name: str) -> Study:
    data, labels = take_labels(document.data)
    options = parse_options(StudyOptions, data)
    if levels := tuple(options.fidelities):
        with within("fidelities"):
            check_fidelities(levels, options.variables)
            with within(len(levels) - 1, "set"):
                finest = override(data, levels[-1].set)
        options = parse_options(StudyOptions, finest)
    with within("mesh_error"):
        mesh_error = parse_options(MeshErrorOptions, options.mesh_error)
    variables = parse_variables(
        with_tolerance(options.variables, mesh_error), options.correlations or [], folder
    )
    with within("execution"):
        execution = parse_execution(options.execution, folder)
    adapter: Adapter[Any]
    if options.model is None:
        prior_runs, adapter = model_from_tables(options.prior_runs, variables, folder, options.analysis)
    else:
        model = with_ranks(options.model, execution)
        with within("model"):
            adapter = load_adapter(model, variables, folder)
        prior_runs = read_prior_runs(options.prior_runs, [*variables.input_names, *adapter.responses], folder)
    for response in sorted(
        {*adapter.responses, *adapter.curves} & {*options.variables, *variables.input_names}
    ):
        raise InputError(
            f"'{response}' is a variable too. Rename one of them.", at=("model", "responses", response)
        )
    with within("mesh_error"):
        prepare_model(adapter, mesh_error)
    analysis, request = options.analysis, None
    if options.field_statistics is not None:
        with within("field_statistics"):
            scope = Scope(adapter.variables, adapter.responses, adapter.curves, folder)
            request = parse_field_request(options.field_statistics, scope)
        analysis = _with_a_statistic(analysis or {}, request)
    return Study(
        options.name or name,
        options.seed,
        adapter.variables,
        adapter,
        execution,
        analysis,
        folder,
        document,
        prior_runs,
        levels,
        request,
        labels,
    )


def _with_a_statistic(analysis: dict[str, Any], request: FieldRequest) -> dict[str, Any]:
    """Return the analysis; one that asks for fields alone gets the first array's nominal peak, at one run."""
    with within("analysis"):
        if "statistics" in analysis or not issubclass(
            method_type(analysis.get("method", DEFAULT_METHOD)), Estimator
        ):
            return analysis
    return analysis | {"statistics": [f"nominal(max(abs({min(request.statistics[0].quantity.arrays)})))"]}


def default_out(source: str | PathLike[str]) -> Path:
    """Return the default output folder: `study.out` beside `study.yaml`."""
    path = _study_file(source)
    return path.with_name(f"{path.stem}.out")


def _study_file(source: str | PathLike[str]) -> Path:
    path = Path(source)
    return path / "study.yaml" if path.is_dir() else path


def _is_text(keys: KeyPath) -> bool:
    """Return whether a value stays text: `1.10` or `007` must reach a program as it was written."""
    in_launch = keys[:1] == ("model",) and "responses" not in keys and not _SPELT_AS_GIVEN.isdisjoint(keys)
    return in_launch or keys == ("name",) or spelt_as_given(keys)
