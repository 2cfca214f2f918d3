"""Whole studies through the command adapter, with the faults that users of such tools report."""

import math
import shutil
import subprocess

import numpy as np
import pytest
from support.cli import harness as command_line
from support.wrapping import X, failure_of, refusal_of, responses_of, write, write_study

import harness
from harness.events import Reporter
from harness.runner import evaluator_for
from harness.study import load_study

MODEL = {
    "inputs": {"in": "deck.j2"},
    "command": ["./solve.sh", "in"],
    "responses": {"g": {"file": "out", "regex": r"G\s+(\S+)"}},
}
SQUARE = """\
    #!/bin/sh
    awk '{ printf "G %.17g\\n", $1 * $1 > "out"; printf "H %.17g\\n", 3 * $1 > "more" }' "$1"
    """
FILES = {"deck.j2": "{{ x }}\n", "solve.sh": SQUARE}
SAMPLES = {"method": "sampling", "samples": 6, "statistics": ["mean(g)"]}
INDEX = {"method": "reliability", "statistics": ["beta(g > 9)"]}


def driver(body):
    return FILES | {"solve.sh": f"#!/bin/sh\n{body}\n"}


def evaluate(study, points, **keys):
    with evaluator_for(load_study(study), None, Reporter()) as evaluator:
        return evaluator.evaluate(np.array(points), **keys), evaluator.counts


@pytest.mark.parametrize(("text", "value"), [("1.0D+07", 1e7), ("3.14-114", 3.14e-114)])
def test_fortran_numbers(tmp_path, text, value):
    assert responses_of(write_study(tmp_path, MODEL, driver(f"echo G {text} > out"))) == {"g": value}


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("echo 'G ********' > out", "response 'g': out:1: '********' is a Fortran overflow"),
        ("echo G NaN > out", "response 'g': out:1: 'NaN' is not a finite number"),
        (": > out", "response 'g': out: the file is empty"),
        (": > OUT", "response 'g': the run wrote no file out. The folder has: OUT, in"),
        ("mkdir out; : > out/a", "response 'g': out cannot be read"),
    ],
)
def test_a_bad_output_is_a_failure_that_names_the_file_and_the_response(tmp_path, body, message):
    assert message in failure_of(write_study(tmp_path, MODEL, driver(body)))


def test_output_and_then_status_1_is_a_failure_with_the_folder_and_the_log(tmp_path):
    message = failure_of(write_study(tmp_path, MODEL, driver("echo G 1 > out; echo diverged >&2; exit 1")))
    assert "status 1" in message
    assert "diverged" in message
    (folder,) = (path.parent for path in (tmp_path / "study.out").rglob("out"))
    assert str(folder) in message


def test_an_old_output_among_the_static_files_is_not_read(tmp_path):
    model = MODEL | {"files": ["case"], "responses": {"g": {"file": "case/out"}}}
    assert "case/out is still the copy" in failure_of(
        write_study(tmp_path, model, driver("") | {"case/out": "1"})
    )
    assert responses_of(write_study(tmp_path, model, driver("echo 5 > case/out"))) == {"g": 5}
    assert "cannot share" in refusal_of(write_study(tmp_path, model | {"files": [], "links": ["case"]}))


def test_a_driver_s_own_log_is_not_mixed_with_what_it_prints(tmp_path):
    model = MODEL | {"responses": {"g": {"file": "run.log"}, "h": {}}}
    assert responses_of(write_study(tmp_path, model, driver("echo 12345 > run.log; echo 7"))) == {
        "g": 12345,
        "h": 7,
    }


def test_a_relative_driver_from_another_folder_and_a_bad_template_from_the_command_line(tmp_path):
    write_study(tmp_path / "case", MODEL, FILES)
    assert '"g": 9' in command_line("eval", "case/study.yaml", "--set", "x=3", "--json", cwd=tmp_path).stdout
    write(tmp_path, {"case/deck.j2": "\n{{ y }}"})
    assert (
        "deck.j2:2: 'y' is not a variable"
        in command_line("eval", "case/study.yaml", cwd=tmp_path, status=2).stderr
    )


def test_edits_launch_anew_and_a_move_does_not(tmp_path):
    study = write_study(tmp_path / "a", MODEL, FILES, analysis=SAMPLES)
    first = harness.run(study)
    for edit, factor in (
        ({"deck.j2": "{{ 2 * x }}\n"}, 4),
        ({"solve.sh": SQUARE.replace("$1 * $1", "$1 * $1 / 2")}, 2),
    ):
        write(study.parent, edit)
        result = harness.run(study)
        assert result.evaluations.new == 6
        assert result.statistics[0].value == pytest.approx(factor * first.statistics[0].value)
    shutil.move(tmp_path / "a", tmp_path / "b")
    assert harness.run(tmp_path / "b/study.yaml").evaluations.new == 0


def test_responses_that_are_added_or_mended_need_no_launch(tmp_path):
    misspelt = MODEL | {"responses": {"g": {"file": "out", "anchor": "F"}}}
    with pytest.raises(harness.RunError, match="anchor 'F'"):
        harness.run(write_study(tmp_path, misspelt, FILES, analysis=SAMPLES))
    assert harness.run(write_study(tmp_path, MODEL, analysis=SAMPLES)).evaluations.new == 0
    more = MODEL["responses"] | {"h": {"file": "more", "anchor": "H"}, "rest": "h - 3 * x + g"}
    analysis = SAMPLES | {"statistics": ["mean(g)", "mean(rest)"]}
    result = harness.run(write_study(tmp_path, MODEL | {"responses": more}, analysis=analysis))
    assert result.evaluations.new == 0
    assert result.statistics[1].value == pytest.approx(result.statistics[0].value)


@pytest.mark.parametrize("deck", ["{{ '%8.3f' % x }}", "{{ x | fortran('E10.3') }} was {{ x }}"])
def test_a_coarse_format_gets_a_step_that_it_can_carry(tmp_path, deck):
    batch, _ = evaluate(write_study(tmp_path, MODEL, FILES | {"deck.j2": deck}), [[2.12345]], wrt=[0])
    assert batch.gradients.item() == pytest.approx(2 * 2.12345, rel=0.01)


def test_a_format_that_swallows_the_variable_is_an_error_that_names_it(tmp_path):
    variables = {"x": {"distribution": "normal", "mean": 2, "std": 1e-5}}
    study = write_study(tmp_path, MODEL, FILES | {"deck.j2": "{{ '%8.3f' % x }}"}, variables, analysis=INDEX)
    with pytest.raises(harness.HarnessError, match=r"writes x in steps of 0\.001"):
        harness.run(study)


def test_a_variable_of_a_formula_alone_costs_no_launch(tmp_path):
    model = MODEL | {"responses": MODEL["responses"] | {"margin": "limit - g"}}
    study = write_study(tmp_path, model, FILES, X | {"limit": X["x"]})
    batch, counts = evaluate(study, [[2.0, 5.0], [2.0, 7.0]])
    assert batch.values.tolist() == [[4, 1], [4, 3]]
    assert counts.new == 1


DERIVATIVES = """\
    cat > out <<END
    G 4
    dG/dx2 5
    dG/dx 3
    all 5 3
    error 0.5
    END
    echo '{"slopes": {"x": 3, "x2": 5}}' > out.json""".replace("\n    ", "\n")


@pytest.mark.parametrize(
    "gradient",
    [
        {"regex": r"dG/d{variable}\s*(\S+)"},
        {"anchor": "dG/d{variable}"},
        {"file": "out.json", "key": "slopes.{variable}"},
        {"regex": r"dG/d\w+ (\S+)", "wrt": ["x2", "x"]},
        [{"anchor": "all", "column": 2, "wrt": ["x"]}, {"anchor": "all", "wrt": ["x2"]}],
    ],
)
def test_gradients_and_error_estimates_come_through_any_reader_and_pass_through_formulas(tmp_path, gradient):
    g = {"file": "out", "regex": r"^G (\S+)", "gradient": gradient, "error_estimate": {"anchor": "error"}}
    files = driver(DERIVATIVES) | {"deck.j2": "{{ x }} {{ x2 }}"}
    model = MODEL | {"responses": {"g": g, "h": "y * g**2"}}
    study = write_study(tmp_path, model, files, X | {"x2": X["x"], "y": X["x"]})
    batch, counts = evaluate(study, [[2.0, 2.0, 10.0]], wrt=[0, 1, 2])
    assert batch.gradients[0].tolist() == [[3, 5, 0], [240, 400, 16]]
    assert batch.error_estimates[0].tolist() == [0.5, 10 * (4.5**2 - 16)]
    assert counts.total == 1


def test_a_curve_and_an_optional_response(tmp_path):
    crossing = {"file": "out", "column": "F", "against": "u", "reduce": "zero_crossing", "optional": True}
    model = MODEL | {
        "responses": {"F": {"file": "out", "column": "F", "curve": True}, "u0": crossing, "y": "x"}
    }
    responses = responses_of(write_study(tmp_path, model, driver(r"printf 'u,F\n0,1\n1,2\n' > out")))
    assert responses["F"].tolist() == [1, 2]
    assert math.isnan(responses["u0"])
    assert responses["y"] == 2


@pytest.mark.parametrize(
    ("responses", "message"),
    [
        ({"g": {"file": "out", "regexp": "a"}}, "Did you mean 'regex'"),
        ({"g": {"file": "/tmp/out"}}, "not inside the run folder"),
        ({"g": {"dataset": "a"}}, "add `file`"),
        ({"g": "h", "h": "g"}, "circle"),
        ({"g": {}, "h": "G + 1"}, "Did you mean 'g'"),
        ({"g": {"curve": True}, "h": "max(g, [1])[g]"}, "whole number"),
        ({"tip-y": {}}, "letters, digits"),
        ({"x": {}}, "variable"),
        ({"g": {"gradient": {"anchor": "dG"}}}, "`wrt`"),
        ({"g": {"gradient": {"anchor": "dG", "wrt": ["y"]}}}, "'y' is not a variable"),
    ],
)
def test_bad_responses_are_refused_with_their_line(tmp_path, responses, message):
    refusal = refusal_of(write_study(tmp_path, MODEL | {"responses": responses}, FILES))
    assert message in refusal
    assert "study.yaml:" in refusal


LEGACY = """\
      PROGRAM BEAM
      READ(5,10) P, E, N
   10 FORMAT(2F10.3,I5)
      OPEN(7,FILE='BEAM.OUT')
      WRITE(7,20) N, -P*1.0E6/E, -P
   20 FORMAT(' RESULTS'/I5,2E13.7)
      END
"""


@pytest.mark.fortran
def test_a_single_precision_fortran_code_with_fixed_formats_gives_the_exact_index(tmp_path):
    variables = {
        "P": {"distribution": "lognormal", "mean": 500, "std": 50},
        "E": {"distribution": "lognormal", "mean": 2.1e7, "std": 1.05e6},
        "n": 12,
    }
    model = {
        "inputs": {"cards": "cards.j2"},
        "command": ["./beam"],
        "stdin": "cards",
        "responses": {"tip": {"file": "BEAM.OUT", "anchor": "RESULTS", "line": 1, "characters": [6, 18]}},
    }
    files = {
        "beam.f": LEGACY.encode(),
        "cards.j2": "{{ P | fortran('F10.3') }}{{ E | fixed(10) }}{{ n | fixed(5) }}\n",
    }
    analysis = {"method": "reliability", "statistics": ["beta(tip < -32)"]}
    study = write_study(tmp_path, model, files, variables, analysis=analysis)
    subprocess.run(["gfortran", "beam.f", "-o", "beam"], cwd=tmp_path, check=True)
    spread_p, spread_e = math.log(1 + 0.1**2), math.log(1 + 0.05**2)
    exact = (math.log(32 / (500e6 / 2.1e7)) + (spread_p - spread_e) / 2) / math.sqrt(spread_p + spread_e)
    result = harness.run(study)
    assert result.converged
    assert result.statistics[0].value == pytest.approx(exact, abs=2e-3)
