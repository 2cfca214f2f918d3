"""`method: doe`: a classical design of experiments, and the main effects that it shows."""

from math import prod
from typing import Literal

import numpy as np
from pydantic import Field

from harness.arrays import Array, Indices
from harness.charts import Bars, Chart, Line
from harness.errors import InputError
from harness.estimation.experiments.factors import FactorOptions, parse_factors, require_continuous
from harness.estimation.experiments.table import chosen_quantities, nominal_points_with, run_points
from harness.numerics.doe import designs
from harness.numerics.doe.effects import Effects, level_effects, quadratic_effects
from harness.problem.estimate import Estimate, MethodResult
from harness.problem.method import Method
from harness.problem.problem import Problem
from harness.problem.statistics import Scope

_MAX_RUNS = 100_000
_MAX_UNEXPLAINED = 0.1
_MAX_LINES = 8
_MAX_FACTORS = {3: 63, 4: 32, 5: 15}  # by resolution
_OWN_OPTIONS = {
    "resolution": ("fractional_factorial",),
    "faced": ("central_composite",),
    "levels": ("full_factorial", "orthogonal_array"),
}


class DoeOptions(FactorOptions):
    """The options of `doe`."""

    design: Literal[
        "full_factorial", "fractional_factorial", "orthogonal_array", "box_behnken", "central_composite"
    ] = Field("full_factorial", description="The plan of the runs.")
    deviations: float = Field(
        2,
        gt=0,
        le=8,
        description="A random variable's range, in standard deviations either side of its mean.",
    )
    levels: int = Field(2, ge=2, le=100, description="Of each variable, in a full factorial or an array.")
    resolution: int = Field(
        4,
        ge=3,
        le=5,
        description="Of a fractional factorial. At 4, main effects are clear of two-factor interactions; "
        "at 5, those are clear of one another.",
    )
    faced: bool = Field(
        False, description="A central composite reaches the corners of the ranges, and is then not rotatable."
    )


class Doe(Method[DoeOptions]):
    """Runs a factorial, orthogonal or response-surface design, and fits the main effects."""

    options_type = DoeOptions
    takes_discrete = takes_epistemic = True

    def __init__(self, options: DoeOptions, scope: Scope) -> None:
        super().__init__(options, scope)
        for key, users in _OWN_OPTIONS.items():
            if key in options.model_fields_set and options.design not in users:
                raise InputError(f"this is for the design '{' or '.join(users)}'. Remove it.", at=(key,))
        self.quantities = chosen_quantities(options, scope)
        self.factors = parse_factors(options, scope.variables, options.levels)
        self.sizes = [len(factor.values) for factor in self.factors]
        self.quadratic = options.design in ("box_behnken", "central_composite")
        if self.quadratic:
            self.coded = self._coded()
            columns = {f.name: f.at((1 + at) / 2) for f, at in zip(self.factors, self.coded.T, strict=True)}
        else:
            self.levels = self._levels()
            columns = {f.name: f.values[at] for f, at in zip(self.factors, self.levels.T, strict=True)}
        self.points = nominal_points_with(scope.variables, columns, len(columns[self.factors[0].name]))

    def run(self, problem: Problem) -> MethodResult:
        runs = run_points(problem, self.quantities, self.points)
        estimates = []
        for quantity, values in zip(self.quantities, runs.values.T, strict=True):
            estimates += self._estimates(problem, str(quantity), self._effects(values))
        notes = [f"{self.options.design.replace('_', ' ')} of {len(self.points):,} runs, in points.csv"]
        if not self.quadratic and self._resolution == 3:
            notes.append("this design cannot tell main effects from interactions")
        if problem.variables.dependent_pairs:
            notes.append("effects are of the model over the ranges: correlations play no part")
        return runs.outcome(estimates, *notes)

    @property
    def _resolution(self) -> int:
        if len(self.levels) == prod(self.sizes):
            return 5
        return self.options.resolution if self.options.design == "fractional_factorial" else 3

    def _coded(self) -> Array:
        design, count = self.options.design, len(self.factors)
        require_continuous(self.factors, f"'{design}'")
        for factor in self.factors:
            if len(factor.values) > 2:
                message = f"'{design}' chooses its own levels. Give only the two ends of the range."
                raise InputError(message, at=("vary", factor.name))
        self._require_count(3 if design == "box_behnken" else 2, _MAX_FACTORS[5])
        if design == "box_behnken":
            return designs.box_behnken(count)
        return designs.central_composite(count, faced=self.options.faced)

    def _levels(self) -> Indices:
        design = self.options.design
        if design == "fractional_factorial":
            for factor in self.factors:
                if len(factor.values) != 2:
                    raise InputError(
                        f"a fractional factorial has two levels, and {factor.name} has {len(factor.values)}. "
                        "Choose two under `vary`, or use 'orthogonal_array'.",
                        at=("design",),
                    )
            self._require_count(2, _MAX_FACTORS[self.options.resolution])
            return designs.fractional_factorial(len(self.sizes), self.options.resolution)
        if design == "orthogonal_array" and (array := designs.orthogonal_array(self.sizes)) is not None:
            return array
        # A small full factorial is an orthogonal array too.
        if prod(self.sizes) <= (_MAX_RUNS if design == "full_factorial" else 81):
            return designs.full_factorial(self.sizes)
        if design == "full_factorial":
            message = f"this takes more than the limit of {_MAX_RUNS:,} runs. Use 'orthogonal_array'."
        else:
            message = (
                f"no array is known for factors of {', '.join(map(str, self.sizes))} levels. There are "
                "some for any number of factors of 2 levels, 40 of 3, 21 of 4 and 11 of 5. Use one of those."
            )
        raise InputError(message, at=("design",))

    def _require_count(self, least: int, most: int) -> None:
        if not least <= len(self.factors) <= most:
            cure = "full_factorial" if len(self.factors) < least else "orthogonal_array"
            raise InputError(
                f"this design takes {least} to {most} variables, not {len(self.factors)}. Use '{cure}'.",
                at=("design",),
            )

    def _effects(self, values: Array) -> Effects | None:
        if self.quadratic:
            return quadratic_effects(self.coded, values)
        return level_effects(self.levels, self.sizes, values, pairs=self._resolution == 5)

    def _estimates(self, problem: Problem, name: str, effects: Effects | None) -> list[Estimate]:
        names = [factor.name for factor in self.factors]
        if effects is None:
            warning = f"The effects on {name} cannot be told apart, since too many runs have no value."
            return [Estimate(f"effect({name}, {x})", np.nan, False, warnings=(warning,)) for x in names]
        if (effects.unexplained or 0) > _MAX_UNEXPLAINED:
            problem.reporter.warn(
                f"The fitted effects leave {effects.unexplained:.0%} of the variance of {name} unexplained: "
                "interactions or curvature matter that this design does not show."
            )
        estimates = []
        for k, (factor, means) in enumerate(zip(self.factors, effects.means, strict=True)):
            at = factor.at(np.array([0, 0.5, 1])) if self.quadratic else factor.values
            levels = list(factor.labels) or [f"{value:.6g}" for value in at]
            unordered = len(factor.labels) > 2
            effect = float(np.ptp(means) if unordered else means[-1] - means[0])
            shown = ", ".join(f"{mean:.6g} at {level}" for level, mean in zip(levels, means, strict=True))
            interactions = {
                names[i + j - k]: value for (i, j), value in effects.interactions.items() if k in (i, j)
            }
            details = {"levels": factor.labels or at, "means": means, "interactions": interactions}
            notes = (shown,) if 2 < len(means) <= 6 else ()
            estimates.append(
                Estimate(f"effect({name}, {factor.name})", effect, True, notes=notes, details=details)
            )
        order = np.argsort([-np.ptp(means) for means in effects.means], kind="stable").tolist()
        bars = Bars("effect", [names[k] for k in order], [estimates[k].value for k in order])
        lines = [Line(names[k], np.linspace(-1, 1, len(effects.means[k])), effects.means[k]) for k in order]
        problem.show(Chart(f"Main effects on {name}", [bars], f"change in {name}"))
        problem.show(Chart(f"Mean of {name} at each level", lines[:_MAX_LINES], "level, first to last", name))
        return estimates
