"""One run of a drafted study, to find the responses that its outputs offer."""

import re
from collections.abc import Collection, Iterator, Mapping
from contextlib import chdir
from dataclasses import replace
from math import isfinite
from pathlib import Path
from typing import Any

from harness.cli.drafting.draft import Draft
from harness.cli.drafting.outputs import candidates_in
from harness.errors import InputError
from harness.evaluation.model_check import check_model
from harness.evaluation.opening import open_evaluator
from harness.events import Reporter
from harness.problem.formula.functions import FUNCTIONS
from harness.problem.formula.syntax import KEYWORDS
from harness.runner import evaluate
from harness.study import load_study

_MOST_FILES = 30
_MOST_RESPONSES = 25


def with_responses(draft: Draft, folder: Path, out: Path) -> Draft:
    """Each suggestion has been read back by the study's own readers. The run stays in the cache."""
    if draft.blanks:
        raise InputError(f"--try needs a value for each placeholder. Add --set {draft.blanks[0]}=VALUE.")
    out = out.absolute()
    with chdir(folder):
        offered = dict(_offers(_run_once(draft, out), draft))
        optional = {name: {**keys, "optional": True} for name, keys in offered.items()}
        read = evaluate(_study(draft, optional), out=out).responses if offered else {}
    inputs = list(draft.variables.values())  # a code often prints them again
    kept = [name for name in offered if isfinite(read[name]) and read[name] not in inputs]
    return replace(draft, responses={name: (offered[name], read[name]) for name in kept[-_MOST_RESPONSES:]})


def _study(draft: Draft, responses: Mapping[str, Any]) -> dict[str, Any]:
    # The formula gives the run a value, whatever becomes of the others.
    model = {**draft.model, "responses": {"trial_run_ended": "1", **responses}}
    return {"variables": draft.variables, "model": model, "execution": {"keep": "all"}}


def _run_once(draft: Draft, out: Path) -> Path:
    study, reporter = load_study(_study(draft, {})), Reporter()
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


def _offers(run: Path, draft: Draft) -> Iterator[tuple[str, dict[str, Any]]]:
    taken = {*draft.variables, *FUNCTIONS, *KEYWORDS, "pi"}
    files = sorted(path for path in run.rglob("*") if path.is_file() and not path.is_symlink())
    for path in files[:_MOST_FILES]:
        file = path.relative_to(run).as_posix()
        if file not in draft.model["inputs"] and not Path(file).exists():
            for label, keys in list(candidates_in(path))[-4 * _MOST_RESPONSES :]:
                taken.add(name := _new_name(label, taken))
                yield name, keys if file.endswith(".stdout") else {"file": file, **keys}


def _new_name(label: str, taken: Collection[str]) -> str:
    stem = "_".join(re.findall(r"[^\W\d]\w*", re.sub(r"[(\[].*", "", label))) or "value"
    stem = stem.lower() if stem.isupper() else stem
    names = (f"{stem}_{count}" if count > 1 else stem for count in range(1, len(taken) + 2))
    return next(name for name in names if name not in taken)
