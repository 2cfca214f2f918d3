"""Any program: decks from templates, one command or several, and numbers from the files that it writes."""

from pathlib import Path

from pydantic import Field

from harness.errors import within
from harness.evaluation.adapter import Values
from harness.evaluation.reading import Reading
from harness.variables import Variables

from .launching.launcher import Launcher
from .launching.options import LaunchOptions
from .readers.responses import ResponseOptions, Responses
from .templated import TemplatedAdapter


class CommandOptions(LaunchOptions):
    responses: dict[str, ResponseOptions | str] = Field(
        min_length=1, description="Each response: where it is read, or its formula."
    )


class CommandAdapter(TemplatedAdapter[CommandOptions]):
    options_type = CommandOptions

    def __init__(self, options: CommandOptions, variables: Variables, folder: Path) -> None:
        super().__init__(options, variables, folder)
        launcher = Launcher(options, variables, folder)
        with within("responses"):
            self._responses = Responses(
                options.responses, variables, launcher.templates.used, launcher.logs[-1]
            )
        self.responses, self.curves = self._responses.scalars, self._responses.curves
        self.with_gradients = self._responses.with_gradients
        self.with_error_estimates = self._responses.with_error_estimates
        self.reader_identity = self._responses.identity
        self.connect(launcher, list(self._responses.files), self._responses.derived.names)

    def read(self, folder: Path) -> Reading:
        self.refuse_leftovers(folder)
        return self._responses.read(folder)

    def derive(self, reading: Reading, values: Values) -> Reading:
        return self._responses.derived.add_to(reading, values)
