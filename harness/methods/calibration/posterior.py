"""Chains as a sample of the variables, with the estimates and the diagnostics that follow."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import sqrt

import numpy as np

from harness.arrays import Array
from harness.methods.calibration.experiment import Experiment
from harness.numerics.mcmc import Chains, effective_size, r_hat
from harness.numerics.sampling.intervals import NORMAL_FACTOR, TAIL
from harness.problem.estimate import Estimate

MOST_R_HAT = 1.02


@dataclass(frozen=True)
class Posterior:
    chains: Chains
    x: Array  # (steps, walkers, variables)
    sizes: Sequence[float]  # effective, for each variable
    r_hats: Sequence[float]
    wanted: int

    @classmethod
    def of(cls, chains: Chains, experiment: Experiment, wanted: int) -> "Posterior":
        x = experiment.prior.to_x(chains.states)
        each = np.moveaxis(x, -1, 0)
        return cls(chains, x, [effective_size(own) for own in each], [r_hat(own) for own in each], wanted)

    @property
    def mixed(self) -> bool:
        return min(self.sizes) >= self.wanted and max(self.r_hats) <= MOST_R_HAT

    def draws(self, count: int) -> Array:
        """u of about `count` states that are evenly spread along the chains."""
        steps, walkers, size = self.chains.states.shape
        kept = np.unique(np.linspace(0, steps - 1, -(-count // walkers)).round().astype(int))
        return np.asarray(self.chains.states[kept].reshape(-1, size))

    def estimates(self, position: int, name: str, labels: Sequence[str], bias: float) -> list[Estimate]:
        """The intervals hold the Monte Carlo error, and `bias` deviations for the surrogate's."""
        x = self.x[..., position]
        if labels:
            shares = [
                (f"prob({name} == '{label}')", *_mean_of(np.where(x == k, 1.0, 0.0)))
                for k, label in enumerate(labels)
            ]
            return [
                Estimate(text, p, True, (max(p - arm, 0.0), min(p + arm, 1.0))) for text, p, arm in shares
            ]
        (mean, arm), (variance, reach) = _mean_of(x), _mean_of((x - x.mean()) ** 2)
        std = sqrt(variance)
        shift = bias * std
        details = {"effective_size": self.sizes[position], "r_hat": self.r_hats[position]}
        spread = (max(sqrt(max(variance - reach, 0)) - shift, 0.0), sqrt(variance + reach) + shift)
        estimates = [
            Estimate(f"mean({name})", mean, True, (mean - arm - shift, mean + arm + shift), details=details),
            Estimate(f"std({name})", std, True, spread),
        ]
        for p in (TAIL, 1 - TAIL):
            value = float(np.quantile(x, p, method="inverted_cdf"))
            arm = _mean_of(np.where(x <= value, 1.0, 0.0))[1]
            lower, upper = np.quantile(x, np.clip([p - arm, p + arm], 0, 1), method="inverted_cdf").tolist()
            estimates.append(
                Estimate(f"quantile({name}, {p:g})", value, True, (lower - shift, upper + shift))
            )
        return estimates


def _mean_of(chains: Array) -> tuple[float, float]:
    """With the half-width of its 95% interval."""
    return float(chains.mean()), NORMAL_FACTOR * float(chains.std()) / sqrt(effective_size(chains))
