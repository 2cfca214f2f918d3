"""The keys of a study that say how an outside program is run."""

from pydantic import Field

from harness.options import Options

from ..templating.syntax import Delimiters, Pair

type Word = str | bool | int | float
type Patterns = str | PatternOptions | list[str | PatternOptions]


class PatternOptions(Options):
    regex: str = Field(description="A regular expression, sought in each line.")
    file: str | None = Field(None, description="A file of the run folder; by default what the step printed.")


class TryLaterOptions(Options):
    patterns: Patterns = Field([], description="Patterns that mean so, whatever the exit status.")
    exit_codes: list[int] = Field([], description="The exit statuses that mean so.")
    pause: float = Field(10, gt=0, description="Seconds before the next attempt. It doubles, up to 600.")
    patience: float = Field(43200, gt=0, description="Seconds of trying after which the study stops.")


class ProcessOptions(Options):
    command: list[Word] | str | None = Field(None, description="The program and its arguments, as a list.")
    env: dict[str, Word] = Field({}, description="Environment variables, added to the inherited ones.")
    stdin: str | None = Field(None, description="A file of the run folder that is the standard input.")
    ranks: int = Field(1, ge=1, description="MPI ranks. With more than one, the launcher is put in front.")
    timeout: float | None = Field(None, gt=0, description="Seconds after which the step is ended.")
    exit_codes: list[int] = Field([0], min_length=1, description="The exit statuses that mean success.")
    require: Patterns = Field([], description="Patterns that must appear.")
    forbid: Patterns = Field([], description="Patterns that must not appear.")
    try_later: TryLaterOptions | None = Field(
        None, description="How the step says that it cannot run now, as when a licence server is down."
    )


class StepOptions(ProcessOptions):
    name: str | None = Field(None, description="Names the step in messages, and its log.")


class FileOptions(Options):
    inputs: dict[str, str] | list[str] = Field({}, description="Each file of the run folder: its template.")
    files: dict[str, str] | list[str] = Field(
        [], description="Files and folders that each run gets a copy of."
    )
    links: dict[str, str] | list[str] = Field([], description="Large files and folders that are only read.")
    depends_on: list[str] = Field(
        [], description="Other files, folders or patterns that the results depend on."
    )
    delimiters: Pair | Delimiters = Field(("{{", "}}"), description="What marks a placeholder.")


class LaunchOptions(ProcessOptions, FileOptions):
    steps: list[StepOptions] | None = Field(None, min_length=1, description="Several commands, in order.")
