import csv
import hashlib
import json
from dataclasses import replace
from math import inf, isnan, nan

import h5py
import numpy as np
import pytest
from scipy import stats

import harness
from harness.results.result_file import write_result

STUDY = """\
seed: 7
variables:
  X: {distribution: normal, mean: 3, std: 2}
model:
  adapter: command
  inputs: {deck.txt: deck.j2}
  command: [cat, deck.txt]
  responses: {g: {anchor: G}}
analysis: {method: sampling, samples: 12, statistics: [mean(g)]}
"""


def model(x):
    if x["X"] > 1:
        raise ValueError("=1+1")
    return {"g": 2 * x["X"], "trace": [x["X"]] * (2 if x["X"] < 0 else 3), "error_estimates": {"g": 0.5}}


@pytest.fixture
def sampled(tmp_path):
    wrapped = {"function": model, "responses": ["g"], "curves": ["trace"], "error_estimates": True}
    study = {
        "variables": {"X": stats.norm(0, scale=1)},
        "model": {"adapter": "python", **wrapped},
        "analysis": {"method": "sampling", "samples": 30, "statistics": ["prob(g <= 0)"]},
    }
    return harness.run(study, out=tmp_path)


def test_hdf5_and_csv_hold_every_evaluation(sampled, tmp_path):
    with h5py.File(tmp_path / "results.h5") as file:
        x, g, failed = file["variables/X"][:], file["responses/g"][:], file["failed"][:]
        traces = np.split(file["curves/trace/values"][:], file["curves/trace/start"][1:-1])
        assert file.attrs["format"] == 1 and (file["error_estimates/g"][:][~failed] == 0.5).all()
        assert file["failures/row"][:].tolist() == np.flatnonzero(x > 1).tolist()
        assert all("=1+1" in reason for reason in file["failures/reason"].asstr())
    assert (len(x), failed.sum()) == (sampled.evaluations.total, sampled.evaluations.failed)
    assert failed.any() and np.array_equal(g, np.where(x > 1, nan, 2 * x), equal_nan=True)
    assert [trace.tolist() for trace in traces] == [[] if v > 1 else model({"X": v})["trace"] for v in x]
    with (tmp_path / "evaluations.csv").open(newline="") as file:
        rows = list(csv.DictReader(file))
    assert [float(row["X"]) for row in rows] == x.tolist()
    assert [(row["g"] == "", row["run.state"]) for row in rows] == [
        (f, "failed" if f else "ok") for f in failed
    ]
    assert not any(cell.startswith("=") for row in rows for cell in row.values())


def test_a_stored_result_comes_back_as_it_was(sampled, tmp_path):
    loaded = harness.load_result(tmp_path)
    assert str(loaded) == str(sampled) and loaded.provenance == sampled.provenance
    assert loaded.provenance["study"]["variables"] == {"X": "<scipy.stats.norm(0, scale=1)>"}
    odd = (harness.Estimate("a", -inf, True, (-inf, -5.0)), harness.Estimate("b", nan, False))
    write_result(replace(sampled, statistics=odd), tmp_path)
    first, second = harness.load_result(tmp_path).statistics
    assert first == odd[0] and isnan(second.value)


def test_the_recorded_study_makes_the_same_result(tmp_path):
    (tmp_path / "study.yaml").write_text(STUDY)
    (tmp_path / "deck.j2").write_text("G {{ X }}\n")
    first = harness.run(tmp_path, overrides={"variables.X.mean": 30})
    record = json.loads((tmp_path / "study.out/result.json").read_text())["provenance"]
    assert record["files"]["deck.j2"] == hashlib.sha256(b"G {{ X }}\n").hexdigest()
    assert (record["seed"], record["versions"]["numpy"]) == (7, np.__version__)
    (tmp_path / "again.yaml").write_text(json.dumps(record["study"]))
    assert harness.run(tmp_path / "again.yaml").statistics == first.statistics
    assert first.statistics[0].value == pytest.approx(30, abs=2)
