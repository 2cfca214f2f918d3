"""What a search does when the values and the gradients of a quantity do not agree."""

import numpy as np

from harness.methods.reliability.limit_states import LimitStates
from harness.numerics.mpp import LimitStateRun, RunRequest
from harness.numerics.mpp.history import length
from harness.numerics.mpp.noise import fit_line, gradient_step
from harness.numerics.mpp.solvers import generic_direction
from harness.problem.formula import Formula

_MOST_MEASUREMENTS = 3
_NEGLIGIBLE = 1e-7  # noise over the gradient's norm; the finest finite differences bear it
_MISMATCH = 0.1


def measure_noise(states: LimitStates, quantity: Formula, run: LimitStateRun) -> None:
    """Measure the noise beside this run, and set a finite-difference step that suits it."""
    history = states.histories[quantity]
    if len(history.noise_sites) >= _MOST_MEASUREMENTS or any(
        length(run.u - u) < 1 for u in history.noise_sites
    ):
        return
    history.noise_sites.append(run.u)
    direction = generic_direction(len(run.u))
    if run.gradient is not None and run.gradient.any():
        uphill = run.gradient / length(run.gradient)
        direction = uphill + np.copysign(0.7, direction @ uphill) * direction
    direction /= length(direction)
    line = fit_line(lambda u: states.values(quantity, u), run.u, direction)
    if line is None:
        return

    if states.problem.gives_gradients(quantity) and not history.step:
        (middle,) = states.observe([(quantity, RunRequest(line.middle, gradient=True))])
        if middle.gradient is None:
            return
        gradient_norm = length(middle.gradient)
        if (
            abs(middle.gradient @ direction - line.derivative)
            <= _MISMATCH * gradient_norm + line.derivative_error
        ):
            history.noise = max(history.noise, line.noise * (line.noise > _NEGLIGIBLE * gradient_norm))
            return
        states.problem.reporter.warn(
            f"the model's gradient of {quantity} disagrees with its values, so finite differences have "
            "taken its place. Check the model's derivatives."
        )
    elif line.noise <= _NEGLIGIBLE * abs(line.derivative):
        return
    # The gradients so far may be all noise, so the line and the spread of the runs give its norm.
    secants = [
        abs(other.value - run.value) / gap
        for other in history.current
        if (gap := length(other.u - run.u)) > 0.5
    ]
    gradient_norm = max(
        abs(line.derivative) - line.derivative_error, float(np.median(secants or 0.0)), line.noise, 1e-300
    )
    step = gradient_step(line.noise / gradient_norm)
    if history.step and history.noise / 2 < line.noise < 2 * history.noise:
        return
    history.discard_derivatives(max(line.noise, 1e-15 * gradient_norm), step)
    states.observe([(quantity, RunRequest(run.u, gradient=True))])
