"""Pictures as plain data. A method says what to show, and the report draws it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from harness.arrays import Array

type Numbers = Sequence[float] | Array
# Where a chart stands in the report: which inputs matter, where it fails, the model's fields and curves,
# other results, or folded away at the end.
type Section = Literal["inputs", "failure", "model", "results", "diagnostics"]


@dataclass(frozen=True)
class Line:
    """A curve, in which NaN leaves a gap. With `steps`, each y holds until the next x."""

    label: str
    x: Numbers
    y: Numbers
    dashed: bool = False
    steps: bool = False


@dataclass(frozen=True)
class Points:
    """A scatter of markers."""

    label: str
    x: Numbers
    y: Numbers
    prominent: bool = False


@dataclass(frozen=True)
class Band:
    """The area between a lower and an upper curve."""

    label: str
    x: Numbers
    lower: Numbers
    upper: Numbers


@dataclass(frozen=True)
class Bars:
    """Horizontal bars. Several layers of them in one chart have the same names, and are grouped."""

    label: str
    names: Sequence[str]
    values: Numbers
    intervals: Sequence[tuple[float, float]] | None = None


@dataclass(frozen=True)
class Boxes:
    """Rectangles, by their lower and upper corners."""

    label: str
    lower: Array  # (n, 2)
    upper: Array


@dataclass(frozen=True)
class Contours:
    """The level lines of a function on a grid."""

    label: str
    x: Numbers
    y: Numbers
    z: Array  # (len(y), len(x))
    levels: Numbers | None = None  # these lines alone; by default, filled bands


@dataclass(frozen=True)
class Raster:
    """An image between two x and two y, with its first row at the bottom. NaN is left blank."""

    label: str
    x: Numbers
    y: Numbers
    z: Array


type Layer = Line | Points | Band | Bars | Boxes | Contours | Raster


@dataclass(frozen=True)
class Chart:
    """One picture. It is stored with the result, so keep it to a few thousand numbers."""

    title: str
    layers: Sequence[Layer]
    x_label: str = ""
    y_label: str = ""
    caption: str = ""
    log_x: bool = False
    log_y: bool = False
    equal: bool = False  # the axes have one scale
    section: Section = "results"
