"""The `mesh_error:` section of a study."""

from typing import Literal, Self

from pydantic import Field, model_validator

from harness.options import Options

TOLERANCE = "mesh_tolerance"  # the constant that hands `tolerance` to the model
RATIO = "mesh_error"  # the random variable of `treatment: random`: the true error over its estimate


class RichardsonOptions(Options):
    """The keys under `richardson:`."""

    cells: str | None = Field(None, description="The constant that counts the cells: more is finer.")
    size: str | None = Field(None, description="Or the constant that is a cell's size or a time step.")
    halvings: str | None = Field(None, description="Or the constant that says how often cells are halved.")
    coarser: list[float] | None = Field(
        None,
        min_length=1,
        max_length=2,
        description="Its values on two coarser meshes; by default, for cells twice and four times as large.",
    )
    order: float | None = Field(
        None,
        gt=0,
        description="The order of convergence, in place of the observed one; one coarser mesh will do.",
    )

    @model_validator(mode="after")
    def _name_one_constant(self) -> Self:
        if sum(name is not None for name in (self.cells, self.size, self.halvings)) != 1:
            raise ValueError(
                "name the constant that sets the mesh under one of 'cells', 'size' and 'halvings'"
            )
        return self

    @property
    def kind(self) -> str:
        return "cells" if self.cells is not None else "size" if self.size is not None else "halvings"

    @property
    def parameter(self) -> str:
        return str(getattr(self, self.kind))


class MeshErrorOptions(Options):
    """The keys under `mesh_error:`."""

    treatment: Literal["report", "correct", "random", "interval"] = Field(
        "report",
        description="`report` gives each statistic the shift that the error implies. `correct` adds the "
        "estimate to each response. `random` adds the estimate times a normal variable `mesh_error` of "
        "mean 1. `interval` corrects, and bounds each statistic over all errors that `uncertainty` allows.",
    )
    uncertainty: float = Field(
        0.3,
        gt=0,
        description="How far the true error may be from its estimate, as a fraction of the estimate: the "
        "standard deviation for `random`, and the half width for `interval`.",
    )
    tolerance: float | None = Field(
        None,
        gt=0,
        description="The error that the model is to refine to. It gets this as the constant "
        "`mesh_tolerance`, and its estimates are checked against it.",
    )
    reuse: str | None = Field(
        None,
        description="The file in which a run leaves its adapted mesh, or a Python model's curve. The "
        "neighbours of a difference stencil get their centre's, with `frozen_` before the name.",
    )
    richardson: RichardsonOptions | None = Field(
        None, description="For a model with no estimates of its own: make them from coarser meshes."
    )

    @property
    def corrects(self) -> bool:
        return self.treatment != "report"
