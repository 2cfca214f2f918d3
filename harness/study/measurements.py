"""Variables whose distribution is fitted to a column of measurements, and the pictures of the fit."""

from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import Field
from scipy import special

from harness.arrays import Array
from harness.charts import Chart, Layer, Line, Points
from harness.errors import InputError, suggest
from harness.numerics.probability.families import choose_form, family_named
from harness.numerics.probability.fitting import (
    FITTED_FAMILIES,
    LEAST_MEASUREMENTS,
    DistributionFit,
    fit_distribution,
)
from harness.options import Options, parse_options
from harness.problem.variables import RandomVariable
from harness.study.empirical import read_draws

_USUAL_FAMILIES = ("normal", "lognormal", "weibull", "gamma", "gumbel", "gumbel_min", "gev")
_PLAUSIBLE = 4.0  # a family whose AICc is within this of the best is not ruled out
_POOR_FIT = 2.0  # A²: beyond the 1% point of any of the families, when its parameters are estimated
_FEW_MEASUREMENTS = 30
_TAIL = 1e-3  # the probability at which the plausible families are compared
_TAILS_DIFFER = 1.0  # standard deviations of the measurements
_MOST_PLOTTED = 300


class FitOptions(Options):
    """The keys of a variable that has a family, or `fit`, and a `file`."""

    file: str = Field(description="A CSV of measurements. Empty cells are passed over.")
    column: str | None = Field(None, description="The heading of its column; the variable's name by default.")
    families: list[str] | None = Field(None, min_length=1, description="Those that `fit` chooses among.")
    shift: float | None = Field(None, description="The family is fitted to the measurements less this.")
    location: float | None = Field(
        None, description="The threshold of a generalised Pareto. Only what exceeds it is fitted."
    )
    lower: float | None = Field(None, description="Truncates the fitted distribution, or bounds a beta.")
    upper: float | None = Field(None, description="The same from above.")


def fitted_variable(
    name: str, family: str, entry: Mapping[str, Any], folder: Path, others: Collection[str]
) -> RandomVariable:
    """Return the variable with the likeliest distribution, and with the fit's notes and charts.

    Args:
        name: The variable's.
        family: A family, or "fit" for the best of several.
        entry: Its other keys in the study.
        folder: The study's.
        others: The study's variables, which other columns may be named for.
    """
    options = parse_options(FitOptions, dict(entry))
    families = _families(family, options)
    column = options.column or name
    table = read_draws(folder / options.file, [column, *others])
    values = table.numbers(column, gaps=True)
    values = values[~np.isnan(values)]
    source = f"{len(values):,} measurements in {table.path.name}"
    if options.location is not None:
        values = values[values > options.location]
        source = f"the {len(values):,} above {options.location:g} of {source}"
    if len(values) < LEAST_MEASUREMENTS or np.ptp(values) == 0:
        raise table.error(f"a fit needs {LEAST_MEASUREMENTS} measurements that vary, and these are {source}.")
    given = options.model_dump(include={"shift", "location", "lower", "upper"}, exclude_none=True)
    if not given.get("lower", -np.inf) <= values.min() <= values.max() <= given.get("upper", np.inf):
        raise InputError(f"the measurements run from {values.min():g} to {values.max():g}. Widen the bounds.")
    best, *rest = fits = _ranked_fits(families, values, given)
    plausible = [fit for fit in fits if fit.aicc <= best.aicc + _PLAUSIBLE]
    parameters = {**best.estimates, **given}
    stated = ", ".join(
        f"{key} {value:.5g}" + (f" ± {error:.2g}" if np.isfinite(error := best.standard_errors[key]) else "")
        for key, value in best.estimates.items()
    )
    chosen = f"; the best of {len(fits)} families by AICc" if rest else ""
    return RandomVariable(
        name,
        choose_form(best.family, parameters),
        parameters,
        notes=(f"{name} is {best.family} ({stated}), fitted to {source}{chosen}",),
        warnings=_warnings(name, plausible),
        charts=(_density_chart(name, plausible), *(_tail_chart(name, plausible, side) for side in (1, -1))),
        fit=_summary(best)
        | {"measurements": len(values), "standard_errors": best.standard_errors}
        | {"others": [_summary(fit) for fit in rest]},
    )


def _families(family: str, options: FitOptions) -> list[str]:
    if family != "fit" and options.families:
        raise InputError("to choose among families, write 'distribution: fit'.", at=("families",))
    families = [family] if family != "fit" else list(map(family_named, options.families or _USUAL_FAMILIES))
    for other in families:
        if other not in FITTED_FAMILIES:
            at = "families" if family == "fit" else "distribution"
            raise InputError(f"'{other}' cannot be fitted. {suggest(other, FITTED_FAMILIES)}", at=(at,))
    if options.location is not None and families != ["generalized_pareto"]:
        raise InputError("only a generalized_pareto takes this. Remove it, or use 'shift'.", at=("location",))
    return list(dict.fromkeys(families))


def _ranked_fits(families: Sequence[str], values: Array, given: Mapping[str, float]) -> list[DistributionFit]:
    """Return the fits of the families that have one, the best first."""

    def fit(family: str) -> DistributionFit:
        own = {key: x for key, x in given.items() if family == "beta" or key not in ("lower", "upper")}
        return fit_distribution(family, values, own)

    fits = []
    for family in families:
        with suppress(InputError):
            fits.append(fit(family))
    return sorted(fits or [fit(families[0])], key=lambda one: one.aicc)


def _summary(fit: DistributionFit) -> dict[str, Any]:
    return {
        "family": fit.family,
        "parameters": {**fit.estimates, **fit.given},
        "log_likelihood": fit.log_likelihood,
        "aicc": fit.aicc,
        "anderson_darling": fit.anderson_darling,
    }


def _warnings(name: str, plausible: Sequence[DistributionFit]) -> tuple[str, ...]:
    best, warnings = plausible[0], []
    if best.anderson_darling > _POOR_FIT:
        warnings.append(
            f"The measurements of {name} contradict a {best.family} (Anderson-Darling A² = "
            f"{best.anderson_darling:.3g}). See the report. Try other families, or 'distribution: empirical'."
        )
    if len(best.measurements) < _FEW_MEASUREMENTS:
        warnings.append(
            f"{name} is fitted to only {len(best.measurements)} measurements. No interval of this study "
            "includes the error of its parameters."
        )
    for probability in (_TAIL, 1 - _TAIL):
        quantiles = {f.family: float(f.marginal.from_normal(special.ndtri(probability))) for f in plausible}
        if np.ptp([*quantiles.values()]) > _TAILS_DIFFER * best.measurements.std():
            listed = ", ".join(f"{family} {value:.4g}" for family, value in quantiles.items())
            warnings.append(
                f"The measurements of {name} do not settle its {probability:.1%} quantile: families that fit "
                f"about as well give {listed}. If that tail matters, run the study with each."
            )
    return tuple(warnings)


def _density_chart(name: str, plausible: Sequence[DistributionFit]) -> Chart:
    values = plausible[0].measurements
    heights, edges = np.histogram(values, int(np.clip(np.sqrt(len(values)), 4, 50)), density=True)
    at = np.linspace(2 * edges[0] - edges[1], 2 * edges[-1] - edges[-2], 200)
    layers: list[Layer] = [Line("measured", [edges[0], *edges], [0.0, *heights, 0.0], steps=True)]
    for fit in plausible:
        layers.append(Line(fit.family, at, np.exp(fit.marginal.log_density(at)), fit is not plausible[0]))
    caption = "The dashed families fit about as well." if len(plausible) > 1 else ""
    return Chart(f"Fit of {name}", layers, name, "density", caption)


def _tail_chart(name: str, plausible: Sequence[DistributionFit], side: int) -> Chart:
    """Chart the probability of being beyond a value: above it if `side` is 1, and below it if -1."""
    outermost_first = plausible[0].measurements[::-side]
    count = len(outermost_first)
    ranks = np.unique(np.geomspace(1, (count + 1) // 2, _MOST_PLOTTED).round().astype(int))
    z = np.linspace(0, -special.ndtri(min(0.01 / count, _TAIL)), 60)
    layers: list[Layer] = [Points("measured", outermost_first[ranks - 1], ranks / (count + 1))]
    for fit in plausible:
        layers.append(
            Line(fit.family, fit.marginal.from_normal(side * z), special.ndtr(-z), fit is not plausible[0])
        )
    tail, beyond = ("Upper", "above") if side > 0 else ("Lower", "below")
    caption = "Beyond the last measurement, the curve is the family's assumption."
    return Chart(f"{tail} tail of {name}", layers, name, f"probability {beyond}", caption, log_y=True)
