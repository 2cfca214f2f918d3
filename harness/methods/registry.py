"""From an `analysis:` or `using:` section to a method."""

import re
from collections.abc import Mapping, Sequence
from difflib import get_close_matches
from importlib import import_module
from typing import Any

from harness.errors import InputError, within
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
    "least_squares": "harness.methods.calibration.least_squares:LeastSquaresCalibration",
    "morris": "harness.methods.morris:Morris",
    "nested": "harness.methods.nested.method:Nested",
    "pce": "harness.methods.pce.method:Chaos",
    "points": "harness.methods.points:PointList",
    "rbdo": "harness.methods.rbdo.method:Rbdo",
    "reliability": "harness.methods.reliability.estimator:Reliability",
    "sampling": "harness.methods.sampling:Sampling",
    "subset": "harness.methods.subset:Subset",
    "sweep": "harness.methods.sweep:Sweep",
}
# The field's name for a variant of a method: that method, and the defaults that the name stands for.
PRESETS: dict[str, tuple[str, dict[str, Any]]] = {
    "form": ("reliability", {"integration": "first_order"}),
    "lhs": ("sampling", {"scheme": "latin_hypercube"}),
    "monte_carlo": ("sampling", {"scheme": "monte_carlo"}),
    "sorm": ("reliability", {"integration": "hohenbichler_rackwitz"}),
}
# The values of options under which a preset would no longer be what its name says.
_CONTRADICTIONS = {
    "form": {
        "approximation": ("mean_value",),
        "integration": ("breitung", "hohenbichler_rackwitz", "hohenbichler", "hong"),
    },
    "sorm": {"approximation": ("mean_value", "amv", "amv2"), "integration": ("first_order",)},
}
# Still accepted, but never offered.
FORMER_NAMES = {"second_order": "nested"}
# What other tools and textbooks call each method. These are only suggested.
_SYNONYMS = {
    "auto": "default adaptive active_learning",
    "bounds": "interval interval_analysis global_interval_est",
    "calibration": "bayes bayesian bayes_calibration mcmc inverse inference",
    "collocation": "stoch_collocation stochastic_collocation sparse_grid smolyak",
    "correlations": "pearson spearman prcc",
    "doe": "design_of_experiments dace box_behnken central_composite",
    "egra": "kriging gp gaussian_process ak_mcs global_reliability",
    "evidence": "dempster_shafer global_evidence",
    "form": "first_order first_order_reliability hasofer_lind",
    "grid": "factorial full_factorial multidim_parameter_study",
    "importance": "is importance_sampling cross_entropy",
    "least_squares": "fit curve_fit regression nls nl2sol gauss_newton levenberg_marquardt",
    "lhs": "latin latin_hypercube latin_hypercube_sampling",
    "monte_carlo": "mc mcs random crude_monte_carlo monte_carlo_simulation",
    "morris": "screening elementary_effects moat",
    "nested": "double_loop p_box probability_box second_order_probability",
    "pce": "chaos gpc polynomial_chaos polynomial_chaos_expansion",
    "points": "list list_parameter_study",
    "rbdo": "optimize optimization ouu sora design",
    "reliability": "local_reliability mpp mean_value fosm amv hlrf",
    "sampling": "qmc quasi_monte_carlo sobol halton",
    "sorm": "second_order_reliability breitung",
    "subset": "sus subset_simulation",
    "sweep": "parameter_study vector_parameter_study centered_parameter_study",
}


def method_names() -> list[str]:
    """Return the names of the methods, without their presets."""
    return list(METHODS)


def method_type(name: object) -> type[Method[Any]] | type[Estimator[Any]]:
    """Return the class behind a method's name, a preset or a former name. Raises InputError."""
    method = FORMER_NAMES.get(str(name), str(name))
    if method in PRESETS:
        method = PRESETS[method][0]
    if method not in METHODS:
        raise InputError(f"there is no method '{name}'. {_suggest_method(str(name))}", at=("method",))
    module, _, class_name = METHODS[method].partition(":")
    kind: type[Method[Any]] | type[Estimator[Any]] = getattr(import_module(module), class_name)
    return kind


def build_method(section: Mapping[str, Any], scope: Scope) -> Method[Any]:
    """Build the method of an `analysis:` section. An estimator gets the section's `statistics:` list."""
    name, options = _name_and_options(section)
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
    """Build the estimator of a `using:` section, which may be a method's name alone."""
    name, options = _name_and_options({"method": section} if isinstance(section, str) else section or {})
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


def _suggest_method(name: str) -> str:
    meanings = {word: method for method, words in _SYNONYMS.items() for word in words.split()}
    meanings |= FORMER_NAMES | {method: method for method in (*METHODS, *PRESETS)}
    if near := get_close_matches(re.sub(r"[-\s]+", "_", name.lower()), meanings, n=1, cutoff=0.7):
        return f"Did you mean '{meanings[near[0]]}'?"
    return f"Leave `method` out for '{DEFAULT_METHOD}', or see docs/choosing-a-method.md."


def _name_and_options(section: Mapping[str, Any]) -> tuple[str, dict[str, Any]]:
    """Split a section into the method's name and its options, with a preset's defaults filled in."""
    options = dict(section)
    name = str(options.pop("method", DEFAULT_METHOD))
    for option, values in _CONTRADICTIONS.get(name, {}).items():
        if options.get(option) in values:
            raise InputError(
                f"'{option}: {options[option]}' is not {name.upper()}. "
                f"Remove it, or use the method '{PRESETS[name][0]}'.",
                at=(option,),
            )
    return name, (PRESETS[name][1] if name in PRESETS else {}) | options


def _refuse_discrete(name: str, scope: Scope) -> None:
    variables = scope.variables
    for seed in (variables.names[column] for column in variables.seeds):
        raise InputError(
            f"'{name}' needs a smooth model, and {seed} is a new seed in each run. Use the method "
            f"'sampling' or '{DEFAULT_METHOD}', or give {seed} one value to leave its scatter out.",
            at=("method",),
        )
    for column in variables.discrete:
        variable = variables.random[column]
        kinds = {other: method_type(other) for other in method_names()}
        able = [f"'{other}'" for other, k in kinds.items() if issubclass(k, Estimator) and k.takes_discrete]
        raise InputError(
            f"'{name}' needs continuous variables, and {variable.name} is "
            f"{'categorical' if variable.labels else 'discrete'}. "
            f"Use the method {' or '.join(able)}, or give {variable.name} one value."
            + "".join(f" {warning}" for warning in variable.warnings),
            at=("method",),
        )


def _refuse_epistemic(name: str, scope: Scope) -> None:
    variables = scope.variables
    for variable in variables.epistemic:
        if variables.random or any(other.marginal for other in variables.epistemic):
            able = "nested"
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
