"""From an `analysis:` or `using:` section to a method."""

from collections.abc import Mapping, Sequence
from importlib import import_module
from typing import Any

from harness.errors import InputError, suggest, within
from harness.estimation.listed import ListedStatistics, ListOptions
from harness.options import parse_options
from harness.problem.method import Estimator, Method
from harness.problem.statistics import Nominal, Scope, Statistic

DEFAULT_METHOD = "auto"
# "module:class", imported on first use.
METHODS = {
    "auto": "harness.methods.auto.method:Auto",
    "bounds": "harness.methods.bounds:Bounds",
    "calibration": "harness.methods.calibration.method:Calibration",
    "collocation": "harness.methods.collocation.method:Collocation",
    "correlations": "harness.methods.correlations:Correlations",
    "doe": "harness.methods.doe:Doe",
    "egra": "harness.methods.egra:Egra",
    "evidence": "harness.methods.evidence:DempsterShafer",
    "grid": "harness.methods.grid:FullGrid",
    "importance": "harness.methods.importance.estimator:Importance",
    "morris": "harness.methods.morris:Morris",
    "pce": "harness.methods.pce.method:Chaos",
    "points": "harness.methods.points:PointList",
    "rbdo": "harness.methods.rbdo.method:Rbdo",
    "reliability": "harness.methods.reliability.estimator:Reliability",
    "sampling": "harness.methods.sampling:Sampling",
    "second_order": "harness.methods.nested.method:Nested",
    "subset": "harness.methods.subset:Subset",
    "sweep": "harness.methods.sweep:Sweep",
}


def method_names() -> list[str]:
    return list(METHODS)


def method_type(name: object) -> type[Method[Any]] | type[Estimator[Any]]:
    if name not in method_names():
        raise InputError(f"there is no method '{name}'. {suggest(str(name), method_names())}", at=("method",))
    module, _, class_name = METHODS[str(name)].partition(":")
    kind: type[Method[Any]] | type[Estimator[Any]] = getattr(import_module(module), class_name)
    return kind


def build_method(section: Mapping[str, Any], scope: Scope) -> Method[Any]:
    """The method of an `analysis:` section. An estimator gets the section's `statistics:` list."""
    options = dict(section)
    name = options.pop("method", DEFAULT_METHOD)
    kind = method_type(name)
    if not kind.takes_epistemic:
        _refuse_epistemic(name, scope)
    if not kind.takes_discrete:
        _refuse_discrete(name, scope)
    if issubclass(kind, Method):
        return kind(parse_options(kind.options_type, options), scope)
    estimator = kind(parse_options(kind.options_type, options, beside=ListOptions), scope)
    listed = ListedStatistics(parse_options(ListOptions, options, beside=kind.options_type), scope, estimator)
    for position, expression in listed.expressions:
        with within("statistics", position):
            require(estimator, list(expression.statistics.values()))
    return listed


def build_estimator(section: Mapping[str, Any] | str | None, scope: Scope) -> Estimator[Any]:
    """The estimator of a `using:` section, which may be a method's name alone."""
    options = {"method": section} if isinstance(section, str) else dict(section or {})
    name = options.pop("method", DEFAULT_METHOD)
    kind = method_type(name)
    if not issubclass(kind, Estimator):
        raise InputError(f"'{name}' does not estimate statistics. Use '{DEFAULT_METHOD}'.", at=("method",))
    if not kind.takes_discrete:
        _refuse_discrete(name, scope)
    return kind(parse_options(kind.options_type, options), scope)


def require(estimator: Estimator[Any], statistics: Sequence[Statistic]) -> None:
    """Refuse a statistic that the estimator cannot give, and name the methods that can."""
    for statistic in statistics:
        if not isinstance(statistic, Nominal) and (reason := estimator.refusal(statistic)):
            able = [f"'{name}'" for name in method_names() if _can_give(name, statistic, estimator.scope)]
            cure = f" Use the method {' or '.join(able)}." if able else ""
            raise InputError(f"this method cannot give {statistic.name}: {reason.rstrip('.')}.{cure}")


def _refuse_discrete(name: str, scope: Scope) -> None:
    variables = scope.variables
    for column in variables.discrete:
        variable = variables.random[column]
        kinds = {other: method_type(other) for other in method_names()}
        able = [f"'{other}'" for other, k in kinds.items() if issubclass(k, Estimator) and k.takes_discrete]
        raise InputError(
            f"'{name}' needs continuous variables, and {variable.name} is "
            f"{'categorical' if variable.labels else 'discrete'}. "
            f"Use the method {' or '.join(able)}, or give {variable.name} one value.",
            at=("method",),
        )


def _refuse_epistemic(name: str, scope: Scope) -> None:
    variables = scope.variables
    for variable in variables.epistemic:
        if variables.random or any(other.marginal for other in variables.epistemic):
            able = "second_order"
        else:
            able = "evidence" if any(len(other.intervals) > 1 for other in variables.epistemic) else "bounds"
        raise InputError(
            f"'{name}' cannot take {variable.name}, which is {variable.kind}. "
            f"Use the method '{able}', or give {variable.name} one value.",
            at=("method",),
        )


def _can_give(name: str, statistic: Statistic, scope: Scope) -> bool:
    try:
        return build_estimator(name, scope).refusal(statistic) is None
    except InputError:
        return False
