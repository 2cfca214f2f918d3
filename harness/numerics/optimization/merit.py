"""The l1 merit function by which a trial is accepted (Nocedal and Wright, section 15.4)."""

import numpy as np

from harness.arrays import Array
from harness.numerics.optimization.convergence import StoppingRule
from harness.numerics.optimization.optimality import is_feasible
from harness.numerics.optimization.program import Point
from harness.numerics.optimization.subproblem import TrialStep


class Merit:
    def __init__(self, judge: StoppingRule) -> None:
        self.judge = judge
        self.penalties = np.zeros(len(judge.weights))
        self.caution = 1.5  # a constraint's penalty over its multiplier

    def prices(self, centre: Point, step: TrialStep) -> Array:
        """The weights of the objective and of each violation in the merit function."""
        weights = self.judge.weights
        if not step.feasible:
            return np.append(0.0, weights)
        aim, norms = self.judge.aim(centre), np.linalg.norm(centre.slopes, axis=1)
        least = 0.1 * (norms[0] or 1.0) * np.divide(1, norms[1:], out=weights.copy(), where=norms[1:] > 0)
        wanted = np.maximum(self.caution * step.multipliers, least)
        # The penalty of a violated constraint must not fall, or the search may drift ever further outside.
        kept = np.where(aim.excess(centre.values) > 3 * centre.noise[1:] + 1e-3 * centre.reach[1:], 1.0, 0.5)
        self.penalties = np.maximum(wanted, wanted + kept * (self.penalties - wanted))
        mended = self.penalties @ (aim.excess(centre.values) - aim.excess(step.rows))
        if mended > 0:
            return np.append(1.0, self.penalties * max(1, 2 * (step.rows[0] - centre.values[0]) / mended))
        return np.append(1.0, self.penalties)

    def ratio(self, centre: Point, step: TrialStep, trial: Point, prices: Array, noise: float) -> float:
        """The gain over the predicted gain, each with the noise added (Sun and Nocedal, 2023)."""
        aim = self.judge.aim(centre)

        def gains(prices: Array) -> tuple[float, float]:
            now = aim.merit(centre.values, prices)
            return now - aim.merit(trial.values, prices), now - aim.merit(step.rows, prices)

        actual, predicted = gains(prices)
        mended, promised = gains(np.append(0.0, prices[1:]))
        restoring = promised >= 0.9 * predicted and not is_feasible(centre, self.judge.tolerance)
        if restoring and mended > 0.9 * promised and actual < 0.1 * predicted and mended > noise:
            # The step did mend the constraints, and shows that this costs more than their penalties allow.
            self.penalties = 2 * prices[1:] * (mended - actual) / mended
            actual, predicted = gains(np.append(1.0, self.penalties))
        return (actual + noise) / (predicted + noise)
