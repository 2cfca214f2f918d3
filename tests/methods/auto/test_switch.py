import pytest
from support.cli import harness, read_result

# From an independent solver with the same 200 quadratic cells.
QUANTILES = [
    -7.509,
    -7.045,
    -6.8,
    -6.509,
    -6.301,
    -6.124,
    -5.959,
    -5.792,
    -5.613,
    -5.402,
    -5.099,
    -4.83,
    -4.217,
]


@pytest.mark.dolfinx
def test_the_published_switch_fails_far_more_often_than_it_claims(tmp_path):
    harness("init", "bistable-probability", tmp_path)
    shown = harness("run", tmp_path / "study.yaml", "--out", tmp_path / "out").stdout
    result = read_result(tmp_path / "out")
    probability, index, *quantiles = (statistic["value"] for statistic in result["statistics"])
    assert (probability, index) == (pytest.approx(0.078, rel=0.05), pytest.approx(1.42, abs=0.02))
    assert quantiles == pytest.approx(QUANTILES, abs=0.02)
    assert result["evaluations"]["total"] <= 40
    assert "a first-order method would say 0.03" in shown
