"""The columns of a user's table that set variables."""

from collections.abc import Collection

import numpy as np
from pydantic import Field

from harness.arrays import Array
from harness.errors import InputError, suggest
from harness.options import Options
from harness.tables import Table
from harness.variables import Variables


class IgnoreOptions(Options):
    ignore: list[str] = Field([], description="Columns of the table that are not to be read, such as notes.")


def variable_columns(table: Table, variables: Variables, others: Collection[str]) -> dict[str, Array]:
    """`others` are the headings that have another use. A misspelt one must not leave a variable nominal."""
    columns = {}
    for name in table.header:
        if name in others:
            continue
        if name in variables.categorical:
            columns[name] = np.array(
                [_code(table, variables, name, *cell) for cell in enumerate(table.texts(name))]
            )
        elif name in variables.names:
            columns[name] = table.numbers(name)
        elif name in variables.constants:
            raise table.error(f"'{name}' is a constant. To vary it, write {name}: {{bounds: [..., ...]}}.")
        else:
            cure = suggest(name, [*variables.names, *others])
            raise table.error(f"the column '{name}' is not known. {cure} Or list it under `ignore`.")
    return columns


def _code(table: Table, variables: Variables, name: str, row: int, label: str) -> float:
    try:
        return variables.code(name, label)
    except InputError as error:
        raise table.error(error.message, row) from None
