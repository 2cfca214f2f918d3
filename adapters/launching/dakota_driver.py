"""Giving a driver the files that it would find under Dakota."""

import os
import re
from collections.abc import Collection, Sequence
from dataclasses import replace
from pathlib import Path, PurePosixPath
from typing import Any

from harness.errors import InputError
from harness.problem.launch import Static
from harness.problem.variables import Variables
from harness.text import read_text

from ..templating import dprepro
from .files import RunFiles, locate
from .helpers import Helpers, is_script
from .launcher import Launcher
from .options import LaunchOptions
from .work_directory import WORK

DPREPRO_NAMES = frozenset({"dprepro", "dprepro3"})
STAND_INS = Path(dprepro.__file__).with_name("bin")  # has a program of each of those names

# Dakota's tokens, in a spelling that no template takes for a placeholder.
_TOKENS = {"{PARAMETERS}": "@PARAMETERS@", "{RESULTS}": "@RESULTS@"}
_TOKEN = re.compile(r"(?<!\{)\{(?:PARAMETERS|RESULTS)\}")
_ABOVE = re.compile(r"(?:\.\./)+([^/]+)")


def driver_launcher(
    options: LaunchOptions, variables: Variables, folder: Path, made: Sequence[str], *, is_below: bool
) -> tuple[Launcher, set[str]]:
    """Return the launcher, and what its scripts reach through `../` that lies beside the study.

    Args:
        made: The names of the parameters file and the results file.
        is_below: The driver runs in a work directory, which may be several folders down.
    """
    options = _with_protected_tokens(options)
    if _has_dprepro_templates(options, variables, folder):
        bare = _trial(options, variables, folder, made)
        if not any("prepro" in word for word in bare.words):  # or else the driver fills them in itself
            options = options.model_copy(update={"delimiters": ("{", "}")})
    trial, launcher = _trial(options, variables, folder, made), Launcher(options, variables, folder)
    launcher.words |= trial.words
    above = set(trial.named_above)
    if is_below:
        named = (match[1] for word in trial.words if (match := _ABOVE.match(word)))
        above |= {name for name in named if name.strip(".") and (folder / name).exists()}
    above -= {*made, WORK}
    for name in sorted(above - {*launcher.files.inputs, *launcher.files.statics}):
        launcher.files.add_static(name, folder / name)
    _add_base_names(launcher.files, options, made, trial.words)
    return launcher, above


def code_beside(launcher: Launcher) -> dict[str, Static]:
    """Return the code in the study's folder that the driver calls, since it expects to run there."""
    launch = launcher.nominal
    started = {word for step in launch.steps for word in step.argv}
    return {
        label: Static(str(path), digest)
        for label, digest in launch.dependencies.items()
        if (path := launcher.files.folder / label).is_file()
        and (is_script(path) or os.access(path, os.X_OK))
        and str(path) not in started
        and label not in launch.inputs
        and not launcher.files.source_of(label)
    }


def with_file_names(words: Sequence[str], parameters: str, results: str) -> list[str]:
    """Put the two names where the command had {PARAMETERS} and {RESULTS}."""
    first, second = _TOKENS.values()
    return [word.replace(first, parameters).replace(second, results) for word in words]


def _trial(options: LaunchOptions, variables: Variables, folder: Path, made: Sequence[str]) -> Launcher:
    """Return a launcher that has read the scripts."""
    trial = Launcher(options, variables, folder)
    _add_base_names(trial.files, options, made, ())
    trial.expect(made[1:], made[:1])
    listed = Helpers([folder])  # a listed script may be started through the PATH, where no scan follows
    for path in (Path(static.source) for static in trial.files.statics.values()):
        if path.is_file() and is_script(path):
            listed.add(path)
    trial.words |= listed.words
    return trial


def _add_base_names(
    files: RunFiles, options: LaunchOptions, made: Collection[str], words: Collection[str]
) -> None:
    """Put each listed file of a subfolder at the top too, as Dakota's `link_files` and `copy_files` do.

    Not for a script that names the subfolder: it may write its own file of that name, through the link.
    """
    named = {part for word in words if not word.startswith("../") for part in word.split("/")}
    for name, static in list(files.statics.items()):
        path = PurePosixPath(name)
        is_listed = isinstance(options.links if static.link else options.files, list)
        beside = files.folder / path.name
        is_brought = beside.is_file() and (is_script(beside) or path.name in _commands_text(options))
        is_taken = is_brought or path.name in {*files.statics, *files.inputs, *made}
        if is_listed and not is_taken and path.parent.name not in named:
            files.statics[path.name] = replace(static, alias=True)


def _with_protected_tokens(options: LaunchOptions) -> LaunchOptions:
    def protect(command: Any) -> Any:
        if isinstance(command, list):
            return [protect(word) for word in command]
        return _TOKEN.sub(lambda match: _TOKENS[match[0]], command) if isinstance(command, str) else command

    if options.steps is None:
        return options.model_copy(update={"command": protect(options.command)})
    steps = [step.model_copy(update={"command": protect(step.command)}) for step in options.steps]
    return options.model_copy(update={"steps": steps})


def _has_dprepro_templates(options: LaunchOptions, variables: Variables, folder: Path) -> bool:
    """Whether the `inputs` are decks with a variable in single braces, and with nothing of Jinja's."""
    sources = options.inputs.values() if isinstance(options.inputs, dict) else options.inputs
    paths = [locate(source, folder) for source in sources]
    commands = _commands_text(options)
    if not paths or "delimiters" in options.model_fields_set or "{" in commands or any(map(is_script, paths)):
        return False
    try:
        text = "\n".join(map(read_text, paths))
    except InputError:  # loading the template will say why
        return False
    braced = re.findall(r"(?<!\$)\{\s*(\w+)\s*[=}]", text)
    return not re.search(r"\{[{%]", text) and any(name in variables.input_names for name in braced)


def _commands_text(options: LaunchOptions) -> str:
    return str([options.command, *(step.command for step in options.steps or ())])
