"""The runs of a study among its random variables, with its limit states and design points."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from harness.arrays import Array, Mask
from harness.charts import Chart, Contours, Layer, Line, Points
from harness.evaluation.history import EvaluationHistory
from harness.problem.adapter import VectorAdapter
from harness.problem.estimate import DesignPoint, Estimate
from harness.problem.statistics import Event, Moment, Probability, Quantile, Threshold
from harness.results.report.of_statistics import Answers
from harness.study import Study

_MOST_POINTS = 600  # of one kind
_MOST_LIMIT_STATES = 3
_GRID = 61
_REACH = 3.5  # standard deviations about the mean that a picture shows at least


class FinalRuns:
    """The runs of a study at its final design, and charts of them. Nothing more is run."""

    def __init__(self, study: Study, history: EvaluationHistory, design: Array) -> None:
        self._adapter, self._variables, self._design = study.adapter, study.variables, design
        self._responses = study.responses
        self._names = [variable.name for variable in study.variables.random]
        self._transform = study.variables.transform(design)
        here = np.isclose(history.points[:, len(self._names) :], design, rtol=1e-12, atol=0).all(axis=1)
        self._points, self._values = history.points[here], history.values[here]

    def limit_states(self, answers: Answers) -> Iterator[Chart]:
        """Yield the runs about each limit state; of several levels of one quantity, the rarest."""
        events: dict[object, tuple[float, Event, Estimate]] = {}
        for statistic, estimate in answers:
            if isinstance(statistic, Probability):
                event, rarity = statistic.event, estimate.value if statistic.as_index else -estimate.value
            elif isinstance(statistic, Quantile) and np.isfinite(estimate.value):
                event, rarity = Threshold(statistic.quantity, estimate.value, True), -statistic.probability
            else:
                continue
            if statistic.quantities not in events or rarity > events[statistic.quantities][0]:
                events[statistic.quantities] = rarity, event, estimate
        for _, event, estimate in list(events.values())[:_MOST_LIMIT_STATES]:
            kind, _, asked = estimate.name.removesuffix(")").partition("(")
            title = f"Where {asked if kind in ('prob', 'beta') else event}"
            if len(self._names) > 1:
                yield self._plane(title, event, estimate.design_points)
            elif self._names and len(self._points) and isinstance(event, Threshold):
                yield self._section(title, event)

    def scatters(self, answers: Answers) -> Iterator[Chart]:
        """Yield each quantity that has a moment, against the input that it follows most closely."""
        rows = _thinned_rows(np.arange(len(self._points)))
        x, named = self._points[rows, : len(self._names)], self._named(self._points[rows], self._values[rows])
        quantities = dict.fromkeys(s.quantity for s, _ in answers if isinstance(s, Moment) and x.size > 2)
        for quantity in list(quantities)[:_MOST_LIMIT_STATES]:
            y = np.broadcast_to(quantity.evaluate(named), len(x))
            if (known := np.isfinite(y)).any():
                slopes = (
                    (y[known] - y[known].mean()) @ (x[known] - x[known].mean(axis=0)) / self._transform.stds
                )
                j = int(np.argmax(np.nan_to_num(np.abs(slopes))))
                yield Chart(
                    f"{quantity} in each run", [Points("run", x[:, j], y)], self._names[j], str(quantity)
                )

    def _plane(self, title: str, event: Event, design_points: Sequence[DesignPoint]) -> Chart:
        margin = self._margin(event, self._points, self._values)
        found = np.array([[point.x[name] for name in self._names] for point in design_points])
        found = found.reshape(-1, len(self._names))
        pair = self._two_that_matter(found, margin)
        layers: list[Layer] = []
        for label, chosen in (("does not happen", margin > 0), ("happens", margin <= 0)):
            layers += self._scatter(f"run: {label}", chosen, pair)
        layers += self._scatter("run: no value", np.isnan(margin), pair)
        caption = ""
        if isinstance(self._adapter, VectorAdapter) and self._responses == self._adapter.responses:
            layers.append(self._boundary(self._adapter, event, found, pair))
            held = "design point" if len(found) else "mean"
            caption = f"The line is for the other inputs at the {held}." if len(self._names) > 2 else ""
        elif len(found):
            layers += [self._tangent(x, pair) for x in found]
        across, up = pair
        if len(found):
            layers.append(Points("design point", found[:, across], found[:, up], prominent=True))
        means = self._transform.means
        layers.append(Points("mean", means[[across]], means[[up]], prominent=True))
        if len(self._names) > 2:
            caption = f"Seen along the two inputs that matter most. {caption}".strip()
        return Chart(title, layers, self._names[across], self._names[up], caption, section="failure")

    def _section(self, title: str, event: Threshold) -> Chart:
        rows = _thinned_rows(np.arange(len(self._points)))
        x = self._points[rows, 0]
        y = np.broadcast_to(
            event.quantity.evaluate(self._named(self._points[rows], self._values[rows])), x.shape
        )
        level = Line("level", [x.min(), x.max()], [event.level] * 2, dashed=True)
        return Chart(
            title,
            [Points("run", x, y), level],
            self._names[0],
            str(event.quantity),
            section="failure",
        )

    def _two_that_matter(self, design_points: Array, margin: Array) -> list[int]:
        x = self._points[:, : len(self._names)]
        telling = design_points if len(design_points) else x[margin <= 0][:2000]
        if not len(telling):
            telling = x[np.argsort(margin)[: 1 + len(x) // 20]][:2000]
        distance = np.nan_to_num(((telling - self._transform.means) / self._transform.stds) ** 2).sum(axis=0)
        return sorted(np.argsort(-distance, kind="stable")[:2].tolist())

    def _scatter(self, label: str, chosen: Mask, pair: list[int]) -> list[Layer]:
        """Return the chosen runs as a layer. An empty one stays where the next would take its colour."""
        rows = _thinned_rows(np.flatnonzero(chosen))
        return [Points(label, *self._points[rows][:, pair].T)] if len(rows) or "happen" in label else []

    def _boundary(self, adapter: VectorAdapter[Any], event: Event, found: Array, pair: list[int]) -> Contours:
        ends = np.array([-_REACH, _REACH])
        sides = []
        for j in pair:
            seen = self._points[: 20 * _MOST_POINTS, j]
            shown = np.concatenate([self._transform.marginals[j].from_normal(ends), found[:, j], seen])
            sides.append(np.linspace(shown.min(), shown.max(), _GRID))
        x = np.tile(found[0] if len(found) else self._transform.means, (_GRID**2, 1))
        x[:, pair] = np.transpose([side.ravel() for side in np.meshgrid(*sides)])
        points = self._variables.points(x, self._design)
        computed = adapter.compute(self._variables.by_name(points))
        values = np.transpose([np.broadcast_to(computed[name], len(x)) for name in adapter.responses])
        margin = self._margin(event, points, values).reshape(_GRID, _GRID)
        return Contours("limit state", sides[0], sides[1], margin.astype(np.float32), levels=[0.0])

    def _tangent(self, design_point: Array, pair: list[int]) -> Line:
        u = self._transform.to_u(design_point)
        along = np.zeros_like(u)
        along[pair] = -u[pair[1]], u[pair[0]]
        with np.errstate(all="ignore"):
            line = u + np.linspace(-2, 2, 21)[:, None] * along / np.linalg.norm(along)
        x, y = self._transform.to_x(line)[:, pair].T
        return Line("first-order limit state", x, y, dashed=True)

    def _margin(self, event: Event, points: Array, values: Array) -> Array:
        named = self._named(points, values)
        quantities = {threshold.quantity for threshold in event.thresholds}
        return event.margin({q: np.broadcast_to(q.evaluate(named), len(points)) for q in quantities})

    def _named(self, points: Array, values: Array) -> dict[str, Any]:
        return self._variables.by_name(points) | dict(zip(self._responses, values.T, strict=True))


def _thinned_rows(rows: np.ndarray) -> np.ndarray:
    return np.take(rows, np.linspace(0, len(rows) - 1, min(len(rows), _MOST_POINTS)).astype(int))
