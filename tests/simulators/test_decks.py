"""Decks and geometry, which need no DOLFINx."""

from functools import partial

import numpy as np
import pytest
from harness.simulators.bistable.geometry import Leg
from harness.simulators.bistable.grid import Grid
from harness.simulators.bistable.inputs import read_decks
from harness.simulators.decks import Deck, load_deck
from harness.simulators.errors import DeckError
from hypothesis import given
from hypothesis import strategies as st
from support.switch import write_decks


def read(folder):
    return read_decks(partial(load_deck, folder))


@pytest.mark.parametrize(
    ("edits", "values", "message"),
    [
        ({}, {"W1": 0.1}, r"mesh.toml: geometry.W1 \+ dW is -0.1; a width must be above 0"),
        ({}, {"L3": 0}, "geometry.L3 must be above 0, not 0"),
        ({}, {"theta2": 90}, "theta2 must be above -90 and below 90"),
        ({}, {"degree": 3}, "mesh.degree must be a whole number from 1 to 2"),
        ({}, {"refinement": 0.5}, "mesh.refinement must be a whole number"),
        ({}, {"poissons_ratio": 0.5}, "solver.toml: material.poissons_ratio must be above -1 and below 0.5"),
        ({}, {"Sr": "nan"}, "material.Sr must be finite"),
        ({}, {"Sr": "true"}, "material.Sr must be a number"),
        ({}, {"L1": "28,5"}, r"mesh.toml: is not valid TOML: .*line 5"),
        ({"L4 =": "# L4 ="}, {}, r"geometry.L4 is missing; add `L4 = ...` under \[geometry\]"),
        (
            {"gradients =": "gradient ="},
            {},
            "output.gradient is not a known key; did you mean output.gradients",
        ),
        ({"gradients = true": "gradients = 1"}, {}, "must be true or false"),
        ({'"fraction"': '"fractions"'}, {}, 'adaptivity.marking must be "fraction" or "maximum"'),
        ({"coarsen = 0.01": "coarsen = 0.6"}, {}, "adaptivity.coarsen must be 0 or more, and below"),
        ({}, {"mesh_tolerance": 0}, "adaptivity.tolerance must be above 0"),
        ({"format = 1": "format = 2"}, {}, "reads format 1"),
    ],
)
def test_a_bad_deck_names_its_fault(tmp_path, edits, values, message):
    with pytest.raises(DeckError, match=message):
        read(write_decks(tmp_path, edits, **values))


def test_a_missing_deck_is_named(tmp_path):
    with pytest.raises(DeckError, match=r"mesh\.toml: No such file"):
        read(tmp_path)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_deck_reads_the_same_however_it_was_saved(tmp_path, encoding):
    clean = read(write_decks(tmp_path))
    path = tmp_path / "mesh.toml"
    path.write_bytes(("# in µm\n" + path.read_text()).replace("\n", "\r\n").encode(encoding))
    assert read(tmp_path) == clean


def test_a_whole_number_may_be_written_as_a_float(tmp_path):
    mesh, _ = read(write_decks(tmp_path, refinement=1.0, degree=1.0))
    assert (mesh.grid, mesh.degree) == (Grid.uniform(50, 4), 1)


@given(st.floats(allow_nan=False, allow_infinity=False))
def test_a_number_survives_the_deck(value):
    assert Deck("deck.toml", f"[a]\nb = {value!r}".encode()).number("a.b") == value


@given(st.lists(st.floats(1, 5), min_size=14, max_size=14))
def test_the_meshed_area_and_its_derivatives_match_the_trapezoids(numbers):
    leg = Leg(tuple(numbers[:4]), tuple(numbers[4:8]), tuple(numbers[8:13]), numbers[13])
    strip, cells = Grid.uniform(3, 2).mesh()
    loops = cells[:, [0, 1, 3, 2]]
    x, y = leg.place(strip)[loops].transpose(2, 0, 1)
    by_corner = np.stack([np.roll(y, -1, 1) - np.roll(y, 1, 1), np.roll(x, 1, 1) - np.roll(x, -1, 1)], -1) / 2
    by_node = np.zeros_like(strip)
    np.add.at(by_node, loops, by_corner)

    spans = np.array(leg.lengths) * np.cos(np.radians(leg.angles))
    heights = (leg.etched_widths[1:] + leg.etched_widths[:-1]) / 2
    assert np.sum(x * by_corner[..., 0]) == pytest.approx(spans @ heights)
    gradient = leg.pull_back(strip, by_node)
    assert gradient["dW"] == pytest.approx(spans.sum())
    assert gradient["W1"] == pytest.approx(spans[:2].mean())
    assert gradient["L2"] == pytest.approx(heights[1] * spans[1] / leg.lengths[1])
    tilt = np.radians(np.tan(np.radians(leg.angles[2])))
    assert gradient["theta3"] == pytest.approx(-heights[2] * spans[2] * tilt)
