"""Site profiles: files that hold an `execution:` section for one machine, to be named by any study."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from harness.errors import InputError, suggest, within
from harness.execution.options import ExecutionOptions
from harness.options import parse_options
from harness.study.document import read_document

FOLDERS_VARIABLE = "HARNESS_SITES"
_SUFFIXES = (".yaml", ".yml")


def parse_execution(section: Mapping[str, Any] | None, folder: Path) -> ExecutionOptions:
    """Return the `execution:` section, laid over the profile that it names. `folder` is the study's."""
    section = dict(section or {})
    if isinstance(name := section.get("site"), str):
        with within("site"):
            profile = _read_profile(_find_profile(name, folder))
        if isinstance(own := section.get("cluster"), Mapping):
            section["cluster"] = {**profile.get("cluster", {}), **own}
        section = profile | section
    return parse_options(ExecutionOptions, section)


def with_ranks(model: Mapping[str, Any], execution: ExecutionOptions) -> Mapping[str, Any]:
    """Return the `model:` section with the ranks that it has on the cluster. Serial steps stay serial."""
    ranks = execution.cluster.ranks
    if ranks is None or execution.executor == "local":
        return model
    if isinstance(steps := model.get("steps"), list):
        parallel = [isinstance(step, Mapping) and step.get("ranks", 1) != 1 for step in steps]
        if any(parallel):
            changed = [{**s, "ranks": ranks} if mpi else s for s, mpi in zip(steps, parallel, strict=True)]
            return {**model, "steps": changed}
        cure = "Give `ranks: 2` to the step that uses MPI, or remove this."
    elif model.get("adapter") not in ("python", "expression"):
        return {**model, "ranks": ranks}
    else:
        cure = "Remove this."
    if ranks > 1:
        raise InputError(f"nothing in the model has MPI ranks. {cure}", at=("execution", "cluster", "ranks"))
    return model


def _find_profile(name: str, folder: Path) -> Path:
    if "/" in name or name.endswith(_SUFFIXES):
        path = Path(name).expanduser()  # as `--site` gives it, it may start from the current folder
        return path if path.exists() and not (folder / path).exists() else folder / path
    config = Path(os.environ.get("XDG_CONFIG_HOME") or "~/.config").expanduser()
    shared = [Path(entry) for entry in os.environ.get(FOLDERS_VARIABLE, "").split(os.pathsep) if entry]
    places = [folder / "sites", config / "harness" / "sites", *shared]
    found = [path for place in places for suffix in _SUFFIXES for path in sorted(place.glob(f"*{suffix}"))]
    for path in found:
        if path.stem == name:
            return path
    cure = suggest(name, [path.stem for path in found]) if found else "Write it there."
    raise InputError(f"there is no {name}.yaml in {' or '.join(map(str, places))}. {cure}")


def _read_profile(path: Path) -> dict[str, Any]:
    document = read_document(path, spelt_as_given)
    with document.locating():
        profile = document.data
        if not isinstance(profile, dict):
            raise InputError(
                "a site profile holds the keys of `execution`, such as `executor` and `cluster`."
            )
        if "execution" in profile:
            raise InputError("remove this line: the whole file is an `execution` section.", at=("execution",))
        if "site" in profile:
            raise InputError("a profile cannot name another. Copy its keys here.", at=("site",))
        parse_options(ExecutionOptions, profile)
    return profile


def spelt_as_given(keys: tuple[str | int, ...]) -> bool:
    """Return whether the value at these keys stays text: the account 0042 is not the account 42."""
    return keys[-2:] in (("cluster", "account"), ("cluster", "partition"))
