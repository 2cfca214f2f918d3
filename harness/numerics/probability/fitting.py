"""Maximum-likelihood fits of the continuous families to measurements."""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import combinations_with_replacement
from math import log
from typing import Any

import numpy as np
from scipy import special

from harness.arrays import Array
from harness.errors import InputError
from harness.numerics.probability.families import build_marginal, choose_form
from harness.numerics.probability.marginals import Marginal

LEAST_MEASUREMENTS = 5
_HESSIAN_STEP = 1e-4  # of a parameter's own scale
_IRREGULAR_SHAPE = -1.0  # below it, the likelihood of a GEV or a generalised Pareto has no maximum


@dataclass(frozen=True)
class _Family:
    """SciPy's distribution, and our parameters from its shapes, location and scale."""

    scipy_name: str
    parameters: Callable[..., dict[str, float]]
    origin: float | str | None = None  # the location, or the key that gives it; None if it is fitted
    start: tuple[float, ...] = ()  # of the shapes


def _located(*shapes: str) -> Callable[..., dict[str, float]]:
    return lambda *fitted: dict(zip((*shapes, "location", "scale"), fitted, strict=True))


def _shape_and_scale(shape: float, _: float, scale: float) -> dict[str, float]:
    return {"shape": shape, "scale": scale}


FITTED_FAMILIES = {
    "normal": _Family("norm", lambda mean, std: {"mean": mean, "std": std}),
    "lognormal": _Family("lognorm", lambda std, _, median: {"log_mean": log(median), "log_std": std}, 0.0),
    "gamma": _Family("gamma", _shape_and_scale, 0.0),
    "weibull": _Family("weibull_min", _shape_and_scale, 0.0),
    "frechet": _Family("invweibull", _shape_and_scale, 0.0, (5.0,)),
    "exponential": _Family("expon", lambda _, scale: {"scale": scale}, 0.0),
    "gumbel": _Family("gumbel_r", _located()),
    "gumbel_min": _Family("gumbel_l", _located()),
    "gev": _Family("genextreme", lambda c, *others: _located("shape")(-c, *others), None, (0.0,)),
    "student_t": _Family("t", _located("dof"), None, (5.0,)),
    "generalized_pareto": _Family("genpareto", _shape_and_scale, "location", (0.1,)),
    "beta": _Family("beta", lambda alpha, beta, *_: {"alpha": alpha, "beta": beta}, "lower"),
}


@dataclass(frozen=True, eq=False)
class DistributionFit:
    """The member of a family under which `measurements`, in rising order, are likeliest."""

    family: str
    estimates: Mapping[str, float]
    given: Mapping[str, float]  # the parameters that were not fitted
    measurements: Array

    @cached_property
    def marginal(self) -> Marginal:
        return self._with(self.estimates)

    @cached_property
    def log_likelihood(self) -> float:
        return float(self.marginal.log_density(self.measurements).sum())

    @property
    def aicc(self) -> float:
        """Akaike's information criterion, corrected for a small sample. Less is better."""
        k, n = len(self.estimates), len(self.measurements)
        return -2 * self.log_likelihood + 2 * k * n / (n - k - 1)

    @property
    def anderson_darling(self) -> float:
        """The statistic A². Equal measurements are taken for rounding, and do not count against the fit."""
        values, counts = np.unique(self.measurements, return_counts=True)
        n, z = len(self.measurements), self.marginal.to_normal(values).clip(-8, 8)
        if len(values) < n / 2:  # the sum of Cramér-von Mises type over the cells, with Anderson's weights
            below = special.ndtr(self.marginal.to_normal((values[1:] + values[:-1]) / 2).clip(-8, 8))
            widths = np.diff(special.ndtr(z))
            return float(
                n * (widths * (np.cumsum(counts)[:-1] / n - below) ** 2 / (below * (1 - below))).sum()
            )
        z = np.repeat(z, counts)
        return float(-n - np.arange(1, 2 * n, 2) @ (special.log_ndtr(z) + special.log_ndtr(-z[::-1])) / n)

    @cached_property
    def standard_errors(self) -> dict[str, float]:
        """Each estimate's, from the observed information. NaN where the likelihood is not quadratic."""
        centre, spread = np.array([*self.estimates.values()]), float(self.measurements.std())
        scales = {"mean": spread, "location": spread, "log_mean": 1.0}
        scales |= {"shape": 1.0} if self.family in ("gev", "generalized_pareto") else {}
        steps = _HESSIAN_STEP * np.diag([scales.get(key, value) for key, value in self.estimates.items()])

        def at(step: Array) -> float:
            moved = dict(zip(self.estimates, (centre + step).tolist(), strict=True))
            return float(self._with(moved).log_density(self.measurements).sum())

        information = np.empty_like(steps)
        try:
            for i, j in combinations_with_replacement(range(len(centre)), 2):
                plus, minus = steps[i] + steps[j], steps[i] - steps[j]
                information[i, j] = information[j, i] = (at(minus) + at(-minus) - at(plus) - at(-plus)) / 4
            with np.errstate(invalid="ignore"):
                errors = np.diag(steps) * np.sqrt(np.diag(np.linalg.inv(information)))
        except (InputError, np.linalg.LinAlgError):
            errors = np.full(len(centre), np.nan)
        return dict(zip(self.estimates, errors.tolist(), strict=True))

    def _with(self, estimates: Mapping[str, float]) -> Marginal:
        parameters = {**estimates, **self.given}
        return build_marginal(choose_form(self.family, parameters), parameters)


def fit_distribution(family: str, measurements: Array, given: Mapping[str, float]) -> DistributionFit:
    """Return the maximum-likelihood fit of one family. Raises InputError if it has none.

    Args:
        family: A key of `FITTED_FAMILIES`.
        measurements: (n,), not all equal.
        given: What is not fitted: a `shift`, the `location` of a generalised Pareto, or a beta's bounds.
    """
    from scipy import optimize, stats

    own, values = FITTED_FAMILIES[family], np.sort(measurements) - given.get("shift", 0.0)
    # In standard units, so that the optimiser's tolerances mean the same for pascals as for metres.
    fixed: dict[str, Any] = {}
    if own.origin is None:
        origin, unit = float(np.median(values)), float(np.median(np.abs(values - np.median(values))))
        unit = unit or float(values.std())
    else:
        origin = given.get(own.origin, 0.0) if isinstance(own.origin, str) else own.origin
        unit, fixed = float(np.median(values)) - origin or float(values.mean()) - origin, {"floc": 0}
        if values[0] < origin or (
            values[0] == origin and family not in ("exponential", "generalized_pareto")
        ):
            raise InputError(f"a {family} needs measurements above {origin + given.get('shift', 0.0):g}.")
    if family == "beta":
        unit, fixed["fscale"] = given.get("upper", 1.0) - origin, 1
        if values[-1] >= origin + unit:
            raise InputError("a beta needs measurements between 'lower' and 'upper'. Give these.")
    standard = (values - origin) / unit
    if own.start:  # SciPy's own starts for these can lie where the likelihood is zero
        fixed |= {"scale": 1.0} if fixed else {"loc": 0.0, "scale": float(standard.std())}
    optimizer = partial(optimize.fmin, xtol=1e-7, ftol=1e-9, maxiter=2000, maxfun=2000)
    try:
        with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
            law = getattr(stats, own.scipy_name)
            *shapes, location, scale = law.fit(standard, *own.start, optimizer=optimizer, **fixed)
    except (ValueError, RuntimeError) as error:
        raise InputError(f"the likelihood of a {family} has no maximum for these measurements.") from error
    fitted = own.parameters(*shapes, origin + unit * location, unit * scale)
    # Rounded, so that the last bits of the optimiser do not reach the cache keys.
    digits = 7 + max(0, round(np.log10(np.abs(values).max() / values.std())))
    estimates = {key: float(f"{value:.{digits}g}") for key, value in fitted.items()}
    fit = DistributionFit(family, estimates, dict(given), np.sort(measurements))
    if estimates.get("shape", 0.0) <= _IRREGULAR_SHAPE or not np.isfinite(fit.log_likelihood):
        raise InputError(f"the likelihood of a {family} has no maximum for these measurements.")
    return fit
