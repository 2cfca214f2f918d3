"""Responses that are clipped at a level: there `<` and `<=` differ, and an MPP gives only one of them."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from harness.methods.reliability.limit_states import LimitStates
from harness.methods.reliability.systems import query_of
from harness.methods.reliability.tails import CdfPoint, TailQuery
from harness.numerics.mpp import RunRequest
from harness.numerics.mpp.history import length
from harness.problem.statistics import Threshold

_MIN_DEPTH = 0.05  # in u, from the MPP: a nearer run may have the level by rounding


def plateau_warnings(
    states: LimitStates, thresholds: Sequence[Threshold], tails: Mapping[TailQuery, CdfPoint], probe: bool
) -> dict[Threshold, str]:
    """Return a warning for each threshold whose probability a plateau at its level makes wrong.

    A tail is right unless the response stays at the level on the side that excludes equality. With `probe`,
    one run is made on that side, unless some run has passed the level there.
    """
    clipped, probes = [], {}
    for threshold in thresholds:
        tail, history = tails[query_of(threshold)], states.histories[threshold.quantity]
        if not tail.converged or (point := tail.point) is None or point.out_of_reach:
            continue
        side, norm = -1.0 if threshold.below == threshold.strict else 1.0, length(point.gradient)
        depth = max(_MIN_DEPTH, 5 * point.error, 10 * history.noise_of(point.run) / norm)
        step = side * depth * point.gradient / norm
        runs = [run for run in history.current if (run.u - point.u) @ step > depth**2 / 3]
        if any(
            run.value == threshold.level and run.gradient is not None and not run.gradient.any()
            for run in runs
        ):
            clipped.append(threshold)
        elif probe and not any(side * (run.value - threshold.level) > 0 for run in runs):
            probes[threshold] = RunRequest(point.u + step)
    probed = states.observe([(threshold.quantity, request) for threshold, request in probes.items()])
    clipped += [
        threshold for threshold, run in zip(probes, probed, strict=True) if run.value == threshold.level
    ]
    return {
        threshold: f"{threshold.quantity} stays at exactly {threshold.level:g} beside its design point, as a "
        f"clipped response does, so the first-order probability of {threshold} is wrong. "
        f"Ask for {replace(threshold, strict=not threshold.strict)}, or use 'method: auto'."
        for threshold in clipped
    }
