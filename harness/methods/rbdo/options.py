"""The keys of `method: rbdo`."""

from typing import Annotated, Any, Literal

from pydantic import Field

from harness.options import Options


class RbdoOptions(Options):
    minimize: str | None = Field(None, description="An expression of statistics and design variables.")
    maximize: str | None = Field(None, description="In place of `minimize`.")
    subject_to: list[str] = Field([], description="Comparisons of such expressions, with <=, >= or ==.")
    statistics: list[str] = Field([], description="More statistics to report, at the final design.")
    trade_off: list[Annotated[float, Field(ge=0, le=8)]] = Field(
        [],
        description="Reliability indices. The best design is also given with each of them in the place of "
        "the limit of every constraint on a probability, and the report draws the objective against them.",
    )
    using: dict[str, Any] | str | None = Field(
        None, description="The method that estimates the statistics, with its options; `auto` by default."
    )
    strategy: Literal["auto", "sequential", "bilevel", "sora"] = Field(
        "auto",
        description="How designs are chosen: on one surrogate of the model, on surrogates of the statistics "
        "in a trust region, by a line search on the statistics themselves, or by deterministic designs at "
        "frozen design points. `auto` is `sequential` for a formula, under another `using`, and where "
        "`surrogate`, `formulation` or `feasible_start` is given.",
    )
    surrogate: Literal["adaptive", "kriging", "second-order", "first-order"] = Field(
        "adaptive",
        description="What stands for the statistics in the trust region: an interpolant of the nearby "
        "designs, or a Taylor series with or without a quasi-Newton Hessian. `adaptive` takes whichever of "
        "the first two has lately predicted better.",
    )
    formulation: Literal["ria", "pma"] | None = Field(
        None,
        description="Whether a constraint on a probability or an index is imposed on the index, or on the "
        "response level that has the required index. By default the level is used, and the index if that "
        "fails. The result reports what was asked either way.",
    )
    feasible_start: Literal["direct", "multistart"] | None = Field(
        None, description="First search the whole box for a design that meets the constraints."
    )
    feasible_start_designs: int = Field(200, ge=1, description="The most designs that this search may try.")
    tolerance: float = Field(
        1e-3,
        ge=1e-10,
        le=0.1,
        description="The relative accuracy of the objective, and the absolute one of a constrained index.",
    )
    first_step: float = Field(
        0.25, gt=0, le=1, description="The first trust radius, as a share of each variable's range."
    )
    max_iterations: int = Field(200, ge=1, description="The most steps that the optimiser may try.")
