"""The files under `plots/`. One whose numbers have not changed is not drawn again."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from harness.charts import Chart
from harness.problem.digests import digest_data
from harness.results.charts_file import chart_data
from harness.storage import write_whole

_MARK = b"<!-- harness plot "  # ends each file, so that a user's own file there is never removed


@dataclass(frozen=True)
class Plot:
    """A chart and its drawing."""

    chart: Chart
    file_name: str
    svg: bytes
    fault: str = ""  # why there is no picture


def save_plots(charts: Sequence[Chart], folder: Path, *, afresh: bool = False) -> list[Plot]:
    """Draw each chart to an SVG file in `folder`, and remove the older plots there.

    Args:
        afresh: Draw even the charts whose numbers have not changed.
    """
    old = {path.name: svg for path in folder.glob("*.svg") if _MARK in (svg := _read(path))[-100:]}
    plots: list[Plot] = []
    for chart in charts:
        name = _file_name(chart.title, [plot.file_name for plot in plots])
        mark = _MARK + digest_data(chart_data(chart)).encode() + b" -->\n"
        if afresh or not (svg := old.get(name, b"")).endswith(mark):
            from harness.results.report.drawing import (
                draw,  # matplotlib takes longer to load than a cached rerun
            )

            try:
                svg = draw(chart) + mark
            except (ValueError, TypeError, ArithmeticError, IndexError) as error:  # not worth a lost report
                plots.append(Plot(chart, "", b"", str(error)))
                continue
            write_whole(folder / name, svg)
        plots.append(Plot(chart, name, svg))
    for name in old.keys() - {plot.file_name for plot in plots}:
        with suppress(OSError):
            (folder / name).unlink()
    return plots


def _read(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except OSError:
        return b""


def _file_name(title: str, taken: Sequence[str]) -> str:
    stem = "-".join(re.findall(r"[a-z0-9]+", title.lower()))[:60] or "plot"
    names = (f"{stem}{f'-{count}' if count > 1 else ''}.svg" for count in range(1, len(taken) + 2))
    return next(name for name in names if name not in taken)
