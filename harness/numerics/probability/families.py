"""The families of distributions, and the sets of parameters that name a member of each."""

import inspect
from collections.abc import Callable, Collection, Mapping, Sequence
from math import inf, log, log1p, pi, sqrt
from typing import Any

import numpy as np
from scipy import special

from harness.errors import InputError, suggest
from harness.numerics.probability import discrete
from harness.numerics.probability.marginals import Lognormal, Marginal, Normal, ScipyMarginal

type Form = Callable[..., Marginal]

LIST_PARAMETERS = ("edges", "counts", "densities", "values", "probabilities")
_POSITIVE = ("std", "cov", "scale", "shape", "rate", "alpha", "beta", "log_std", "trials")


def _stats() -> Any:
    from scipy import stats  # half a second, which normal and lognormal studies need not pay

    return stats


def _require(holds: bool, key: str, message: str) -> None:
    if not holds:
        raise InputError(message, at=(key,))


def _solve(residual: Callable[[float], float], low: float, high: float) -> float:
    from scipy.optimize import brentq

    _require(residual(low) * residual(high) < 0, "std", "no member of this family has this mean and std.")
    return float(brentq(residual, low, high, xtol=1e-300, rtol=1e-15, maxiter=500))


def _normal(mean: float, std: float, lower: float = -inf, upper: float = inf) -> Marginal:
    if (lower, upper) == (-inf, inf):
        return Normal(mean, std)
    a, b = (lower - mean) / std, (upper - mean) / std
    return ScipyMarginal(_stats().truncnorm(a, b, mean, std), _stats().truncnorm(-b, -a, -mean, std))


def _lognormal(log_mean: float, log_std: float) -> Marginal:
    return Lognormal(log_mean, log_std)


def _lognormal_moments(mean: float, std: float) -> Marginal:
    _require(
        mean > 0, "mean", "a lognormal's mean must be positive. For the mean of the logarithm, use log_mean."
    )
    variance = log1p((std / mean) ** 2)
    return Lognormal(log(mean) - variance / 2, sqrt(variance))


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
    half = _solve(lambda h: h / np.tanh(h) - 1 - (std / mean) ** 2, 1e-7, 300)
    lower = mean * 2 * half / np.expm1(2 * half)
    return _loguniform(lower, lower * np.exp(2 * half))


def _triangular(lower: float, mode: float, upper: float) -> Marginal:
    _require(lower <= mode <= upper, "mode", "the mode must lie between lower and upper.")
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
    _require(mean > lower, "mean", f"the mean must be above the lower end, {lower:g}.")
    return _exponential(mean - lower, lower)


def _exponential_moments(mean: float, std: float) -> Marginal:
    return _exponential(std, mean - std)


def _beta(alpha: float, beta: float, lower: float = 0.0, upper: float = 1.0) -> Marginal:
    width = upper - lower
    _require(width > 0, "lower", "give an upper bound above the lower one.")
    return ScipyMarginal(_stats().beta(alpha, beta, lower, width), _stats().beta(beta, alpha, -upper, width))


def _beta_moments(mean: float, std: float, lower: float = 0.0, upper: float = 1.0) -> Marginal:
    _require(
        lower < mean < upper, "mean", f"the mean must lie between lower ({lower:g}) and upper ({upper:g})."
    )
    most = sqrt((mean - lower) * (upper - mean))
    _require(std < most, "std", f"with this mean and these bounds, std must be below {most:g}.")
    share, total = (mean - lower) / (upper - lower), (most / std) ** 2 - 1
    return _beta(share * total, (1 - share) * total, lower, upper)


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


def _weibull(shape: float, scale: float) -> Marginal:
    return ScipyMarginal(_stats().weibull_min(shape, scale=scale))


def _frechet(shape: float, scale: float) -> Marginal:
    _require(shape > 2, "shape", "a Fréchet's shape must exceed 2, or it has no standard deviation.")
    return ScipyMarginal(_stats().invweibull(shape, scale=scale))


def _power_of_exponential(mean: float, std: float, limit: float) -> tuple[float, float]:
    """Shape and scale of X = scale·E^t, with E exponential: a Weibull for t > 0, a Fréchet for t < 0."""
    _require(mean > 0, "mean", "the mean must be positive for this family.")
    target = log1p((std / mean) ** 2)
    power = _solve(
        lambda t: special.gammaln(1 + 2 * t) - 2 * special.gammaln(1 + t) - target, 1e-8 * limit, limit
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
        law((weights[::-1], -bounds[::-1]), density=key == "densities"),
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
FROM_OTHER_PARTS = ("categorical", "empirical")  # families that take labels or a file, not numbers


def choose_form(family: str, keys: Collection[str]) -> Form:
    """The form of a family that takes these parameters. `cov`, the variation, may stand for `std`."""
    families = FAMILIES | DISCRETE_FAMILIES
    if family not in families:
        cure = suggest(family, [*families, *FROM_OTHER_PARTS])
        raise InputError(f"there is no distribution '{family}'. {cure}", at=("distribution",))
    forms = {form: inspect.signature(form).parameters for form in families[family]}
    ways = "; or ".join(
        ", ".join(name if p.default is p.empty else f"[{name}]" for name, p in taken.items())
        for taken in forms.values()
    )
    valid = list(dict.fromkeys(name for taken in forms.values() for name in taken))
    given = {"std" if key == "cov" and "std" in valid and "std" not in keys else key for key in keys}
    for key in sorted(given - set(valid)):
        raise InputError(
            f"'{key}' is not a parameter here. {suggest(key, valid)} A {family} takes {ways}.", at=(key,)
        )
    for form, taken in forms.items():
        if {name for name, p in taken.items() if p.default is p.empty} <= given <= taken.keys():
            return form
    raise InputError(f"a {family} takes {ways}. Give one of these sets, whole.")


def build_marginal(form: Form, parameters: Mapping[str, Any]) -> Marginal:
    values = dict(parameters)
    for key, value in values.items():
        _require(bool(np.isfinite(value).all()), key, f"{key} must be a finite number, not {value}.")
        _require(key not in _POSITIVE or value > 0, key, f"{key} must be positive, not {value}.")
    if "cov" in values:
        _require(values["mean"] != 0, "cov", "a variation has no meaning about a mean of zero. Give std.")
        values["std"] = values.pop("cov") * abs(values["mean"])
    _require(values.get("lower", -inf) < values.get("upper", inf), "upper", "upper must be above lower.")
    try:
        marginal = form(**values)
        usable = np.isfinite(marginal.mean) and 0 < marginal.std < inf
    except OverflowError:
        usable = False
    if not usable:
        raise InputError("these parameters give no finite mean and deviation. Check their size.")
    return marginal


def scipy_marginal(law: Any) -> Marginal:
    """A frozen distribution that a Python caller gave."""
    if not hasattr(law, "dist") or not hasattr(law, "logpdf"):
        raise InputError("give a frozen, continuous distribution, such as scipy.stats.norm(500, 100).")
    return ScipyMarginal(law)
