"""The key `field:`, which spreads a continuous distribution over the points of a table or of a mesh."""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Literal

import numpy as np
from pydantic import Field, PositiveFloat

from harness.arrays import Array
from harness.errors import InputError, suggest, within
from harness.numerics.probability import karhunen_loeve
from harness.options import Options, parse_options
from harness.problem.variables import RandomVariable
from harness.tables import read_table
from harness.threads import one_thread

_AXES = ("x", "y", "z")
_TABLE_SUFFIXES = ("", ".csv", ".tsv", ".tab", ".txt", ".dat", ".xyz", ".prn", ".xlsx", ".xls")
_MOST_TERMS = 2000
_FEW_TERMS = 0.85  # the fraction of the variance below which a truncation draws a warning


class RandomFieldOptions(Options):
    """The keys under `field:`."""

    points: str = Field(description="A CSV with the columns x, y and z, or some of them; or a mesh file.")
    at: Literal["nodes", "cells"] = Field("nodes", description="In a mesh: its nodes, or its cells' centres.")
    set: str | None = Field(None, description="In a mesh: a set of those; by default, all.")
    correlation: Literal["exponential", "gaussian", "matern"] = Field(
        description="exp(-r/length), exp(-(r/length)^2), or Matérn's of sqrt(2 smoothness) r/length."
    )
    length: PositiveFloat | list[PositiveFloat] = Field(
        description="The correlation length, or one for each axis, in the units of the points."
    )
    smoothness: float = Field(1.5, ge=0.5, le=10, description="Of the Matérn correlation.")
    variance: float = Field(0.95, gt=0, le=1, description="The least fraction of it that the terms hold.")
    terms: int | None = Field(None, ge=1, le=_MOST_TERMS, description="Their number, in place of `variance`.")
    restore_variance: bool = Field(
        True, description="Put what truncation loses into the last terms, so that each point has it all."
    )


def field_coefficients(
    variable: RandomVariable, section: object, folder: Path, *, uniform: bool = False
) -> list[RandomVariable]:
    """Return the standard normal coefficients of a field that has `variable`'s distribution at each point.

    Args:
        variable: The field's name and marginal distribution.
        section: The keys under `field:`.
        folder: The study's.
        uniform: The field has no scatter, so that one term will do.
    """
    options = parse_options(RandomFieldOptions, section)
    if options.correlation != "matern" and "smoothness" in options.model_fields_set:
        raise InputError("only 'correlation: matern' has a smoothness. Remove this.", at=("smoothness",))
    if options.terms is not None and "variance" in options.model_fields_set:
        raise InputError("give either 'terms' or 'variance'.", at=("terms",))
    correlations: dict[str, karhunen_loeve.Correlation] = {
        "exponential": karhunen_loeve.exponential,
        "gaussian": karhunen_loeve.gaussian,
        "matern": partial(karhunen_loeve.matern, smoothness=options.smoothness),
    }
    points = _in_lengths(_read_points(options, folder), options.length)
    with one_thread():
        expansion = karhunen_loeve.expand_field(
            0 * points if uniform else points,
            correlations[options.correlation],
            variance=options.variance,
            terms=options.terms,
            restore_variance=options.restore_variance,
        )
    if (terms := len(expansion.eigenvalues)) > _MOST_TERMS:
        raise InputError(
            f"this field needs {terms:,} terms, and the limit is {_MOST_TERMS:,}. Check that the length is "
            "in the points' units. Otherwise choose a smoother correlation, or give a lower 'variance'."
        )
    if expansion.variance_fraction < _FEW_TERMS:
        warning = (
            f"The {terms} terms of the field {variable.name} hold only {expansion.variance_fraction:.0%} of "
            "its variance, so it is smoother than its correlation says. See whether more change the answer."
        )
        variable = replace(variable, warnings=(*variable.warnings, warning))
    return variable.as_field(expansion)


def _read_points(options: RandomFieldOptions, folder: Path) -> Array:
    path = folder / options.points
    if path.suffix.lower() not in _TABLE_SUFFIXES:
        return _mesh_points(options, path)
    for key in sorted(options.model_fields_set & {"at", "set"}):
        raise InputError(f"this is for a mesh file, and {path.name} is a table. Remove it.", at=(key,))
    table = read_table(path, _AXES)
    if not set(table.header) & set(_AXES):
        raise table.error("there is no column 'x', 'y' or 'z'. Give the coordinates these headings.")
    return np.column_stack([table.numbers(axis) for axis in _AXES if axis in table.header])


def _mesh_points(options: RandomFieldOptions, path: Path) -> Array:
    """Return the nodes or the cell centres of a mesh, in the order of the file."""
    from harness.meshes import read_mesh  # it loads the readers of every format

    with within("points"):
        mesh = read_mesh(path)
    points, sets = (
        (mesh.points, mesh.node_sets) if options.at == "nodes" else (mesh.cell_centres, mesh.cell_sets)
    )
    if options.set is not None:
        if (name := options.set.upper()) not in sets:
            raise InputError(
                f"{path.name} has no set of {options.at} '{options.set}'. {suggest(name, sets)}", at=("set",)
            )
        points = points[np.unique(sets[name])]
    if not len(points):
        raise InputError(f"there are no {options.at} here in {path.name}.", at=("at",))
    return points


def _in_lengths(points: Array, length: float | list[float]) -> Array:
    """Divide the coordinates by the lengths. An axis along which all points agree needs no length."""
    if not isinstance(length, list) or len(length) == points.shape[1]:
        return np.asarray(points / np.array(length))
    extents = np.ptp(points, axis=0)
    varying = extents > 1e-9 * extents.max()
    if len(length) != np.count_nonzero(varying):
        raise InputError(
            f"there are {len(length)} lengths, and the points spread along {np.count_nonzero(varying)} of "
            "the axes. Give one length, or one for each axis.",
            at=("length",),
        )
    return np.asarray(points[:, varying] / np.array(length))
