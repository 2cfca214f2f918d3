"""What a result records of its study: enough to make it again, and to tabulate its inputs."""

import os
import platform
from collections.abc import Mapping
from contextlib import suppress
from importlib.metadata import PackageNotFoundError, version
from typing import Any

from harness.arrays import Array
from harness.problem.variables import Variables
from harness.storage import plain
from harness.study import Study

_PACKAGES = ("reliability-harness", "numpy", "scipy", "jinja2", "h5py")
_MOST_LABELS = 100  # more are the rows of a table
_BY_ADAPTER = {"dolfinx": ("dolfinx-solver-real", "fenics-dolfinx")}


def provenance_of(study: Study) -> dict[str, Any]:
    """Return the study with its overrides, the seed, the versions, and the SHA-256 of the model's files."""
    data = _described(study.document.data)
    versions = {"python": platform.python_version()}
    for package in (*_PACKAGES, *_BY_ADAPTER.get((data.get("model") or {}).get("adapter", ""), ())):
        with suppress(PackageNotFoundError):
            versions[package] = version(package)
    files = {
        os.path.relpath(file.path, study.folder)
        if file.path.is_relative_to(study.folder)
        else str(file.path): file.digest
        for file in study.adapter.hashed
    }
    return {"study": data, "seed": study.seed, "versions": versions, "files": dict(sorted(files.items()))}


def describe_inputs(variables: Variables, design: Array) -> dict[str, dict[str, Any]]:
    """Return the moments or labels of the random variables at a design, and the design's start and bounds."""
    inputs: dict[str, dict[str, Any]] = {}
    for variable, marginal in zip(variables.random, variables.transform(design).marginals, strict=True):
        if variable.labels and len(variable.labels) <= _MOST_LABELS:
            inputs[variable.name] = {"labels": variable.labels}
        elif not variable.labels and not variable.coefficient_of:
            inputs[variable.name] = {"mean": marginal.mean, "std": marginal.std}
    inputs |= {v.name: {"start": v.start, "lower": v.lower, "upper": v.upper} for v in variables.design}
    described: dict[str, dict[str, Any]] = plain(inputs)
    return described


def _described(value: Any) -> Any:
    """Return plain data, with a name in the place of each Python object."""
    value = plain(value)
    if isinstance(value, Mapping):
        return {key: _described(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_described(item) for item in value]
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if name := getattr(getattr(value, "dist", None), "name", None):
        arguments = [*map(str, value.args), *(f"{key}={item}" for key, item in value.kwds.items())]
        return f"<scipy.stats.{name}({', '.join(arguments)})>"
    return f"<{getattr(value, '__qualname__', type(value).__qualname__)}>"
