"""The HDF5 file that every simulator writes; docs/dolfinx.md gives its layout."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from numpy.typing import ArrayLike

FORMAT = 1
FILE_NAME = "results.h5"
# An adaptive run leaves its mesh under this name. A run that is given it as FROZEN_MESH does not adapt.
ADAPTED_MESH = "adapted_mesh.toml"
FROZEN_MESH = f"frozen_{ADAPTED_MESH}"


@dataclass(frozen=True)
class Results:
    """`undefined` says why a response has no value; `details` maps further paths to arrays."""

    simulator: str
    responses: Mapping[str, float]
    gradients: Mapping[str, Mapping[str, float]] = field(default_factory=dict)
    error_estimates: Mapping[str, float] = field(default_factory=dict)
    error_gradients: Mapping[str, Mapping[str, float]] = field(default_factory=dict)
    curves: Mapping[str, ArrayLike] = field(default_factory=dict)
    undefined: Mapping[str, str] = field(default_factory=dict)
    warnings: Sequence[str] = ()
    details: Mapping[str, ArrayLike] = field(default_factory=dict)


def write_results(results: Results, folder: Path) -> None:
    """Write the file whole or not at all."""
    import h5py  # late, since the driver imports this module for its constants

    datasets: dict[str, object] = dict(results.details)
    groups: dict[str, Mapping[str, object]] = {
        "responses": results.responses,
        "error_estimates": results.error_estimates,
        "curves": results.curves,
        "undefined": results.undefined,
        **{f"gradients/{name}": gradient for name, gradient in results.gradients.items()},
        **{f"error_gradients/{name}": gradient for name, gradient in results.error_gradients.items()},
    }
    for group, members in groups.items():
        datasets |= {f"{group}/{name}": value for name, value in members.items()}
    if results.warnings:
        datasets["warnings"] = list(results.warnings)

    partial = folder / f".{FILE_NAME}.{os.getpid()}"
    # Built in memory: one write, and no file lock, which some cluster file systems refuse.
    with h5py.File(partial, "w", driver="core", backing_store=False) as file:
        file.attrs["format"] = FORMAT
        file.attrs["simulator"] = results.simulator
        for path, value in datasets.items():
            file[path] = value
        file.flush()
        image = file.id.get_file_image()
    partial.write_bytes(image)
    partial.replace(folder / FILE_NAME)
