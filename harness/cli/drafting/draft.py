"""The text of a drafted study. It invents no number: what is not known is left blank, and is refused."""

import json
import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from harness.cli.drafting.commands import command_keys
from harness.cli.drafting.placeholders import JINJA, placeholders_in, placeholders_of
from harness.errors import InputError, suggest
from harness.study.document import scalar

_TEMPLATE_SUFFIXES = (".j2", ".jinja", ".jinja2", ".template", ".tmpl", ".tpl")
_VARIABLES = """\
variables:
  # Each is a constant, or uncertain, or to be designed:
  #   P: 450
  #   P: {distribution: normal, mean: 450, std: 45}
  #   P: {start: 450, bounds: [300, 600]}"""
_RESPONSES = """\
    # Say where each answer is. With no `file`, it is in what the command prints.
    # tip: {file: beam.out, anchor: TIP DISPLACEMENT}
    # force: {file: history.csv, column: force, reduce: max}
    # energy: {file: results.h5, dataset: totals/energy}"""


@dataclass(frozen=True)
class Draft:
    variables: Mapping[str, Any]  # None where the value is not known
    model: Mapping[str, Any]  # but for the responses
    responses: Mapping[str, tuple[Mapping[str, Any], float]] = field(default_factory=dict)  # keys, value

    @property
    def blanks(self) -> list[str]:
        return [name for name, value in self.variables.items() if value is None]

    def text(self) -> str:
        found = [f"    {name}: {flow(keys)}  # {x:.8g}" for name, (keys, x) in self.responses.items()]
        name, (_, level) = list(self.responses.items())[-1] if self.responses else ("tip", ({}, 7.5))
        lines = [
            _VARIABLES,
            *(f"  {key}:{'' if x is None else ' ' + flow(x)}" for key, x in self.variables.items()),
            "\nmodel:",
            "  # A bare placeholder writes up to 17 digits. For fixed columns, write {{ x | fixed(10) }}.",
            *(f"  {key}: {flow(value)}" for key, value in self.model.items()),
            "  # timeout: 600  # seconds",
            "  responses:",
            *(
                ["    # Found in a trial run, with these values. Keep those you need.", *found]
                if found
                else [_RESPONSES]
            ),
            "\nanalysis:\n  statistics:",
            f"    {'-' if found else '# -'} mean({name})",
            f"    # - prob({name} > {level:.3g})",
            f"    # - quantile({name}, 0.99)",
            "\nexecution: {jobs: 1}  # runs at once",
        ]
        return "\n".join(lines) + "\n"


def draft_study(
    decks: Sequence[Path], command: str, values: Mapping[str, Any], delimiters: tuple[str, str], folder: Path
) -> Draft:
    """`folder` is where the study will be. Raises InputError."""
    by_name = {deck.stem if deck.suffix in _TEMPLATE_SUFFIXES else deck.name: deck for deck in decks}
    if len(by_name) < len(decks):
        raise InputError("two decks would have one name in the run folder. Rename one of them.")
    variables: dict[str, Any] = {}
    for found in (
        *(placeholders_of(d, delimiters) for d in decks),
        placeholders_in(command, delimiters, "--command"),
    ):
        variables |= {name: value for name, value in found.items() if variables.get(name) is None}
    if not variables:
        raise InputError(
            f"there is no placeholder. Put one, such as {delimiters[0]} load {delimiters[1]}, in the "
            "place of each number that is to vary.",
            place=str(decks[0]),
        )
    for name in values.keys() - variables.keys():
        raise InputError(f"--set {name}: no placeholder has this name. {suggest(name, variables)}")
    model = {
        "adapter": "command",
        "inputs": {name: os.path.relpath(deck, folder) for name, deck in by_name.items()},
        **({} if delimiters == JINJA else {"delimiters": list(delimiters)}),
        **command_keys(command, by_name, folder),
    }
    return Draft(variables | dict(values), model)


def flow(value: object) -> str:
    """YAML on one line. JSON's quoting is YAML's too."""
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{flow(key)}: {flow(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(flow, value)) + "]"
    if (
        isinstance(value, str)
        and re.fullmatch(r"[\w./][\w./+-]*( [\w./+-]+)*", value)
        and scalar(value) == value
    ):
        return value
    return json.dumps(value, ensure_ascii=False)
