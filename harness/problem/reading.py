"""What one run of a model says."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from harness.arrays import Array


class EvaluationFailed(Exception):
    """The model has no answer at this point. The message names the file and the response, if any."""


@dataclass(frozen=True)
class Reading:
    """The outputs of one run, by response. Each scalar response is in `values` or in `undefined`."""

    values: Mapping[str, float] = field(default_factory=dict)
    # Why one response has no value at a point where the others do.
    undefined: Mapping[str, str] = field(default_factory=dict)
    curves: Mapping[str, Array] = field(default_factory=dict)
    # By response, then by variable. An entry that is absent or not finite is differenced.
    gradients: Mapping[str, Mapping[str, float]] = field(default_factory=dict)
    # By response, variable and variable. One triangle is enough.
    hessians: Mapping[str, Mapping[str, Mapping[str, float]]] = field(default_factory=dict)
    # Exact minus computed.
    error_estimates: Mapping[str, float] = field(default_factory=dict)
    # The numbers that the response comes from, as the code printed them: ("1.234567E-03",), or a few
    # of a curve's. Their digits set the difference steps. Absent means double precision.
    printed: Mapping[str, Sequence[str]] = field(default_factory=dict)
    # Where the response came from: "beam.dat:12", "results.h5:responses/F_min".
    sources: Mapping[str, str] = field(default_factory=dict)
    warnings: Sequence[str] = ()
    # Variables that this run is known not to have looked at, so that their derivatives are zero.
    unread: Sequence[str] = ()
    # The gradients of the error estimates, laid out as `gradients` is.
    error_gradients: Mapping[str, Mapping[str, float]] = field(default_factory=dict)
