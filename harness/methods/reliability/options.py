"""The options of `method: reliability`, and which variant uses which."""

from typing import Literal

from pydantic import Field

from harness.errors import InputError
from harness.numerics import quasi_newton
from harness.numerics.mpp import integration, solvers
from harness.numerics.mpp.expansions import LimitStateExpansion, Tana, Taylor
from harness.numerics.mpp.spaces import NormalSpace, Space
from harness.options import Options

SOLVERS: dict[str, solvers.Solver] = {
    "sqp": solvers.sqp,
    "interior_point": solvers.interior_point,
    "hlrf": solvers.hlrf,
}
UPDATES: dict[str | None, quasi_newton.Update] = {"sr1": quasi_newton.sr1, "bfgs": quasi_newton.damped_bfgs}
CORRECTIONS: dict[str, integration.Correction] = {
    "breitung": integration.breitung,
    "hohenbichler_rackwitz": integration.hohenbichler_rackwitz,
    "hohenbichler": integration.hohenbichler_rackwitz,
    "hong": integration.hong,
}
ONE_STEP = ("amv", "amv2")


class ReliabilityOptions(Options):
    approximation: Literal["kriging", "mean_value", "amv", "amv2", "amv+", "amv2+", "tana", "none"] = Field(
        "kriging", description="The model of the limit state on which the search takes its steps."
    )
    space: Literal["x", "u"] = Field(
        "x", description="The variables of an AMV or TANA expansion: physical, or standard normal."
    )
    hessian: Literal["model", "differences", "sr1", "bfgs"] | None = Field(
        None,
        description="The source of second derivatives. By default the model if it has them, or else "
        "finite differences; but `sr1` for `amv2+` with first-order integration.",
    )
    search: Literal["sqp", "interior_point", "hlrf"] = Field(
        "sqp", description="The optimiser that finds the most probable point (MPP) of the approximation."
    )
    integration: Literal["first_order", "breitung", "hohenbichler_rackwitz", "hohenbichler", "hong"] = Field(
        "first_order", description="From an MPP to a probability: FORM, or one of the SORM formulas."
    )
    mean: Literal["first_order", "second_order"] = Field(
        "first_order", description="The order of the mean-value estimate of a mean."
    )
    tolerance: float = Field(
        1e-3,
        ge=1e-8,
        le=1,
        description="The error allowed in the reliability index. Unless it is set here, it yields to "
        "the noise or rounding of the model, with a warning.",
    )
    max_iterations: int = Field(50, ge=0, description="The most steps of one search.")
    warm_start: bool = Field(
        True, description="Let a search use the runs of other levels and designs, and start from them."
    )

    @property
    def has_strict_tolerance(self) -> bool:
        """Whether the study sets the tolerance. The default one yields to noise, with a warning."""
        return "tolerance" in self.model_fields_set

    def refuse_unused(self) -> None:
        """Raise InputError for an option that has no effect, since it suggests another variant."""
        variant = f"the approximation '{self.approximation}'"
        searches = self.approximation != "mean_value"
        iterates = searches and self.approximation not in ONE_STEP
        true_hessian = self.approximation == "amv2" or self.mean == "second_order"
        any_hessian = self.approximation == "amv2+" or self.integration != "first_order"
        used = {
            "space": (
                self.approximation.startswith(("amv", "tana")),
                "choose amv, amv2, amv+, amv2+ or tana",
            ),
            "hessian": (true_hessian or any_hessian, "choose amv2+ or a second-order integration"),
            "search": (searches, "choose one that searches"),
            "tolerance": (searches, "choose one that searches"),
            "integration": (iterates or self.integration == "first_order", "choose one that iterates"),
            "max_iterations": (iterates, "choose one that iterates"),
            "warm_start": (iterates, "choose one that iterates"),
        }
        for name, (has_effect, cure) in used.items():
            if name in self.model_fields_set and not has_effect:
                raise InputError(f"'{name}' has no effect with {variant}. Remove it, or {cure}.", at=(name,))
        if self.hessian in UPDATES and true_hessian:
            raise InputError(
                f"'{self.hessian}' builds a Hessian along a search, but this variant needs one at the means. "
                "Use 'model' or 'differences'.",
                at=("hessian",),
            )

    def space_of(self, physical: Space) -> Space:
        """Return the space in which the approximation is built."""
        expands = self.approximation not in ("kriging", "none")
        return physical if expands and self.space == "x" else NormalSpace()

    def expansion(self, physical: Space, model_has_hessians: bool) -> LimitStateExpansion | None:
        """Return the AMV or TANA expansion that the options name; None for the other variants."""
        if self.approximation in ("kriging", "none"):
            return None
        space = self.space_of(physical)
        if self.approximation == "tana":
            return Tana(space)
        prefers_sr1 = self.approximation == "amv2+" and self.integration == "first_order"
        source = self.hessian or ("sr1" if prefers_sr1 and not model_has_hessians else None)
        return Taylor(space, self.approximation.startswith("amv2"), UPDATES.get(source))
