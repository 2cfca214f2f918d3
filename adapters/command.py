"""Any program: decks from templates, one command or several, and numbers from the files that it writes."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

from pydantic import Field

from harness.errors import within
from harness.meshes import MeshLocation
from harness.options import Options
from harness.problem.adapter import Values
from harness.problem.reading import Reading
from harness.problem.variables import Variables

from .launching.launcher import Launcher
from .launching.options import LaunchOptions
from .readers.locator import Locator
from .readers.responses import OutputPlace, ResponseOptions, Responses, place_of
from .templated import TemplatedAdapter
from .templating.calculix_deck import calls_calculix, keep_exponent
from .templating.formats import plain


class ReadingAdapter[O: Options](TemplatedAdapter[O]):
    """An adapter whose study says where each response is."""

    def read_from(
        self,
        launcher: Launcher,
        entries: Mapping[str, ResponseOptions | str],
        default_file: str,
        *,
        compile: Callable[[Locator, str], OutputPlace] = place_of,
        also_kept: Sequence[str] = (),
    ) -> None:
        """Check the responses, and connect the launcher. `Responses` describes the arguments."""
        with within("responses"):
            responses = Responses(entries, self.variables, launcher.templates.used, default_file, compile)
        self._responses = responses
        self.responses, self.curves = responses.scalars, responses.curves
        self.with_gradients = responses.with_gradients
        self.with_error_estimates = responses.with_error_estimates
        self.reductions = responses.reductions
        self.reader_identity, self.earlier_readers = responses.identity, responses.earlier_identities
        self.connect(launcher, [*responses.files], responses.derived.names, also_kept=also_kept)

    def read(self, folder: Path) -> Reading:
        self.refuse_leftovers(folder)
        return self._responses.read(folder, self._unused())

    def derive(self, reading: Reading, values: Values) -> Reading:
        return self._responses.derive(reading, values, self._unused())

    def array_locations(self, folder: Path) -> Mapping[str, MeshLocation]:
        return self._responses.locations(folder)

    def _unused(self) -> set[str]:
        if self.asked_for is None:
            return set()
        return {*self.responses, *self.curves} - self._responses.derived.needed_by(self.asked_for)


class CommandOptions(LaunchOptions):
    responses: dict[str, ResponseOptions | str] = Field(
        min_length=1, description="Each response: where it is read, or its formula."
    )


class CommandAdapter(ReadingAdapter[CommandOptions]):
    options_type = CommandOptions

    def __init__(self, options: CommandOptions, variables: Variables, folder: Path) -> None:
        super().__init__(options, variables, folder)
        commands = [options.command or [], *(step.command or [] for step in options.steps or ())]
        words = [
            word for command in commands for word in ([command] if isinstance(command, str) else command)
        ]
        launcher = Launcher(
            options, variables, folder, keep_exponent if calls_calculix(words, folder) else plain
        )
        self.read_from(launcher, options.responses, launcher.logs[-1])
