"""What the formats of a deck can carry, found by rendering it at nearby points. It costs no run."""

from collections.abc import Sequence
from dataclasses import dataclass
from statistics import median
from typing import Any

import numpy as np

from harness.arrays import Array
from harness.errors import RunError
from harness.evaluation.digits import parse_printed, unit
from harness.evaluation.scales import scales_at
from harness.events import Reporter
from harness.problem.adapter import LaunchAdapter, Values
from harness.problem.reading import EvaluationFailed

_PROBES = (0.6180339887498949, -0.4142135623730951, 0.2718281828459045)  # no round numbers come of these
_NEGLIGIBLE = 1e-4  # a quantum, as a fraction of the step
_MANY_QUANTA = 200  # in a step that cannot be a whole number of them
_FEW_FIELDS = 8
_COARSEST = 2.0  # the largest usable quantum, in scales
_BISECTIONS = 16


@dataclass(frozen=True)
class Resolution:
    """How finely the decks hold one variable. Quanta are in the variable's own units."""

    quantum: float = 0.0  # of the coarsest field
    field: int | None = None  # that field, if a step can be fitted to it
    direct: bool = False  # that field is the variable itself
    others: float = 0.0  # the quantum of the fields that such a step does not fit


class DeckPrecision:
    """Fits finite-difference steps to the digits that the templates write."""

    def __init__(self, adapter: LaunchAdapter[Any], used: Sequence[int], reporter: Reporter) -> None:
        self._adapter = adapter
        self._variables = adapter.variables
        self._used = used
        self._reporter = reporter
        self._rendered: dict[int, bool] = {}  # by column: it reaches the inputs

    def resolution(self, point: Array, column: int, scale: float) -> Resolution | None:
        """Return how finely the decks hold a variable, or None if no number in them follows it."""
        x, base = float(point[column]), self._fields(point, column, float(point[column]))
        for reach in scale * 30.0 ** np.arange(6):  # further, for a format that rounds the whole scatter away
            shifts = [reach * fraction for fraction in _PROBES]
            probes = [(shift, self._fields(point, column, x + shift)) for shift in shifts]
            probes = [(shift, fields) for shift, fields in probes if len(fields) == len(base)]
            if quanta := _quanta(x, base, probes):
                return _resolution(quanta, scale)
        return None

    def fit(self, point: Array, column: int, scale: float, step: float) -> tuple[float, Resolution]:
        """Return the least step from `step` upwards that the decks carry, and their resolution."""
        resolution = self.resolution(point, column, scale) or Resolution()
        if resolution.quantum > _COARSEST * scale:
            raise RunError(f"no derivative can be had. {self._too_coarse(column, resolution, scale)}")
        if resolution.quantum < _NEGLIGIBLE * step:
            return step, Resolution()
        step = max(step, min(_MANY_QUANTA * resolution.others, max(0.3 * scale, 2 * resolution.others)))
        return max(step, 1.05 * resolution.quantum), resolution

    def align(self, point: Array, column: int, resolution: Resolution, targets: Array) -> Array:
        """Return coordinates near `targets` whose distance from the point survives rendering."""
        if resolution.field is None or resolution.quantum * _MANY_QUANTA**2 < np.nanmin(
            np.abs(targets - point[column])
        ):
            return targets
        x = float(point[column])
        here = self._as_rendered(point, column, resolution, x)
        aligned = np.array(
            [x + self._as_rendered(point, column, resolution, t) - here for t in targets.tolist()]
        )
        return np.where(aligned == x, np.nan, aligned)

    def note_twins(self, values: Values, twin: bytes) -> bool:
        """Whether a format has given two points the same inputs. `twin` is the other's used columns."""
        point = np.array([self._variables.code(name, values[name]) for name in self._variables.names])
        differing = [j for j, x in zip(self._used, np.frombuffer(twin), strict=True) if x != point[j]]
        for column in differing:
            if column in (*self._variables.discrete, *self._variables.allowed):
                self._rendered[column] = False  # several labels may well mean one deck
            elif column not in self._rendered:
                scale = scales_at(self._variables, point[None]).scale[0, column]
                resolution = self.resolution(point, column, scale)
                self._rendered[column] = resolution is not None
                if resolution is not None and resolution.quantum > _NEGLIGIBLE * scale:
                    self._reporter.warn(
                        f"Different values of {self._variables.names[column]} gave the same inputs "
                        f"and one run: the template writes it in steps of {resolution.quantum:.1g}. "
                        "Give it more digits."
                    )
        return any(self._rendered[column] for column in differing)

    def survey(self, point: Array, fraction: float) -> None:
        """Warn of each variable whose quantum is above this fraction of its scale."""
        scales = scales_at(self._variables, point[None]).scale[0]
        # All the coefficients of a random field pass through the same formats, so its first stands for them.
        later_terms = {
            j for random_field in self._variables.fields.values() for j in random_field.columns[1:]
        }
        discrete = {*self._variables.discrete, *self._variables.allowed}
        for column in sorted({*self._used} - discrete - later_terms):
            resolution = self.resolution(point, column, scales[column])
            if resolution and resolution.quantum > fraction * scales[column]:
                self._reporter.warn(self._too_coarse(column, resolution, scales[column]))

    def _too_coarse(self, column: int, resolution: Resolution, scale: float) -> str:
        return (
            f"The template writes {self._variables.names[column]} in steps of {resolution.quantum:.1g}, "
            f"which swallows changes that matter: its scale is {scale:.2g}. Give its format more digits."
        )

    def _fields(self, point: Array, column: int, x: float) -> Sequence[str]:
        names = self._variables.names
        columns = dict(zip(names, point.tolist(), strict=True)) | {names[column]: float(x)}
        try:
            return self._adapter.fields(self._variables.values_at(columns))
        except EvaluationFailed:
            return ()

    def _as_rendered(self, point: Array, column: int, resolution: Resolution, x: float) -> float:
        """Return the middle of the interval of values that the coarsest field cannot tell from x."""

        def text(at: float) -> str | None:
            assert resolution.field is not None
            fields = self._fields(point, column, at)
            return fields[resolution.field] if resolution.field < len(fields) else None

        def number(at: float) -> float | None:
            printed = parse_printed(text(at) or "")
            return printed.value if printed else None

        if np.isnan(x) or (own := number(x)) is None:
            return np.nan
        if resolution.direct:
            return own
        edges = []
        for side in (-1, 1):
            inside, outside = x, x + side * 2 * resolution.quantum
            for _ in range(_BISECTIONS):
                middle = (inside + outside) / 2
                inside, outside = (middle, outside) if number(middle) == own else (inside, middle)
            edges.append(inside)
        return sum(edges) / 2


def _quanta(
    x: float, base: Sequence[str], probes: Sequence[tuple[float, Sequence[str]]]
) -> list[tuple[float, int, bool]]:
    """Return, for each number that follows the variable, its quantum, its position and whether it is x."""
    quanta = []
    for field, text in enumerate(base):
        if all(fields[field] == text for _, fields in probes) or not (here := parse_printed(text)):
            continue
        there = [(shift, number) for shift, fields in probes if (number := parse_printed(fields[field]))]
        slope = max((abs((number.value - here.value) / shift) for shift, number in there), default=0.0)
        if not slope:
            continue
        numbers = [here, *(number for _, number in there)]
        # So many significant digits, down to so fine a place: this holds for %e, %g, %f and round().
        digits, finest = max(n.digits for n in numbers), min(n.place for n in numbers)
        last = unit(max(here.place + here.digits - digits, finest) if here.value else finest)
        direct = all(
            abs(number.value - (x + shift))
            <= max(last, unit(max(number.place + number.digits - digits, finest)))
            for shift, number in [(0.0, here), *there]
        )
        quanta.append((last if direct else last / slope, field, direct))
    return quanta


def _resolution(quanta: list[tuple[float, int, bool]], scale: float) -> Resolution:
    if len({quantum for quantum, _, _ in quanta}) > _FEW_FIELDS:
        # Such as the nodes of a mesh. Those that hardly move have large quanta, and hardly matter.
        typical = median(quantum for quantum, _, _ in quanta)
        return Resolution(typical, others=typical)
    # So too for a term at a turning point, such as cos(x) at zero, unless nothing else holds the variable.
    usable = [entry for entry in quanta if entry[2] or entry[0] <= _COARSEST * scale] or quanta
    quantum, field, direct = max(usable)
    others = [q for q, other, is_direct in usable if other != field and not (direct and is_direct)]
    return Resolution(quantum, field, direct, max(others, default=0.0))
