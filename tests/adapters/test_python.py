"""Models that are Python functions: what makes their cache stale, and how they may misbehave."""

import math

import numpy as np
import pytest
from support.evaluating import column, function_study, opened, values_at
from support.wrapping import failure_of, refusal_of, responses_of, write, write_study

import harness


def study_with(folder, code, files=(), execution=None, **keys):
    model = {"adapter": "python", "function": "model.py:f", "responses": ["g"]} | keys
    return write_study(folder, model, {"model.py": code, **dict(files)}, execution=execution or {})


@pytest.mark.parametrize(
    "code",
    [
        "from parts.factor import K\ndef f(v): return K * v['x']",
        "def f(v):\n    from parts import factor\n    return factor.K * v['x']",
        "import importlib\ndef f(v): return importlib.import_module('parts.factor').K * v['x']",
    ],
    ids=["at the top", "in the function", "by name"],
)
def test_an_edit_of_an_imported_module_is_noticed(tmp_path, code):
    for factor, new in ((3, 1), (3, 0), (4, 1), (3, 0)):
        study = study_with(tmp_path, code, {"parts/factor.py": f"K = {factor}"})
        values, counts = values_at(study, tmp_path / "out", 2)
        assert (values, counts.new) == ([2 * factor], new)


def test_a_data_file_is_pointed_out_until_it_is_declared(tmp_path):
    code = "from pathlib import Path\ndef f(v): return float(Path('k.txt').read_text()) * v['x']"
    warnings = harness.evaluate(study_with(tmp_path, code, {"k.txt": "3"})).warnings
    assert "reads k.txt. List it under `depends_on`" in warnings[0]
    study = study_with(tmp_path, code, depends_on=["k.txt"])
    assert harness.evaluate(study).warnings == ()
    write(tmp_path, {"k.txt": "4"})
    assert responses_of(study) == {"g": 8}


def test_a_response_that_is_added_costs_no_call(tmp_path):
    code = "def f(v): return {'g': v['x'], 'h': -v['x'], 'c': [1, 2]}"
    values_at(study_with(tmp_path, code), tmp_path / "out", 2)
    with opened(study_with(tmp_path, code, responses=["h"], curves=["c"]), tmp_path / "out") as evaluator:
        batch = evaluator.evaluate(column(2))
    assert (batch.values.item(), batch.curves["c"][0].tolist(), evaluator.counts.new) == (-2, [1, 2], 0)


def test_a_callable_is_cached_only_under_a_version(tmp_path):
    for keys, new in (({}, 1), ({}, 1), ({"version": 1}, 1), ({"version": 1}, 0), ({"version": 2}, 1)):
        assert values_at(function_study(lambda v: v["x"], **keys), tmp_path, 2)[1].new == new


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("return 1 / 0", "model.py:3: return 1 / 0"),
        ("sys.exit(3)", "SystemExit"),
        ("pass", "returned nothing"),
        ("return {'G': 1}", "no 'g'. Did you mean 'G'?"),
        ("return {'g': '1.5'}", "g is a str"),
        ("return {'g': (-1) ** 0.5}", "g is a complex"),
        ("return {'g': float('nan')}", "returned nan"),
        ("return {'g': 1, 'gradients': {'g': {'X': 1}}}", "'X', which is no variable"),
    ],
)
def test_a_bad_answer_is_a_failure_that_says_why(tmp_path, body, message):
    assert message in failure_of(study_with(tmp_path, f"import sys\ndef f(v):\n    {body}\n"))


@pytest.mark.parametrize(
    ("code", "keys", "message"),
    [
        ("x = 1\ndef f(v) return 1", {}, "model.py:2"),
        ("import not_installed", {}, "model.py:1: loading the file raised ModuleNotFoundError"),
        ("def ff(v): pass", {}, "Did you mean 'ff'?"),
        ("def f(x, y): pass", {}, "one argument"),
        ("def f(v): pass", {"function": "modle.py:f"}, "Did you mean 'model.py'?"),
        ("def f(v): pass", {"depends_on": ["table.csv"]}, "table.csv cannot be read"),
        ("def f(v): pass".encode("utf-16"), {}, "Save the file as UTF-8"),
    ],
)
def test_a_bad_model_is_refused_before_any_call(tmp_path, code, keys, message):
    assert message in refusal_of(study_with(tmp_path, code, **keys))


def test_a_false_list_of_uses_fails_loudly(tmp_path):
    assert "Add that to `uses`" in failure_of(study_with(tmp_path, "def f(v): return v['x']", uses=[]))


def test_a_hang_or_a_crash_costs_only_that_point(tmp_path):
    code = """\
        import os, time
        def f(v):
            if v['x'] == 2: time.sleep(600)
            if v['x'] == 3: os._exit(7)
            return v['x']
        """
    with opened(study_with(tmp_path, code, execution={"jobs": 2}, timeout=2)) as evaluator:
        batch = evaluator.evaluate(column(1, 2, 3, 4))
    np.testing.assert_array_equal(batch.values[:, 0], [1, math.nan, math.nan, 4])
    assert "timeout" in batch.reasons[1]
    assert "status 7" in batch.reasons[2]


def test_jobs_run_side_by_side(tmp_path):
    code = """\
        import os, time
        def f(v):
            os.mkdir(f"started-{v['x']}")
            while not os.path.exists(f"started-{-v['x']}"):
                time.sleep(0.01)
            return v['x']
        """
    assert values_at(study_with(tmp_path, code, execution={"jobs": 2}, timeout=30), None, 1, -1)[0] == [1, -1]
