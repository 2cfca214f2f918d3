"""From a chart to SVG. It leaves alone the state of pyplot, which a notebook may be using."""

import io
import warnings
from collections.abc import Sequence
from textwrap import shorten
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, LogFormatter, MaxNLocator

from harness.charts import Band, Bars, Boxes, Chart, Contours, Layer, Line, Points, Raster

# Okabe and Ito's, which colour-blind readers can tell apart.
_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#555555")
_STYLE: dict[Any, Any] = {
    "text.parse_math": False,  # a $ in a user's name is a $
    "svg.fonttype": "none",
    "svg.hashsalt": "harness",
    "font.size": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": "#e8e8e8",
    "axes.formatter.useoffset": False,
}
_MOST_IN_LEGEND = 16
_LONGEST_LABEL = 70


def draw(chart: Chart, kind: str = "svg") -> bytes:
    """Return the chart as a file of this kind, such as "svg" or "png"."""
    with matplotlib.rc_context(), warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")  # of glyphs that the browser's font will have, and of empty axes
        matplotlib.rcdefaults()
        matplotlib.rcParams.update(_STYLE)
        bars = [layer for layer in chart.layers if isinstance(layer, Bars)]
        height = min(1.5 + (0.2 + 0.08 * len(bars)) * len(bars[0].names), 14) if bars else 4.2
        for layer in chart.layers:
            if isinstance(layer, Raster):
                height = 1.9 + min(5.2 * len(layer.z) / len(layer.z[0]), 3.6)
        figure = Figure(figsize=(6.4, height), layout="constrained")
        axes = figure.subplots()
        _draw_layers(axes, chart.layers, bars)
        _finish_axes(axes, chart)
        picture = io.BytesIO()
        bare = {"Date": None, "Creator": None, "Format": None, "Type": None} if kind == "svg" else None
        figure.savefig(picture, format=kind, metadata=bare)
    return picture.getvalue()


def _draw_layers(axes: Axes, layers: Sequence[Layer], bars: Sequence[Bars]) -> None:
    """Draw the layers. Those with one label share a colour and an entry of the legend."""
    labels = list(dict.fromkeys(layer.label for layer in layers))
    legend: dict[str, Any] = {}
    for layer in layers:
        position = labels.index(layer.label)
        colour = _COLOURS[position % len(_COLOURS)]
        if isinstance(layer, Bars):
            handle = _bars(axes, layer, colour, [other is layer for other in bars].index(True), len(bars))
        else:
            handle = _layer(axes, layer, colour, ("-", "-.", ":")[position // len(_COLOURS) % 3])
        if handle is not None and layer.label:
            legend[_brief(layer.label)] = handle
    if 1 < len(labels) <= _MOST_IN_LEGEND and legend:
        columns = max(1, min(len(legend), 72 // (max(map(len, legend)) + 6)))
        axes.figure.legend(
            list(legend.values()), list(legend), loc="outside lower center", ncols=columns, frameon=False
        )


def _layer(
    axes: Axes, layer: Line | Points | Band | Boxes | Contours | Raster, colour: str, dashes: str
) -> Any:
    match layer:
        case Line():
            return axes.plot(
                layer.x,
                layer.y,
                color=colour,
                linestyle="--" if layer.dashed else dashes,
                drawstyle="steps-post" if layer.steps else "default",
                marker="o" if len(layer.x) == 1 else "",
            )[0]
        case Points(prominent=True):
            return axes.plot(layer.x, layer.y, "D", color=colour, markeredgecolor="black", zorder=5)[0]
        case Points():
            many = len(layer.x) > 150
            size, alpha = (2.5, 0.5) if many else (4.5, 0.85)
            return axes.plot(layer.x, layer.y, "o", color=colour, markersize=size, alpha=alpha, mew=0)[0]
        case Band():
            return axes.fill_between(layer.x, layer.lower, layer.upper, color=colour, alpha=0.22, linewidth=0)
        case Boxes():
            (left, bottom), (right, top) = np.asarray(layer.lower).T, np.asarray(layer.upper).T
            corners = np.transpose([[left, bottom], [right, bottom], [right, top], [left, top]], (2, 0, 1))
            axes.add_collection(PolyCollection(list(corners), facecolors="none", edgecolors=colour, lw=0.6))
            axes.autoscale_view()
            axes.grid(False)
            return Line2D([], [], color=colour, linewidth=0.6)
        case Raster():
            extent = (layer.x[0], layer.x[1], layer.y[0], layer.y[1])
            image = axes.imshow(layer.z, origin="lower", extent=extent, aspect="auto", interpolation="none")
            axes.figure.colorbar(image, ax=axes, label=_brief(layer.label), location="bottom", aspect=40)
            axes.grid(False)
            return None
        case Contours(levels=None):
            filled = axes.contourf(layer.x, layer.y, layer.z, levels=14, cmap="viridis")
            axes.figure.colorbar(filled, ax=axes, label=_brief(layer.label))
            return None
        case Contours():
            levels = np.unique(np.asarray(layer.levels, dtype=float))
            axes.contour(layer.x, layer.y, layer.z, levels=levels, colors=colour, linestyles="-", zorder=4)
            axes.use_sticky_edges = False  # or points at the edge of the grid are cut in half
            return Line2D([], [], color=colour)


def _bars(axes: Axes, layer: Bars, colour: str, position: int, count: int) -> Any:
    rows = np.arange(len(layer.names))
    centres = rows + (position - (count - 1) / 2) * 0.8 / count
    handle = axes.barh(centres, np.nan_to_num(layer.values), 0.8 / count, color=colour)
    if layer.intervals is not None and len(layer.intervals):
        axes.hlines(centres, *np.asarray(layer.intervals, dtype=float).T, color="black", linewidth=1)
    axes.set_yticks(rows, [_brief(name, 36) for name in layer.names])
    axes.set_ylim(len(rows) - 0.4, -0.6)
    axes.grid(False, axis="y")
    return handle


def _finish_axes(axes: Axes, chart: Chart) -> None:
    axes.set(xlabel=_brief(chart.x_label), ylabel=_brief(chart.y_label, 48))
    axes.set_title(_brief(chart.title), loc="left", fontweight="bold", fontsize=11)
    for is_log, axis, rescale in (
        (chart.log_x, axes.xaxis, axes.set_xscale),
        (chart.log_y, axes.yaxis, axes.set_yscale),
    ):
        if is_log:
            rescale("log")
            # The usual labels are written as mathematics, which is switched off.
            axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
            axis.set_minor_formatter(LogFormatter(minor_thresholds=(1, 0.4)))
    counted = [np.asarray(layer.x) for layer in chart.layers if isinstance(layer, Line | Points)]
    if not chart.log_x and len(counted) == len(chart.layers) and all((x % 1 == 0).all() for x in counted):
        axes.xaxis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5, 10], integer=True))
    elif not chart.log_x:
        axes.xaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))  # long labels would touch
    if chart.equal:
        axes.set_aspect("equal", adjustable="box" if axes.images else "datalim")


def _brief(text: str, most: int = _LONGEST_LABEL) -> str:
    """Return a text shortened, and without the control characters that SVG forbids."""
    printable = "".join(character if character.isprintable() else " " for character in text)
    shortened = shorten(printable, most, placeholder="…")
    return printable[: most - 1] + "…" if shortened == "…" else shortened
