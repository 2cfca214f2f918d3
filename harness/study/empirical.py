"""Variables that follow the draws in a table. Those of one table keep their dependence."""

from collections.abc import Mapping
from itertools import combinations
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import Field

from harness.errors import InputError
from harness.numerics.probability.correlation import physical_correlation
from harness.numerics.probability.empirical import LEAST_DRAWS, Empirical, bent_pair, normal_scores
from harness.options import Options, parse_options
from harness.problem.variables import RandomVariable
from harness.tables import Table, read_table


class EmpiricalOptions(Options):
    file: str = Field(description="A CSV of draws, such as the `posterior.csv` of a calibration.")
    column: str | None = Field(None, description="The heading of its column; the variable's name by default.")


def read_draws(path: Path) -> Table:
    table = read_table(path)
    if table.unsettled:
        raise InputError(
            "these draws are from a calibration that did not converge. Mend it, and run it again.",
            place=f"{path}:1",
        )
    return table


class Draws:
    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._tables: dict[Path, Table] = {}
        self._marginals: dict[Path, dict[str, Empirical]] = {}

    def variable(self, name: str, entry: Mapping[str, Any]) -> RandomVariable:
        options = parse_options(EmpiricalOptions, dict(entry))
        path = (self._folder / options.file).resolve()
        if path not in self._tables:
            self._tables[path] = read_draws(path)
        table, column = self._tables[path], options.column or name
        draws = table.numbers(column)
        if (distinct := len(np.unique(draws))) < LEAST_DRAWS:
            raise table.error(
                f"{column} has {distinct} distinct values, and this distribution needs {LEAST_DRAWS}. "
                "Use 'distribution: discrete', or state a family."
            )
        marginal = self._marginals.setdefault(path, {})[name] = Empirical(draws)
        return RandomVariable(name, lambda: marginal, {})

    def correlations(self, random: list[str]) -> list[tuple[int, int, float]]:
        """Those with which the Nataf transform has the correlations of the draws' normal scores."""
        pairs = []
        for path, marginals in self._marginals.items():
            names = list(marginals)
            if len(names) == 1:
                continue
            for name in sorted(set(names) - set(random)):
                raise InputError(
                    f"as an epistemic variable, it would lose its dependence on the rest of {path.name}. "
                    "Remove 'epistemic'.",
                    at=("variables", name),
                )
            scores = normal_scores(np.column_stack([marginal.draws for marginal in marginals.values()]))
            normal = np.atleast_2d(np.corrcoef(scores.T))
            twins = next(((i, j) for j, i in np.argwhere(np.tril(np.abs(normal), -1) > 1 - 1e-9)), None)
            if bent := twins or bent_pair(scores):
                raise InputError(
                    f"in {path.name}, {names[bent[0]]} and {names[bent[1]]} depend on each other in a way "
                    "that no correlation describes. Draw whole rows, with one variable in place of these: "
                    f"{{distribution: categorical, file: {path.name}}}.",
                    at=("variables", names[bent[1]]),
                )
            for (i, first), (j, second) in combinations(enumerate(names), 2):
                value = physical_correlation(marginals[first], marginals[second], float(normal[i, j]))
                pairs.append((random.index(first), random.index(second), value))
        return pairs
