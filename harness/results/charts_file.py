"""`charts.json`: the numbers behind each picture of the report."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np

from harness.charts import Band, Bars, Boxes, Chart, Contours, Layer, Line, Points, Raster
from harness.storage import plain, read_versioned, write_whole

FORMAT = 1
FILE_NAME = "charts.json"

_KINDS: dict[str, type[Layer]] = {
    kind.__name__.lower(): kind for kind in (Line, Points, Band, Bars, Boxes, Contours, Raster)
}


def chart_data(chart: Chart) -> dict[str, Any]:
    """Return a chart as plain JSON data."""
    layers = [{"kind": type(layer).__name__.lower(), **_fields_of(layer)} for layer in chart.layers]
    data: dict[str, Any] = plain({**_fields_of(chart), "layers": layers})
    return data


def write_charts(charts: Sequence[Chart], out: Path) -> None:
    """Write `charts.json` in an output folder."""
    content = {"format": FORMAT, "charts": [chart_data(chart) for chart in charts]}
    write_whole(out / FILE_NAME, json.dumps(content, separators=(",", ":")).encode())


def read_charts(out: Path) -> list[Chart]:
    """Return the charts of an output folder, if it has any. Raises InputError."""

    def build(content: Mapping[str, Any]) -> list[Chart]:
        return [Chart(**chart | {"layers": [*map(_layer, chart["layers"])]}) for chart in content["charts"]]

    return read_versioned(out / FILE_NAME, FORMAT, build) if (out / FILE_NAME).exists() else []


def _fields_of(item: Chart | Layer) -> dict[str, Any]:
    return {field.name: getattr(item, field.name) for field in fields(item)}


def _layer(data: Mapping[str, Any]) -> Layer:
    given: dict[str, Any] = {
        key: np.array(value, dtype=float) if isinstance(value, list) and key != "names" else value
        for key, value in data.items()
    }
    return _KINDS[given.pop("kind")](**given)
