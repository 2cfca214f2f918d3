"""The options of `pce`."""

from typing import Annotated, Literal

from pydantic import Field

from harness.estimation.polynomial.estimator import TOLERANCE, FittedOptions
from harness.numerics.chaos.polynomials import MOST_DEGREE

type Degree = Annotated[int, Field(ge=0, le=MOST_DEGREE, strict=True)]


class ChaosOptions(FittedOptions):
    tolerance: float = Field(0.005, ge=1e-12, le=0.5, description=TOLERANCE)
    max_runs: int = Field(2000, ge=10, description="The most runs at one design.")
    scheme: Literal["sparse", "regression", "tensor", "smolyak", "sampling"] = Field(
        "sparse",
        description="How the coefficients are found: by least squares with a few chosen terms or with all, "
        "by Gauss rules on a full or a sparse grid, or as averages over a sample.",
    )
    degree: Degree | dict[str, Degree] | None = Field(
        None,
        description="The total degree (for `tensor`, that in each variable), or one for each random variable "
        "by name. By default it is chosen by validation.",
    )
    samples: int | None = Field(
        None,
        ge=10,
        description="The runs of `sparse`, `regression` or `sampling`. By default, as many as it takes.",
    )
