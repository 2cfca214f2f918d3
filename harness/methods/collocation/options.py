"""The options of `collocation`."""

from typing import Literal

from pydantic import Field

from harness.estimation.polynomial.estimator import TOLERANCE, PolynomialOptions


class CollocationOptions(PolynomialOptions):
    """The options of `collocation`."""

    tolerance: float = Field(0.005, ge=1e-12, le=0.5, description=TOLERANCE)
    max_runs: int = Field(10_000, ge=5, description="The most runs at one design.")
    scheme: Literal["adaptive", "smolyak"] = Field(
        "adaptive", description="Split the domain where the error is, or use one sparse grid for all of it."
    )
    basis: Literal["linear", "chebyshev"] | None = Field(
        None,
        description="Piecewise linear, or polynomial on Chebyshev nodes. By default it is `chebyshev` for "
        "`smolyak`, `linear` with `threshold` or `depth`, and otherwise chosen element by element.",
    )
    depth: int | None = Field(
        None,
        ge=1,
        description="Of the sparse grid in an element. By default 1, and for `smolyak` what it takes.",
    )
    threshold: float | None = Field(
        None,
        gt=0,
        description="τ₁, in the responses' units: run the algorithm as published, and split each element "
        "whose surplus times probability reaches it.",
    )
    split_ratio: float = Field(
        0.5,
        gt=0,
        le=1,
        description="τ₂: an element is split along each axis with this fraction of the worst.",
    )
    reach: float = Field(
        5.0, ge=2, le=8, description="The normal score at which the elements of an unbounded input end."
    )
