"""Statistics of an array response, element by element: a study's `field_statistics`."""

from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from pydantic import Field

from harness.errors import InputError, suggest, within
from harness.meshes import Mesh, read_mesh
from harness.options import Options, parse_options
from harness.problem.formula import Formula
from harness.problem.formula.syntax import parse
from harness.problem.statistics.expressions import expand_lists
from harness.problem.statistics.scope import Scope


class FieldStatisticsOptions(Options):
    statistics: list[str] = Field(min_length=1, description="`mean(u)`, `std(u)` or `prob(u > z)` of arrays.")
    mesh: str | None = Field(
        None,
        description="A mesh file with a node or cell for each element; by default the one that was read.",
    )
    against: dict[str, str | None] = Field(
        {}, description="For a curve, its abscissa, or null to compare runs by position; by default found."
    )
    tolerance: float = Field(
        0.1,
        gt=0,
        description="The 95% error at which to stop: of a moment as a fraction of the field's largest "
        "standard deviation, and of a probability in its lowest reliability index.",
    )
    max_runs: int = Field(500, ge=0, description="The most runs that are added to those of the analysis.")


@dataclass(frozen=True)
class FieldStatistic:
    """The mean, the standard deviation or, of a condition, the probability at each element."""

    name: str
    kind: Literal["mean", "std", "prob"]
    quantity: Formula  # an array; for a condition, 1 where it holds and 0 where not


@dataclass(frozen=True)
class FieldRequest:
    """A study's `field_statistics`, checked."""

    statistics: tuple[FieldStatistic, ...]
    options: FieldStatisticsOptions
    mesh: Mesh | None


def parse_field_request(section: list[str] | FieldStatisticsOptions, scope: Scope) -> FieldRequest:
    """Check the section, which may be its list of statistics alone. Raises InputError."""
    is_list = isinstance(section, list)
    options = (
        parse_options(FieldStatisticsOptions, {"statistics": section})
        if isinstance(section, list)
        else section
    )
    if scope.variables.epistemic or not scope.variables.random:
        raise InputError("statistics of a field need a random variable, and no epistemic one.")
    if not scope.curves:
        raise InputError(
            "the model has no array response. Give a response `curve: true`, or list it under `curves`."
        )
    statistics = []
    for position, text in enumerate(options.statistics):
        with within(*[] if is_list else ["statistics"], position):
            statistics += [_parse(variant, scope) for variant in expand_lists(text)]
    for key, abscissa in options.against.items():
        for name in {key, abscissa or key} - {*scope.curves}:
            raise InputError(
                f"the model has no array '{name}'. {suggest(name, scope.curves)}", at=("against", key)
            )
    mesh = None
    if options.mesh is not None:
        with within("mesh"):
            mesh = read_mesh(scope.folder / Path(options.mesh).expanduser())
    return FieldRequest(tuple(dict.fromkeys(statistics)), options, mesh)


def _parse(text: str, scope: Scope) -> FieldStatistic:
    node, example = parse(text), scope.curves[0]
    kinds: tuple[Literal["mean", "std", "prob"], ...] = ("mean", "std", "prob")
    kind = next((kind for kind in kinds if node.kind == "call" and node.label == kind), None)
    if kind is None or len(node.operands) != 1:
        raise InputError(
            f"'{text}' is not a statistic of a field. "
            f"Write mean({example}), std({example}) or prob({example} > 0)."
        )
    (argument,) = node.operands
    shown, known = argument.source(text), [*scope.responses, *scope.variables.numeric_names]
    quantity = Formula.checked(argument, shown, known, scope.curves, may_be_array=True)
    if not quantity.is_array:
        raise InputError(f"'{shown}' is one number, not an array. Ask for {text} under `analysis`.")
    if kind == "prob" and argument.kind not in ("compare", "logic"):
        raise InputError(f"'{shown}' is not an event. Compare it with a level, as in '{shown} > 0'.")
    return FieldStatistic(text, kind, quantity)
