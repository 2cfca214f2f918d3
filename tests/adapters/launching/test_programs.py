"""Commands, steps and files: what reaches the program, and what is refused before any launch."""

import os
import sys

import pytest
from support.wrapping import X, failure_of, refusal_of, responses_of, write, write_study

from harness.study import load_study

G = {"responses": {"g": {}}}
ECHO = '#!/bin/sh\necho "$1"\n'


@pytest.mark.parametrize(
    ("model", "files"),
    [
        ({"command": ["./solve.sh", "{{ x }}"]}, {"solve.sh": ECHO}),
        ({"command": ["solve.sh", "{{ x }}"]}, {"solve.sh": ECHO}),
        ({"command": "'my bin/solve.sh' {{ x * 1 }}"}, {"my bin/solve.sh": ECHO}),
        ({"command": ["sh", "solve", "{{ x }}"]}, {"solve": "echo $1"}),
        ({"command": ["./solve.sh", "{{ x }}"], "files": ["*.sh"]}, {"solve.sh": ECHO}),
        ({"command": ["./solve.sh"], "inputs": ["solve.sh.j2"]}, {"solve.sh.j2": "#!/bin/sh\necho {{ x }}"}),
        ({"command": ["sh", "-c", "echo $X"], "env": {"X": "{{ x }}"}}, {}),
        ({"command": ["cat"], "inputs": {"in/a": "a.j2"}, "stdin": "in/a"}, {"a.j2": "{{ x }}"}),
        ({"command": ["cat"], "stdin": "two"}, {"two": "2"}),
        ({"command": ["cat", "data/two"]}, {"data/two": "2"}),
        ({"command": ["cat", "d/two"], "links": {"d": "data"}}, {"data/two": "2"}),
        ({"command": ["sh", "-c", "cat data/two"], "files": ["data"]}, {"data/two": "2"}),
        ({"command": [sys.executable, "-S", "s.py"]}, {"s.py": "import two", "two.py": "print(2)"}),
        (
            {"command": ["python3", "-S", "-m", "two"], "env": {"PYTHONPATH": "./lib"}},
            {"lib/two.py": "print(2)"},
        ),
        ({"command": ["solve", "{{ x }}"], "env": {"PATH": "./bin:$PATH"}}, {"bin/solve": ECHO}),
    ],
)
def test_paths_are_those_of_the_study_wherever_it_is_started(tmp_path, monkeypatch, model, files):
    write_study(tmp_path / "a study", model | G, files)
    monkeypatch.chdir(tmp_path)
    assert responses_of("a study/study.yaml") == {"g": 2}


def test_a_value_stays_one_argument_and_meets_no_shell(tmp_path):
    text = "a b; touch made $(touch made) {{ x }}"
    files = {"count.sh": '#!/bin/sh\necho "n $# length ${#1}"\n'}
    responses = {"n": {"anchor": "n"}, "length": {"anchor": "length"}}
    study = write_study(
        tmp_path, {"command": "./count.sh {{ s }}", "responses": responses}, files, X | {"s": text}
    )
    assert responses_of(study) == {"n": 1, "length": len(text)}


@pytest.mark.parametrize(
    ("model", "files", "message"),
    [
        ({"command": ["./solve.sh"]}, {"solver.sh": ECHO}, "does not exist. Did you mean 'solver.sh'"),
        ({"command": ["no-such-solver"]}, {}, "on the PATH or beside the study"),
        ({"command": ["./s.sh"]}, {"s.sh": "echo 1"}, "chmod +x"),
        (
            {"command": ["./s.sh"]},
            {"s.sh": b"#!/bin/sh\r\necho 1\r\n"},
            "s.sh:1: the script has Windows line ends",
        ),
        ({"command": ["sh", "s.sh"]}, {"s.sh": b"echo 1\r\n"}, "Windows line ends"),
        ({"command": ["./s.sh"], "inputs": ["s.sh.j2"]}, {"s.sh.j2": b"#!/bin/sh\r\n"}, "Windows line ends"),
        ({"command": ["./s.sh"]}, {"s.sh": "#!/usr/bin/env python0\n"}, "'python0', which is not installed"),
        ({"command": [sys.executable, "solve.py"]}, {}, "solve.py does not exist"),
        ({"command": ["./d"]}, {"d/a": ""}, "is a folder"),
        ({"command": ["cat in"]}, {}, "Put a comma"),
        ({"command": "cat a > b"}, {}, "not run by a shell"),
        ({"command": "cat $HOME"}, {}, "not run by a shell"),
        ({"command": ["cat", "<", "a"]}, {}, "Use `stdin`"),
        ({"command": "cat 'a"}, {}, "as a list"),
        ({"command": []}, {}, "give the program"),
        ({}, {}, "give the program"),
        ({"command": ["echo", "{{ y }}"]}, {}, "model.command[1]: 'y' is not a variable"),
        ({"command": ["cat"], "stdin": "a"}, {}, "no file 'a'"),
        ({"command": ["cat"], "files": ["mesh"]}, {}, "mesh does not exist"),
        ({"command": ["cat"], "files": {"all": "."}}, {}, "holds the study"),
        ({"command": ["cat"], "depends_on": ["*.f"]}, {}, "matches '*.f'"),
        ({"command": ["cat"], "inputs": {"../a": "a"}}, {"a": ""}, "not inside the run folder"),
        ({"command": ["cat"], "inputs": {"a": "a"}, "files": ["a"]}, {"a": ""}, "two entries"),
        ({"command": ["cat"], "forbid": ["*ERROR"]}, {}, "not a regular expression"),
        ({"command": ["cat"], "steps": [{"command": ["cat"]}]}, {}, "belongs in the step"),
        ({"steps": [{"command": ["cat"], "name": "a"}] * 2}, {}, "a name of its own"),
        ({"steps": [{"command": ["cat"], "rank": 2}]}, {}, "Did you mean 'ranks'"),
    ],
)
def test_what_could_not_start_is_refused_with_its_cure(tmp_path, model, files, message):
    assert message in refusal_of(write_study(tmp_path, model | G, files))


@pytest.mark.parametrize(
    ("script", "cure"), [(b"echo 1\n", "#!/bin/sh"), (b"\xef\xbb\xbf#!/bin/sh\n", "byte-order")]
)
def test_an_executable_script_that_the_kernel_would_refuse(tmp_path, script, cure):
    study = write_study(tmp_path, {"command": ["./s"]} | G, {"s": script})
    (tmp_path / "s").chmod(0o755)
    assert cure in refusal_of(study)


def test_a_pipeline_passes_files_on_and_each_step_has_its_own_settings(tmp_path):
    steps = [
        {"name": "mesh", "command": ["sh", "-c", "echo $A$B > mesh; exit 4"], "exit_codes": [4]},
        {"name": "solve", "command": ["sh", "-c", "read m; echo $m$B"], "stdin": "mesh", "env": {"B": 3}},
    ]
    study = write_study(tmp_path, {"env": {"A": 1, "B": 2}, "steps": steps} | G)
    assert responses_of(study) == {"g": 123}


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"require": "CONVERGED"}, "no match for 'CONVERGED'"),
        ({"forbid": ["^1"]}, "matches '^1'"),
        ({"require": [{"regex": "done", "file": "status"}]}, "status is missing"),
        ({"exit_codes": [1]}, "status 0"),
        ({"command": ["sleep", "30"], "timeout": 0.05}, "timeout"),
    ],
)
def test_a_step_can_declare_what_success_is(tmp_path, keys, message):
    steps = [{"name": "solve", "command": ["echo", "1"]} | keys, {"command": ["echo", "2"]}]
    assert message in failure_of(write_study(tmp_path, {"steps": steps} | G))


@pytest.mark.dolfinx  # which brings the MPI
def test_a_step_has_its_own_ranks(tmp_path):
    steps = [
        {"command": ["sh", "-c", "echo 1 >> ranks"], "ranks": 2},
        {"command": ["grep", "-c", "1", "ranks"]},
    ]
    assert responses_of(write_study(tmp_path, {"steps": steps} | G)) == {"g": 2}


def test_a_run_never_writes_to_the_files_of_the_study(tmp_path):
    files = {"s.sh": "#!/bin/sh\necho 5 > $1; echo 6 > $2\n", "scratch": "1", "out": "1"}
    model = {"command": ["./s.sh", "scratch", "out"], "responses": {"g": {"file": "out"}}}
    assert responses_of(write_study(tmp_path, model, files)) == {"g": 6}
    assert (tmp_path / "scratch").read_text() == (tmp_path / "out").read_text() == "1"


def test_an_old_intermediate_file_beside_the_study_is_pointed_out(tmp_path):
    study = write_study(
        tmp_path, {"steps": [{"command": ["true"]}, {"command": ["cat", "mesh"]}]} | G, {"mesh": "1"}
    )
    assert "copy of mesh" in load_study(study).adapter.warnings[-1]


def test_a_driver_on_the_path_is_found(tmp_path, monkeypatch):
    write(tmp_path, {"bin/solver": ECHO})
    monkeypatch.setenv("PATH", f"{tmp_path / 'bin'}:{os.environ['PATH']}")
    assert responses_of(write_study(tmp_path / "study", {"command": ["solver", "{{ x }}"]} | G)) == {"g": 2}
