"""The study that a Dakota input becomes."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from harness.cli.converting import parameter_studies, vocabulary
from harness.cli.converting.calibration import convert_bayes, convert_least_squares
from harness.cli.converting.interface import execution_section, model_section
from harness.cli.converting.optimization import convert_nested, convert_optimization, is_optimizer
from harness.cli.converting.source import DakotaInput, DakotaModel, Plan
from harness.cli.converting.syntax import Block
from harness.cli.converting.uncertainty import ESTIMATORS, convert_epistemic, convert_statistics
from harness.cli.drafting.draft import flow
from harness.errors import InputError, suggest
from harness.methods.registry import build_method
from harness.problem.statistics import Scope
from harness.study.variables import parse_variables

type Converter = Callable[[DakotaInput, Block, DakotaModel], Plan]

_MOST_RESPONSES = 5000  # so that the study stays within the limits of a study file
_WIDEST = 100  # characters of a list or a mapping on one line
_CONVERTERS: dict[str, Converter] = {
    **dict.fromkeys([*ESTIMATORS, *vocabulary.LIKE_AUTO], convert_statistics),
    **{
        f"{reach}_{kind}": convert_epistemic
        for reach in ("local", "global")
        for kind in ("interval_est", "evidence")
    },
    "list_parameter_study": parameter_studies.convert_list,
    "vector_parameter_study": parameter_studies.convert_vector,
    "centered_parameter_study": parameter_studies.convert_centered,
    "multidim_parameter_study": parameter_studies.convert_multidim,
    "dace": parameter_studies.convert_dace,
    "psuade_moat": parameter_studies.convert_moat,
    "bayes_calibration": convert_bayes,
}
_NEAREST = {
    "moga": "Give the objectives weights and use another optimiser.",
    "pareto_set": "Convert its inner optimiser, and run that for each set of weights.",
    "richardson_extrap": "Convert another method, and add `mesh_error.richardson` to the study.",
}


@dataclass(frozen=True)
class ConvertedStudy:
    data: dict[str, Any]
    notes: list[tuple[int, str]]  # each with its line of the input
    tables: dict[str, str]  # the text of each CSV that the study names, by name
    origin: str  # the input's name

    def text(self) -> str:
        """Return the study file, which starts with the notes."""
        notes = [f"line {line}: {text}" for line, text in self.notes]
        head = [f"# {' '.join(line.split())}" for line in (f"Converted from {self.origin}.", *notes)]
        return (
            "\n\n".join(["\n".join(head), *("\n".join(_lines(*entry, "")) for entry in self.data.items())])
            + "\n"
        )


def convert_input(path: Path) -> ConvertedStudy:
    """Read a Dakota input and return its study. Raises InputError, with the line, if there can be none."""
    source = DakotaInput.read(path)
    method = source.top_method()
    plan = _plan(source, method)
    random = [
        name for name, entry in plan.variables.items() if isinstance(entry, dict) and "distribution" in entry
    ]
    is_sampled = (
        "statistics" in plan.analysis or "using" in plan.analysis or method.head.name == "bayes_calibration"
    )
    data = {
        "name": path.stem,
        "seed": method.integer("seed") or source.sections.get("seed"),
        "variables": plan.variables,
        "correlations": plan.model.variables.correlations(random) if is_sampled else None,
        "model": None,
        "prior_runs": source.sections.get("prior_runs"),
        "analysis": plan.analysis,
        "execution": source.sections.get("execution", {}),
    }
    if interface := plan.model.interface:
        data["model"] = model_section(source, plan, interface)
        data["execution"] |= execution_section(source, interface, plan.model.responses.names)
    elif not data["prior_runs"]:
        raise method.error(f"{method.head.name} on a surrogate of a table has no counterpart. Sampling has.")
    if len(plan.model.responses.names) > _MOST_RESPONSES:
        message = (
            f"there are over {_MOST_RESPONSES:,} responses. Read a field as a curve, with `adapter: command`."
        )
        raise plan.model.responses.block.error(message)
    _check(source, method, plan, data["correlations"] or [])
    return ConvertedStudy({k: v for k, v in data.items() if v}, source.all_notes(), source.files, path.name)


def _plan(source: DakotaInput, method: Block) -> Plan:
    name = method.head.name
    if name == "method":
        unknown = next(
            (k.name for k in method.keywords if k.name not in vocabulary.OF_EVERY_METHOD.split()), ""
        )
        cure = suggest(unknown, vocabulary.METHOD_SPELLINGS)
        found = f"'{unknown}' is no method that is known here" if unknown else "this block names no method"
        raise method.error(
            f"{found}. {cure if cure.startswith('Did') else 'Add one, such as sampling.'}", unknown
        )
    if name not in _CONVERTERS and not is_optimizer(method):
        raise method.error(f"{name} has no counterpart here. {_NEAREST.get(name, 'Choose another method.')}")
    model = source.model_of(method)
    if "nested" in model.block:
        return convert_nested(source, method, model)
    if is_optimizer(method):
        is_fit = model.responses.kind == "calibration_terms"
        return (convert_least_squares if is_fit else convert_optimization)(source, method, model)
    plan = _CONVERTERS[name](source, method, model)
    if model.surrogate and plan.analysis["method"] != "auto":
        source.note(
            model.surrogate,
            "surrogate",
            "not carried over: the surrogate. Each point is now a run of the driver",
        )
    return plan


def _check(source: DakotaInput, method: Block, plan: Plan, correlations: list[list[Any]]) -> None:
    """Raise what loading the study's variables and analysis would, but at the line of the input."""
    try:
        variables = parse_variables(plan.variables, correlations)
    except InputError as error:
        owners = [variable for variable in plan.model.variables.listed if (variable.name,) == error.at[1:2]]
        block = owners[0].block if owners else plan.model.variables.block
        raise block.error(str(error).removeprefix("variables.")) from None
    with TemporaryDirectory() as folder:
        for name, text in source.files.items():
            Path(folder, name).write_text(text, encoding="utf-8")
        try:
            build_method(plan.analysis, Scope(variables, tuple(plan.model.responses.names), (), Path(folder)))
        except InputError as error:
            raise method.error(f"as `{plan.analysis['method']}`, this is refused: {error.message}") from None


def _lines(key: str, value: object, indent: str) -> list[str]:
    """Return YAML that has one line for each variable and each statistic."""
    line = f"{indent}{flow(key)}: {flow(value)}"
    is_short = len(line) <= _WIDEST and key not in ("statistics", "subject_to", "correlations")
    if isinstance(value, Mapping) and not (is_short and indent):
        return [
            f"{indent}{flow(key)}:",
            *(each for entry in value.items() for each in _lines(*entry, indent + "  ")),
        ]
    if isinstance(value, list) and not is_short and not isinstance(value[0], int | float):
        return [f"{indent}{flow(key)}:", *(f"{indent}  - {flow(item)}" for item in value)]
    return [line]
