"""An analysis driver that was written for Dakota, run as it is."""

import glob
import os
import sys
from collections.abc import Sequence
from dataclasses import replace
from hashlib import sha256
from itertools import chain
from operator import attrgetter
from pathlib import Path

import numpy as np
from pydantic import Field, PositiveInt

from harness.errors import InputError, Unreadable, suggest, within
from harness.numerics.probability.families import DISCRETE_FAMILIES, FAMILIES
from harness.problem.adapter import Values
from harness.problem.digests import digest_data
from harness.problem.launch import Launch, LaunchStep
from harness.problem.reading import Reading
from harness.problem.variables import Variables

from .launching.dakota_driver import DPREPRO_NAMES, STAND_INS, code_beside, driver_launcher, with_file_names
from .launching.files import run_folder_name
from .launching.options import LaunchOptions
from .launching.programs import is_interpreter
from .launching.work_directory import WORK, in_subfolder
from .readers.dakota_results import DakotaResults, Request, read_results
from .readers.responses import READERS_VERSION, check_response_name, reading
from .templated import TemplatedAdapter
from .templating.dakota_parameters import Format, ParametersFile

# Dakota lists uncertain variables by kind, whatever their order in its input file.
_KINDS = (
    "normal lognormal uniform loguniform triangular exponential beta gamma gumbel frechet weibull histogram"
    " poisson binomial geometric"
)
_TAG_DIGITS = 9  # so that a tag fits a 32-bit integer
_LEAST_TAG = 10 ** (_TAG_DIGITS - 1)
_ASYMMETRY = 1e-2  # of a Hessian's largest entry: a driver's own differences stay well below


class DakotaOptions(LaunchOptions):
    responses: list[str] = Field(description="The responses, in the driver's order.")
    curves: dict[str, PositiveInt] = Field(
        {}, description="Field responses, with their lengths. They follow the others, as NAME_1, NAME_2, ..."
    )
    format: Format = Field("standard", description="The format of the parameters file.")
    gradients: bool | list[str] = Field(False, description="The responses whose gradients the driver gives.")
    hessians: bool | list[str] = Field(False, description="The responses whose Hessians the driver gives.")
    wrt: list[str] | None = Field(None, description="The derivative variables; by default all that vary.")
    order: list[str] | None = Field(None, description="The variables of the parameters file, in order.")
    components: list[str] = Field([], description="Dakota's `analysis_components`.")
    parameters_file: str = Field("params.in", description="The name of the parameters file.")
    results_file: str = Field("results.out", description="The name of the results file.")
    labels: dict[str, str] = Field({}, description="By name: a descriptor that cannot be a name here.")
    verbatim: bool = Field(False, description="Do not add the two file names to the command.")
    file_tag: bool = Field(False, description="End the two file names with a number of the run's own.")
    work_directory: str | None = Field(
        None, description="A folder in the run folder, for the driver to run in."
    )
    directory_tag: bool = Field(False, description="End that folder's name with the run's number.")
    summed: int | None = Field(
        None,
        ge=2,
        description="Add up so many results files, ending in .1, .2 and so on, of several drivers.",
    )


class DakotaAdapter(TemplatedAdapter[DakotaOptions]):
    options_type = DakotaOptions

    def __init__(self, options: DakotaOptions, variables: Variables, folder: Path) -> None:
        super().__init__(options, variables, folder)
        self.responses = _chosen(options.responses, options.responses, "responses")
        for index, name in enumerate(self.responses):
            with within("responses", index):
                check_response_name(name, variables)
        self.curves = tuple(options.curves)
        self._elements = {name: [f"{name}_{k + 1}" for k in range(n)] for name, n in options.curves.items()}
        for name, elements in self._elements.items():
            with within("curves", name):
                check_response_name(name, variables)
                if clash := sorted({name, *elements}.intersection(self.responses)):
                    raise InputError(f"'{clash[0]}' is under `responses` too. Remove it there.")
        self._functions = (*self.responses, *chain(*self._elements.values()))
        self._parameters = self._parameters_file()
        label, requests = self._parameters.label, self._parameters.requests
        self._request = Request(
            [label(name) for name in self._functions],
            [label(name) for name in self._functions if name in self.with_gradients],
            [label(name) for name in self._functions if name in self.with_hessians],
            len(self._parameters.wrt),
        )
        with within("parameters_file"):
            self._parameters_name = run_folder_name(options.parameters_file)
        with within("results_file"):
            self._results_name = run_folder_name(options.results_file)
            if self._results_name == self._parameters_name:
                raise InputError("give the two files different names.")
        with within("work_directory"):
            work = options.work_directory and run_folder_name(options.work_directory)
        identity = [READERS_VERSION, requests, self._parameters.wrt, self._results_name]
        if options.labels or options.summed:
            identity += [options.labels, options.summed]
        self.reader_identity = digest_data(identity)

        made = [self._parameters_name, self._results_name]
        launcher, self._above = driver_launcher(options, variables, folder, made, is_below=bool(work))
        self._work = work or (WORK if self._above or options.directory_tag else None)
        self.connect(launcher, made[1:], also_used=self._parameters.order, also_made=made[:1])
        self._beside = code_beside(launcher)
        self._last: tuple[object, tuple[LaunchStep, ...]] = (None, ())

    def prepare(self, values: Values) -> Launch:
        launch = super().prepare(values)
        text, tag = self._parameters.render(values), ""
        if self.options.file_tag or self.options.directory_tag:
            # Drivers name scratch files by the tag, so runs at once need different ones. A count would
            # defeat the cache.
            content = b"".join([text, *launch.inputs.values()])
            tag = str(_LEAST_TAG + int.from_bytes(sha256(content).digest()[:8]) % (9 * _LEAST_TAG))
            text = self._parameters.render(values, int(tag))
        work, parameters, results = self._names(tag)
        bare, steps = self._last
        if tag or launch.steps is not bare:
            steps = tuple(self._as_dakota_starts_it(step, parameters, results) for step in launch.steps)
            self._last = launch.steps, steps
        inputs, statics = {**launch.inputs, parameters: text}, {**self._beside, **launch.statics}
        launch = Launch(inputs, steps, statics, launch.dependencies, self._parts(results))
        return in_subfolder(launch, work, self._above) if work else launch

    def fields(self, values: Values) -> Sequence[str]:
        listed = [name for name in self._parameters.order if isinstance(values[name], float)]
        return [*super().fields(values), *(self._parameters.number(float(values[name])) for name in listed)]

    def read(self, folder: Path) -> Reading:
        work, _, results = self._names(self._tag_in(folder))
        folder = folder / work if work else folder
        if results == self._results_name and not self.options.summed:
            self.refuse_leftovers(folder)
        parts = [self._read_part(folder, file) for file in self._parts(results)]
        wrt, label = self._parameters.wrt, self._parameters.label
        numbers = {name: [part.values[label(name)] for part in parts] for name in self._functions}
        gradients, hessians = (
            {
                name: np.sum([of(part)[label(name)] for part in parts], axis=0).tolist()
                for name in sorted(names)
            }
            for of, names in (
                (attrgetter("gradients"), self.with_gradients),
                (attrgetter("hessians"), self.with_hessians),
            )
        )
        size = len(wrt)
        return Reading(
            values={name: sum(number.value for number in found) for name, found in numbers.items()},
            gradients={name: dict(zip(wrt, row, strict=True)) for name, row in gradients.items()},
            hessians={
                name: {one: dict(zip(wrt, entries[k * size :], strict=False)) for k, one in enumerate(wrt)}
                for name, entries in hessians.items()
            },
            printed={
                name: texts
                for name, found in numbers.items()
                if (texts := [n.printed for n in found if n.printed])
            },
            sources={name: f"{results}:{found[0].line or name}" for name, found in numbers.items()},
        )

    def derive(self, reading: Reading, values: Values) -> Reading:
        curves = {
            name: np.array([reading.values[e] for e in parts]) for name, parts in self._elements.items()
        }
        return replace(reading, curves=curves)

    def _parameters_file(self) -> ParametersFile:
        """Check the options that say what the driver is given and asked for."""
        options, variables = self.options, self.variables
        order = _chosen(options.order or True, dakota_order(variables), "order")
        _chosen(list(options.labels), [*order, *self._functions], "labels")
        continuous = {name for j, name in enumerate(variables.names) if j not in variables.discrete}
        wrt = _chosen(options.wrt or [name for name in order if name in continuous], order, "wrt")
        self.with_gradients = frozenset(_chosen(options.gradients, self._functions, "gradients"))
        self.with_hessians = frozenset(_chosen(options.hessians, self._functions, "hessians"))
        requests = {
            name: 1 + 2 * (name in self.with_gradients) + 4 * (name in self.with_hessians)
            for name in self._functions
        }
        command = options.steps[-1].command if options.steps else options.command
        driver = command if isinstance(command, str) else " ".join(map(str, command or ()))
        return ParametersFile(
            options.format, order, requests, wrt, options.components, driver, options.labels
        )

    def _names(self, tag: str) -> tuple[str | None, str, str]:
        """Return the work directory, the parameters file and the results file of the run with this tag."""
        file_end, folder_end = (
            f".{tag}" * asked for asked in (self.options.file_tag, self.options.directory_tag)
        )
        return (
            self._work and self._work + folder_end,
            self._parameters_name + file_end,
            self._results_name + file_end,
        )

    def _parts(self, results: str) -> tuple[str, ...]:
        summed = self.options.summed
        return tuple(f"{results}.{k + 1}" for k in range(summed)) if summed else (results,)

    def _tag_in(self, folder: Path) -> str:
        """Return the tag of the run in `folder`, which has left its results or at least its parameters."""
        if self.options.file_tag or self.options.directory_tag:
            work, parameters, results = self._names("\0")
            for name in (self._parts(results)[0], parameters):
                pattern = f"{work}/{name}" if work else name
                start = pattern.index("\0")
                for path in folder.glob(glob.escape(pattern).replace("\0", "[0-9]" * _TAG_DIGITS)):
                    return str(path.relative_to(folder))[start : start + _TAG_DIGITS]
        return ""

    def _read_part(self, folder: Path, file: str) -> DakotaResults:
        with reading(
            f"response {', '.join(map(repr, (*self.responses, *self.curves)))}", folder, file
        ) as path:
            results = read_results(path, self._request)
            hessians = {name: _symmetric(name, h, self._request.size) for name, h in results.hessians.items()}
        return replace(results, hessians=hessians)

    def _as_dakota_starts_it(self, step: LaunchStep, parameters: str, results: str) -> LaunchStep:
        files = () if self.options.verbatim else (parameters, results)
        env = {"DAKOTA_PARAMETERS_FILE": parameters, "DAKOTA_RESULTS_FILE": results, **step.env}
        argv = (*with_file_names(step.argv, parameters, results), *files)
        calls_dprepro = not self.launcher.words.isdisjoint(DPREPRO_NAMES)
        if self._beside or self.launcher.files.statics or calls_dprepro:
            # Dakota puts both folders on the PATH. As an argument, this machine's PATH stays out of the key.
            path = f".:{self.folder}:{step.env.get('PATH') or os.environ.get('PATH', os.defpath)}"
            stand_in = (f"PATH={path}:{STAND_INS}", f"HARNESS_PYTHON={sys.executable}")
            settings = stand_in if calls_dprepro else (f"PATH={path}",)
            argv = ("/usr/bin/env", *settings, "/bin/sh", "-c", 'exec "$@"', "sh", *argv)
        words = step.signature or ()
        scripts = (word for word in words if not is_interpreter(word) and not word.startswith("-"))
        program = words[0] if "-c" in words else next(scripts, words[0])
        return replace(step, argv=argv, env=env, signature=(*words, *files), program=program)


def dakota_order(variables: Variables) -> tuple[str, ...]:
    """Design variables, random ones by kind, epistemic ones, then the rest as Dakota's state variables."""
    families = FAMILIES | DISCRETE_FAMILIES
    rank = {form: index for index, kind in enumerate(_KINDS.split()) for form in families[kind]}
    random = sorted(variables.random, key=lambda variable: rank.get(variable.form, len(rank)))
    design = [variable for variable in variables.design if variable not in variables.epistemic]
    names = [v.name for group in (design, random, variables.epistemic) for v in group]
    return (*names, *variables.members, *variables.constants)


def _chosen(choice: bool | Sequence[str], known: Sequence[str], key: str) -> tuple[str, ...]:
    if isinstance(choice, bool):
        return tuple(known) if choice else ()
    for index, name in enumerate(choice):
        if name not in known:
            raise InputError(f"'{name}' is not known here. {suggest(name, known)}", at=(key, index))
        if name in choice[:index]:
            raise InputError(f"'{name}' is listed twice.", at=(key, index))
    return tuple(choice)


def _symmetric(name: str, entries: list[float], size: int) -> list[float]:
    matrix = np.reshape(entries, (size, size))
    if size and np.abs(matrix - matrix.T).max() > _ASYMMETRY * np.abs(matrix).max():
        raise Unreadable(f"the Hessian of '{name}' is not symmetric")
    return list(((matrix + matrix.T) / 2).ravel().tolist())
