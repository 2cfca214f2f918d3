"""CalculiX: a deck from a template, and responses by name from its `.dat` and `.frd` files.

The program ends with status 0 after several kinds of error, so its log and its files are checked too.
"""

import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Literal

from pydantic import Field

from harness.errors import InputError, Unreadable, suggest, within
from harness.meshes.frd import BLOCKS
from harness.meshes.inp import KeywordCard, keyword_cards, mesh_of
from harness.options import Options
from harness.problem.adapter import Values
from harness.problem.launch import Launch
from harness.problem.reading import EvaluationFailed, Reading
from harness.problem.variables import Variables

from .command import ReadingAdapter
from .launching.files import locate, run_folder_name
from .launching.launcher import Launcher
from .launching.options import FileOptions, LaunchOptions, StepOptions, Word
from .readers.calculix_dat import MODAL, QUANTITIES, TOTALS, ModeExtractor, open_dat
from .readers.locator import Locator
from .readers.mesh_fields import FIELD_KEYS, FieldExtractor
from .readers.responses import OutputPlace, ResponseOptions, place_of
from .templating.calculix_deck import find_cut_number, included_files, write_number
from .templating.templates import nominal_values

JOB = "job"
_DECK, _PRINTED, _FIELDS, _STATUS = (f"{JOB}.{suffix}" for suffix in ("inp", "dat", "frd", "sta"))
_SKIPPED_INPUT = r"Card image cannot be inter|parameter not recognized|\*WARNING.*does not exist"
_PEAKS = ("min", "max", "max_abs")
_CHOICES = {"file", "set", "node", "element", "point", "total"}  # that say which values are meant
_FILE_CARDS = {"NODEFILE", "ELFILE", "CONTACTFILE", "NODEOUTPUT", "ELEMENTOUTPUT", "CONTACTOUTPUT"}


class CalculixResponse(ResponseOptions):
    output: str | None = Field(None, description="U, RF, S or another key; or `frequency` or `buckling`.")
    total: Literal[True] | None = Field(None, description="The sum that TOTALS=YES prints.")
    diameter: int | None = Field(
        None, ge=0, description="Under cyclic symmetry, a frequency's nodal diameter."
    )


class CalculixSteps(Options):
    before: list[StepOptions] = Field([], description="Commands such as a mesher, which may write includes.")
    after: list[StepOptions] = Field([], description="Commands that follow the solver.")


class CalculixOptions(FileOptions):
    deck: str = Field(description="The template of the input deck.")
    responses: dict[str, CalculixResponse | str] = Field(
        min_length=1, description="Each response: an output, any reader of `command`, or a formula."
    )
    program: str = Field("ccx", description="The name or the path of the solver.")
    steps: CalculixSteps = Field(
        CalculixSteps(before=[], after=[]), description="Other commands of each run."
    )
    threads: int = Field(
        1, ge=1, description="Threads for each run. On a cluster, `cluster.threads` by default."
    )
    env: dict[str, Word] = Field({}, description="Environment variables, added to the inherited ones.")
    timeout: float | None = Field(None, gt=0, description="Seconds after which a run is ended.")
    allow_skipped_input: bool = Field(False, description="Accept keywords that the solver passes over.")


class CalculixAdapter(ReadingAdapter[CalculixOptions]):
    """Runs ccx on a rendered deck, between any other steps."""

    options_type = CalculixOptions

    def __init__(self, options: CalculixOptions, variables: Variables, folder: Path) -> None:
        super().__init__(options, variables, folder)
        launcher = _launcher(options, variables, folder)
        self._decks: dict[str, bytes] = {}  # at the nominal point
        self._generated: list[str] = []  # the includes that an earlier step writes
        with within("deck"):
            launcher.files.add_input(_DECK, locate(options.deck, folder))
            self._check_deck(_DECK, launcher)
            try:
                cards = keyword_cards(_DECK, lambda name: self._decks.get(os.path.normpath(name), b""))
            except Unreadable as error:
                raise InputError(f"{error}.") from None
        # An earlier step may also have rewritten the deck, which the readers consult.
        kept = [_STATUS, *self._generated, *[_DECK] * bool(options.steps.before)]
        with _located_in(options):
            self.read_from(
                launcher, options.responses, _PRINTED, compile=partial(_place, cards), also_kept=kept
            )
        self.warnings += tuple(_partial_peaks(cards, options.responses))

    def read(self, folder: Path) -> Reading:
        for name in (_DECK, *self._generated) if self.options.steps.before else ():
            if (folder / name).is_file() and (cut := find_cut_number((folder / name).read_bytes())):
                raise EvaluationFailed(f"{name}:{cut[0]}: {cut[1]}")
        return super().read(folder)

    def prepare(self, values: Values) -> Launch:
        launch = super().prepare(values)
        for name, deck in launch.inputs.items():
            if name in self._decks and (cut := find_cut_number(deck)):
                raise EvaluationFailed(f"{name}:{cut[0]}: {cut[1]}")
        if "threads" in self.options.model_fields_set or "OMP_NUM_THREADS" in self.options.env:
            return launch
        steps, solver = list(launch.steps), len(self.options.steps.before)
        steps[solver] = replace(steps[solver], takes_cluster_threads=True)
        return replace(launch, steps=tuple(steps))

    def _check_deck(self, name: str, launcher: Launcher) -> None:
        """Check a deck and those that it includes, and see to it that each run has them."""
        files = launcher.files
        if template := files.inputs.get(name):
            deck, origin = template.render(nominal_values(self.variables)), template.compiled.filename
            if template.source.mark or template.source.encoding != "utf-8":
                message = "CalculiX cannot read a byte-order mark or UTF-16. Save the deck as plain UTF-8."
                raise InputError(message, place=f"{origin}:1")
        else:
            source = files.source_of(name) or locate(name, self.folder)
            if self.options.steps.before and not source.is_file():
                self._generated.append(run_folder_name(name))
                return
            if not source.is_file():
                raise InputError(f"the deck includes {name}, and there is no file {source}.")
            if Path(name).is_absolute():
                files.depends.append(source)
            elif not files.source_of(name):
                files.add_static(name, source)
            deck, origin = source.read_bytes(), str(source)
        self._decks[name] = deck
        if cut := find_cut_number(deck):
            # Loops and includes shift the lines of a template.
            is_in_step = template is None or template.source.text.count("\n") == deck.count(b"\n")
            place = f"{origin}:{cut[0]}" if is_in_step else f"{origin} (line {cut[0]} once rendered)"
            raise InputError(cut[1], place=place)
        for other in map(os.path.normpath, included_files(deck)):
            if other not in self._decks:
                self._check_deck(other, launcher)


def _launcher(options: CalculixOptions, variables: Variables, folder: Path) -> Launcher:
    solver = {
        "command": [options.program, "-i", JOB],
        "require": "Job finished",
        "forbid": [r"\*ERROR", *([] if options.allow_skipped_input else [_SKIPPED_INPUT])],
    }
    before, after = options.steps.before, options.steps.after
    keys = {key: getattr(options, key) for key in FileOptions.model_fields}
    keys |= {"env": {"OMP_NUM_THREADS": options.threads} | options.env, "timeout": options.timeout}
    keys |= {"steps": [*before, {"name": "ccx", **solver}, *after]} if before or after else solver
    with _located_in(options):
        return Launcher(LaunchOptions.model_validate(keys), variables, folder, write_number)


@contextmanager
def _located_in(options: CalculixOptions) -> Iterator[None]:
    """Turn the place of an error among the launcher's keys into its place among the study's."""
    try:
        yield
    except InputError as error:
        solver = len(options.steps.before)
        match error.at:
            case ("steps", int(index), *rest) if index != solver:
                place = ("before", index) if index < solver else ("after", index - solver - 1)
                error.at = ("steps", *place, *rest)
            case ("command" | "steps", *_):
                error.at = ("program",)
        raise


def _place(cards: Sequence[KeywordCard], locator: Locator, file: str) -> OutputPlace:
    """Return the reader of a response, which for an `output` is of the file where the deck asks for it."""
    given = locator.model_fields_set
    if not isinstance(locator, CalculixResponse):
        return place_of(locator, file)
    if locator.output is None:
        keys = ("total", "diameter", *(() if locator.field else FIELD_KEYS))
        if stray := [key for key in keys if key in given]:
            raise InputError(f"'{stray[0]}' goes with 'output'. Add that.", at=(stray[0],))
        return place_of(locator, file)
    key, is_modal = locator.output.upper(), locator.output.lower() in MODAL
    of_fields = {*FIELD_KEYS, "total", "reduce", "curve", "file"} - {"field"}
    allowed = {"output", "optional", "gradient", "error_estimate"}
    if stray := sorted(given - allowed - ({"mode", "step", "diameter"} if is_modal else of_fields)):
        raise InputError(f"'{stray[0]}' has no meaning beside 'output: {locator.output}'.", at=(stray[0],))
    if is_modal:
        return OutputPlace(
            file, ModeExtractor(key.lower(), locator.mode or 1, locator.step, locator.diameter)
        )
    if key not in QUANTITIES and key not in BLOCKS:
        cure = suggest(key, [*QUANTITIES, *BLOCKS, *MODAL])
        raise InputError(f"'{locator.output}' is not an output that is known here. {cure}", at=("output",))
    if locator.file is not None and file not in (_PRINTED, _FIELDS):
        raise InputError(f"an output is in {_PRINTED} or in {_FIELDS}.", at=("file",))
    has_member = locator.node is not None or locator.element is not None
    if locator.total and (key not in TOTALS or has_member or file == _FIELDS):
        raise InputError(f"{_PRINTED} has totals of {', '.join(TOTALS)}, over a whole set.", at=("total",))
    if file == _FIELDS or key not in QUANTITIES or (locator.file is None and _is_only_in_frd(cards, locator)):
        return OutputPlace(_FIELDS, FieldExtractor(locator, key))
    # A sum depends on which sets are printed. A peak, a member or a place does not, once it is among them.
    any_set = bool(has_member or locator.point or locator.box or locator.reduce in _PEAKS)
    name = None if locator.set is None else str(locator.set)
    opener = partial(open_dat, set=name, any_set=any_set, total=bool(locator.total))
    return OutputPlace(file, FieldExtractor(locator.model_copy(update={"set": None}), key, opener))


def _requests(cards: Sequence[KeywordCard], key: str | None) -> tuple[list[str], bool]:
    """Return the sets for which a deck prints an output, and whether it asks for it in the `.frd` file."""
    asking = [card for card in cards if card.keyword in _FILE_CARDS or card.keyword.endswith("PRINT")]
    asking = [card for card in asking if any(str(key).upper() in row for row in card.rows)]
    printing = [card.parameters for card in asking if card.keyword not in _FILE_CARDS]
    return [named.get("NSET") or named.get("ELSET", "") for named in printing], len(printing) < len(asking)


def _is_only_in_frd(cards: Sequence[KeywordCard], response: CalculixResponse) -> bool:
    sets, is_in_frd = _requests(cards, response.output)
    is_printed = bool(sets) if response.set is None else str(response.set).upper() in sets
    return is_in_frd and not is_printed and not response.total


def _partial_peaks(
    cards: Sequence[KeywordCard], responses: Mapping[str, CalculixResponse | str]
) -> Iterator[str]:
    """Warn of each peak that is over a printed part of the model, while the `.frd` file has all of it."""
    for name, response in responses.items():
        if (
            isinstance(response, str)
            or response.reduce not in _PEAKS
            or str(response.output).upper() not in QUANTITIES
        ):
            continue
        sets, is_in_frd = _requests(cards, response.output)
        if not (is_in_frd and any(sets)) or response.model_fields_set & _CHOICES:
            continue
        with suppress(Unreadable):
            mesh = mesh_of(cards)
            is_nodal = QUANTITIES[str(response.output).upper()].entity == "node"
            known, ids = (mesh.node_sets, mesh.node_ids) if is_nodal else (mesh.cell_sets, mesh.cell_ids)
            if len({row for one in sets for row in known.get(one, ())}) < len(ids):
                yield (
                    f"The response '{name}' is over {', '.join(dict.fromkeys(sets))} alone, which the "
                    f"deck prints. Confirm that with `set`, or give `file: {_FIELDS}` for all."
                )
