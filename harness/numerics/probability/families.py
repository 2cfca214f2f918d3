"""The families of distributions, and the sets of parameters that name a member of each.

A parameter of a continuous family may be an array, with one entry for each point of a conditional variable.
"""

import inspect
from collections.abc import Callable, Collection, Mapping, Sequence
from math import inf, log, log1p, pi, sqrt
from typing import Any

import numpy as np
from scipy import special

from harness.arrays import Mask
from harness.errors import InputError, suggest
from harness.numerics.probability import discrete
from harness.numerics.probability.marginals import (
    Lognormal,
    Marginal,
    Normal,
    ScipyMarginal,
    ShiftedTruncated,
)

type Form = Callable[..., Marginal]

LIST_PARAMETERS = ("edges", "counts", "densities", "values", "probabilities")
_POSITIVE = ("std", "cov", "scale", "shape", "rate", "alpha", "beta", "log_std", "trials", "dof")
_TRUNCATION = {"lower": "truncate_below", "upper": "truncate_above"}  # the short keys, where they are free
MODIFIERS = ("shift", *_TRUNCATION.values())
_LEAST_KEPT = 1e-12  # the probability that a truncation must leave

# NumPy's own may differ in the last bit, which would reach the cache keys.
_log, _log1p = np.vectorize(log, otypes=[float]), np.vectorize(log1p, otypes=[float])


class InvalidParameters(InputError):
    """Parameters that name no distribution. Of arrays, `invalid` marks the entries that do not."""

    def __init__(self, message: str, key: str, invalid: Mask) -> None:
        super().__init__(message, at=(key,))
        self.invalid = invalid


def _stats() -> Any:
    from scipy import stats  # half a second, which normal and lognormal studies need not pay

    return stats


def _require(holds: Any, key: str, message: str, *shown: Any) -> None:
    """Raise InvalidParameters unless it holds everywhere. `shown` fill the message, at the first fault."""
    if (invalid := ~np.asarray(holds)).any():
        values = (np.broadcast_to(value, invalid.shape)[invalid][0] for value in shown)
        raise InvalidParameters(message.format(*values), key, invalid)


def _solve(function: Callable[[Any], Any], target: Any, low: float, high: float) -> Any:
    """Return the shape parameter at which a function of it equals `target`, a function of the moments."""
    from scipy.optimize import brentq, elementwise

    bracketed = (function(low) - target) * (function(high) - target) < 0
    _require(bracketed, "std", "no member of this family has this mean and std.")
    if np.ndim(target):
        return elementwise.find_root(lambda t, own: function(t) - own, sorted((low, high)), args=(target,)).x
    return float(brentq(lambda t: function(t) - target, low, high, xtol=1e-300, rtol=1e-15, maxiter=500))


def _normal(mean: float, std: float, lower: float = -inf, upper: float = inf) -> Marginal:
    if np.isinf(lower).all() and np.isinf(upper).all():
        return Normal(mean, std)
    a, b = (lower - mean) / std, (upper - mean) / std
    return ScipyMarginal(_stats().truncnorm(a, b, mean, std), _stats().truncnorm(-b, -a, -mean, std))


def _lognormal(log_mean: float, log_std: float) -> Marginal:
    return Lognormal(log_mean, log_std)


def _lognormal_moments(mean: float, std: float) -> Marginal:
    _require(
        mean > 0, "mean", "a lognormal's mean must be positive. For the mean of the logarithm, use log_mean."
    )
    variance = _log1p((std / mean) ** 2)
    return Lognormal(_log(mean) - variance / 2, np.sqrt(variance))


def _uniform(lower: float, upper: float) -> Marginal:
    return ScipyMarginal(_stats().uniform(lower, upper - lower), _stats().uniform(-upper, upper - lower))


def _uniform_moments(mean: float, std: float) -> Marginal:
    return _uniform(mean - sqrt(3) * std, mean + sqrt(3) * std)


def _loguniform(lower: float, upper: float) -> Marginal:
    _require(lower > 0, "lower", "a loguniform's lower bound must be positive.")
    return ScipyMarginal(_stats().loguniform(lower, upper))


def _loguniform_moments(mean: float, std: float) -> Marginal:
    _require(mean > 0, "mean", "a loguniform's mean must be positive.")
    # With h half the logarithm of upper/lower, 1 + variation² = h coth h.
    half = _solve(lambda h: h / np.tanh(h) - 1, (std / mean) ** 2, 1e-7, 300)
    lower = mean * 2 * half / np.expm1(2 * half)
    return _loguniform(lower, lower * np.exp(2 * half))


def _triangular(lower: float, mode: float, upper: float) -> Marginal:
    _require((lower <= mode) & (mode <= upper), "mode", "the mode must lie between lower and upper.")
    width, triang = upper - lower, _stats().triang
    return ScipyMarginal(
        triang((mode - lower) / width, lower, width), triang((upper - mode) / width, -upper, width)
    )


def _triangular_moments(mean: float, std: float) -> Marginal:
    return _triangular(mean - sqrt(6) * std, mean, mean + sqrt(6) * std)


def _exponential(scale: float, lower: float = 0.0) -> Marginal:
    return ScipyMarginal(_stats().expon(lower, scale))


def _exponential_rate(rate: float, lower: float = 0.0) -> Marginal:
    return _exponential(1 / rate, lower)


def _exponential_mean(mean: float, lower: float = 0.0) -> Marginal:
    _require(mean > lower, "mean", "the mean must be above the lower end, {:g}.", lower)
    return _exponential(mean - lower, lower)


def _exponential_moments(mean: float, std: float) -> Marginal:
    return _exponential(std, mean - std)


def _beta(alpha: float, beta: float, lower: float = 0.0, upper: float = 1.0) -> Marginal:
    width = upper - lower
    _require(width > 0, "lower", "give an upper bound above the lower one.")
    return ScipyMarginal(_stats().beta(alpha, beta, lower, width), _stats().beta(beta, alpha, -upper, width))


def _beta_moments(mean: float, std: float, lower: float = 0.0, upper: float = 1.0) -> Marginal:
    inside = (lower < mean) & (mean < upper)
    _require(inside, "mean", "the mean must lie between lower ({:g}) and upper ({:g}).", lower, upper)
    most = np.sqrt((mean - lower) * (upper - mean))
    _require(std < most, "std", "with this mean and these bounds, std must be below {:g}.", most)
    fraction, total = (mean - lower) / (upper - lower), (most / std) ** 2 - 1
    return _beta(fraction * total, (1 - fraction) * total, lower, upper)


def _gamma(shape: float, scale: float) -> Marginal:
    return ScipyMarginal(_stats().gamma(shape, scale=scale))


def _gamma_moments(mean: float, std: float) -> Marginal:
    _require(mean > 0, "mean", "a gamma's mean must be positive.")
    return _gamma((mean / std) ** 2, std**2 / mean)


def _gumbel(location: float, scale: float) -> Marginal:
    return ScipyMarginal(_stats().gumbel_r(location, scale))


def _gumbel_moments(mean: float, std: float) -> Marginal:
    scale = std * sqrt(6) / pi
    return _gumbel(mean - np.euler_gamma * scale, scale)


def _gumbel_min(location: float, scale: float) -> Marginal:
    return ScipyMarginal(_stats().gumbel_l(location, scale))


def _gumbel_min_moments(mean: float, std: float) -> Marginal:
    scale = std * sqrt(6) / pi
    return _gumbel_min(mean + np.euler_gamma * scale, scale)


def _gev(location: float, scale: float, shape: float) -> Marginal:
    return ScipyMarginal(_stats().genextreme(-shape, location, scale))  # SciPy's shape has the other sign


def _generalized_pareto(scale: float, shape: float, location: float = 0.0) -> Marginal:
    return ScipyMarginal(_stats().genpareto(shape, location, scale))


def _student_t(dof: float, location: float = 0.0, scale: float = 1.0) -> Marginal:
    return ScipyMarginal(_stats().t(dof, location, scale))


def _student_t_moments(dof: float, mean: float, std: float) -> Marginal:
    _require(dof > 2, "dof", "with dof up to 2 there is no standard deviation. Give location and scale.")
    return _student_t(dof, mean, std * np.sqrt(1 - 2 / dof))


def _weibull(shape: float, scale: float) -> Marginal:
    return ScipyMarginal(_stats().weibull_min(shape, scale=scale))


def _frechet(shape: float, scale: float) -> Marginal:
    _require(shape > 2, "shape", "a Fréchet's shape must exceed 2, or it has no standard deviation.")
    return ScipyMarginal(_stats().invweibull(shape, scale=scale))


def _power_of_exponential(mean: float, std: float, limit: float) -> tuple[float, float]:
    """Return shape and scale of scale·E^t, E exponential: a Weibull for t > 0, a Fréchet for t < 0."""
    _require(mean > 0, "mean", "the mean must be positive for this family.")
    target = _log1p((std / mean) ** 2)
    power = _solve(
        lambda t: special.gammaln(1 + 2 * t) - 2 * special.gammaln(1 + t), target, 1e-8 * limit, limit
    )
    return 1 / abs(power), mean / special.gamma(1 + power)


def _weibull_moments(mean: float, std: float) -> Marginal:
    return _weibull(*_power_of_exponential(mean, std, 20.0))


def _frechet_moments(mean: float, std: float) -> Marginal:
    return _frechet(*_power_of_exponential(mean, std, -0.5 + 1e-9))


def _histogram(edges: Sequence[float], counts: Sequence[float], key: str = "counts") -> Marginal:
    bounds, weights = np.array(edges), np.array(counts)
    _require(
        len(weights) > 0 and len(bounds) == len(weights) + 1, key, "give one more edge than there are bins."
    )
    _require(bool((np.diff(bounds) > 0).all()), "edges", "the edges must increase.")
    _require(
        weights.min() >= 0 and weights.max() > 0, key, "no bin may be negative, and one must be positive."
    )
    filled = np.flatnonzero(weights)
    bounds, weights = bounds[filled[0] : filled[-1] + 2], weights[filled[0] : filled[-1] + 1]
    # About its own start, because SciPy forms the variance from raw moments.
    law, start = _stats().rv_histogram, bounds[0]
    return ScipyMarginal(
        law((weights, bounds - start), density=key == "densities")(loc=start),
        law((weights[::-1], -bounds[::-1]), density=key == "densities")(),
    )


def _histogram_counts(edges: Sequence[float], counts: Sequence[float]) -> Marginal:
    return _histogram(edges, counts)


def _histogram_densities(edges: Sequence[float], densities: Sequence[float]) -> Marginal:
    return _histogram(edges, densities, "densities")


FAMILIES: dict[str, tuple[Form, ...]] = {
    "normal": (_normal,),
    "lognormal": (_lognormal_moments, _lognormal),
    "uniform": (_uniform, _uniform_moments),
    "loguniform": (_loguniform, _loguniform_moments),
    "triangular": (_triangular, _triangular_moments),
    "exponential": (_exponential_mean, _exponential_rate, _exponential, _exponential_moments),
    "beta": (_beta, _beta_moments),
    "gamma": (_gamma, _gamma_moments),
    "gumbel": (_gumbel_moments, _gumbel),
    "gumbel_min": (_gumbel_min_moments, _gumbel_min),
    "gev": (_gev,),
    "generalized_pareto": (_generalized_pareto,),
    "student_t": (_student_t, _student_t_moments),
    "frechet": (_frechet_moments, _frechet),
    "weibull": (_weibull_moments, _weibull),
    "histogram": (_histogram_counts, _histogram_densities),
}
DISCRETE_FAMILIES: dict[str, tuple[Form, ...]] = {
    "discrete": (discrete.listed,),
    "integers": (discrete.integers,),
    "binomial": (discrete.binomial,),
    "poisson": (discrete.poisson,),
    "geometric": (discrete.geometric,),
    "seed": (discrete.seed,),
}
FROM_OTHER_PARTS = ("categorical", "empirical", "fit")  # families that take labels or a file, not numbers
_ALIASES = {
    "gumbel_max": "gumbel",
    "generalised_pareto": "generalized_pareto",
    "gpd": "generalized_pareto",
    "student": "student_t",
    "t": "student_t",
}
_HEAVY_TAILED = (_gev, _generalized_pareto, _student_t)  # any shape will do, and the moments may be infinite


def family_named(text: object) -> str:
    """Return the name that the tables here have for a family, from one as a user may spell it."""
    name = str(text).lower().replace("é", "e").replace("-", "_").replace(" ", "_")
    return _ALIASES.get(name, name)


def parameter_names(family: str) -> list[str]:
    """Return every key that a member of this family may have."""
    forms = (FAMILIES | DISCRETE_FAMILIES)[family]
    own = [name for form in forms for name in inspect.signature(form).parameters]
    modifiers = () if family == "seed" else (*_TRUNCATION, *MODIFIERS)
    return list(dict.fromkeys([*own, *["cov"] * ("std" in own), *modifiers]))


def choose_form(family: str, keys: Collection[str]) -> Form:
    """Return the form of a family that takes these keys. Raises InputError.

    `cov`, the coefficient of variation, may stand for `std`. A shift or a truncation goes with any form.
    """
    families = FAMILIES | DISCRETE_FAMILIES
    if family not in families:
        cure = suggest(family, [*families, *FROM_OTHER_PARTS])
        raise InputError(f"there is no distribution '{family}'. {cure}", at=("distribution",))
    forms = {form: inspect.signature(form).parameters for form in families[family]}
    ways = "; or ".join(
        ", ".join(name if p.default is p.empty else f"[{name}]" for name, p in taken.items())
        for taken in forms.values()
    )
    valid = parameter_names(family)
    for key in sorted(set(keys) - set(valid)):
        raise InputError(
            f"'{key}' is not a parameter here. {suggest(key, valid)} A {family} takes {ways}.", at=(key,)
        )
    own = {name for taken in forms.values() for name in taken}
    given = {"std" if key == "cov" and "std" not in keys else key for key in keys}
    given -= {*MODIFIERS, *(_TRUNCATION.keys() - own)}
    for form, taken in forms.items():
        if {name for name, p in taken.items() if p.default is p.empty} <= given <= taken.keys():
            return form
    raise InputError(f"a {family} takes {ways}. Give one of these sets, whole.")


def build_marginal(form: Form, parameters: Mapping[str, Any]) -> Marginal:
    """Return the distribution with these parameters, given their `choose_form`. Raises InputError."""
    values = dict(parameters)
    for key, value in values.items():
        finite = np.isfinite(value).all() if key in LIST_PARAMETERS else np.isfinite(value)
        _require(finite, key, f"{key} must be a finite number.")
        if key in _POSITIVE and (key != "shape" or form not in _HEAVY_TAILED):
            _require(value > 0, key, f"{key} must be positive, not {{:g}}.", value)
    if "cov" in values:
        _require(
            values["mean"] != 0, "cov", "a coefficient of variation needs a mean other than zero. Give std."
        )
        values["std"] = values.pop("cov") * abs(values["mean"])
    _require(values.get("lower", -inf) < values.get("upper", inf), "upper", "upper must be above lower.")
    modifiers = _take_modifiers(form, values)
    try:
        marginal = _modified(form(**values), **modifiers) if modifiers else form(**values)
        if any(isinstance(value, np.ndarray) for value in parameters.values()):
            return marginal
        usable = form in (*_HEAVY_TAILED, discrete.point_mass) or (
            np.isfinite(marginal.mean) and 0 < marginal.std < inf
        )
    except OverflowError:
        usable = False
    if not usable:
        raise InputError("these parameters give no finite mean and standard deviation. Check their size.")
    return marginal


def _take_modifiers(form: Form, values: dict[str, Any]) -> dict[str, Any]:
    """Remove the shift and the truncation from `values`, and return them."""
    own = inspect.signature(form).parameters
    for short, key in _TRUNCATION.items():
        # The bounds of a normal are a truncation too, and so apply after a shift.
        if short in values and (short not in own or (form is _normal and "shift" in values)):
            _require(key not in values, key, f"this says the same as '{short}'. Remove one.")
            values[key] = values.pop(short)
    return {key: values.pop(key) for key in MODIFIERS if key in values}


def _modified(
    marginal: Marginal, shift: float = 0.0, truncate_below: float = -inf, truncate_above: float = inf
) -> Marginal:
    key, message = "distribution", "the truncation leaves next to nothing of it. Check the bounds."
    if isinstance(marginal, discrete.Discrete):
        values = marginal.values + shift
        kept = (truncate_below <= values) & (values <= truncate_above)
        _require(kept.sum() > 1, key, message)
        return discrete.Discrete(values[kept], marginal.masses[kept] / marginal.masses[kept].sum())
    modified = ShiftedTruncated(marginal, shift, truncate_below, truncate_above)
    _require((truncate_below < truncate_above) & (modified.probability > _LEAST_KEPT), key, message)
    return modified


def scipy_marginal(law: Any) -> Marginal:
    """Return the marginal of a frozen SciPy distribution that a Python caller gave."""
    if not hasattr(law, "dist") or not hasattr(law, "logpdf"):
        raise InputError("give a frozen, continuous distribution, such as scipy.stats.norm(500, 100).")
    return ScipyMarginal(law)
