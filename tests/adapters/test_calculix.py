"""The calculix adapter against the real solver, and the solver against beam theory."""

import math
import re
import shutil

import meshio
import numpy as np
import pytest
import yaml
from scipy.integrate import solve_ivp
from scipy.optimize import brentq
from support.cli import harness as command
from support.wrapping import failure_of, refusal_of, responses_of, write, write_study

import harness
from harness.study.examples import write_example

pytestmark = pytest.mark.calculix


def elastica(load):
    """The tip deflection of a cantilever over its length, for the dead load P L^2 / (E I)."""

    def shoot(curvature):
        def slope(_, state):
            return state[1], -load * math.cos(state[0]), math.sin(state[0])

        return solve_ivp(slope, (0, 1), (0, curvature, 0), rtol=1e-10, atol=1e-12).y[:, -1]

    return shoot(brentq(lambda curvature: shoot(curvature)[1], 0, load))[2]


@pytest.fixture
def example(tmp_path):
    write_example("calculix-cantilever", tmp_path)
    return tmp_path / "study.yaml"


def test_fine_meshes_tend_to_the_large_deflection_of_beam_theory(example):
    load = 90 * 200**2 / (3000 * 12 * 10**3 / 12)
    tips = [responses_of(example, P=90.0, elements=n)["tip"] for n in (4, 8, 16)]
    assert tips[2] == pytest.approx(200 * elastica(load), rel=3e-3)  # shear adds 0.15%
    assert tips[2] < 0.9 * 200 * load / 3  # which is far from the linear answer
    assert 0 < tips[2] - tips[1] < (tips[1] - tips[0]) / 4


def test_the_example_finds_the_design_of_beam_theory(example):
    # P / E is lognormal and the deflection grows with it, so the index gives the second moment of area.
    critical = brentq(lambda load: elastica(load) - 50 / 200, 0.1, 2)
    spread_p, spread_e = math.log(1 + 0.1**2), math.log(1 + 0.05**2)
    ratio = 45 / 3000 * math.exp((spread_e - spread_p) / 2 + 3 * math.sqrt(spread_p + spread_e))
    b = (12 * ratio * 200**2 / critical / 1.5**3) ** 0.25
    result = harness.run(example)
    assert result.converged
    assert result.design == pytest.approx({"b": b, "h": 1.5 * b}, rel=2e-3)


# One brick of side 1, pulled along x by the load x: the stress is x, and the stretch x / 100.
CUBE = """\
*NODE, NSET=ALL
1, 0, 0, 0
2, 1, 0, 0
3, 1, 1, 0
4, 0, 1, 0
5, 0, 0, 1
6, 1, 0, 1
7, 1, 1, 1
8, 0, 1, 1
*ELEMENT, TYPE=C3D8, ELSET=CUBE
1, 1, 2, 3, 4, 5, 6, 7, 8
*NSET, NSET=HELD
1, 4, 5, 8
*NSET, NSET=PULLED
2, 3, 6, 7
*MATERIAL, NAME=M
*ELASTIC
100, 0
*DENSITY
1
*SOLID SECTION, ELSET=CUBE, MATERIAL=M
*BOUNDARY
HELD, 1, 1
ALL, 2, 3
*STEP
*STATIC
*CLOAD
PULLED, 1, {{ x / 4 }}
*NODE PRINT, NSET=PULLED
U
*NODE PRINT, NSET=HELD, TOTALS=YES
RF, U
*EL PRINT, ELSET=CUBE
S
*END STEP
"""
STRETCH = {"output": "U", "set": "pulled", "component": "x"}
INCREMENTS = CUBE.replace("*STEP\n*STATIC", "*STEP, NLGEOM\n*STATIC, DIRECT\n0.25, 1")


def cube(folder, deck=CUBE, files=(), **keys):
    model = {"adapter": "calculix", "deck": "cube.j2", "responses": {"u": STRETCH}} | keys
    return write_study(folder, model, {"cube.j2": deck, **dict(files)})


def test_outputs_by_name(tmp_path):
    responses = {
        "u": STRETCH,
        "length": STRETCH | {"node": 7, "component": "magnitude"},
        "reaction": {"output": "RF", "total": True, "component": 1},
        "stress": {"output": "S", "component": "mises", "reduce": "max"},
        "anchored": {"anchor": "total force", "line": 2},
        "stiffness": "-reaction / u",
    }
    expected = {"u": 0.02, "length": 0.02, "reaction": -2, "stress": 2, "anchored": -2, "stiffness": 100}
    assert responses_of(cube(tmp_path, responses=responses)) == pytest.approx(expected)


def test_frequencies_are_read_and_mode_shapes_are_not_taken_for_displacements(example):
    tip = responses_of(example, P=1.0)["tip"]
    deck = example.with_name("cantilever.inp.j2")
    deck.write_text(
        deck.read_text().replace("*SOLID", "*DENSITY\n1e-9\n*SOLID") + "*STEP\n*FREQUENCY\n2\n*END STEP\n"
    )
    example.write_text(example.read_text().replace("    tip:", "    f: {output: frequency}\n    tip:"))
    first = 3.516 / (2 * math.pi * 200**2) * math.sqrt(3000 * 10**2 / 12 / 1e-9)
    assert responses_of(example, P=1.0) == {"tip": tip, "f": pytest.approx(first, rel=5e-3)}


def test_the_end_of_the_analysis_is_read_unless_a_time_is_given(tmp_path):
    study = cube(tmp_path, INCREMENTS, responses={"u": STRETCH, "half": STRETCH | {"time": 0.5}})
    assert responses_of(study) == pytest.approx({"u": 0.02, "half": 0.01}, rel=0.03)


def test_a_bare_placeholder_is_never_cut(tmp_path):
    x = -4.938271560493827e-05  # a quarter of it has 23 characters
    assert responses_of(cube(tmp_path), x=x)["u"] == pytest.approx(x / 100, rel=1e-6)


def test_a_format_that_would_be_cut_is_refused(tmp_path):
    assert "cube.j2:28: CalculiX reads only 20" in refusal_of(
        cube(tmp_path, CUBE.replace("x / 4", "'%.15e' % (9 * x)"))
    )
    study = cube(tmp_path, CUBE.replace("x / 4", "'%.14e' % x"))
    assert responses_of(study)["u"] == pytest.approx(0.08)
    assert "take -1.00000000000000e+01 for -1.00000000000000e+0" in failure_of(study, x=-10.0)


def test_included_files_come_along_are_checked_and_are_in_the_key(tmp_path):
    deck = CUBE.replace("*ELASTIC\n100, 0", "*INCLUDE, INPUT=parts/elastic.inp")
    assert "no file" in refusal_of(cube(tmp_path, deck))
    for modulus in (100, 50):
        study = cube(tmp_path, deck, {"parts/elastic.inp": f"*ELASTIC\n{modulus}, 0\n"})
        assert responses_of(study)["u"] == pytest.approx(2 / modulus)
    write(tmp_path, {"parts/elastic.inp": "*ELASTIC\n100, 1.2246467991473532e-16\n"})
    assert "elastic.inp:2: CalculiX reads only" in refusal_of(study)


@pytest.mark.parametrize(
    ("deck", "message"),
    [
        (CUBE.replace("*CLOAD", "*LOAD"), "cannot be inter"),
        (CUBE.replace("*STEP", "*STEP, NLGOEM"), "parameter not recognized"),
        (CUBE.partition("*STEP")[0], "response 'u': job.dat"),
        (CUBE.replace("*END STEP", ""), "*ERROR"),
        (INCREMENTS.replace("NLGEOM", "NLGEOM, INC=2"), "status 201"),
        (CUBE + "*STEP\n*STATIC\n*NODE PRINT, NSET=HELD\nU\n*END STEP\n", "no displacements at the time 2"),
    ],
    ids=[
        "unknown keyword",
        "unknown parameter",
        "no step",
        "error",
        "stops half way",
        "last step not printed",
    ],
)
def test_a_run_that_went_wrong_is_a_failure_whatever_its_status(tmp_path, deck, message):
    assert message in failure_of(cube(tmp_path, deck))


@pytest.mark.parametrize(
    ("deck", "afterwards", "message"),
    [
        (INCREMENTS.replace("NLGEOM", "NLGEOM, INC=2"), "true", "*ERROR"),
        (INCREMENTS, "sed -i '/0.1000000E+01/,$d' job.dat", "It is partial"),
        (INCREMENTS, "sed -i '/0.1000000E+01/{n;n;n;q}' job.dat", "truncated"),
    ],
    ids=["status swallowed", "last block lost", "last rows lost"],
)
def test_a_partial_dat_behind_a_wrapper_script_is_a_failure(tmp_path, deck, afterwards, message):
    wrapper = f'#!/bin/sh\n{shutil.which("ccx")} "$@"\n{afterwards}\n'
    assert message in failure_of(cube(tmp_path, deck, {"wrapper": wrapper}, program="./wrapper"))


FILED = CUBE.replace("*EL PRINT, ELSET=CUBE\nS", "*EL FILE\nS\n*NODE FILE\nU")


def test_an_output_is_read_from_the_file_that_the_deck_asks_for(tmp_path):
    responses = {
        "peak": {"output": "S", "component": "mises", "reduce": "max"},
        "of_set": {"output": "S", "set": "held", "component": "max_principal", "reduce": "min"},
        "unprinted": {"output": "U", "set": "ALL", "component": "x", "reduce": "mean"},
        "of_any_set": {"output": "U", "component": "x", "reduce": "max"},
        "inside": {"file": "job.frd", "field": "DISP", "component": "x", "point": [0.25, 0.3, 0.9]},
        "in_box": {"output": "U", "component": "x", "box": [[0.5, 0], [2, 1]]},
    }
    exact = {"peak": 2, "of_set": 2, "unprinted": 0.01, "of_any_set": 0.02, "inside": 0.005, "in_box": 0.02}
    study = cube(tmp_path, FILED, responses=responses)
    assert responses_of(study) == pytest.approx(exact, rel=1e-4)
    shown = command("check", study, "--quick").stdout
    assert "No problem was found" in shown  # the two printed sets are the whole cube
    assert re.search(r"peak = \S+  from job.frd:S, step 1, time 1, node \d at \(\d, \d, \d\)", shown)
    assert re.search(r"of_any_set = 0.02  from job.dat:\w+, step 1, time 1, node [2367]", shown)


def test_a_peak_over_a_printed_part_of_the_model_draws_a_warning(tmp_path):
    peak = {"output": "U", "component": "x", "reduce": "min"}
    study = cube(
        tmp_path, FILED.replace("RF, U", "RF"), responses={"part": peak, "all": peak | {"file": "job.frd"}}
    )
    found = harness.evaluate(study)
    assert found.responses == pytest.approx({"part": 0.02, "all": 0})
    assert ["'part' is over PULLED alone" in warning for warning in found.warnings] == [True]


def test_steps_before_and_after_the_solver(tmp_path):
    deck = FILED.replace("*ELASTIC\n100, 0", "*INCLUDE, INPUT=elastic.inp")
    files = {"mesher.sh": 'printf "*ELASTIC\\n$1, 0\\n" > elastic.inp'}
    steps = {
        "before": [{"command": ["sh", "mesher.sh", "{{ x | string }}"]}],
        "after": [{"command": "wc -l job.sta"}],
    }
    responses = {"u": STRETCH, "lines": {"file": "step3.stdout", "regex": r"(\d+) job"}}
    study = cube(tmp_path, deck, files, steps=steps, responses=responses)
    assert responses_of(study, x=5.0) == {"u": pytest.approx(1), "lines": 3}
    assert "elastic.inp:2: CalculiX reads only 20" in failure_of(study, x=1.234567890123456e-05)
    steps["after"][0]["command"] = "no-such-program"
    assert "model.steps.after[0].command" in refusal_of(cube(tmp_path, deck, steps=steps))


@pytest.mark.parametrize(
    ("response", "message"),
    [
        ({"output": "U", "component": "x"}, "HELD and PULLED"),
        ({"output": "U", "set": "PULLED"}, "Give `component`"),
        (STRETCH | {"node": 1}, "no member 1"),
        ({"output": "NT"}, "The file has: displacements of PULLED"),
    ],
)
def test_an_unclear_response_is_not_guessed_at(tmp_path, response, message):
    assert message in failure_of(cube(tmp_path, responses={"u": response}))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("program: ccx_0.1", "model.program: there is no program"),
        ("responses: {u: {output: UU}}", "Did you mean 'U'"),
        ("responses: {u: {output: S, component: misses}}", "Did you mean 'mises'"),
        ("responses: {u: {output: U, row: 1}}", "no meaning beside"),
        ("responses: {u: {set: TIP}}", "goes with 'output'"),
    ],
)
def test_bad_options(tmp_path, keys, message):
    assert message in refusal_of(cube(tmp_path, **yaml.safe_load(keys)))


@pytest.mark.calculix
def test_the_plate_with_a_hole_fails_at_the_two_sides_of_the_hole(tmp_path):
    write_example("plate-with-hole", tmp_path)
    analysis = {"method": "lhs", "samples": 12, "statistics": ["mean(max(mises))"]}
    result = harness.run(tmp_path, jobs=1, overrides={"analysis": analysis, "fy": 170, "pull": 50})
    written = meshio.read(tmp_path / "study.out/fields/mises.vtu")
    x, y = np.abs(written.points[:, :2].T)
    # Heywood's factor for a strip, 3.44 on the gross section, is a lower bound for a short plate.
    assert 3.44 * 50 < written.point_data["mean(mises)"].max() < 4.4 * 50
    failing = written.point_data["prob(mises >= fy)"] > 0.5
    assert failing.sum() >= 2 and (x[failing] < 4).all() and (y[failing] < 11).all()
    assert 0.01 < written.point_data["std(mises)"].max() / result.statistics[0].value < 0.15
    assert result.evaluations.total == 12
