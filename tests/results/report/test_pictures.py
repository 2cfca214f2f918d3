from xml.etree import ElementTree

import numpy as np
import pytest
from scipy.stats import norm

import harness
from harness.charts import Band, Bars, Boxes, Chart, Contours, Line, Points, Raster
from harness.results.charts_file import read_charts, write_charts
from harness.results.report.answer import plain_answer
from harness.results.report.plots import save_plots

NORMALS = {name: {"distribution": "normal", "mean": 0, "std": 1} for name in "abc"}
PLANE = {"adapter": "expression", "responses": {"g": "5 - 3*a - 0.01*b - 4*c"}}
LABEL = "_<b> $\\oops{$ \x07 漢"
X = np.array([1.0, 2.0, np.nan, 4.0])
LAYERS = [
    Line(LABEL, X, X, dashed=True, steps=True),
    Points(LABEL, X, X, prominent=True),
    Points(LABEL, [], []),
    Band(LABEL, X, X, X + 1),
    Bars(LABEL, [LABEL, "b"], [1, np.nan], [(0.5, 2), (np.nan, np.inf)]),
    Boxes(LABEL, np.ones((3, 2)), np.full((3, 2), 2.0)),
    Contours(LABEL, [1, 2], [1, 2, 3], np.arange(6.0).reshape(3, 2)),
    Contours(LABEL, [1, 2], [1, 2, 3], np.ones((3, 2)), levels=[0]),
    Raster(LABEL, [0, 1], [0, 2], np.array([[1, np.nan], [2, 3]])),
]


def charts_of(tmp_path, analysis, model=PLANE, variables=NORMALS):
    harness.run({"variables": variables, "model": model, "analysis": analysis}, out=tmp_path)
    return {chart.title: {layer.label: layer for layer in chart.layers} for chart in read_charts(tmp_path)}


def test_every_kind_of_layer_is_stored_and_drawn_with_its_text_as_text(tmp_path):
    write_charts([Chart(LABEL, [layer], LABEL, log_y=isinstance(layer, Line)) for layer in LAYERS], tmp_path)
    plots = save_plots(read_charts(tmp_path), tmp_path / "plots")
    assert len({plot.file_name for plot in plots}) == len(LAYERS)
    for plot in plots:
        assert "_<b> $\\oops{$ 漢" in "".join(ElementTree.fromstring(plot.svg).itertext())


def test_old_plots_go_a_users_file_stays_and_a_bad_chart_is_named(tmp_path):
    (tmp_path / "mine.svg").write_text("<svg/>")
    save_plots([Chart("old", LAYERS[:1])], tmp_path)
    (plot,) = save_plots([Chart("ragged", [Line("", [1, 2], [1])])], tmp_path)
    assert plot.fault and [path.name for path in tmp_path.iterdir()] == ["mine.svg"]


def test_the_distribution_joins_both_tails_indices_and_quantiles(tmp_path):
    statistics = ["prob(g <= 0)", "prob(g > 9)", "beta(g <= 2)", "quantile(g, 0.6)"]
    charts = charts_of(tmp_path, {"method": "reliability", "statistics": statistics})
    curve = charts["Distribution of g"]["estimate"]
    assert len(curve.x) == 4 and curve.y == pytest.approx(norm.cdf(curve.x, 5, 5), rel=1e-3)


def test_the_limit_state_is_seen_along_the_inputs_that_matter(tmp_path):
    charts = charts_of(tmp_path, {"method": "reliability", "statistics": ["prob(g <= 0)"]})
    point, boundary = (charts["Where g <= 0"][label] for label in ("design point", "limit state"))
    assert (*point.x, *point.y) == pytest.approx((0.6, 0.8), rel=1e-3)
    assert boundary.z == pytest.approx(5 - 3 * boundary.x - 4 * boundary.y[:, None], abs=1e-3)
    shares = charts["Importance factors"]["prob(g <= 0)"]
    assert shares.names == ["c", "a", "b"] and shares.values == pytest.approx([0.64, 0.36, 0], abs=1e-3)


def test_samples_are_sorted_by_the_event_and_sobol_indices_are_bars(tmp_path):
    statistics = ["prob(g <= 0)", "sobol(g, [a, c])"]
    charts = charts_of(tmp_path, {"method": "sampling", "samples": 4000, "statistics": statistics})
    failing = charts["Where g <= 0"]["run: happens"]
    assert len(failing.x) > 100 and (3 * failing.x + 4 * failing.y > 4.9).all()
    assert charts["Sobol indices of g"]["by itself"].values == pytest.approx([0.64, 0.36], abs=0.08)


def test_curves_and_shapes_are_shown_before_and_after_a_design(tmp_path):
    def model(x):
        travel, w = np.linspace(0, 1, 5), x["w"]
        curves = {"travel": travel, "force": w * travel, "beam_x": [0, 1, 0], "beam_y": [0, w, 2 * w]}
        return {"cost": (w - 3) ** 2, **curves}

    curves = ["travel", "force", "beam_x", "beam_y"]
    charts = charts_of(
        tmp_path,
        {"method": "rbdo", "minimize": "nominal(cost)"},
        {"adapter": "python", "function": model, "responses": ["cost"], "curves": curves},
        {"w": {"start": 1, "bounds": [0, 5]}},
    )
    forces, shapes = charts["force against travel"], charts["beam"]
    assert (forces["start"].y[-1], forces["final design"].y[-1]) == pytest.approx((1, 3), abs=0.02)
    assert shapes["final design"].y == pytest.approx([0, 3, 6], abs=0.04)


def test_the_answer_in_words():
    study = {"variables": NORMALS | {"w": {"bounds": [0, 1]}}, "model": PLANE}
    analysis = {"method": "reliability", "statistics": ["prob(g <= -10)", "2*mean(g)"]}
    assert plain_answer(harness.run(study | {"analysis": analysis})) == [
        "The probability that g <= -10 is 0.00135, about 1 in 740. The reliability index is 3.",
        "2*mean(g) is 10.",
    ]
    analysis = {"method": "rbdo", "minimize": "w", "subject_to": ["w >= 2"]}
    assert plain_answer(harness.run(study | {"analysis": analysis}))[0].endswith("violates w >= 2.")
