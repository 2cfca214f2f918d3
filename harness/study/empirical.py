"""Variables that follow the draws in a table. Those of one table keep their dependence."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from itertools import combinations
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import Field

from harness.errors import InputError
from harness.numerics.probability import discrete
from harness.numerics.probability.copula import copula_scores, non_normal_columns
from harness.numerics.probability.correlation import physical_correlation
from harness.numerics.probability.empirical import LEAST_DRAWS, Empirical
from harness.options import Options, parse_options
from harness.problem.variables import RandomVariable
from harness.tables import Table, read_table

_COARSE_ROUNDING = 0.02  # the fraction of the draws that share one value


class EmpiricalOptions(Options):
    """The keys of `distribution: empirical`."""

    file: str = Field(description="A CSV of draws, such as the `posterior.csv` of a calibration.")
    column: str | None = Field(None, description="The heading of its column; the variable's name by default.")
    rows: bool | None = Field(
        None,
        description="Whether whole rows of the file are drawn; by default, if no correlation describes them.",
    )


def read_draws(path: Path, expected: Collection[str] = ()) -> Table:
    """Read a table as `read_table` does. One that a calibration has marked as not converged is refused."""
    table = read_table(path, expected)
    if table.unsettled:
        raise InputError(
            "these draws are from a calibration that did not converge. Mend it, and run it again.",
            place=f"{path}:1",
        )
    return table


class DrawTables:
    """Collects the empirical variables of a study by their files, and then joins those of each file."""

    def __init__(self, folder: Path, names: Collection[str]) -> None:
        """Look for files in `folder`. `names` are the study's variables, which are the usual headings."""
        self.folder, self.names = folder, names
        self._marginals: dict[Path, dict[str, Empirical]] = {}
        self._rows: dict[Path, bool] = {}

    def variable(self, name: str, entry: Mapping[str, Any]) -> RandomVariable:
        """Return the variable that follows one column, from its keys in the study."""
        options = parse_options(EmpiricalOptions, dict(entry))
        path = (self.folder / options.file).resolve()
        if options.rows is not None and self._rows.setdefault(path, options.rows) != options.rows:
            raise InputError(f"another variable of {path.name} says the opposite. Remove one.", at=("rows",))
        column = options.column or name
        table = read_draws(path, [column, *self.names])
        draws = table.numbers(column)
        if (distinct := len(np.unique(draws))) < LEAST_DRAWS and not options.rows:
            raise table.error(
                f"{column} has {distinct} distinct values, and this distribution needs {LEAST_DRAWS}. "
                "Add 'rows: true' to draw just these values, or state a family."
            )
        marginal = self._marginals.setdefault(path, {})[name] = Empirical(draws)
        if options.rows:
            return RandomVariable(name, lambda: marginal, {})
        atoms = sorted(marginal.atoms.items(), key=lambda atom: -atom[1]) if marginal.discrete else []
        notes = [f"{name} is exactly {x:g} in {p:.1%} of {path.name}" for x, p in atoms]
        warnings = []
        if (tie := marginal.largest_smoothed_tie) >= max(_COARSE_ROUNDING * len(draws), 5):
            warnings.append(
                f"Up to {tie} draws of {name} in {path.name} share a value. That is taken for rounding, "
                f"and {name} is continuous. If only these values occur, add 'rows: true'."
            )
        return RandomVariable(name, lambda: marginal, {}, notes=tuple(notes[:3]), warnings=tuple(warnings))

    def join(
        self, random: Sequence[RandomVariable]
    ) -> tuple[list[RandomVariable], list[tuple[str, str, float]]]:
        """Return the study's random variables and the correlations that keep each table's dependence.

        Where no correlation can, the table's variables become the members of one that draws a whole row.
        """
        variables, pairs = {variable.name: variable for variable in random}, []
        for path, marginals in self._marginals.items():
            names, rows = list(marginals), self._rows.get(path)
            if len(names) == 1 and not rows:
                continue
            for name in sorted(set(names) - variables.keys()):
                raise InputError(
                    f"an epistemic variable cannot follow the rows of {path.name}. Remove 'epistemic'.",
                    at=("variables", name),
                )
            scores = copula_scores(np.column_stack([marginal.draws for marginal in marginals.values()]))
            tangled = "" if rows else " and ".join(names[j] for j in non_normal_columns(scores))
            problem = f"In {path.name}, {tangled} depend on each other in a way that no correlation describes"
            if rows or (tangled and rows is None):
                warning = (
                    f"{problem}. So whole rows are drawn, and nothing beyond its {len(scores):,} rows. "
                    "With 'rows: false' they are continuous, and keep only their correlation."
                )
                row = _row_variable(marginals, (warning,) if tangled else ())
                variables = {key: v for key, v in variables.items() if key not in names} | {row.name: row}
                continue
            if tangled:
                warning = f"{problem}. With 'rows: false', only their correlation is kept."
                first = variables[names[0]]
                variables[first.name] = replace(first, warnings=(*first.warnings, warning))
            normal = np.atleast_2d(np.corrcoef(scores.T))
            for (i, a), (j, b) in combinations(enumerate(names), 2):
                pairs.append((a, b, physical_correlation(marginals[a], marginals[b], float(normal[i, j]))))
        return list(variables.values()), pairs


def _row_variable(marginals: Mapping[str, Empirical], warnings: tuple[str, ...]) -> RandomVariable:
    members = {name: tuple(marginal.draws.tolist()) for name, marginal in marginals.items()}
    first, values = next(iter(members.items()))
    labels = tuple(str(row + 1) for row in range(len(values)))
    return RandomVariable(
        f"{first}.row", discrete.unordered, {"count": len(labels)}, labels, members, warnings=warnings
    )
