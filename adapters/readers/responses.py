"""The `responses` of a study whose simulator writes files."""

import re
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from pydantic import Field

from harness.errors import InputError, Unreadable, suggest, within
from harness.meshes import MeshLocation
from harness.meshes.files import check_format
from harness.problem.adapter import Values
from harness.problem.digests import digest_data
from harness.problem.formula import Formula
from harness.problem.formula.syntax import NAME
from harness.problem.reading import EvaluationFailed, Reading
from harness.problem.variables import Variables

from ..launching.files import run_folder_name
from .calculix_dat import ModeExtractor
from .derived import Derived
from .locator import Extraction, Extractor, Locator
from .mesh_fields import FIELD_KEYS, FieldExtractor, FieldLocator
from .reductions import SUMMARIES

# Cached readings are under this number too. Raise it when a reader changes what it makes of a file.
READERS_VERSION = 2
_EACH = "{variable}"
_NAMED_BY = ("file", "dataset", "key", "regex", "anchor", "column", "row")


class GradientOptions(Locator):
    wrt: list[str] | None = Field(None, min_length=1, description="The variables, in the file's order.")


class ResponseOptions(FieldLocator):
    formula: str | None = Field(None, description="A formula of other responses and of the variables.")
    curve: bool = Field(False, description="The response is the whole series.")
    optional: bool = Field(False, description="Without a value, only this response fails and not the run.")
    gradient: GradientOptions | list[GradientOptions] = Field([], description="Where its derivatives are.")
    error_estimate: Locator | None = Field(None, description="Where its error, exact less computed, is.")


@dataclass(frozen=True)
class OutputPlace:
    """A file of the run folder, and what reads a value from it."""

    file: str
    extractor: Extractor | FieldExtractor | ModeExtractor


@dataclass(frozen=True)
class _Response:
    options: ResponseOptions
    value: OutputPlace
    gradients: Sequence[tuple[Sequence[str], OutputPlace]]
    error_estimate: OutputPlace | None


@contextmanager
def reading(what: str, folder: Path, file: str) -> Iterator[Path]:
    """Yield an output's path. A fault in it becomes a failed evaluation that names `what` and the file."""
    path = folder / file
    try:
        if not path.stat().st_size:
            raise Unreadable("the file is empty")
        yield path
    except Unreadable as error:
        raise EvaluationFailed(f"{what}: {file}{f':{error.line}' if error.line else ''}: {error}.") from None
    except (FileNotFoundError, NotADirectoryError):
        there = sorted(entry.name for entry in path.parent.iterdir()) if path.parent.is_dir() else []
        others = f" The folder has: {', '.join(there[:12])}." if there else ""
        raise EvaluationFailed(f"{what}: the run wrote no file {file}.{others}") from None
    except (IsADirectoryError, PermissionError) as error:
        raise EvaluationFailed(f"{what}: {file} cannot be read ({error.strerror}).") from None


def place_of(locator: Locator, file: str) -> OutputPlace:
    """Check a locator, and return its reader: of a mesh file if it names a field, else of text or HDF5."""
    if isinstance(locator, FieldLocator):
        if locator.field is not None:
            if locator.file is None:
                raise InputError("add `file`, to say which file has the field.")
            with within("file"):
                check_format(file)
            return OutputPlace(file, FieldExtractor(locator, locator.field))
        if stray := next((key for key in FIELD_KEYS if key in locator.model_fields_set), None):
            raise InputError(f"'{stray}' goes with 'field'. Add that.", at=(stray,))
    return OutputPlace(file, Extractor.compile(locator))


def check_response_name(name: str, variables: Variables) -> None:
    """Raise InputError unless a formula can use this name for a response."""
    if not NAME.fullmatch(name) or name in ("and", "or", "pi"):
        raise InputError(f"'{name}' cannot be used in a formula. Use letters, digits and _.")
    if name in variables.input_names:
        raise InputError(f"'{name}' is also a variable. Give the response another name.")


class Responses:
    """Reads all the responses of a run, and computes those that are formulas.

    Args:
        seen: The variables that reach the simulator.
        log: The file of a response that names none.
        compile: Returns the reader of a locator, given the file that it names or defaults to.
    """

    def __init__(
        self,
        entries: Mapping[str, ResponseOptions | str],
        variables: Variables,
        seen: Collection[str],
        log: str,
        compile: Callable[[Locator, str], OutputPlace] = place_of,
    ) -> None:
        self._variables = variables
        seen = variables.with_sources(seen)
        self._seen = [n for j, n in enumerate(variables.names) if n in seen and j not in variables.discrete]
        self._log = log
        self._place_of = compile
        self._read: dict[str, _Response] = {}
        self.files: dict[str, None] = {}
        formulas = {}
        for name, entry in entries.items():
            with within(name):
                check_response_name(name, variables)
                if (formula := _formula_of(entry)) is not None:
                    formulas[name] = formula
                elif isinstance(entry, ResponseOptions):
                    self._read[name] = self._compile(entry)
        read = self._read.items()
        self._kept = {
            name: f"{name}:values"  # which no formula can spell
            for name, response in read
            if response.options.reduce in SUMMARIES
        }
        reduced = {
            n: Formula.of_array(kept, SUMMARIES[str(self._read[n].options.reduce)])
            for n, kept in self._kept.items()
        }
        curves = [name for name, response in read if response.options.curve]
        self.derived = Derived(formulas, self._read, curves, variables, seen)
        self.curves = tuple(name for name in entries if name in self.derived.arrays)
        self.scalars = tuple(name for name in entries if name not in self.curves)
        self.reductions = reduced | self.derived.reductions(reduced)
        self.with_gradients = self.derived.inheriting([n for n, r in read if r.gradients], from_none=True)
        self.with_error_estimates = self.derived.inheriting(
            [n for n, r in read if r.error_estimate], from_none=False
        )
        described = {name: response.options.model_dump(exclude_defaults=True) for name, response in read}
        self.identity = digest_data([READERS_VERSION, described, self._seen])
        # Version 1 misread CalculiX, HDF5, and fields that are counted past a time of day.
        was_right = not any(
            keys.keys() & {"output", "dataset"} or (keys.keys() & {"anchor", "line"} and "column" in keys)
            for keys in described.values()
        )
        self.earlier_identities = (digest_data([1, described, self._seen]),) if was_right else ()

    def read(self, folder: Path, unused: Collection[str] = ()) -> Reading:
        """Read a run. Raises EvaluationFailed for a lacking value, unless it is optional or `unused`."""
        found: dict[str, Extraction] = {}
        undefined, gradients, estimates = {}, {}, {}
        for name, response in self._read.items():
            try:
                with reading(f"response '{name}'", folder, response.value.file) as path:
                    found[name] = _extract(response.value, path, whole=response.options.curve)
                if response.gradients:
                    gradients[name] = dict(_read_gradient(name, response, folder))
                if place := response.error_estimate:
                    with reading(f"the error estimate of '{name}'", folder, place.file) as path:
                        estimates[name] = place.extractor.one(path).numbers[0].value
            except EvaluationFailed as failure:
                if name not in unused and (name in found or not response.options.optional):
                    raise
                found.pop(name, None)
                undefined[name] = str(failure)
        arrays = {name: name for name in self.curves} | self._kept
        return Reading(
            {name: one.numbers[0].value for name, one in found.items() if name not in self.curves},
            undefined,
            {arrays[n]: one.array for n, one in found.items() if n in arrays and one.array is not None},
            gradients,
            error_estimates=estimates,
            printed={name: [n.printed for n in one.numbers if n.printed] for name, one in found.items()},
            sources={name: f"{self._read[name].value.file}:{one.place}" for name, one in found.items()},
            warnings=[
                f"Of the response '{name}', {one.warning}" for name, one in found.items() if one.warning
            ],
        )

    def derive(self, reading: Reading, point: Values, unused: Collection[str] = ()) -> Reading:
        """Add the formulas to a reading, which may have been cached under another analysis."""
        required = {name for name, response in self._read.items() if not response.options.optional}
        for name in (name for name in reading.undefined if name in required):
            if name not in unused:
                raise EvaluationFailed(reading.undefined[name])
            warning = (
                f"The response '{name}' is lacking from {self._read[name].value.file} in some runs or all. "
                "They count, since the analysis does not use it."
            )
            reading = replace(reading, warnings=[*reading.warnings, warning])
        # An array that was too long to keep is stood for by the one number.
        lacking = (n for n, kept in self._kept.items() if n in reading.values and kept not in reading.curves)
        if stand_ins := {self._kept[name]: np.array([reading.values[name]]) for name in lacking}:
            reading = replace(reading, curves={**reading.curves, **stand_ins})
        return self.derived.add_to(reading, point)

    def locations(self, folder: Path) -> dict[str, MeshLocation]:
        """Return the nodes or cells of each array that is a field at one time."""
        located = {}
        for name, response in self._read.items():
            extractor, array = response.value.extractor, name if name in self.curves else self._kept.get(name)
            if array and isinstance(extractor, FieldExtractor):
                with suppress(EvaluationFailed), reading(name, folder, response.value.file) as path:
                    if location := extractor.location(path):
                        located[array] = location
        return located | self.derived.locations(located)

    def _compile(self, options: ResponseOptions) -> _Response:
        if options.curve:
            for key in (
                "reduce",
                "at",
                "row",
                "gradient",
                "error_estimate",
                *(["match"] * bool(options.regex)),
            ):
                if key in options.model_fields_set:
                    raise InputError(f"'{key}' is for one number, and this response is a curve.", at=(key,))
        value = self._place(options, self._log)
        gradients: list[tuple[Sequence[str], OutputPlace]] = []
        is_list = isinstance(options.gradient, list)
        for index, entry in enumerate(
            options.gradient if isinstance(options.gradient, list) else [options.gradient]
        ):
            with within("gradient", *([index] if is_list else [])):
                gradients += self._gradient_places(entry, value.file)
        with within("error_estimate"):
            estimate = self._place(options.error_estimate, value.file) if options.error_estimate else None
        return _Response(options, value, gradients, estimate)

    def _gradient_places(
        self, options: GradientOptions, file: str
    ) -> list[tuple[Sequence[str], OutputPlace]]:
        known = self._variables.input_names
        for variable in options.wrt or ():
            if variable not in known:
                raise InputError(f"'{variable}' is not a variable. {suggest(variable, known)}", at=("wrt",))
        each = {
            key: text for key in _NAMED_BY if isinstance(text := getattr(options, key), str) and _EACH in text
        }
        if not each:
            if options.wrt is None or len(set(options.wrt)) < len(options.wrt):
                raise InputError(
                    f"list each variable once in `wrt`, in the file's order, or put {_EACH} in the place."
                )
            return [(options.wrt, self._place(options, file))]
        places = []
        for variable in options.wrt or self._seen:
            named = {key: text.replace(_EACH, variable) for key, text in each.items()}
            if "regex" in each:
                named["regex"] = _pattern_for(variable, each["regex"])
            places.append(([variable], self._place(options.model_copy(update=named), file)))
        return list(places)

    def _place(self, locator: Locator, default: str) -> OutputPlace:
        if locator.file is None and locator.dataset is not None and default == self._log:
            raise InputError("add `file`, to say which file has the dataset.")
        with within("file"):
            file = default if locator.file is None else run_folder_name(locator.file)
        place = self._place_of(locator, file)
        self.files[place.file] = None
        return place


def _pattern_for(variable: str, pattern: str) -> str:
    """Put a variable's name into a pattern, so that x is found neither in x2 nor in max."""
    start = r"(?<!\w)" if pattern.startswith(_EACH) else ""
    word = re.escape(variable)
    return start + re.sub(rf"{_EACH}(?!\w)", lambda _: rf"{word}(?!\w)", pattern).replace(_EACH, word)


def _formula_of(entry: ResponseOptions | str) -> str | None:
    if isinstance(entry, str):
        return entry
    if entry.formula is not None and (others := sorted(entry.model_fields_set - {"formula"})):
        raise InputError(f"'{others[0]}' has no meaning beside 'formula'.", at=(others[0],))
    return entry.formula


def _read_gradient(name: str, response: _Response, folder: Path) -> Iterator[tuple[str, float]]:
    for variables, place in response.gradients:
        with reading(f"the gradient of '{name}' in {', '.join(variables)}", folder, place.file) as path:
            found = _extract(place, path, whole=len(variables) > 1)
            slopes = [found.numbers[0].value] if len(variables) == 1 else np.asarray(found.array).tolist()
            if len(slopes) != len(variables):
                raise Unreadable(
                    f"there are {len(slopes)} numbers for {len(variables)} variables", found.numbers[0].line
                )
        yield from zip(variables, slopes, strict=True)


def _extract(place: OutputPlace, path: Path, *, whole: bool) -> Extraction:
    extractor = place.extractor
    return (
        extractor.whole(path) if whole and not isinstance(extractor, ModeExtractor) else extractor.one(path)
    )
