"""The key covers all that the simulator sees, and nothing else."""

import os
import shutil
import sys

import pytest
from support.wrapping import X, key_of, write, write_study

from harness.study import load_study

FILES = {
    "deck.j2": "{{ x }} {% include 'part.j2' %}",
    "part.j2": "part",
    "mesh.inp": "mesh",
    "tables/steel.dat": "steel",
    "big/field.bin": "field",
    "named.cfg": "named in the command",
    "answers": "read from stdin",
    "declared/a.f": "declared",
    "licence.dat": "named in the environment",
    "bin/solve.sh": """\
        #!/bin/sh
        HERE=$(dirname "$0")
        . "$HERE/settings"
        "$(dirname "$0")/lib/post.sh"
        echo launched >> "$HERE/launches.txt"
        # once it was old.sh
        """,
    "bin/settings": "A=1",
    "bin/lib/post.sh": "#!/bin/sh\nawk -f $(dirname $0)/sum.awk\n",
    "bin/lib/sum.awk": "{}",
    "post.py": "import os, physics as p\nfrom pkg.sub import (\n  leaf,\n)\nimport far\n",
    "physics.py": "def f():\n    import late\n",
    "late.py": "",
    "pkg/__init__.py": "",
    "pkg/sub/leaf.py": "from ..core import x\n",
    "pkg/core.py": "",
    "site/far.py": "",
    "../tools/outside.sh": "#!/bin/sh\n",
}
UNSEEN = {
    "bin/launches.txt": "launched\n",
    "bin/old.sh": "#!/bin/sh\n",
    "plot.py": "",
    "out.txt": "old",
    "notes": "",
}
MODEL = {
    "inputs": {"deck": "deck.j2"},
    "files": ["mesh.inp", "tables"],
    "links": ["big"],
    "depends_on": ["declared/*.f"],
    "env": {"MODE": "fast", "PYTHONPATH": ".:./site", "LICENCE": "./licence.dat"},
    "steps": [
        {"command": ["bin/solve.sh", "deck", "--config=named.cfg", "out.txt"], "stdin": "answers"},
        {"command": [sys.executable, "post.py", "{{ n }}"]},
        {"command": ["../tools/outside.sh"]},
    ],
    "responses": {"g": {"file": "out.txt"}},
}


def study_in(folder, n=1, **changes):
    return write_study(folder / "study", MODEL | changes, FILES | UNSEEN, X | {"n": n})


def append(path):
    with path.open("a") as file:
        file.write(" \n")


@pytest.mark.parametrize("name", FILES)
def test_an_edit_of_what_the_run_sees_changes_the_key(tmp_path, name):
    study = study_in(tmp_path)
    before = key_of(study)
    append(study.parent / name)
    assert key_of(study) != before


def test_so_do_the_point_the_arguments_and_the_environment(tmp_path):
    keys = [
        key_of(study_in(tmp_path)),
        key_of(study_in(tmp_path), x=2.0000000000000004),
        key_of(study_in(tmp_path), n=2),
        key_of(study_in(tmp_path, env=MODEL["env"] | {"MODE": "slow"})),
        key_of(study_in(tmp_path, env=MODEL["env"] | {"MODE": "{{ x }}"})),
        key_of(study_in(tmp_path, steps=MODEL["steps"][::-1])),
    ]
    assert len(set(keys)) == len(keys)


def test_nothing_else_does(tmp_path):
    study = study_in(tmp_path / "here")
    before = key_of(study)
    for name in UNSEEN:
        append(study.parent / name)
    assert key_of(study) == before
    shutil.move(tmp_path / "here", tmp_path / "some other place")
    assert key_of(tmp_path / "some other place/study/study.yaml") == before
    more = {"timeout": 9, "responses": MODEL["responses"] | {"h": {"file": "more.txt"}}}
    assert key_of(study_in(tmp_path, **more)) == before


def test_a_driver_on_the_path_is_covered(tmp_path, monkeypatch):
    write(tmp_path, {"bin/solver": "#!/bin/sh\n"})
    monkeypatch.setenv("PATH", f"{tmp_path / 'bin'}:{os.environ['PATH']}")
    study = write_study(tmp_path / "study", {"command": ["solver"], "responses": {"g": {}}})
    before = key_of(study)
    append(tmp_path / "bin/solver")
    assert key_of(study) != before


def test_a_script_that_a_constant_chooses_is_covered(tmp_path):
    model = {"command": ["sh", "{{ solver }}.sh"], "responses": {"g": {}}}
    study = write_study(tmp_path, model, {"a.sh": "", "b.sh": ""}, X | {"solver": "a"})
    before = key_of(study, solver="b")
    append(tmp_path / "b.sh")
    assert key_of(study, solver="b") != before


def test_data_that_a_script_reads_beside_itself_is_reported_until_it_is_declared(tmp_path):
    script = 'table = open(here / "table.csv")\ncount = here / "count.txt"\nopen(count, "a")\n'
    files = {"s.py": script, "table.csv": "1", "count.txt": "1"}
    model = {"command": ["python3", "s.py", "{{ x }}"], "responses": {"g": {}}}
    (warning,) = load_study(write_study(tmp_path, model, files)).adapter.warnings
    assert "s.py names table.csv" in warning
    assert not load_study(write_study(tmp_path, model | {"depends_on": ["table.csv"]})).adapter.warnings


def test_a_file_that_a_deck_includes_by_its_absolute_path_is_reported_until_it_is_declared(tmp_path):
    library = tmp_path / "library/diodes.lib"
    files = {"in.j2": f".include {library}\nV1 1 0 {{{{ x }}}}\n", library: ".model d1 d\n"}
    model = {"inputs": ["in.j2"], "command": ["cat", "in"], "responses": {"g": {}}}
    (warning,) = load_study(write_study(tmp_path / "study", model, files)).adapter.warnings
    assert "in.j2 names diodes.lib" in warning
    declared = write_study(tmp_path / "study", model | {"depends_on": [str(library)]})
    assert load_study(declared).adapter.warnings == ()


@pytest.mark.parametrize("line", ['cat "$(dirname "$0")/coefficients"', "cd ${0%/*}; cat 'coefficients'"])
def test_data_without_a_suffix_is_reported_too(tmp_path, line):
    files = {"solve.sh": f"#!/bin/sh\n{line}\n", "coefficients": "2"}
    study = write_study(tmp_path, {"command": ["./solve.sh", "{{ x }}"], "responses": {"g": {}}}, files)
    (warning,) = load_study(study).adapter.warnings
    assert "solve.sh names coefficients" in warning
