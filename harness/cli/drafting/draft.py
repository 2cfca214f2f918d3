"""The text of a drafted study. It invents no number: what is not known is left blank, and is refused."""

import json
import os
import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import count
from pathlib import Path
from typing import Any

from harness.cli.drafting.calculix import as_calculix, requested_outputs
from harness.cli.drafting.commands import command_keys
from harness.cli.drafting.outputs import Candidate
from harness.cli.drafting.placeholders import JINJA, placeholders_in, placeholders_of
from harness.cli.drafting.side_files import SideFiles, find_side_files
from harness.errors import InputError, suggest
from harness.problem.formula.functions import FUNCTIONS
from harness.problem.formula.syntax import KEYWORDS
from harness.study.document import scalar

_TEMPLATE_SUFFIXES = (".j2", ".jinja", ".jinja2", ".template", ".tmpl", ".tpl")
_VARIABLES = """\
variables:
  # Each is a constant, or uncertain, or to be designed:
  #   P: 450
  #   P: {distribution: normal, mean: 450, std: 45}
  #   P: {start: 450, bounds: [300, 600]}"""
_DIGITS = "  # A bare placeholder writes up to 17 digits. For fixed columns, write {{ x | fixed(10) }}."
_RESPONSES = """\
    # Say where each answer is. With no `file`, it is in what the command prints.
    # tip: {file: beam.out, anchor: TIP DISPLACEMENT}
    # force: {file: history.csv, column: force, reduce: max}
    # energy: {file: results.h5, dataset: totals/energy}"""


@dataclass(frozen=True)
class DraftedResponse:
    keys: Mapping[str, Any]
    value: float | None = None  # in the trial run


@dataclass(frozen=True)
class Draft:
    """A study as far as it is known."""

    variables: Mapping[str, Any]  # None where the value is not known
    model: Mapping[str, Any]  # but for the side files and the responses
    folder: Path = Path()  # where the study will be
    side_files: SideFiles = field(default_factory=SideFiles)
    responses: Mapping[str, DraftedResponse] = field(default_factory=dict)
    unread: Sequence[str] = ()  # the outputs of the trial run that offered no response

    @property
    def blanks(self) -> list[str]:
        return [name for name, value in self.variables.items() if value is None]

    def model_keys(self) -> dict[str, Any]:
        """Return the `model` section but for its responses."""
        keys, entries = dict(self.model), self.side_files.entries()
        if entries:
            sources = {name: os.path.relpath(name, self.folder) for name in entries}
            keys["files"] = entries if self.folder.resolve() == Path.cwd() else sources
        if "command" in keys and (folders := self.side_files.folders_to_make()):
            step = {key: keys.pop(key) for key in ("command", "stdin", "ranks") if key in keys}
            keys["steps"] = [{"command": ["mkdir", "-p", *folders]}, step]
        return keys

    def text(self) -> str:
        """Return the study's YAML."""
        found = [
            f"    {name}: {flow(response.keys)}"
            + ("" if response.value is None else f"  # {response.value:.8g}")
            for name, response in self.responses.items()
        ]
        name, last = list(self.responses.items())[-1] if found else ("tip", DraftedResponse({}))
        origin = "Asked for by the deck" if last.value is None else "Found in a trial run, with these values"
        lines = [
            _VARIABLES,
            *(f"  {key}:{'' if x is None else ' ' + flow(x)}" for key, x in self.variables.items()),
            "\nmodel:",
            *[_DIGITS] * ("deck" not in self.model),
            *(f"  {key}: {flow(value)}" for key, value in self.model_keys().items()),
            "  # timeout: 600  # seconds",
            "  responses:",
            *([f"    # {origin}. Keep those you need.", *found] if found else [_RESPONSES]),
            *[f"    # The run also wrote: {flow(list(self.unread))}"] * bool(self.unread),
            "\nanalysis:\n  statistics:",
            f"    {'-' if found else '# -'} mean({name})",
            f"    # - prob({name} > {'LIMIT' if last.value is None else f'{last.value:.3g}'})",
            f"    # - quantile({name}, 0.99)",
            "\nexecution: {jobs: 1}  # runs at once",
        ]
        return "\n".join(lines) + "\n"


def draft_study(
    decks: Sequence[Path], command: str, values: Mapping[str, Any], delimiters: tuple[str, str], folder: Path
) -> Draft:
    """Draft a study in `folder` from decks and a command that work in the current one. Raises InputError."""
    by_name = {_name_in_run_folder(deck, command): deck for deck in decks}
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
    model: dict[str, Any] = {
        "adapter": "command",
        "inputs": {name: os.path.relpath(deck, folder) for name, deck in by_name.items()},
        **({} if delimiters == JINJA else {"delimiters": list(delimiters)}),
        **command_keys(command, by_name, folder),
    }
    is_shell = model["command"][:2] == ["sh", "-c"]
    side_files = find_side_files([*decks, *map(Path, by_name)], command, () if is_shell else model["command"])
    draft = Draft(variables | dict(values), model, folder, side_files)
    if calculix := as_calculix(model):
        offers = named(requested_outputs(calculix, folder), variables)
        return replace(draft, model=calculix, responses={n: DraftedResponse(k) for n, k in offers.items()})
    return draft


def named(candidates: Iterable[Candidate], variables: Collection[str]) -> dict[str, dict[str, Any]]:
    """Give each candidate a name that a formula can use, made of its label."""
    taken, found = {*variables, *FUNCTIONS, *KEYWORDS, "pi"}, dict[str, dict[str, Any]]()
    for label, keys in candidates:
        stem = "_".join(re.findall(r"[^\W\d]\w*", re.sub(r"[(\[].*?[)\]]", "", label))) or "value"
        stem = stem.lower() if stem.isupper() and stem[1:2].isalpha() else stem
        names = (f"{stem}_{number}" if number > 1 else stem for number in count(1))
        found[next(name for name in names if name not in taken and name not in found)] = keys
    return found


def _name_in_run_folder(deck: Path, command: str) -> str:
    """Return a deck's path from the current folder; or its bare name, if the command seeks it here."""
    path = Path(os.path.relpath(deck))
    path = path.with_suffix("") if path.suffix in _TEMPLATE_SUFFIXES else path
    is_named_bare = re.search(rf"(?<![\w./-])(\./)?{re.escape(path.name)}(?![\w./-])", command)
    is_sought_here = is_named_bare or (Path(path.name).is_file() and not path.exists())
    is_inside = path.parts[0] != ".." and not (is_sought_here and not re.search(r"\bcd\s", command))
    return path.as_posix() if is_inside else path.name


def flow(value: object) -> str:
    """Format a value as YAML on one line. JSON's quoting is YAML's too."""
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
