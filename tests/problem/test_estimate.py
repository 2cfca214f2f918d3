"""Design points, typed and as the plain data of result.json."""

import json

import pytest

import harness

STUDY = {
    "variables": {name: {"distribution": "normal", "mean": 0, "std": 1} for name in "ab"},
    "model": {"adapter": "expression", "responses": {"g": "5 - b - 0.5*(a - 0.1)**2"}},
}
SHARED = {"index", "slope", "x", "u"}
LOCAL = {"limit_state", "level", "error", "importance", "rivals", "index_sensitivities"}


@pytest.mark.parametrize(("method", "keys"), [("reliability", SHARED | LOCAL), ("importance", SHARED)])
def test_design_points_keep_their_keys_and_come_back_from_the_file(method, keys, tmp_path):
    analysis = {"method": method, "statistics": ["prob(g <= 0)"]}
    (estimate,) = harness.run(STUDY | {"analysis": analysis}, out=tmp_path).statistics
    stored = json.loads((tmp_path / "result.json").read_text())["statistics"][0]["details"]["design_points"]
    assert stored[0].keys() == keys
    assert estimate.details["design_points"] == stored
    assert estimate.design_points[0].index == pytest.approx(2.906, abs=2e-3)
    assert harness.load_result(tmp_path).statistics[0].design_points == estimate.design_points
