"""Drivers written for Dakota, under the real Dakota and under the dakota adapter."""

import json
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from harness.adapters.templating import dprepro
from support.wrapping import X, failure_of, key_of, refusal_of, responses_of, write, write_study

from harness.events import Reporter
from harness.runner import evaluator_for
from harness.study import load_study

# It goes by position, as many drivers do, and answers just what is asked.
DRIVER = f"""\
#!{sys.executable} -S
import json, os, re, sys
assert sys.argv[1:] == [os.environ["DAKOTA_PARAMETERS_FILE"], os.environ["DAKOTA_RESULTS_FILE"]]
text = open(sys.argv[1]).read()
is_json = text.startswith("{{")
if is_json:
    given = json.loads(text)
    d, p, u = (variable["value"] for variable in given["variables"][:3])
    asked, wrt = [response["active_set"] for response in given["responses"]], given["derivative_variables"]
else:
    rows = [re.search(r"= +(\\S+)", row)[1] if "=" in row else row.split()[0] for row in text.splitlines()]
    d, p, u = map(float, rows[1:4])
    asked, wrt = [int(row) for row in rows[7:9]], [int(row) for row in rows[10:13]]
exact = {{
    "area": (d * d, [2 * d, 0, 0], [[2, 0, 0], [0, 0, 0], [0, 0, 0]]),
    "g": (d * p / u, [p / u, d / u, -d * p / u**2],
          [[0, 1 / u, -p / u**2], [1 / u, 0, -d / u**2], [-p / u**2, -d / u**2, 2 * d * p / u**3]]),
}}
out = {{"functions": {{}}, "gradients": {{}}, "hessians": {{}}}}
for (name, (value, gradient, hessian)), request in zip(exact.items(), asked):
    out["functions"][name] = value
    if request & 2:
        out["gradients"][name] = [gradient[i - 1] for i in wrt]
    if request & 4:
        out["hessians"][name] = [[hessian[i - 1][j - 1] for j in wrt] for i in wrt]
with open(sys.argv[2], "w") as file:
    if is_json:
        json.dump(out, file)
    else:
        for name, value in out["functions"].items():
            print(value, name, file=file)
        for gradient in out["gradients"].values():
            print("[", *gradient, "]", file=file)
        for hessian in out["hessians"].values():
            print("[[", *sum(hessian, []), "]]", file=file)
"""
INPUT = """\
environment output_precision 16
method list_parameter_study list_of_points 1.5 0.3333333333333333 -2.7 0 0
  output verbose
variables
  active all
  uniform_uncertain 1 lower_bounds -4 upper_bounds -1 descriptors 'u'
  normal_uncertain 1 means 2 std_deviations 0.5 descriptors 'p'
  continuous_design 1 initial_point 1 descriptors 'd'
  discrete_state_set integer 1 elements 3 descriptors 'cells'
    string 1 elements 'fine mesh' descriptors 'mesh'
interface fork analysis_drivers './driver.py' analysis_components 'beam.inp'
  parameters_file 'params.in' results_file 'results.out' file_save {formats}
responses response_functions 2 descriptors 'area' 'g' analytic_gradients analytic_hessians
"""
FORMATS = {
    "standard": "",
    "aprepro": "parameters_format aprepro",
    "json": "parameters_format json results_format json",
}
VARIABLES = {
    "u": {"distribution": "uniform", "lower": -4, "upper": -1},
    "p": X["x"],
    "d": {"start": 1, "bounds": [0, 2]},
    "cells": 3,
    "mesh": "fine mesh",
}


@pytest.mark.dakota
@pytest.mark.parametrize("form", FORMATS)
def test_one_driver_gets_the_same_file_and_gives_the_same_values_under_dakota(tmp_path, form):
    write(tmp_path, {"driver.py": DRIVER.encode(), "dakota.in": INPUT.format(formats=FORMATS[form])})
    dakota = [Path(sys.executable).with_name("dakota"), "-i", "dakota.in"]
    listing = subprocess.run(dakota, cwd=tmp_path, capture_output=True, text=True, check=True).stdout
    words = listing.partition("Active response data for evaluation 1:")[2].partition("<<<<<")[0].split()
    theirs = [float(word) for word in words if re.fullmatch(r"-?\d\.\d+e[-+]\d+", word)]

    model = {"adapter": "dakota", "command": ["./driver.py"], "responses": ["area", "g"], "format": form}
    model |= {"gradients": True, "hessians": True, "components": ["beam.inp"]}
    study = load_study(write_study(tmp_path, model, variables=VARIABLES))
    point = {"u": -2.7, "p": 1 / 3, "d": 1.5}
    with evaluator_for(study, None, Reporter()) as evaluator:
        batch = evaluator.evaluate(np.array([[*point.values()]]), wrt=[2, 1, 0], hessians=True)
    ours = np.concatenate([part.ravel() for part in (batch.values, batch.gradients, batch.hessians)])
    assert ours == pytest.approx(theirs, rel=1e-15)
    assert evaluator.counts.total == 1
    written = study.adapter.prepare(study.variables.constants | point).inputs["params.in"]
    parse = json.loads if form == "json" else bytes
    assert parse(written) == parse((tmp_path / "params.in.1").read_bytes())


def answering(folder, results, status=0, **keys):
    model = {"adapter": "dakota", "command": ["./driver.sh"], "responses": ["f", "g"]} | keys
    driver = f"#!/bin/sh\ncat > $2 <<'END'\n{results}\nEND\nexit {status}\n"
    return write_study(folder, model, {"driver.sh": driver.encode()})


@pytest.mark.parametrize(
    "results",
    [
        "1.5D+03 f\n2 g",
        "1500 2",
        "1500 objective\n2",
        "2 g\n1500 f",
        "1500\n2\n[ 1 ]\n[ 1 ]",
        '{"functions": {"g": 2, "f": 1500}, "fail": false}',
    ],
)
def test_forms_of_a_results_file(tmp_path, results):
    assert responses_of(answering(tmp_path, results)) == {"f": 1500, "g": 2}


@pytest.mark.parametrize(
    ("results", "keys", "message"),
    [
        ("FAIL: no mesh", {}, "reports 'FAIL: no mesh'"),
        ('{"fail": true}', {}, "reports a failure"),
        ("1 f\n2 g", {"status": 3}, "status 3"),
        ("1 f\nnan g", {}, "results.out:2: in response 'g', 'nan' is not a finite"),
        ("1 f", {}, "none for 'g'"),
        ("1 2 3", {}, "3 values"),
        ("1\nerror\n2", {}, "'error' is not a number"),
        ("1,5 f\n2 g", {}, "comma"),
        ("1 2 [ 1 ] [ oops ]", {"gradients": True}, "gradient of 'g', 'oops' is not a number"),
        ("1 2 [ 1 2 ]", {"gradients": ["g"]}, "2 numbers, not 1"),
        ("1 2 [ 1 ]", {"gradients": True}, "there are 1 gradients"),
        ("1 2 [ 1", {"gradients": ["g"]}, "truncated"),
        ("1 [ 1 ] 2 [ 1 ]", {"gradients": True}, "values come first"),
        ("2 g\n1 f\n[1] [2]", {"gradients": True}, "driver's order"),
    ],
)
def test_what_dakota_would_let_through_is_a_failure(tmp_path, results, keys, message):
    assert message in failure_of(answering(tmp_path, results, **keys))


def test_a_driver_finds_the_code_beside_it_as_it_does_under_dakota(tmp_path):
    files = {
        "driver.sh": "#!/bin/sh\n. ./settings.sh\nsolve $1 > $2\n",
        "settings.sh": "export FACTOR=3",
        "solve": "#!/bin/sh\nawk 'NR == 2 { print $1 * ENVIRON[\"FACTOR\"] }' $1\n",
        "results.out": "0 an old result",
    }
    model = {"adapter": "dakota", "command": "driver.sh", "responses": ["f"]}
    assert responses_of(write_study(tmp_path / "a", model, files)) == {"f": 6}
    assert key_of(write_study(tmp_path / "b", model, files)) == key_of(tmp_path / "a/study.yaml")


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"gradients": ["h"]}, "'h' is not known"),
        ({"order": ["x", "x"]}, "twice"),
        ({"format": "jsn"}, "'json'"),
    ],
)
def test_bad_options(tmp_path, keys, message):
    assert message in refusal_of(answering(tmp_path, "", **keys))


@pytest.mark.parametrize(
    "driver",
    [
        "echo called >> ../calls.txt; ../solve $1 ../templates/factor > $2",
        "mkdir own; cd own; cp ../templates/* .; ../solve ../$1 factor > ../$2",
    ],
    ids=["under work_directory", "in a folder that it makes"],
)
def test_a_driver_that_reaches_for_the_folder_above(tmp_path, driver):
    files = {
        "driver.sh": f"#!/bin/sh\n{driver}\n",
        "solve": "#!/bin/sh\nawk -v k=$(cat $2) 'NR == 2 { print $1 * k }' $1\n",
        "calls.txt": "called\n",
    }
    model = {"adapter": "dakota", "command": "driver.sh", "responses": ["f"]}
    for factor in (3, 4):
        study = write_study(tmp_path, model, files | {"templates/factor": str(factor)})
        assert responses_of(study) == {"f": 2 * factor}
    assert load_study(study).adapter.warnings == ()


DOUBLES = "awk '$2 == \"x\" { print 2 * $1 }'"


def driven(folder, script, beside=(), **keys):
    model = {"adapter": "dakota", "command": ["driver.sh"], "responses": ["f"]} | keys
    return write_study(folder, model, {"driver.sh": f"#!/bin/sh -e\n{script}\n", **dict(beside)})


@pytest.mark.parametrize(("verbatim", "count"), [(False, 5), (True, 3)])
def test_tokens_stand_for_the_file_names(tmp_path, verbatim, count):
    script = f'[ $# = {count} ]; {DOUBLES} "$2" > "${{3#--to=}}"'
    command = "./driver.sh -i {PARAMETERS} --to={RESULTS}"
    study = driven(tmp_path, script, command=command, verbatim=verbatim, file_tag=True)
    assert responses_of(study) == {"f": 4}


def test_tags_are_the_eval_id_and_differ_between_runs_but_not_between_studies(tmp_path):
    script = f"""
        tag=${{1##*.}}
        [ "$1 $2" = "params.in.$tag results.out.$tag" ]; grep -q " $tag eval_id" $1
        [ "$(basename "$(dirname "$PWD")")/$(basename "$PWD")" = work/run.$tag ]; [ -f ../../data/table ]
        mkdir {tmp_path}/scratch.$tag
        {DOUBLES} $1 > $2"""
    keys = {"file_tag": True, "directory_tag": True, "work_directory": "work/run"}
    study = driven(tmp_path, script, {"data/table": "1"}, **keys)
    assert [responses_of(study, x=x)["f"] for x in (1, 3, 1)] == [2, 6, 2]
    assert len(list(tmp_path.glob("scratch.*"))) == 2


@pytest.mark.parametrize("key", ["links", "files"])
def test_listed_files_of_a_subfolder_are_at_the_top_and_the_key_stays(tmp_path, key):
    files = {"templatedir/gain": "3.5", "templatedir/solve": "#!/bin/sh\ncat gain\n"}
    study = driven(tmp_path, "./solve > $2", files, **{key: ["templatedir/*"]})
    assert responses_of(study) == {"f": 3.5}
    nested_only = driven(tmp_path / "other", "./solve > $2", files, **{key: {name: name for name in files}})
    assert key_of(study) == key_of(nested_only)


def test_a_driver_that_names_the_subfolder_does_not_write_through_a_link(tmp_path):
    study = driven(
        tmp_path, "sed s/3/4/ base/deck > deck; cp deck $2", {"base/deck": "3\n"}, links=["base/*"]
    )
    assert responses_of(study) == {"f": 4}
    assert (tmp_path / "base/deck").read_text() == "3\n"


def test_a_failure_names_the_driver(tmp_path):
    study = driven(tmp_path, "exit 7", {"table": "1"}, links=["table"], work_directory="w")
    assert "driver.sh exited with status 7" in failure_of(study)


TEMPLATE = "width {x}\nagain { x = 1.0 }\ndepth {t=2.5e0}\narea {x*t}\n"
LAST = 'awk \'$1 == "again" { a = $2 } $1 == "area" { print a + $2 }\' deck > $2'


@pytest.mark.parametrize("form", FORMATS)
def test_a_driver_may_call_dprepro_where_there_is_none(tmp_path, form):
    script = f"dprepro $1 deck.template deck\n{LAST}"
    study = driven(tmp_path, script, {"deck.template": TEMPLATE}, files=["deck.template"], format=form)
    assert responses_of(study) == {"f": 7}


@pytest.mark.parametrize("keys", [{}, {"delimiters": ["{", "}"]}])
def test_a_dprepro_template_may_be_an_input(tmp_path, keys):
    study = driven(tmp_path, LAST, {"deck.template": TEMPLATE}, inputs=["deck.template"], **keys)
    assert responses_of(study) == {"f": 7}


def test_the_stand_in_for_dprepro_keeps_text_and_refuses_code():
    assert dprepro.render("\\{a\\} {w} {'%5.2f' % w} {m}\r\n", {"w": 1 / 3, "m": "fine"}) == (
        "{a} 0.3333333333  0.33 fine\r\n"
    )
    for template in ("a\n% if w:\n", "a\n{% w = 1 %}", "a\n{width}", "a\n{include('b')}"):
        with pytest.raises(dprepro.TemplateError, match=r"^2: "):
            dprepro.render(template, {"w": 1.0})
