"""Chains as a sample of the variables, with the estimates and the diagnostics that follow."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import sqrt

import numpy as np

from harness.arrays import Array
from harness.methods.calibration.likelihood import CalibrationModel
from harness.numerics.mcmc import Chains, effective_size, r_hat
from harness.numerics.sampling.intervals import NORMAL_FACTOR, TAIL
from harness.problem.estimate import Estimate

MAX_R_HAT = 1.02


@dataclass(frozen=True)
class PosteriorSample:
    """MCMC chains in the variables' own units, with their convergence diagnostics."""

    chains: Chains
    x: Array  # (steps, walkers, variables)
    sizes: Sequence[float]  # effective, for each variable
    r_hats: Sequence[float]
    target_size: int

    @classmethod
    def of(cls, chains: Chains, model: CalibrationModel, target_size: int) -> "PosteriorSample":
        """Map chains from standard normal space. `target_size` is the effective sample size to reach."""
        x = model.prior.to_x(chains.states)
        each = np.moveaxis(x, -1, 0)
        return cls(
            chains, x, [effective_size(own) for own in each], [r_hat(own) for own in each], target_size
        )

    @property
    def mixed(self) -> bool:
        """Whether the effective sample size and R-hat of every variable meet their limits."""
        return min(self.sizes) >= self.target_size and max(self.r_hats) <= MAX_R_HAT

    def draws(self, count: int) -> Array:
        """Return about `count` states (n, unknowns) in standard normal space, evenly thinned."""
        steps, walkers, size = self.chains.states.shape
        kept = np.unique(np.linspace(0, steps - 1, -(-count // walkers)).round().astype(int))
        return np.asarray(self.chains.states[kept].reshape(-1, size))

    def estimates(self, position: int, name: str, labels: Sequence[str], bias: float) -> list[Estimate]:
        """Return the mean, standard deviation and credible interval of one variable, or its labels' odds.

        The confidence intervals hold the Monte Carlo error, plus `bias` standard deviations for the
        surrogate.
        """
        x = self.x[..., position]
        if labels:
            probabilities = [
                (f"prob({name} == '{label}')", *_mean_of(np.where(x == k, 1.0, 0.0)))
                for k, label in enumerate(labels)
            ]
            return [
                Estimate(text, p, True, (max(p - half_width, 0.0), min(p + half_width, 1.0)))
                for text, p, half_width in probabilities
            ]
        (mean, half_width), (variance, variance_error) = _mean_of(x), _mean_of((x - x.mean()) ** 2)
        std = sqrt(variance)
        shift = bias * std
        details = {"effective_size": self.sizes[position], "r_hat": self.r_hats[position]}
        std_interval = (
            max(sqrt(max(variance - variance_error, 0)) - shift, 0.0),
            sqrt(variance + variance_error) + shift,
        )
        estimates = [
            Estimate(
                f"mean({name})",
                mean,
                True,
                (mean - half_width - shift, mean + half_width + shift),
                details=details,
            ),
            Estimate(f"std({name})", std, True, std_interval),
        ]
        for p in (TAIL, 1 - TAIL):
            value = float(np.quantile(x, p, method="inverted_cdf"))
            half_width = _mean_of(np.where(x <= value, 1.0, 0.0))[1]
            lower, upper = np.quantile(
                x, np.clip([p - half_width, p + half_width], 0, 1), method="inverted_cdf"
            ).tolist()
            estimates.append(
                Estimate(f"quantile({name}, {p:g})", value, True, (lower - shift, upper + shift))
            )
        return estimates


def _mean_of(chains: Array) -> tuple[float, float]:
    """Return the mean of chains and the half-width of its 95% confidence interval."""
    return float(chains.mean()), NORMAL_FACTOR * float(chains.std()) / sqrt(effective_size(chains))
