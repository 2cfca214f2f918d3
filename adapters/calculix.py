"""CalculiX: a deck from a template, and responses by name from its `.dat` file.

The program ends with status 0 after several kinds of error, so its log and its files are checked too.
"""

import os
from pathlib import Path
from typing import Literal

from pydantic import Field

from harness.errors import InputError, suggest, within
from harness.problem.adapter import Values
from harness.problem.launch import Launch
from harness.problem.reading import EvaluationFailed
from harness.problem.variables import Variables

from .command import ReadingAdapter
from .launching.files import locate
from .launching.launcher import Launcher
from .launching.options import FileOptions, LaunchOptions, Word
from .readers.calculix_dat import COMPONENTS, MODAL, QUANTITIES, TOTALS, BlockReader, ModeReader
from .readers.locator import Extractor, Locator, Reader
from .readers.responses import ResponseOptions
from .templating.calculix_deck import find_cut_number, included_files, write_number
from .templating.templates import nominal_values

JOB = "job"
_DECK, _RESULTS, _STATUS = f"{JOB}.inp", f"{JOB}.dat", f"{JOB}.sta"
_SKIPPED_INPUT = r"Card image cannot be inter|parameter not recognized|\*WARNING.*does not exist"
_SELECTORS = ("set", "component", "node", "element", "total", "time", "mode")


class CalculixResponse(ResponseOptions):
    output: str | None = Field(None, description="U, RF, S or another key; or `frequency` or `buckling`.")
    set: str | None = Field(None, description="The node or element set, if several are printed.")
    component: int | str | None = Field(None, description="x, xy, ..., `magnitude`, `mises`, or a number.")
    node: int | None = Field(None, description="One node of the set.")
    element: int | None = Field(None, description="One element of the set.")
    total: Literal[True] | None = Field(None, description="The sum that TOTALS=YES prints.")
    time: float | None = Field(None, description="The total time; by default the end of the analysis.")
    mode: int | None = Field(None, ge=1, description="Which frequency or buckling factor; by default 1.")


class CalculixOptions(FileOptions):
    deck: str = Field(description="The template of the input deck.")
    responses: dict[str, CalculixResponse | str] = Field(
        min_length=1, description="Each response: an output, any reader of `command`, or a formula."
    )
    program: str = Field("ccx", description="The name or the path of the solver.")
    threads: int = Field(1, ge=1, description="Threads for each run.")
    env: dict[str, Word] = Field({}, description="Environment variables, added to the inherited ones.")
    timeout: float | None = Field(None, gt=0, description="Seconds after which a run is ended.")
    allow_skipped_input: bool = Field(False, description="Accept keywords that the solver passes over.")


class CalculixAdapter(ReadingAdapter[CalculixOptions]):
    options_type = CalculixOptions

    def __init__(self, options: CalculixOptions, variables: Variables, folder: Path) -> None:
        super().__init__(options, variables, folder)
        launch_options = LaunchOptions.model_validate(
            {key: getattr(options, key) for key in FileOptions.model_fields}
            | {
                "command": [options.program, "-i", JOB],
                "env": {"OMP_NUM_THREADS": options.threads} | options.env,
                "timeout": options.timeout,
                "require": "Job finished",
                "forbid": [r"\*ERROR", *([] if options.allow_skipped_input else [_SKIPPED_INPUT])],
            }
        )
        launcher = Launcher(launch_options, variables, folder, write_number)
        self._decks: set[str] = set()
        with within("deck"):
            launcher.files.add_input(_DECK, locate(options.deck, folder))
            self._check_deck(_DECK, launcher)
        try:
            self.read_from(launcher, options.responses, _RESULTS, compile=_extractor, also_kept=[_STATUS])
        except InputError as error:
            error.at = ("program",) if error.at[:1] == ("command",) else error.at
            raise

    def prepare(self, values: Values) -> Launch:
        launch = super().prepare(values)
        for name, deck in launch.inputs.items():
            if name in self._decks and (cut := find_cut_number(deck)):
                raise EvaluationFailed(f"{name}:{cut[0]}: {cut[1]}")
        return launch

    def _check_deck(self, name: str, launcher: Launcher) -> None:
        """Check a deck and those that it includes, and see to it that each run has them."""
        self._decks.add(name)
        files = launcher.files
        if template := files.inputs.get(name):
            deck, origin = template.render(nominal_values(self.variables)), template.compiled.filename
            if template.source.mark or template.source.encoding != "utf-8":
                message = "CalculiX cannot read a byte-order mark or UTF-16. Save the deck as plain UTF-8."
                raise InputError(message, place=f"{origin}:1")
        else:
            source = files.source_of(name) or locate(name, self.folder)
            if not source.is_file():
                raise InputError(f"the deck includes {name}, and there is no file {source}.")
            if Path(name).is_absolute():
                files.depends.append(source)
            elif not files.source_of(name):
                files.add_static(name, source)
            deck, origin = source.read_bytes(), str(source)
        if cut := find_cut_number(deck):
            # Loops and includes shift the lines of a template.
            is_in_step = template is None or template.source.text.count("\n") == deck.count(b"\n")
            place = f"{origin}:{cut[0]}" if is_in_step else f"{origin} (line {cut[0]} once rendered)"
            raise InputError(cut[1], place=place)
        for other in map(os.path.normpath, included_files(deck)):
            if other not in self._decks:
                self._check_deck(other, launcher)


def _extractor(locator: Locator) -> Extractor:
    if not isinstance(locator, CalculixResponse):
        return Extractor.compile(locator)
    given = locator.model_fields_set
    if locator.output is None:
        if stray := [key for key in _SELECTORS if key in given]:
            raise InputError(f"'{stray[0]}' goes with 'output'. Add that.", at=(stray[0],))
        return Extractor.compile(locator)
    is_modal = locator.output.lower() in MODAL
    allowed = {"output", "optional", *(["mode"] if is_modal else [*_SELECTORS[:-1], "reduce", "curve"])}
    if stray := sorted(given - allowed):
        raise InputError(f"'{stray[0]}' has no meaning beside 'output: {locator.output}'.", at=(stray[0],))
    if locator.reduce in ("first", "last", "integral", "zero_crossing"):
        raise InputError("over a set, choose from: min, max, max_abs, sum, mean.", at=("reduce",))
    reader: Reader = ModeReader(locator.output.lower(), locator.mode or 1) if is_modal else _block(locator)
    return Extractor(locator, reader, None, None, "`node`, `element` or `reduce: max`")


def _block(response: CalculixResponse) -> BlockReader:
    key, component = (response.output or "").upper(), response.component
    if key not in QUANTITIES:
        cure = suggest(key, [*QUANTITIES, *MODAL])
        raise InputError(f"'{response.output}' is not an output that is known here. {cure}", at=("output",))
    if component not in (None, *COMPONENTS, *range(1, 7)):
        cure = suggest(str(component), COMPONENTS)
        raise InputError(f"'{component}' is not a component. {cure}", at=("component",))
    title, leading = QUANTITIES[key]
    member = response.node if response.element is None else response.element
    if response.total:
        if key not in TOTALS or member is not None:
            raise InputError(f"there are totals of {', '.join(TOTALS)}, over a whole set.", at=("total",))
        title, leading = TOTALS[key], 0
    return BlockReader(title, leading, response.set, component, member, response.time)
