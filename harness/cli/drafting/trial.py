"""One run of a drafted study, to find the responses that its outputs offer."""

import filecmp
import re
from collections.abc import Iterator, Mapping
from contextlib import chdir
from dataclasses import replace
from pathlib import Path
from typing import Any

from harness.cli.drafting.draft import Draft, DraftedResponse, named
from harness.cli.drafting.outputs import Candidate, candidates_in
from harness.errors import InputError, RunError
from harness.evaluation.model_check import check_model
from harness.evaluation.opening import open_evaluator
from harness.events import Reporter
from harness.meshes import companion_files
from harness.problem.adapter import LaunchAdapter
from harness.problem.reading import EvaluationFailed
from harness.study import load_study

_MOST_FILES = 30
_MOST_RESPONSES = 25
_LEAST_OF_A_FILE = 4
_NUMBERING = re.compile(r"\d+(?:\.\d+)?(?:e[-+]\d+)?")
_SERIES = (".vtk", ".vtu", ".pvtu")  # which are written one file a time


def with_trial(draft: Draft, out: Path) -> Draft:
    """Run a draft once, and return it with the responses that the study's own readers could read.

    If the run fails, it is tried again with all the files beside the deck. Raises RunError or InputError.
    """
    if draft.blanks:
        raise InputError(f"--try needs a value for each placeholder. Add --set {draft.blanks[0]}=VALUE.")
    out = out.absolute()
    others = [path for path in draft.side_files.left_behind() if not path.absolute().is_relative_to(out)]
    try:
        run = _run_once(draft, out)
    except RunError as first:
        if not others or draft.model["adapter"] != "command":
            raise
        draft = replace(draft, side_files=draft.side_files.adding(others))
        try:
            run = _run_once(draft, out)
        except RunError:
            raise first from None
    written = list(_written_files(run, draft))
    draft = replace(draft, side_files=draft.side_files.without_outputs(written))
    if draft.responses:  # the deck has said what they are
        return replace(draft, responses=_read(draft, {n: r.keys for n, r in draft.responses.items()}, run))
    outputs = _outputs(run, written)
    offers = named((offer for file in outputs for offer in _offers(run, file)), draft.variables)
    inputs = list(draft.variables.values())  # a code often prints them again
    read = {n: r for n, r in _read(draft, offers, run).items() if r.value and r.value not in inputs}
    responses = _share_among_files(read)
    offered = {response.keys.get("file") for response in responses.values()}
    unread = [file for file in outputs if file not in offered and not file.endswith(".stdout")]
    return replace(draft, responses=responses, unread=unread)


def _study(draft: Draft, responses: Mapping[str, Any]) -> dict[str, Any]:
    # The formula gives the run a value, whatever becomes of the others.
    model = {**draft.model_keys(), "responses": {"trial_run_ended": "1", **responses}}
    return {"variables": draft.variables, "model": model, "execution": {"keep": "all"}}


def _run_once(draft: Draft, out: Path) -> Path:
    definition, reporter = _study(draft, {}), Reporter()
    with chdir(draft.folder):
        study = load_study(definition)
    with open_evaluator(
        study.adapter,
        study.variables,
        study.execution,
        folder=study.folder,
        out=out,
        reporter=reporter,
        afresh=True,
    ) as evaluator:
        folder = check_model(evaluator, study.variables, reporter, quick=True).folder
    assert folder is not None
    return Path(folder)


def _read(draft: Draft, offers: Mapping[str, Mapping[str, Any]], run: Path) -> dict[str, DraftedResponse]:
    definition = _study(draft, {name: {**keys, "optional": True} for name, keys in offers.items()})
    with chdir(draft.folder):
        adapter = load_study(definition).adapter
    assert isinstance(adapter, LaunchAdapter)
    try:
        values = adapter.read(run).values
    except EvaluationFailed:
        values = {}
    return {name: DraftedResponse(keys, values[name]) for name, keys in offers.items() if name in values}


def _written_files(run: Path, draft: Draft) -> Iterator[Path]:
    """Yield the files that a run has made or changed, relative to its folder."""
    decks = [*draft.model.get("inputs", ()), *["job.inp"] * ("deck" in draft.model)]
    started = max(((run / deck).stat().st_mtime_ns for deck in decks if (run / deck).exists()), default=0)
    for path in sorted(run.rglob("*")):
        name = path.relative_to(run)
        if (
            path.is_file()
            and not path.is_symlink()
            and name.as_posix() not in decks
            and "__pycache__" not in name.parts
        ):
            # The copies that a run starts with are made before its decks.
            is_copy = name.is_file() and path.stat().st_mtime_ns <= started and filecmp.cmp(path, name, False)
            if not is_copy:
                yield name


def _outputs(run: Path, written: list[Path]) -> list[str]:
    """Choose the files to offer responses of: not the parts of another, and only the last of a series."""
    parts = {part for file in written for part in companion_files(run / file)}
    last: dict[str, str] = {}
    for file in sorted(written, key=lambda path: [float(n) for n in _NUMBERING.findall(str(path))]):
        is_series = file.suffix in _SERIES or any(map(_NUMBERING.fullmatch, file.parts[:-1]))
        if run / file not in parts:
            last[_NUMBERING.sub("0", str(file)) if is_series else str(file)] = file.as_posix()
    # Logs come first, and so the results that the draft's statistic is made of come last.
    return sorted(last.values(), key=lambda name: (not re.search(r"stdout$|\blog\b", name), name))[
        -_MOST_FILES:
    ]


def _offers(run: Path, file: str) -> Iterator[Candidate]:
    for label, keys in list(candidates_in(run / file))[-4 * _MOST_RESPONSES :]:
        yield label, keys if file.endswith(".stdout") else {"file": file, **keys}


def _share_among_files(responses: Mapping[str, DraftedResponse]) -> dict[str, DraftedResponse]:
    """Keep the last few of each file, so that a talkative log crowds out no result."""
    by_file: dict[str | None, list[str]] = {}
    for name, response in responses.items():
        by_file.setdefault(response.keys.get("file"), []).append(name)
    share = max(_LEAST_OF_A_FILE, _MOST_RESPONSES // max(1, len(by_file)))
    return {name: responses[name] for names in by_file.values() for name in names[-share:]}
