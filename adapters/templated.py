"""What the adapters share that render decks and start a program on them."""

from collections.abc import Collection, Sequence
from pathlib import Path

from harness.errors import InputError
from harness.options import Options
from harness.problem.adapter import LaunchAdapter, Values
from harness.problem.digests import digest_path
from harness.problem.launch import Launch
from harness.problem.reading import EvaluationFailed

from .launching.launcher import Launcher


class TemplatedAdapter[O: Options](LaunchAdapter[O]):
    """A subclass calls `connect` in its constructor, and has `read` call `refuse_leftovers`."""

    launcher: Launcher

    def connect(
        self,
        launcher: Launcher,
        outputs: Sequence[str],
        also_used: Collection[str] = (),
        also_made: Collection[str] = (),
        also_kept: Sequence[str] = (),
    ) -> None:
        """`also_used` names the variables that reach a response other than through a template."""
        self.launcher = launcher
        files = launcher.files
        for name in outputs:
            if files.is_linked(name):
                raise InputError(
                    f"runs cannot share the output {name}. List it under `files`.", at=("links",)
                )
        launcher.expect([*outputs, *also_kept], also_made)
        self._leftovers = {name: digest_path(path) for name in outputs if (path := files.source_of(name))}
        self.uses = self.variables.with_sources({*launcher.templates.used, *also_used})
        shaping = {name for variable in self.variables.random for name in variable.depends_on}
        names = self.variables.names
        columns = {name: names[own[0]] for name, own in self.variables.groups.items()}
        columns |= {variable.name: variable.name for variable in self.variables.design}
        used = self.uses | shaping | {names[j] for j in self.variables.seeds}
        self.unused = tuple(name for name, column in columns.items() if column not in used)
        self.warnings = (
            *(
                f"Responses are read from the input {name}, so a run that leaves it alone will pass."
                for name in outputs
                if name in files.inputs
            ),
            *launcher.warnings,
        )

    def prepare(self, values: Values) -> Launch:
        return self.launcher.prepare(values)

    def fields(self, values: Values) -> Sequence[str]:
        return self.launcher.fields(values)

    def refuse_leftovers(self, folder: Path) -> None:
        """An old output that came along with the static files would give every run the same answer."""
        for name, digest in self._leftovers.items():
            if not (folder / name).exists() or digest_path(folder / name) == digest:
                source = self.launcher.files.source_of(name)
                raise EvaluationFailed(
                    f"{name} is still the copy of {source} that the run started with. If the program has "
                    "written the same again, remove that file from `files`."
                )
