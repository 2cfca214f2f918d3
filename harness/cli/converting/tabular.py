"""The tables that a Dakota input names, whose columns go by position."""

from collections.abc import Sequence
from itertools import takewhile
from pathlib import Path
from typing import Any

from harness.cli.converting.source import DakotaInput, DakotaModel
from harness.cli.converting.syntax import Block
from harness.cli.converting.variables import DakotaVariable
from harness.errors import InputError
from harness.spreadsheet import csv_text
from harness.study.document import scalar
from harness.text import read_text

_FORMAT_WORDS = ("annotated", "custom_annotated", "freeform", "header", "eval_id", "interface_id", "exp_id")


def read_rows(block: Block, keyword: str, width: int) -> list[list[Any]]:
    """Return the rows of the file that `keyword` names, less its header and its leading columns.

    Args:
        width: The number of values in a row.
    """
    path = block.path.parent / str(block.string(keyword))
    is_data = keyword == "calibration_data_file"
    # A method may name several files, each followed by its own format.
    after = block.keywords[[each.name for each in block.keywords].index(keyword) + 1 :]
    own = block.keywords if is_data else takewhile(lambda each: not each.values, after)
    given = set()
    for each in own:
        if each.name in _FORMAT_WORDS:
            each.is_used = True
            given.add(each.name)
    if not given & {"custom_annotated", "freeform"}:
        given |= {"header", "exp_id"} if is_data else {"header", "eval_id", "interface_id"}
    leading = len(given & {"eval_id", "interface_id", "exp_id"})
    cells = read_cells(path, skip_header="header" in given)
    if not cells or len(cells) % (leading + width):
        raise InputError(
            f"its {len(cells)} values make no rows of {leading + width}, as line {block.line_of(keyword)} "
            f"of {block.path.name} has it. Check the format that is given there.",
            place=str(path),
        )
    return [
        cells[start + leading : start + leading + width] for start in range(0, len(cells), leading + width)
    ]


def read_cells(path: Path, *, skip_header: bool = False) -> list[Any]:
    """Return the numbers and words of a file, whatever its lines."""
    lines = read_text(path).strip().split("\n")[skip_header:]
    return [scalar(cell) for line in lines for cell in line.split()]


def tabulated_variables(
    block: Block, model: DakotaModel, active: Sequence[DakotaVariable]
) -> list[DakotaVariable]:
    """Return the variables that have a column in an imported table."""
    return list(active if block.take("active_only") else model.variables.listed)


def import_runs(
    source: DakotaInput, block: Block, model: DakotaModel, active: Sequence[DakotaVariable]
) -> None:
    """Make the block's import_build_points_file, if it has one, the study's `prior_runs`."""
    if (keyword := "import_build_points_file") not in block:
        return
    name = str(block.string(keyword))
    if not (source.path.parent / name).exists():
        source.note(block, keyword, f"{name} is not there yet. It needs a header, as an annotated file has")
        source.sections["prior_runs"] = name
        return
    names = [
        *(variable.name for variable in tabulated_variables(block, model, active)),
        *model.responses.names,
    ]
    rows = read_rows(block, keyword, len(names))
    has_names = read_text(source.path.parent / name).strip().split("\n")[0].split()[-len(names) :] == names
    source.sections["prior_runs"] = name if has_names else source.add_table("runs", csv_text(names, rows))
