"""An analysis driver that was written for Dakota, run as it is."""

import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from pydantic import Field

from harness.errors import InputError, Unreadable, suggest, within
from harness.numerics.probability.families import DISCRETE_FAMILIES, FAMILIES
from harness.problem.adapter import Values
from harness.problem.digests import digest_data
from harness.problem.launch import Launch, Static, Step
from harness.problem.reading import Reading
from harness.problem.variables import Variables

from .launching.files import run_folder_name
from .launching.helpers import is_script
from .launching.launcher import Launcher
from .launching.options import LaunchOptions
from .launching.work_directory import WORK, one_level_down
from .readers.dakota_results import Request, read_results
from .readers.responses import READERS_VERSION, check_response_name, reading
from .templated import TemplatedAdapter
from .templating.dakota_parameters import Format, ParametersFile

# Dakota lists uncertain variables by kind, whatever their order in its input file.
_KINDS = (
    "normal lognormal uniform loguniform triangular exponential beta gamma gumbel frechet weibull histogram"
    " poisson binomial geometric"
)
_ASYMMETRY = 1e-2  # of a Hessian's largest entry: a driver's own differences stay well below


class DakotaOptions(LaunchOptions):
    responses: list[str] = Field(min_length=1, description="The responses, in the driver's order.")
    format: Format = Field("standard", description="The format of the parameters file.")
    gradients: bool | list[str] = Field(False, description="The responses whose gradients the driver gives.")
    hessians: bool | list[str] = Field(False, description="The responses whose Hessians the driver gives.")
    wrt: list[str] | None = Field(None, description="The derivative variables; by default all that vary.")
    order: list[str] | None = Field(None, description="The variables of the parameters file, in order.")
    components: list[str] = Field([], description="Dakota's `analysis_components`.")
    parameters_file: str = Field("params.in", description="The name of the parameters file.")
    results_file: str = Field("results.out", description="The name of the results file.")


class DakotaAdapter(TemplatedAdapter[DakotaOptions]):
    options_type = DakotaOptions

    def __init__(self, options: DakotaOptions, variables: Variables, folder: Path) -> None:
        super().__init__(options, variables, folder)
        self.responses = _chosen(options.responses, options.responses, "responses")
        for index, name in enumerate(self.responses):
            with within("responses", index):
                check_response_name(name, variables)
        usual = dakota_order(variables)
        order = _chosen(options.order or True, usual, "order")
        continuous = {name for j, name in enumerate(variables.names) if j not in variables.discrete}
        self._wrt = _chosen(options.wrt or [name for name in order if name in continuous], order, "wrt")
        gradients = _chosen(options.gradients, self.responses, "gradients")
        hessians = _chosen(options.hessians, self.responses, "hessians")
        self.with_gradients, self.with_hessians = frozenset(gradients), frozenset(hessians)
        self._request = Request(
            self.responses,
            [name for name in self.responses if name in gradients],
            [name for name in self.responses if name in hessians],
            len(self._wrt),
        )
        with within("parameters_file"):
            self._parameters_name = run_folder_name(options.parameters_file)
        with within("results_file"):
            self._results_name = run_folder_name(options.results_file)
            if self._results_name == self._parameters_name:
                raise InputError("give the two files different names.")
        command = options.steps[-1].command if options.steps else options.command
        driver = command if isinstance(command, str) else " ".join(map(str, command or ()))
        requests = {name: 1 + 2 * (name in gradients) + 4 * (name in hessians) for name in self.responses}
        self._parameters = ParametersFile(
            options.format, order, requests, self._wrt, options.components, driver
        )
        self.reader_identity = digest_data([READERS_VERSION, requests, self._wrt, self._results_name])
        trial, launcher = (Launcher(options, variables, folder) for _ in range(2))
        trial.expect([self._results_name], [self._parameters_name])
        self._above = trial.named_above - {self._results_name, self._parameters_name, WORK}
        for name in sorted(self._above - {*launcher.files.inputs, *launcher.files.statics}):
            launcher.files.add_static(name, folder / name)
        self.connect(launcher, [self._results_name], also_used=order, also_made=[self._parameters_name])
        self._beside = self._code_beside()
        self._last: tuple[tuple[Step, ...], tuple[Step, ...]] = ((), ())

    def prepare(self, values: Values) -> Launch:
        launch = super().prepare(values)
        bare, steps = self._last
        if launch.steps is not bare:
            steps = tuple(map(self._as_dakota_starts_it, launch.steps))
            self._last = launch.steps, steps
        inputs = {**launch.inputs, self._parameters_name: self._parameters.render(values)}
        launch = Launch(inputs, steps, {**self._beside, **launch.statics}, launch.dependencies, launch.keep)
        return one_level_down(launch, self._above) if self._above else launch

    def fields(self, values: Values) -> Sequence[str]:
        listed = [name for name in self._parameters.order if isinstance(values[name], float)]
        return [*super().fields(values), *(self._parameters.number(float(values[name])) for name in listed)]

    def read(self, folder: Path) -> Reading:
        folder = folder / WORK if self._above else folder
        self.refuse_leftovers(folder)
        file, wrt = self._results_name, self._wrt
        with reading(f"response {', '.join(map(repr, self.responses))}", folder, file) as path:
            results = read_results(path, self._request)
            hessians = {
                name: _symmetric(name, entries, len(wrt)) for name, entries in results.hessians.items()
            }
        numbers = results.values.items()
        return Reading(
            values={name: number.value for name, number in numbers},
            gradients={name: dict(zip(wrt, row, strict=True)) for name, row in results.gradients.items()},
            hessians={
                name: {one: dict(zip(wrt, row, strict=True)) for one, row in zip(wrt, rows, strict=True)}
                for name, rows in hessians.items()
            },
            printed={name: [number.printed] for name, number in numbers if number.printed},
            sources={name: f"{file}:{number.line or name}" for name, number in numbers},
        )

    def _code_beside(self) -> dict[str, Static]:
        """A driver expects to run in the study folder, so each run gets the code that it calls there."""
        launch = self.launcher.nominal
        started = {word for step in launch.steps for word in step.argv}
        return {
            label: Static(str(path), digest)
            for label, digest in launch.dependencies.items()
            if (path := self.folder / label).is_file()
            and (is_script(path) or os.access(path, os.X_OK))
            and str(path) not in started
            and label not in launch.inputs
            and not self.launcher.files.source_of(label)
        }

    def _as_dakota_starts_it(self, step: Step) -> Step:
        files = (self._parameters_name, self._results_name)
        env = {"DAKOTA_PARAMETERS_FILE": files[0], "DAKOTA_RESULTS_FILE": files[1], **step.env}
        argv = (*step.argv, *files)
        if self._beside or self.launcher.files.statics:
            # Dakota puts both folders on the PATH. As an argument, this machine's PATH stays out of the key.
            inherited = step.env.get("PATH") or os.environ.get("PATH", os.defpath)
            argv = (
                "/usr/bin/env",
                f"PATH=.:{self.folder}:{inherited}",
                "/bin/sh",
                "-c",
                'exec "$@"',
                "sh",
                *argv,
            )
        return replace(step, argv=argv, env=env, signature=(*(step.signature or ()), *files))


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


def _symmetric(name: str, entries: list[float], size: int) -> list[list[float]]:
    matrix = np.reshape(entries, (size, size))
    if size and np.abs(matrix - matrix.T).max() > _ASYMMETRY * np.abs(matrix).max():
        raise Unreadable(f"the Hessian of '{name}' is not symmetric")
    return list(((matrix + matrix.T) / 2).tolist())
