"""A Dakota interface block as a study's `model` and `execution`."""

import glob
import os
import re
import shlex
from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path
from typing import Any

from harness.cli.converting.source import DakotaInput, Plan
from harness.cli.converting.syntax import Block

_SHELL_SYNTAX = re.compile(r"[|&;<>`$*(]|^\s*\w+=")
_WORD = re.compile(r"[\w.+@-]+")
_WRITTEN = re.compile(
    r"""(?:>|\btee(?: -a)? |\bmkdir(?: -p)? |\brm(?: -\w+)* |prepro3? +\S+ +\S+ )[ "']*(?:\S*/)?([\w.+@-]+)"""
    r"""|([\w.+@-]+)["']\)?,\s*["'][wa]"""
)
_OUTPUT_SUFFIXES = (".out", ".log", ".tmp", ".rst", ".frd", ".sta", ".odb", ".f06", ".op2", ".raw")
_LONGEST_SCRIPT = 1 << 20
_LARGEST_COPY = 10_000_000  # bytes; a larger file is linked


def model_section(source: DakotaInput, plan: Plan, interface: Block) -> dict[str, Any]:
    """Return the `model` that runs the interface's driver as Dakota would."""
    kind = interface.choice("fork", "system", "direct", "python", "matlab", "scilab", "grid", "plugin")
    if kind not in ("fork", "system"):
        cure = " For a Python function, use `adapter: python`." if kind == "python" else ""
        what = (
            f"a {kind} interface runs inside Dakota" if kind else "this interface does not say how it is run"
        )
        raise interface.error(f"{what}. Only fork and system can be converted.{cure}", kind)
    if "algebraic_mappings" in interface:
        raise interface.error(
            "AMPL's mappings cannot be converted. Write them as formulas.", "algebraic_mappings"
        )
    variables, responses = plan.model.variables.listed, plan.model.responses
    gradients, hessians = responses.analytic("gradients"), responses.analytic("hessians")
    labels = {variable.name: variable.label for variable in variables} | responses.labels
    files = _file_names(source, interface)
    section = {
        "adapter": "dakota",
        **_commands(interface, through_shell=kind == "system"),
        **files,
        **_side_files(source, interface, made=[files.get("parameters_file"), files.get("results_file")]),
        "components": interface.strings("analysis_components"),
        "responses": responses.names,
        "gradients": gradients,
        "hessians": hessians,
        "wrt": plan.differentiated if gradients or hessians else None,
        "order": [variable.name for variable in variables],
        "labels": {name: label for name, label in labels.items() if name != label},
    }
    return {key: value for key, value in section.items() if value}


def execution_section(source: DakotaInput, interface: Block, responses: Sequence[str]) -> dict[str, Any]:
    """Return the `execution` keys for the interface's concurrency, saved files and failures."""
    section: dict[str, Any] = {}
    if interface.take("asynchronous"):
        section["jobs"] = interface.integer("evaluation_concurrency") or os.cpu_count() or 1
        if "evaluation_concurrency" not in interface:
            source.note(
                interface,
                "asynchronous",
                "there is no limit to the runs at once; `jobs` is this machine's cores",
            )
    if any([interface.take("file_save"), interface.take("directory_save")]):
        section["keep"] = "all"
    interface.take("failure_capture")
    match interface.choice("abort", "retry", "recover"):
        case "abort":
            section["on_failure"] = "stop"
        case "retry":
            section |= {"on_failure": "retry", "retries": interface.integer("retry")}
        case "recover":
            values = interface.numbers("recover", len(responses))
            section |= {"on_failure": "substitute", "substitute": dict(zip(responses, values, strict=True))}
    return section


def _commands(interface: Block, *, through_shell: bool) -> dict[str, Any]:
    interface.require("analysis_drivers")
    drivers, is_verbatim = interface.strings("analysis_drivers"), bool(interface.take("verbatim"))
    before, after = interface.strings("input_filter", 1), interface.strings("output_filter", 1)
    section: dict[str, Any] = {}
    if len(drivers) > 1:
        if "analysis_components" in interface:
            message = (
                "several drivers with their own components cannot be converted. Call them from one script."
            )
            raise interface.error(message, "analysis_components")
        # Each writes a results file of its own. Dakota adds those up, unless a filter joins them.
        names = "" if is_verbatim else " {PARAMETERS} {RESULTS}"
        drivers = [
            (text + names).replace("{RESULTS}", f"{{RESULTS}}.{k + 1}") for k, text in enumerate(drivers)
        ]
        before, after, is_verbatim = [text + names for text in before], [text + names for text in after], True
        section["summed"] = None if after else len(drivers)
    commands = []
    for text in (*before, *drivers, *after):
        try:
            words = shlex.split(text)
        except ValueError:
            raise interface.error(
                f"a quotation mark in '{text}' is not closed.", "analysis_drivers"
            ) from None
        needs_shell = through_shell and _SHELL_SYNTAX.search(text)
        commands.append(["sh", "-c", text if is_verbatim else f'{text} "$@"', "sh"] if needs_shell else words)
    steps = (
        {"steps": [{"command": words} for words in commands]} if commands[1:] else {"command": commands[0]}
    )
    return {**steps, **section, "verbatim": is_verbatim}


def _file_names(source: DakotaInput, interface: Block) -> dict[str, Any]:
    interface.take("parameters_format")
    interface.take("results_format")  # the reader knows each format when it sees it
    interface.take("labeled")
    section: dict[str, Any] = {}
    for previous, word in pairwise([interface.head, *interface.keywords]):
        if word.name in ("standard", "aprepro", "json"):
            word.is_used = True
            if previous.name != "results_format" or word.name == "aprepro":
                section["format"] = word.name
    has_directory = bool(interface.take("work_directory"))
    for key, keyword in (("parameters_file",) * 2, ("results_file",) * 2, ("work_directory", "named")):
        if given := interface.string(keyword):
            path = Path(os.path.normpath(given.replace("\\", "/")))
            section[key] = path.name if path.is_absolute() or ".." in path.parts else str(path)
            if section[key] != str(path):
                source.note(interface, keyword, f"'{given}' is now '{path.name}', since runs share no folder")
    # Dakota tags what runs at once would share, whether it is asked to or not.
    at_once = "asynchronous" in interface and interface.integer("evaluation_concurrency") != 1
    shares_files = not has_directory and ("parameters_file" in section or "results_file" in section)
    section["file_tag"] = bool(interface.take("file_tag")) or (at_once and shares_files)
    section["directory_tag"] = bool(interface.take("directory_tag")) or (at_once and "named" in interface)
    if has_directory:
        section.setdefault("work_directory", "work")
    return section


def _side_files(source: DakotaInput, interface: Block, made: Sequence[str | None]) -> dict[str, Any]:
    """Return the `files` and `links` that give each run what the driver finds in its folder under Dakota."""
    folder = source.path.parent
    if "work_directory" not in interface:
        found = [path for path in _named_by_scripts(source, interface) if path.name not in made]
        if found:
            names = ", ".join(path.name for path in found)
            text = f"each run gets {names}, which the driver names. Take any old output off `files`"
            source.note(interface, "analysis_drivers", text)
        large = [path for path in found if path.is_file() and path.stat().st_size > _LARGEST_COPY]
        return {
            "files": [path.name for path in found if path not in large],
            "links": [path.name for path in large],
        }
    patterns = {"files": interface.strings("copy_files"), "links": interface.strings("link_files")}
    older = [
        *interface.strings("template_files"),
        *(f"{x}/*" for x in interface.strings("template_directory")),
    ]
    patterns["files" if interface.take("copy") else "links"] += older
    interface.take("replace")
    section: dict[str, Any] = {}
    seen: set[str] = set()
    for key in ("links", "files"):
        by_name = {}
        for pattern in patterns[key]:
            for path in sorted(glob.glob(pattern, root_dir=folder)) or [pattern]:  # noqa: PTH207  it may be absolute
                if (name := Path(path).name) not in seen and name != "__pycache__":
                    by_name[name] = path
                    seen.add(name)
        is_plain = all(name == path or "*" in name for name, path in by_name.items())
        section[key] = list(by_name.values()) if is_plain else by_name
    return section


def _named_by_scripts(source: DakotaInput, interface: Block) -> list[Path]:
    """Return the data beside the input that the driver's scripts name. The adapter brings code by itself."""
    entries = {path.name: path for path in source.path.parent.iterdir() if path.name != source.path.name}
    keywords = ("input_filter", "analysis_drivers", "output_filter", "analysis_components")
    texts = [text for keyword in keywords for text in interface.strings(keyword)]
    found: dict[Path, bool] = {}  # whether it is code
    written: set[str] = set()
    for text in texts:
        written |= {name for names in _WRITTEN.findall(text) for name in names}
        for word in _WORD.findall(re.sub(r"(?m)^\s*#.*", "", text)):
            path = entries.get(word) or entries.get(f"{word}.py") or entries.get(f"{word}.m")
            if path and path not in found and path.exists():
                script = _script_text(path)
                found[path] = script is not None and path.suffix != ".m"
                texts += [script] if script else []
    # What an earlier run has left must stay behind, or a run that fails would be read from it.
    data = (path for path, is_code in found.items() if not is_code and path.suffix not in _OUTPUT_SUFFIXES)
    return sorted(path for path in data if path.name not in {*written, "__pycache__"})


def _script_text(path: Path) -> str | None:
    try:
        with path.open("rb") as file:
            head = file.read(_LONGEST_SCRIPT)
    except OSError:
        return None
    is_script = head.startswith(b"#!") or path.suffix in (".py", ".sh", ".pl", ".m", ".jl", ".R")
    return head.decode(errors="replace") if is_script else None
