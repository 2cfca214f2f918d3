"""`misread/` has caches that the first release wrote, by `harness run study.yaml --out output`."""

import shutil
from pathlib import Path

import pytest

import harness
from harness.execution.cache.store import Cache


@pytest.mark.parametrize(
    ("name", "stored", "right", "launches"),
    [
        pytest.param("buckle", -1 / 60_000, 0.001, 0, marks=pytest.mark.calculix),
        ("clock", 30, 2, 0),
        ("packed", 1234, 12.34, 0),
        ("virtual", 0, 3, 1),  # its source was not kept
        ("large", 2, 2, 0),  # nor was this output, but the reader was sound
    ],
)
def test_a_stored_value_is_put_right_with_no_run_if_that_can_be(tmp_path, name, stored, right, launches):
    folder = Path(shutil.copytree(Path(__file__).parent / "misread" / name, tmp_path / name))
    cache = Cache(folder / "output/cache")
    (key,) = cache.keys()
    assert cache.load(key).reading.values["g"] == pytest.approx(stored)
    assert harness.run(folder / "study.yaml", out=folder / "output").evaluations.new == launches
    assert harness.evaluate(folder / "study.yaml", out=folder / "output").responses["g"] == pytest.approx(
        right
    )
    assert list(cache.keys()) == [key]
