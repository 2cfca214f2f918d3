"""`method: morris`: screening many variables in few runs."""

import numpy as np
from pydantic import Field

from harness.arrays import Array
from harness.charts import Bars, Chart
from harness.errors import InputError
from harness.estimation.experiments.factors import FactorOptions, parse_factors, require_continuous
from harness.estimation.experiments.table import (
    MAX_POINTS,
    chosen_quantities,
    nominal_points_with,
    run_points,
)
from harness.numerics.doe.effects import elementary_effects, trajectories
from harness.numerics.sampling.moments import RunningMoments
from harness.problem.estimate import Estimate, MethodResult
from harness.problem.method import Method
from harness.problem.problem import Problem
from harness.problem.statistics import Scope


class MorrisOptions(FactorOptions):
    """The options of `morris`."""

    trajectories: int = Field(10, ge=2, description="Each costs one run more than there are variables.")
    levels: int = Field(4, ge=2, le=1000, multiple_of=2, description="Of the grid on which they move; even.")
    deviations: float = Field(
        2,
        gt=0,
        le=8,
        description="A random variable's range, in standard deviations either side of its mean.",
    )


class Morris(Method[MorrisOptions]):
    """Morris's elementary effects, with mu_star of Campolongo et al. (2007)."""

    options_type = MorrisOptions
    takes_discrete = takes_epistemic = True  # a discrete one may stay at its nominal value

    def __init__(self, options: MorrisOptions, scope: Scope) -> None:
        super().__init__(options, scope)
        self.quantities = chosen_quantities(options, scope)
        self.factors = parse_factors(options, scope.variables, 2)
        require_continuous(self.factors, "'morris'")
        # The coefficients of a field move together, as one group (Campolongo et al., 2007).
        owners = {scope.variables.names[j]: name for name, own in scope.variables.groups.items() for j in own}
        grouped = [owners.get(factor.name, factor.name) for factor in self.factors]
        self.names = list(dict.fromkeys(grouped))
        self.groups = np.array([self.names.index(name) for name in grouped])
        for factor in self.factors:
            if len(factor.values) > 2:
                raise InputError("give only the two ends of the range.", at=("vary", factor.name))
        for i, j in scope.variables.dependent_pairs:
            first, second = scope.variables.names[i], scope.variables.names[j]
            if first in self.names and second in self.names:
                raise InputError(
                    f"{first} is correlated with {second}, and 'morris' would move them apart. "
                    "Use the method 'correlations', or leave one of them out of `vary`.",
                    at=("method",),
                )
        if options.trajectories * (len(self.names) + 1) > MAX_POINTS:
            raise InputError(f"this takes more than the limit of {MAX_POINTS:,} runs.", at=("trajectories",))

    def run(self, problem: Problem) -> MethodResult:
        options, rng = self.options, np.random.default_rng(problem.seed)
        paths = trajectories(options.trajectories, self.groups, options.levels, rng)
        fractions = paths.reshape(-1, len(self.factors))
        columns = {factor.name: factor.at(at) for factor, at in zip(self.factors, fractions.T, strict=True)}
        runs = run_points(
            problem, self.quantities, nominal_points_with(problem.variables, columns, len(fractions))
        )
        estimates = []
        for quantity, values in zip(self.quantities, runs.values.T, strict=True):
            effects = elementary_effects(paths, values.reshape(len(paths), -1), self.groups)
            triples = [
                _measures(f"({quantity}, {x})", own) for x, own in zip(self.names, effects.T, strict=True)
            ]
            for position, measure in enumerate(zip(*triples, strict=True)):
                named = zip(self.names, measure, strict=True)  # the effect of a field has a size, but no sign
                estimates += [
                    own for name, own in named if not position or name not in problem.variables.fields
                ]
            problem.show(self._chart(str(quantity), triples))
        note = f"{options.trajectories:,} trajectories; an effect is a change over the variable's whole range"
        return runs.outcome(estimates, note)

    def _chart(self, name: str, triples: list[list[Estimate]]) -> Chart:
        order = np.argsort(
            [-np.nan_to_num(absolute.value) for absolute, *_ in triples], kind="stable"
        ).tolist()
        names, ranked = [self.names[k] for k in order], [triples[k] for k in order]
        intervals = [absolute.interval or (np.nan, np.nan) for absolute, *_ in ranked]
        is_field = [name in self.scope.variables.fields for name in names]
        layers = [
            Bars("mu_star", names, [absolute.value for absolute, *_ in ranked], intervals),
            Bars("sigma", names, np.where(is_field, np.nan, [sigma.value for *_, sigma in ranked])),
        ]
        caption = "mu_star ranks the variables. A large sigma shows curvature or interactions."
        return Chart(f"Elementary effects on {name}", layers, f"change in {name}", caption=caption)


def _measures(arguments: str, effects: Array) -> list[Estimate]:
    names = [measure + arguments for measure in ("mu_star", "mu", "sigma")]
    absolute, signed = RunningMoments(), RunningMoments()
    absolute.add(np.abs(effects))
    signed.add(effects)
    if signed.count < 2:
        warning = f"{names[0]} has no value: too few of its steps have a value at both ends."
        return [Estimate(name, np.nan, False, warnings=(warning,)) for name in names]
    enough, (lower, upper) = signed.count >= 0.75 * len(effects), absolute.mean_interval()
    warnings = () if enough else (f"{names[0]} rests on {signed.count} of {len(effects)} steps.",)
    return [
        Estimate(names[0], absolute.mean, enough, (max(lower, 0.0), upper), warnings=warnings),
        Estimate(names[1], signed.mean, enough, signed.mean_interval()),
        Estimate(names[2], signed.std, enough),
    ]
