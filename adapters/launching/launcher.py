"""The launch of a run at any point, from a study's keys. All that can be is worked out once."""

import os
import re
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from harness.errors import InputError, Key, within
from harness.problem.adapter import Values
from harness.problem.launch import Launch, LaunchStep, Pattern, TryLater
from harness.problem.variables import Variables

from ..readers.pattern import compile_pattern
from ..templating.formats import plain
from ..templating.syntax import Delimiters
from ..templating.templates import Template, Templates, nominal_values
from .binding import Binder
from .files import RunFiles, run_folder_name
from .options import LaunchOptions, Patterns, ProcessOptions, StepOptions, Word
from .programs import refuse_shell_operators, split_command

type Text = str | Template


@dataclass(frozen=True)
class _Draft:
    """A step whose words are not yet tied to files or values."""

    step: LaunchStep
    at: tuple[Key, ...]
    words: tuple[Text, ...]
    env: Mapping[str, Text]


class Launcher:
    """Builds the launch of a run at any point.

    Construct it, then call `expect` with the names of the outputs, then `prepare` at each point.
    """

    def __init__(
        self,
        options: LaunchOptions,
        variables: Variables,
        folder: Path,
        write: Callable[[object], object] = plain,
    ) -> None:
        self.warnings: list[str] = []
        self.named_above: set[str] = set()
        self.words: set[str] = set()  # every name or path in the commands and their scripts
        self.templates = Templates(folder, variables, options.delimiters, write)
        self.files = RunFiles(options, folder, self.templates)
        self._options = options
        self._variables = variables
        # Labels are few, and may name files, so they are treated as settings of the constants are.
        numeric = [n for n, owner in variables.members.items() if not isinstance(owner.members[n][0], str)]
        self._numbers = {*variables.names, *variables.fields, *numeric} - variables.categorical.keys()
        self._drafts = [self._draft(step, at) for step, at in _steps_of(options)]
        self.logs = [draft.step.log for draft in self._drafts]
        texts = [text for draft in self._drafts for text in (*draft.words, *draft.env.values())]
        self._settings = [text for text in texts if isinstance(text, Template) and not self._varies(text)]
        self._has_varying_words = any(map(self._varies, texts))
        self._outputs: tuple[str, ...] = ()
        self._made: set[str] = set()
        self._bound: dict[tuple[str, ...], Launch] = {}

    def expect(self, outputs: Sequence[str], also_made: Collection[str] = ()) -> None:
        """Name the files that a run makes, so that old ones beside the study are not taken for inputs.

        Raises InputError for a program that could not start.
        """
        self._outputs, self._made = tuple(outputs), {*outputs, *also_made}
        nominal = nominal_values(self._variables)
        self.nominal = self.prepare(nominal)
        chosen = self._variables.with_sources(name for text in self._settings for name in text.names)
        for name in sorted(chosen & self._variables.categorical.keys()):
            for position in range(len(self._variables.categorical[name].labels)):
                self._bound_for({**nominal, **self._variables.values_at({name: position})})

    def prepare(self, values: Values) -> Launch:
        fixed = self._bound_for(values)
        inputs = {name: template.render(values) for name, template in self.files.inputs.items()}
        steps = fixed.steps
        if self._has_varying_words:
            steps = tuple(
                self._fill(draft, step, values) for draft, step in zip(self._drafts, steps, strict=True)
            )
        return Launch(inputs, steps, fixed.statics, fixed.dependencies, fixed.keep)

    def fields(self, values: Values) -> list[str]:
        return self.templates.numbers_written(lambda: self.prepare(values))

    def _bound_for(self, values: Values) -> Launch:
        """Return the part of a launch that does not depend on the variables.

        A word made of constants may name a file, so each setting of the constants is bound anew.
        """
        setting = tuple(text.text(values) for text in self._settings)
        if setting not in self._bound:
            self._bound[setting] = self._bind(values)
        return self._bound[setting]

    def _varies(self, text: Text) -> bool:
        return isinstance(text, Template) and not text.names.isdisjoint(self._numbers)

    def _fill(self, draft: _Draft, step: LaunchStep, values: Values) -> LaunchStep:
        argv, signature, env = list(step.argv), list(step.signature or ()), dict(step.env)
        for index, word in enumerate(draft.words, start=len(argv) - len(draft.words)):
            if self._varies(word):
                argv[index] = signature[index] = _text(word, values)
        env.update((name, _text(text, values)) for name, text in draft.env.items() if self._varies(text))
        return replace(step, argv=tuple(argv), signature=tuple(signature), env=env)

    def _bind(self, values: Values) -> Launch:
        binder = Binder(self.files, self._made)
        steps: list[LaunchStep] = []
        for draft in self._drafts:
            words = [_text(word, values) for word in draft.words]
            with within(*draft.at, "env"):
                env = binder.environment({name: _text(text, values) for name, text in draft.env.items()})
            with within(*draft.at, "command"):
                bound = binder.program(words[0], env, is_first=not steps)
                for index, word in enumerate(words[1:], start=1):
                    if self._varies(draft.words[index]):
                        bound.append((word, word))
                    else:
                        bound.append(binder.argument(word, words[:index], is_first=not steps))
            if (
                (stdin := draft.step.stdin)
                and stdin not in self._made
                and stdin not in self.files.inputs
                and not self.files.source_of(stdin)
            ):
                if (self.files.folder / stdin).is_file():
                    binder.copy(stdin, is_first=not steps)
                elif not steps:
                    message = f"there is no file '{stdin}' among the `inputs` or beside the study."
                    raise InputError(message, at=(*draft.at, "stdin"))
            argv, signature = zip(*bound, strict=True)
            steps.append(replace(draft.step, argv=argv, signature=signature, env=env))
        self.warnings = list(dict.fromkeys([*self.warnings, *binder.finish()]))
        self.named_above |= binder.named_above
        self.words |= binder.words.union(*(step.signature or () for step in steps))
        return Launch({}, tuple(steps), binder.statics, dict(binder.dependencies), self._outputs)

    def _draft(self, options: StepOptions, at: tuple[Key, ...]) -> _Draft:
        with within(*at):
            with within("command"):
                words = tuple(self._word(word, index) for index, word in enumerate(self._split(options)))
                if self._varies(words[0]):
                    raise InputError("the program cannot depend on a variable. Choose it in a script.")
            with within("env"):
                if bad := [name for name in options.env if not name or "=" in name or "\0" in name]:
                    raise InputError(f"'{bad[0]}' cannot be the name of an environment variable.")
                env = {name: self._word(_expanded(value), name) for name, value in options.env.items()}
            with within("stdin"):
                stdin = options.stdin and run_folder_name(options.stdin)
            step = LaunchStep(
                (),
                name=options.name or LaunchStep.name,
                stdin=stdin,
                timeout=options.timeout,
                ranks=options.ranks,
                exit_codes=tuple(options.exit_codes),
                require=_patterns(options.require, "require"),
                forbid=_patterns(options.forbid, "forbid"),
                try_later=_try_later(options),
            )
            if step.log in self.files.inputs or step.log in self.files.statics:
                raise InputError(f"'{step.log}' is the name of the step's log. Give the file another.")
        return _Draft(step, at, words, env)

    def _split(self, options: ProcessOptions) -> list[str]:
        delimiters = self._options.delimiters
        if isinstance(options.command, str):
            pair = delimiters.variable if isinstance(delimiters, Delimiters) else delimiters
            words = split_command(options.command, *pair)
        else:
            words = [_spelt(word) for word in options.command or ()]
            refuse_shell_operators(words)
        if not words or not words[0].strip():
            raise InputError("give the program and its arguments, as in `command: [./solve.sh, beam.inp]`.")
        return words

    def _word(self, text: str, key: Key) -> Text:
        with within(key):
            if "\0" in text:
                raise InputError("a program cannot be given a NUL character.")
            return self.templates.inline(text) or text


def _steps_of(options: LaunchOptions) -> list[tuple[StepOptions, tuple[Key, ...]]]:
    """Return each step's options, with its place in the study.

    `env` and `timeout` beside `steps` hold for each step that does not have its own.
    """
    if options.steps is None:
        return [(StepOptions(**{key: getattr(options, key) for key in ProcessOptions.model_fields}), ())]
    for key in ProcessOptions.model_fields:
        if key in options.model_fields_set and key not in ("env", "timeout"):
            raise InputError(f"with `steps`, '{key}' belongs in the step that it is meant for.", at=(key,))
    steps: list[tuple[StepOptions, tuple[Key, ...]]] = []
    for index, step in enumerate(options.steps):
        name = step.name or f"step{index + 1}"
        if not re.fullmatch(r"\w[\w. -]*", name) or any(name == other.name for other, _ in steps):
            raise InputError(
                "give each step a name of its own, of letters and digits.", at=("steps", index, "name")
            )
        shared = {"name": name, "env": options.env | step.env, "timeout": step.timeout or options.timeout}
        steps.append((step.model_copy(update=shared), ("steps", index)))
    return steps


def _try_later(options: ProcessOptions) -> TryLater | None:
    if (later := options.try_later) is None:
        return None
    with within("try_later"):
        if not (later.patterns or later.exit_codes):
            raise InputError("give the `patterns` or the `exit_codes` that mean to try later.")
        if both := sorted({*later.exit_codes} & {*options.exit_codes}):
            raise InputError(f"status {both[0]} also means success. Remove it here.", at=("exit_codes",))
        patterns = _patterns(later.patterns, "patterns")
    return TryLater(patterns, tuple(later.exit_codes), later.pause, later.patience)


def _patterns(given: Patterns, key: str) -> tuple[Pattern, ...]:
    patterns = []
    for index, entry in enumerate(given if isinstance(given, list) else [given]):
        with within(key, *([index] if isinstance(given, list) else [])):
            regex, file = (entry, None) if isinstance(entry, str) else (entry.regex, entry.file)
            compile_pattern(regex)
            patterns.append(Pattern(regex, file and run_folder_name(file)))
    return tuple(patterns)


def _text(text: Text, values: Values) -> str:
    return text if isinstance(text, str) else text.text(values)


def _spelt(word: Word) -> str:
    return str(word).lower() if isinstance(word, bool) else str(word)


def _expanded(value: Word) -> str:
    return os.path.expandvars(_spelt(value))
