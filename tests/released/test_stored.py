"""What the first release stored opens whole. `record.py` wrote the files, with that release."""

import csv
import json
import subprocess
import sys

import h5py
import numpy as np
import pytest
from support.cli import harness as command

import harness
from harness.execution.cache.store import Cache
from harness.execution.cluster.spool import Spool, Submission
from harness.results.charts_file import chart_data, read_charts
from harness.results.evaluations_file import read_failed_runs
from harness.results.result_file import write_result

RESULTS = ["design", "sample", "elements"]
PICKLED_PATHS = pytest.mark.skipif(sys.version_info < (3, 13), reason="the paths were pickled by Python 3.13")


def table(out):
    with (out / "points.csv").open() as file:
        return list(csv.DictReader(file))


def holds(new, old):
    """Later versions may add keys."""
    if isinstance(old, dict):
        return all(key in new and holds(new[key], value) for key, value in old.items())
    if isinstance(old, list):
        return len(new) == len(old) and all(map(holds, new, old))
    return new == old


@pytest.mark.parametrize(
    "name",
    [
        *("command", "python", "calculix", "dakota", "launched", "called"),
        pytest.param("dolfinx-script", marks=pytest.mark.dolfinx),
        pytest.param("dolfinx-bistable", marks=pytest.mark.dolfinx),
    ],
)
def test_a_rerun_on_a_released_cache_launches_nothing(stored, name):
    out = stored / name / "output"
    before, records = table(out), len(list(out.glob("cache/*/*.record")))
    result = harness.run(stored / name / "study.yaml", out=out)
    assert (result.evaluations.new, result.evaluations.cached) == (0, records)
    assert holds(table(out), before)


@pytest.mark.parametrize("name", RESULTS)
def test_a_result_and_its_charts_lose_nothing_when_read(stored, name, tmp_path):
    out = stored / name / "output"
    write_result(harness.load_result(out), tmp_path)
    assert holds(*(json.loads((folder / "result.json").read_text()) for folder in (tmp_path, out)))
    charts = json.loads((out / "charts.json").read_text())["charts"]
    assert charts and holds([chart_data(chart) for chart in read_charts(out)], charts)


def test_a_new_result_has_the_released_keys_and_datasets(stored):
    old, new = stored / "design/output", stored / "new"
    harness.run(stored / "design/study.yaml", out=new)
    before, after = (json.loads((out / "result.json").read_text()) for out in (old, new))
    assert after["design"] == pytest.approx(before["design"], rel=1e-2)
    for part in (lambda r: r, *(lambda r, k=key: r[k] for key in ("evaluations", "provenance", "details"))):
        assert part(before).keys() <= part(after).keys()
    for key in ("statistics", "constraints"):
        assert before[key][0].keys() <= after[key][0].keys()
    points = [result["statistics"][1]["details"]["design_points"][0] for result in (before, after)]
    assert points[0].keys() <= points[1].keys()
    with h5py.File(old / "results.h5") as released, h5py.File(new / "results.h5") as today:
        assert released.visit(lambda name: None if name in today else name) is None


def test_the_report_is_made_again_with_its_failed_runs(stored):
    out = stored / "sample/output"
    failed = read_failed_runs(out, 100)
    assert len(failed) == harness.load_result(out).evaluations.failed > 0
    assert all(run.variables["x"] >= 9 for run in failed)
    command("report", out)
    assert len(list(out.glob("plots/*.svg"))) == len(read_charts(out))
    assert "mean(g)" in (out / "report.html").read_text()


def test_the_status_is_read(stored):
    out = stored / "sample/output"
    status = json.loads(command("status", out, "--json").stdout)
    released = json.loads((out / "status.json").read_text())
    assert released.pop("cache") == "cache" and holds(status, released)


@pytest.mark.parametrize("kind", ["chaos", "chebyshev", "linear", "crosses"])
def test_a_surrogate_gives_the_same_answers(stored, kind):
    released = json.loads((stored / f"surrogates/{kind}.answers.json").read_text())
    answers = harness.load_surrogate(stored / f"surrogates/{kind}.json")(released["points"])
    for name in ("g", "path"):
        assert answers[name] == pytest.approx(np.array(released["answers"][name]), rel=1e-9, abs=1e-12)


def test_submissions_and_replies_of_a_released_spool_are_read(stored):
    spool = Spool(stored / "spool")
    spool.path("job", ".json").rename(spool.path(f"{spool.prefix}0", ".json"))
    (submission,) = spool.submissions()
    assert submission == Submission("job", "slurm", dict.fromkeys(submission.work, 1), "4711")
    good, bad = sorted((reply.record for reply in spool.take_replies()), key=lambda r: r.values["x"])
    cache = Cache(stored / "command/output/cache")
    assert good.reading.values == {"g": 11} and bad.failure.log == "diverged"
    assert [good, bad] == [cache.load(good.key), cache.load(bad.key)]


@PICKLED_PATHS
def test_a_job_that_the_release_queued_is_performed(stored):
    spool, study = Spool(stored / "spool"), stored / "command"
    for reply in spool.folder.glob("done/*"):
        reply.unlink()
    worker = [sys.executable, "-P", "-m", "harness.executors.cluster.worker", spool.path("job", ".work")]
    subprocess.run(worker, cwd=study, check=True)
    (reply,) = spool.take_replies()
    assert reply.record.reading.values == {"g": 51}
    overrides = {"analysis.points": [{"x": 5.0}]}
    assert harness.run(study / "study.yaml", out=study / "output", overrides=overrides).evaluations.new == 0
