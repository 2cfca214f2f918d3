"""Running the model at planned points, and the table that comes of it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from pydantic import Field

from harness.arrays import Array
from harness.errors import BudgetSpent, InputError, within
from harness.estimation.model import within_budget
from harness.options import Options
from harness.problem.estimate import Estimate, MethodResult
from harness.problem.formula import Formula
from harness.problem.formula.syntax import parse
from harness.problem.problem import Problem
from harness.problem.statistics import Scope
from harness.problem.variables import Variables
from harness.spreadsheet import csv_text

MAX_POINTS = 1_000_000
_MAX_ROWS_IN_RESULT = 2000  # the CSV has them all


class ResponseListOptions(Options):
    """The option that chooses the responses of a parameter study."""

    responses: list[str] | None = Field(
        None, min_length=1, description="The responses, or formulas of them; all responses by default."
    )


def chosen_quantities(options: ResponseListOptions, scope: Scope) -> list[Formula]:
    """Parse `options.responses`, by default all scalar responses. Raises InputError."""
    quantities = []
    for position, text in enumerate(options.responses or scope.responses):
        with within("responses", position):
            quantities.append(scope.quantity(parse(text), text))
    if not quantities:
        raise InputError(
            "the model gives only arrays. List numbers made of them under `responses`, "
            f"such as max({scope.curves[0]})."
        )
    return list(dict.fromkeys(quantities))


def nominal_points_with(variables: Variables, columns: Mapping[str, Array], count: int) -> Array:
    """Return `count` points with the given `columns`, each (count,), and the other variables nominal.

    Nominal values follow the design of each row.
    """
    size = len(variables.random)
    points = np.tile(variables.nominal(variables.start), (count, 1))
    given = [variables.names.index(name) for name in columns]
    values = np.reshape([columns[name] for name in columns], (len(given), count)).T
    points[:, given] = values
    if any(size + j in given for j in variables.shaping):
        designs, group = np.unique(points[:, size:], axis=0, return_inverse=True)
        points = np.array([variables.nominal(design) for design in designs])[group.ravel()]
        points[:, given] = values
    return points


@dataclass(frozen=True)
class RunTable:
    """The quantities at planned points.

    `values` (points, quantities) is NaN where the model failed, or where the budget was `spent`.
    """

    variables: Variables
    quantities: Sequence[Formula]
    points: Array
    values: Array
    spent: bool = False

    def columns(self) -> dict[str, list[Any]]:
        """Return the variables and the quantities by name, as lists."""
        inputs = self.variables.by_name(self.points)
        table = {name: inputs[name].tolist() for name in self.variables.names}
        return table | {
            str(q): column.tolist() for q, column in zip(self.quantities, self.values.T, strict=True)
        }

    def place(self, row: int, names: Sequence[str]) -> dict[str, Any]:
        """Return the variables `names` at one row, as the model sees them."""
        values = self.variables.values_at(
            dict(zip(self.variables.names, self.points[row].tolist(), strict=True))
        )
        return {name: values[name] for name in names}

    def outcome(self, estimates: Sequence[Estimate], *notes: str) -> MethodResult:
        """Return the method's result, converged only if every point was run and every estimate is."""
        details = {"table": self.columns()} if len(self.points) <= _MAX_ROWS_IN_RESULT else {}
        converged = not self.spent and all(estimate.converged for estimate in estimates)
        return MethodResult(converged, tuple(estimates), notes=notes, details=details)

    def extremes(self, varied: Sequence[str]) -> list[Estimate]:
        """Return each quantity's least and greatest value among the points, located by the names `varied`."""
        estimates = []
        for quantity, column in zip(self.quantities, self.values.T, strict=True):
            for word, pick in (("least", np.nanargmin), ("greatest", np.nanargmax)):
                name = f"{word}({quantity})"
                if np.isnan(column).all():
                    estimates.append(Estimate(name, np.nan, False))
                    continue
                place = self.place(row := int(pick(column)), varied)
                estimates.append(
                    Estimate(
                        name,
                        float(column[row]),
                        not self.spent,
                        notes=(f"at {format_point(place)}",),
                        details={"at": place},
                    )
                )
        return estimates


def run_points(problem: Problem, quantities: Sequence[Formula], points: Array) -> RunTable:
    """Evaluate the quantities at `points` (n, variables) in one batch, and write `points.csv`.

    It warns of failed runs, and keeps what was done if the budget ends.
    """
    values, done = np.full((len(points), len(quantities)), np.nan), 0
    problem.reporter.progress(f"{len(points):,} points")
    try:
        seen, reason = within_budget(lambda rows: problem.observe(quantities, rows).values, points)
        done = len(seen)
        values[:done] = seen
    except BudgetSpent as spent:
        reason = str(spent)
    if reason:
        problem.reporter.warn(f"Only {done:,} of {len(points):,} points were run. {reason}")
    values[np.isinf(values)] = np.nan
    if failed := np.count_nonzero(np.isnan(values[:done]).any(axis=1)):
        problem.reporter.warn(
            f"{failed:,} of {done:,} points lack a value. Their cells in points.csv are empty, "
            "and the statistics are of the others."
        )
    runs = RunTable(problem.variables, quantities, points, values, done < len(points))
    write_table(problem, "points.csv", runs.columns())
    return runs


def write_table(problem: Problem, name: str, columns: Mapping[str, Sequence[Any]]) -> None:
    """Add a CSV file `name` to the result, from columns by heading."""
    problem.files[name] = csv_text(list(columns), zip(*columns.values(), strict=True)).encode()


def format_point(place: Mapping[str, Any]) -> str:
    """Return values by name as short text, such as "x = 1, y = 2"."""
    shown = [
        f"{name} = {value}" if isinstance(value, str) else f"{name} = {value:.6g}"
        for name, value in place.items()
    ]
    return ", ".join(shown[:8]) + (", ..." if len(shown) > 8 else "")
