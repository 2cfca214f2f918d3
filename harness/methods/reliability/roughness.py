"""What a search does when the values and the gradients of a quantity do not fit together."""

import numpy as np

from harness.methods.reliability.limit_states import LimitStates
from harness.numerics.mpp import LimitStateRun, RunRequest
from harness.numerics.mpp.history import length
from harness.numerics.mpp.noise import gradient_step, transect
from harness.numerics.mpp.solvers import generic_direction
from harness.problem.formula import Formula

_MOST_EXAMINATIONS = 3
_NEGLIGIBLE = 1e-7  # deviations of noise; the evaluator's finest differences bear it
_MISMATCH = 0.1


def examine(states: LimitStates, quantity: Formula, sample: LimitStateRun) -> None:
    """Measure the noise beside this run, and have gradients taken over steps that suit it."""
    evidence = states.evidence[quantity]
    if len(evidence.examined) >= _MOST_EXAMINATIONS or any(
        length(sample.u - u) < 1 for u in evidence.examined
    ):
        return
    evidence.examined.append(sample.u)
    direction = generic_direction(len(sample.u))
    if sample.gradient is not None and sample.gradient.any():
        uphill = sample.gradient / length(sample.gradient)
        direction = uphill + np.copysign(0.7, direction @ uphill) * direction
    direction /= length(direction)
    line = transect(lambda u: states.values(quantity, u), sample.u, direction)
    if line is None:
        return

    if states.problem.gives_gradients(quantity) and not evidence.step:
        (middle,) = states.observe([(quantity, RunRequest(line.middle, gradient=True))])
        if middle.gradient is None:
            return
        slope = length(middle.gradient)
        if abs(middle.gradient @ direction - line.slope) <= _MISMATCH * slope + line.slope_error:
            evidence.noise = max(evidence.noise, line.noise * (line.noise > _NEGLIGIBLE * slope))
            return
        states.problem.reporter.warn(
            f"the model's gradient of {quantity} disagrees with its values, so differences have taken its "
            "place. Check the model's derivatives."
        )
    elif line.noise <= _NEGLIGIBLE * abs(line.slope):
        return
    # The gradients so far may be all noise, so the line and the spread of the runs give the slope.
    secants = [
        abs(other.value - sample.value) / gap
        for other in evidence.current
        if (gap := length(other.u - sample.u)) > 0.5
    ]
    slope = max(abs(line.slope) - line.slope_error, float(np.median(secants or 0.0)), line.noise, 1e-300)
    step = gradient_step(line.noise / slope)
    if evidence.step and evidence.noise / 2 < line.noise < 2 * evidence.noise:
        return
    evidence.start_afresh(max(line.noise, 1e-15 * slope), step)
    states.observe([(quantity, RunRequest(sample.u, gradient=True))])
