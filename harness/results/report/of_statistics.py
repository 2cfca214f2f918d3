"""The pictures that a study's statistics give, whichever method made them."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from math import isfinite

import numpy as np
from scipy.special import ndtr

from harness.charts import Band, Bars, Chart, Layer, Line, Points
from harness.errors import InputError
from harness.problem.estimate import Estimate
from harness.problem.statistics import (
    Probability,
    Quantile,
    Scope,
    Sobol,
    Statistic,
    Threshold,
    parse_expressions,
)
from harness.results.report.tables import failure_points, importance_by_input
from harness.results.result import Result

type Answers = Sequence[tuple[Statistic, Estimate]]

_MOST_BARS = 15
_TAIL = 0.02  # a curve that stays below this probability needs a logarithmic axis


def answers_in(estimates: Sequence[Estimate], scope: Scope) -> Answers:
    """Return the estimates that are of one statistic, each with that statistic."""
    answers = []
    for estimate in estimates:
        try:
            statistic = parse_expressions(estimate.name, scope)[0].single
        except InputError:  # a method may give values that the language has no word for
            continue
        if statistic is not None:
            answers.append((statistic, estimate))
    return answers


def distributions(answers: Answers) -> Iterator[Chart]:
    """Yield the distribution function of each quantity that has several probabilities or quantiles."""
    by_quantity: dict[str, list[tuple[float, ...]]] = defaultdict(list)
    for statistic, estimate in answers:
        if (point := _on_distribution(statistic, estimate)) and isfinite(sum(point[:2])):
            by_quantity[str(statistic.quantities[0])].append((*point, estimate.converged))
    for quantity, points in by_quantity.items():
        if len({point[0] for point in points}) >= 3:
            yield _distribution(quantity, np.array(sorted(points)))


def importance_factors(result: Result) -> Iterator[Chart]:
    """Yield the importance factors at the result's failure points, where it has several inputs."""
    factors = {
        estimate.name if len(estimate.design_points) == 1 else point.limit_state or estimate.name: found
        for estimate, point in failure_points(result)
        if len(found := importance_by_input(point)) > 1
    }
    if not factors:
        return
    first = next(iter(factors))
    names = sorted(factors[first], key=lambda name: -max(f.get(name, 0) for f in factors.values()))[
        :_MOST_BARS
    ]
    yield Chart(
        "Importance factors",
        [Bars(label, names, [found.get(name, 0) for name in names]) for label, found in factors.items()],
        x_label="fraction of the squared reliability index",
        caption="How much each input contributes at the most probable failure point"
        + (f" of {first}." if len(factors) == 1 else "."),
        section="inputs",
    )


def sobol_indices(answers: Answers) -> Iterator[Chart]:
    """Yield the Sobol indices of each quantity as bars."""
    by_quantity: dict[str, dict[bool, dict[str, Estimate]]] = defaultdict(lambda: defaultdict(dict))
    for statistic, estimate in answers:
        if isinstance(statistic, Sobol):
            by_quantity[str(statistic.quantity)][statistic.total][", ".join(sorted(statistic.group))] = (
                estimate
            )
    for quantity, kinds in by_quantity.items():
        sizes = {name: each.value for total in sorted(kinds) for name, each in kinds[total].items()}
        names = sorted(sizes, key=lambda name: -np.nan_to_num(sizes[name]))[:_MOST_BARS]
        layers = []
        for total in sorted(kinds):
            found = [kinds[total].get(name, Estimate(name, np.nan, False)) for name in names]
            intervals = [each.interval or (np.nan, np.nan) for each in found]
            label = "with its interactions" if total else "by itself"
            layers.append(Bars(label, names, [each.value for each in found], intervals))
        x_label = "fraction of the variance" + (f", {layers[0].label}" if len(layers) == 1 else "")
        yield Chart(f"Sobol indices of {quantity}", layers, x_label, section="inputs")


def _on_distribution(statistic: Statistic, estimate: Estimate) -> tuple[float, ...] | None:
    """Return a level and its probability from below, then the same for both ends of the interval."""
    lower, upper = estimate.interval or (estimate.value, estimate.value)
    if isinstance(statistic, Quantile):
        p = statistic.probability
        return estimate.value, p, upper, p, lower, p
    if not isinstance(statistic, Probability) or not isinstance(statistic.event, Threshold):
        return None
    values = np.array([estimate.value, lower, upper])
    values = ndtr(-values) if statistic.as_index else values
    middle, *ends = values if statistic.event.below else 1 - values
    level = statistic.event.level
    return level, middle, level, min(ends), level, max(ends)


def _distribution(quantity: str, rows: np.ndarray) -> Chart:
    level, below, least_at, least_there, most_at, most_there, converged = rows.T
    upper_tail = below.min() > 1 - _TAIL
    least = np.asarray(np.interp(level, np.sort(least_at), least_there))
    most = np.asarray(np.interp(level, np.sort(most_at), most_there))
    if upper_tail:
        below, least, most = 1 - below, 1 - most, 1 - least
    layers: list[Layer] = [Line("estimate", level, below), Points("estimate", level, below)]
    if (most - least > 1e-9 * most).any():
        layers.append(Band("95% interval", level, least, most))
    if not converged.all():
        layers.append(Points("not converged", level[converged == 0], below[converged == 0], prominent=True))
    return Chart(
        f"Distribution of {quantity}",
        layers,
        x_label=quantity,
        y_label=f"probability of a {'higher' if upper_tail else 'lower'} value",
        log_y=bool(0 < below.max() < _TAIL),
    )
