"""`surrogate.json`: plain data, with a version. docs/surrogates.md gives its layout."""

import json
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from harness.arrays import Array, Indices
from harness.errors import InputError
from harness.estimation.polynomial.surrogate import Surrogate, SurrogateInput, SurrogateOutput
from harness.numerics.chaos.expansion import ChaosExpansion
from harness.numerics.chaos.polynomials import Polynomials
from harness.numerics.sparse_grids.crosses import CrossInterpolant
from harness.numerics.sparse_grids.partition import Partition
from harness.numerics.sparse_grids.piecewise import PiecewiseInterpolant
from harness.numerics.sparse_grids.rules import RULES
from harness.numerics.sparse_grids.smolyak import GridInterpolant, SparseGrid, grid_size
from harness.storage import plain
from harness.text import read_text

FORMAT = 1
FILE_NAME = "surrogate.json"

type Data = Mapping[str, Any]


def surrogate_bytes(surrogate: Surrogate) -> bytes:
    """Return the content of `surrogate.json`."""
    outputs = {
        name: {
            "first": output.columns.start,
            "length": len(output.columns) if output.is_curve else None,
            "error": output.error,
            "failed": np.flatnonzero(output.failed),
        }
        for name, output in surrogate.outputs.items()
    }
    content = {**vars(surrogate), "inputs": [vars(i) for i in surrogate.inputs], "outputs": outputs}
    del content["model"]
    content = plain({"format": FORMAT, **content}) | {"model": _model_data(surrogate.model)}
    return json.dumps(content, separators=(",", ":"), allow_nan=False, default=np.ndarray.tolist).encode()


def read_surrogate(path: Path) -> Surrogate:
    """Read and check a `surrogate.json`. Raises InputError."""
    text = read_text(path)
    try:
        data = json.loads(text)
        if not isinstance(data, dict) or "model" not in data or "inputs" not in data:
            raise InputError(f"this is no surrogate. Name the {FILE_NAME} of a study.", place=str(path))
        if data["format"] != FORMAT:
            raise InputError(
                f"its format is {data['format']!r}, and this version reads format {FORMAT}. Fit it again.",
                place=str(path),
            )
        return _surrogate(data)
    except json.JSONDecodeError as error:
        why, place = f"it is not whole JSON ({error.msg})", f"{path}:{error.lineno}"
    except (
        KeyError,
        TypeError,
        ValueError,
        IndexError,
        AttributeError,
        OverflowError,
        RecursionError,
    ) as error:
        why, place = (
            f"{error} is missing or unknown" if isinstance(error, KeyError) else str(error),
            str(path),
        )
    raise InputError(f"the surrogate is damaged: {why}. Run its study again, from the cache.", place=place)


def _model_data(model: ChaosExpansion | PiecewiseInterpolant) -> Data:
    if isinstance(model, ChaosExpansion):
        families = [vars(family) for family in model.families]
        return {
            "kind": "chaos",
            "families": families,
            "terms": model.terms,
            "coefficients": model.coefficients,
        }
    partition = model.partition
    used, nodes = np.unique(model.nodes, return_inverse=True)
    data = {"lower": partition.cell_lower[0], "upper": partition.cell_upper[0]}
    data |= {"parents": partition.parents, "axes": partition.axes, "cuts": partition.cuts}
    data |= {"nodes": nodes.reshape(model.nodes.shape), "values": model.values[used]}
    if isinstance(model, GridInterpolant):
        return {"kind": model.grid.rule.name, "depth": model.grid.depth, **data}
    assert isinstance(model, CrossInterpolant)
    return {"kind": "crosses", **data, "middles": model.centres, "jumps": np.flatnonzero(model.jumps)}


def _surrogate(data: Data) -> Surrogate:
    inputs = [_input(entry) for entry in data["inputs"]]
    size = len(inputs)
    model = (
        _expansion(data["model"], size)
        if data["model"]["kind"] == "chaos"
        else _piecewise(data["model"], size)
    )
    runs = _numbers(data, "runs", -1, size)
    width = (model.coefficients if isinstance(model, ChaosExpansion) else model.values).shape[1]
    outputs = {}
    for name, entry in data["outputs"].items():
        columns = range(entry["first"], entry["first"] + (entry["length"] or 1))
        _require(0 <= columns.start < columns.stop <= width, name)
        failed = np.isin(np.arange(len(runs)), _indices(entry, "failed", len(runs), -1))
        error = np.inf if entry["error"] is None else float(entry["error"])
        outputs[name] = SurrogateOutput(columns, entry["length"] is not None, error, failed)
    mixing, spreads = _numbers(data, "mixing", size, size), _numbers(data, "spreads", size)
    return Surrogate(str(data["method"]), inputs, mixing, dict(data["fixed"]), outputs, model, runs, spreads)


def _input(data: Data) -> SurrogateInput:
    x, (lower, upper) = _numbers(data, "table_x", -1), data["support"]
    _require(data["kind"] in ("linear", "log") or (data["kind"] == "table" and len(x) > 1), "kind")
    _require(bool((np.diff(x) > 0).all()), "table_x")
    support = (-np.inf if lower is None else float(lower), np.inf if upper is None else float(upper))
    low, high = _numbers(data, "usual", 2).tolist()
    shift, scale = float(_numbers(data, "shift")), float(_numbers(data, "scale"))
    _require(scale > 0, "scale")
    scores, labels = _numbers(data, "table_score", len(x)), tuple(map(str, data["labels"]))
    return SurrogateInput(
        str(data["name"]), data["kind"], shift, scale, x, scores, support, (low, high), labels
    )


def _expansion(data: Data, size: int) -> ChaosExpansion:
    families = [
        Polynomials(_numbers(f, "a", len(f["b"]) + 1), _numbers(f, "b", -1)) for f in data["families"]
    ]
    _require(len(families) == size and all((family.b > 0).all() for family in families), "families")
    terms = _indices(data, "terms", np.array([family.max_degree + 1 for family in families]), -1, size)
    return ChaosExpansion(families, terms, _numbers(data, "coefficients", len(terms), -1))


def _piecewise(data: Data, size: int) -> PiecewiseInterpolant:
    cuts = _numbers(data, "cuts", -1)
    parents = _indices(data, "parents", 2 * np.arange(len(cuts)) + 1, len(cuts))
    axes = _indices(data, "axes", size, len(cuts))
    partition = Partition.whole(_numbers(data, "lower", size), _numbers(data, "upper", size))
    while (done := len(partition.cuts)) < len(cuts):
        ready = slice(done, done + int(np.append(parents[done:] > 2 * done, True).argmax()))
        partition = partition.cut(parents[ready], axes[ready], cuts[ready])
    count = len(cuts) + 1
    _require(len(partition.cells) == count and bool((partition.lower < partition.upper).all()), "cuts")
    values = _numbers(data, "values", len(data["values"]), -1)
    if data["kind"] != "crosses":
        rule, depth = RULES[data["kind"]], int(_indices(data, "depth", RULES[data["kind"]].max_depth + 1))
        nodes = _indices(data, "nodes", len(values), count, grid_size(size, depth))
        return GridInterpolant(partition, nodes, values, SparseGrid(rule, size, depth))
    centres, jumps = (
        _numbers(data, "middles", count, size),
        np.zeros((count, size, values.shape[1]), dtype=bool),
    )
    _require(bool(((partition.lower < centres) & (centres < partition.upper)).all()), "middles")
    jumps.flat[_indices(data, "jumps", jumps.size, -1)] = True
    nodes = _indices(data, "nodes", len(values), count, 2 * size + 1)
    return CrossInterpolant(partition, nodes, values, centres, jumps)


def _numbers(data: Data, key: str, *shape: int) -> Array:
    """Return the finite array under `key`, which must have this shape. A length of −1 stands for any."""
    try:
        array = np.array(data[key], dtype=float)
    except (TypeError, ValueError):
        array = np.array(np.nan)
    if array.shape == (0,) and shape[:1] == (-1,):
        array = array.reshape(0, *shape[1:])
    fits = array.ndim == len(shape) and all(n in (-1, m) for n, m in zip(shape, array.shape, strict=True))
    _require(fits and bool(np.isfinite(array).all()), key)
    return array


def _indices(data: Data, key: str, limit: int | Indices, *shape: int) -> Indices:
    array = _numbers(data, key, *shape)
    _require(bool(((array >= 0) & (array < limit) & (array % 1 == 0)).all()), key)
    return array.astype(np.intp)


def _require(holds: bool, key: str) -> None:
    if not holds:
        raise ValueError(f"'{key}' does not fit the rest")


def load_surrogate(path: str | PathLike[str]) -> Surrogate:
    """Read the `surrogate.json` of a study, given that file or its folder. Raises InputError."""
    return read_surrogate(Path(path) / FILE_NAME if Path(path).is_dir() else Path(path))
