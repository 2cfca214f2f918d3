"""The `responses` of a study whose simulator writes files."""

import re
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from pydantic import Field

from harness.errors import InputError, Unreadable, suggest, within
from harness.problem.digests import digest_data
from harness.problem.formula.syntax import NAME
from harness.problem.reading import EvaluationFailed, Reading
from harness.problem.variables import Variables

from ..launching.files import run_folder_name
from .derived import Derived
from .locator import Extractor, Locator

# Cached readings are under this number too. Raise it when a reader changes what it makes of a file.
READERS_VERSION = 1
_EACH = "{variable}"
_NAMED_BY = ("file", "dataset", "key", "regex", "anchor", "column", "row")


class GradientOptions(Locator):
    wrt: list[str] | None = Field(None, min_length=1, description="The variables, in the file's order.")


class ResponseOptions(Locator):
    formula: str | None = Field(None, description="A formula of other responses and of the variables.")
    curve: bool = Field(False, description="The response is the whole series.")
    optional: bool = Field(False, description="Without a value, only this response fails and not the run.")
    gradient: GradientOptions | list[GradientOptions] = Field([], description="Where its derivatives are.")
    error_estimate: Locator | None = Field(None, description="Where its error, exact less computed, is.")


@dataclass(frozen=True)
class _Place:
    file: str
    extractor: Extractor


@dataclass(frozen=True)
class _Response:
    options: ResponseOptions
    value: _Place
    gradients: Sequence[tuple[Sequence[str], _Place]]
    error_estimate: _Place | None


@contextmanager
def reading(what: str, folder: Path, file: str) -> Iterator[Path]:
    """The path of an output. A fault in it becomes a failed evaluation that names `what` and the file."""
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


def check_response_name(name: str, variables: Variables) -> None:
    if not NAME.fullmatch(name) or name in ("and", "or", "pi"):
        raise InputError(f"'{name}' cannot be used in a formula. Use letters, digits and _.")
    if name in variables.input_names:
        raise InputError(f"'{name}' is also a variable. Give the response another name.")


class Responses:
    """`log` is the file of a response that names none, and `seen` the variables that reach the simulator."""

    def __init__(
        self,
        entries: Mapping[str, ResponseOptions | str],
        variables: Variables,
        seen: Collection[str],
        log: str,
        compile: Callable[[Locator], Extractor] = Extractor.compile,
    ) -> None:
        self._variables = variables
        seen = variables.with_sources(seen)
        self._seen = [n for j, n in enumerate(variables.names) if n in seen and j not in variables.discrete]
        self._log = log
        self._extractor = compile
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
        self.curves = tuple(name for name, response in self._read.items() if response.options.curve)
        self.scalars = tuple(name for name in entries if name not in self.curves)
        for name, formula in formulas.items():
            if curve := next((word for word in NAME.findall(formula) if word in self.curves), None):
                message = (
                    f"'{curve}' is a curve. Make a number of it first, in a response with `reduce` or `at`."
                )
                raise InputError(message, at=(name,))
        self.derived = Derived(formulas, self._read, variables, seen)
        read = self._read.items()
        self.with_gradients = self.derived.inheriting([n for n, r in read if r.gradients], from_none=True)
        self.with_error_estimates = self.derived.inheriting(
            [n for n, r in read if r.error_estimate], from_none=False
        )
        described = {name: response.options.model_dump(exclude_defaults=True) for name, response in read}
        self.identity = digest_data([READERS_VERSION, described, self._seen])

    def read(self, folder: Path) -> Reading:
        values, undefined, curves, gradients, estimates, printed, sources = {}, {}, {}, {}, {}, {}, {}
        for name, response in self._read.items():
            file, extractor = response.value.file, response.value.extractor
            try:
                with reading(f"response '{name}'", folder, file) as path:
                    numbers = extractor.series(path) if response.options.curve else [extractor.number(path)]
            except EvaluationFailed as failure:
                if not response.options.optional:
                    raise
                undefined[name] = str(failure)
                continue
            if response.options.curve:
                curves[name] = np.array([number.value for number in numbers])
            else:
                values[name] = numbers[0].value
            printed[name] = [number.printed for number in numbers[-5:] if number.printed]
            sources[name] = f"{file}:{numbers[0].line or response.options.dataset or response.options.key}"
            if response.gradients:
                gradients[name] = dict(_read_gradient(name, response, folder))
            if place := response.error_estimate:
                with reading(f"the error estimate of '{name}'", folder, place.file) as path:
                    estimates[name] = place.extractor.number(path).value
        return Reading(values, undefined, curves, gradients, {}, estimates, printed, sources)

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
        gradients: list[tuple[Sequence[str], _Place]] = []
        is_list = isinstance(options.gradient, list)
        for index, entry in enumerate(
            options.gradient if isinstance(options.gradient, list) else [options.gradient]
        ):
            with within("gradient", *([index] if is_list else [])):
                gradients += self._gradient_places(entry, value.file)
        with within("error_estimate"):
            estimate = self._place(options.error_estimate, value.file) if options.error_estimate else None
        return _Response(options, value, gradients, estimate)

    def _gradient_places(self, options: GradientOptions, file: str) -> list[tuple[Sequence[str], _Place]]:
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

    def _place(self, locator: Locator, default: str) -> _Place:
        if locator.file is None and locator.dataset is not None and default == self._log:
            raise InputError("add `file`, to say which file has the dataset.")
        with within("file"):
            file = default if locator.file is None else run_folder_name(locator.file)
        self.files[file] = None
        return _Place(file, self._extractor(locator))


def _pattern_for(variable: str, pattern: str) -> str:
    """So that x is found neither in x2 nor in max."""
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
            numbers = place.extractor.series(path) if len(variables) > 1 else [place.extractor.number(path)]
            if len(numbers) != len(variables):
                raise Unreadable(
                    f"there are {len(numbers)} numbers for {len(variables)} variables", numbers[0].line
                )
        yield from zip(variables, (number.value for number in numbers), strict=True)
