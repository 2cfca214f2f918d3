"""Any program: decks from templates, one command or several, and numbers from the files that it writes."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path

from pydantic import Field

from harness.errors import within
from harness.options import Options
from harness.problem.adapter import Values
from harness.problem.reading import Reading
from harness.problem.variables import Variables

from .launching.launcher import Launcher
from .launching.options import LaunchOptions
from .readers.locator import Extractor, Locator
from .readers.responses import ResponseOptions, Responses
from .templated import TemplatedAdapter


class ReadingAdapter[O: Options](TemplatedAdapter[O]):
    """One whose study says where each response is."""

    def read_from(
        self,
        launcher: Launcher,
        entries: Mapping[str, ResponseOptions | str],
        default_file: str,
        *,
        compile: Callable[[Locator], Extractor] = Extractor.compile,
        also_kept: Sequence[str] = (),
    ) -> None:
        with within("responses"):
            responses = Responses(entries, self.variables, launcher.templates.used, default_file, compile)
        self._responses = responses
        self.responses, self.curves = responses.scalars, responses.curves
        self.with_gradients = responses.with_gradients
        self.with_error_estimates = responses.with_error_estimates
        self.reader_identity = responses.identity
        self.connect(launcher, [*responses.files, *also_kept], responses.derived.names)

    def read(self, folder: Path) -> Reading:
        self.refuse_leftovers(folder)
        return self._responses.read(folder)

    def derive(self, reading: Reading, values: Values) -> Reading:
        return self._responses.derived.add_to(reading, values)


class CommandOptions(LaunchOptions):
    responses: dict[str, ResponseOptions | str] = Field(
        min_length=1, description="Each response: where it is read, or its formula."
    )


class CommandAdapter(ReadingAdapter[CommandOptions]):
    options_type = CommandOptions

    def __init__(self, options: CommandOptions, variables: Variables, folder: Path) -> None:
        super().__init__(options, variables, folder)
        launcher = Launcher(options, variables, folder)
        self.read_from(launcher, options.responses, launcher.logs[-1])
