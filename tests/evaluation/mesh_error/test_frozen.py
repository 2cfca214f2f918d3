"""A model whose adapted mesh, and so its error, jumps between nearby points."""

import numpy as np
import pytest
from support.meshes import NORMAL, study_of, values
from support.wrapping import write_study

import harness
from harness.errors import InputError
from harness.events import Reporter
from harness.runner import evaluator_for
from harness.study import load_study

SCRIPT = """\
    #!/bin/sh
    # The mesh is a number of cells, which changes with every ten-thousandth of x.
    if [ -f frozen_mesh.dat ]; then n=$(cat frozen_mesh.dat); else
        n=$(awk -v x="$1" 'BEGIN { print 10 + int(10000 * x) % 7 }'); echo $n > mesh.dat
    fi
    awk -v x="$1" -v n=$n 'BEGIN { printf "%.15e\\n", x * x * (1 + 1 / n ^ 2) }' > out.txt
"""


def adaptive(x):
    """Its error grows with a, and it takes enough cells for the tolerance, give or take a few."""
    need = np.exp(x["a"] / 2) / x["mesh_tolerance"]
    (cells,) = x.get("frozen_cells") or [np.ceil((1.5 * need) ** 0.5) + int(1e7 * abs(x["a"] + x["b"])) % 3]
    error = np.exp(x["a"] / 2) / cells**2
    exact = 3 - x["a"] - 0.1 * (x["b"] - 1) ** 2
    return {"g": exact - error, "cells": [cells], "error_estimates": {"g": error}}


def launched(tmp_path, **mesh_error):
    model = {"command": ["./solve.sh", "{{ x }}"], "responses": {"g": {"file": "out.txt", "regex": r"(\S+)"}}}
    return write_study(tmp_path, model, {"solve.sh": SCRIPT}, mesh_error=mesh_error)


def slopes(study, out, points):
    reporter = Reporter()
    with evaluator_for(load_study(study), out, reporter) as evaluator:
        gradients = evaluator.evaluate(np.array(points)[:, None], wrt=[0]).gradients[:, 0, 0]
    return gradients, evaluator.counts, reporter.warnings


def test_each_stencil_runs_on_its_own_centres_mesh_under_a_key_of_its_own(tmp_path):
    points, cells = [2.00005, 3.00005], np.array([10 + 20000 % 7, 10 + 30000 % 7])
    exact = 2 * np.array(points) * (1 + 1 / cells**2)
    broken, counts, _ = slopes(launched(tmp_path), tmp_path / "out", points)
    assert np.abs(broken / exact - 1).min() > 0.5

    study = launched(tmp_path, reuse="mesh.dat")
    cured, counts, warnings = slopes(study, tmp_path / "out", points)
    assert cured == pytest.approx(exact, rel=1e-4) and not warnings
    assert (counts.cached, counts.new) == (2, 2)
    assert slopes(study, tmp_path / "out", points)[1].new == 0


def test_a_mesh_that_is_not_left_is_reported(tmp_path):
    assert "A run left no mesh.msh" in slopes(launched(tmp_path, reuse="mesh.msh"), None, [2.0])[2][0]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"reuse": "../mesh.dat"}, "a file in the run folder"),
        ({"tolerance": 0.1}, "declares no error estimates"),
    ],
)
def test_bad_input_is_refused(tmp_path, options, message):
    with pytest.raises(InputError, match=message):
        load_study(launched(tmp_path, **options))


def test_a_search_keeps_its_mesh_while_the_tolerance_holds(tmp_path):
    def run(function, **options):
        variables, model = {"a": NORMAL, "b": NORMAL}, {"curves": ["cells"]}
        study = study_of(
            function, ["beta(g <= 0)"], variables=variables, model=model, tolerance=0.02, **options
        )
        return harness.run(study)

    meshes = []

    def watched(x):
        meshes.append((answer := adaptive(x))["cells"][0])
        return answer

    fixed = run(lambda x: adaptive(x | {"frozen_cells": [1000]}))
    result = run(watched, reuse="cells")
    assert result.converged and values(result) == pytest.approx(values(fixed), abs=0.02)
    assert len(set(meshes)) == 2  # the nominal point's is too coarse at the design point
    assert result.evaluations.total <= 1.3 * fixed.evaluations.total
    assert not [warning for warning in result.warnings if "tolerance" in warning]
    unaided = run(adaptive)
    assert not unaided.converged or unaided.evaluations.total > 2 * fixed.evaluations.total
