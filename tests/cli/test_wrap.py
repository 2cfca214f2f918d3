import subprocess
from pathlib import Path

import h5py
import pytest
import yaml
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import norm
from support.calculix import BAR, DENSITY, E, pull
from support.cli import harness, read_result
from support.wrapping import responses_of, write, write_study

from harness.cli.commands import wrap
from harness.cli.drafting.commands import command_keys
from harness.cli.drafting.draft import Draft
from harness.cli.drafting.outputs import candidates_in
from harness.cli.drafting.placeholders import JINJA, placeholders_in
from harness.errors import RunError

PLATE = """\
      PROGRAM PLATE
      DOUBLE PRECISION T,Q
      READ(*,'(/2F10.0)') T,Q
      OPEN(7,FILE='PLATE.OUT')
      WRITE(*,*) 'PLATE V2.1  RUN 12'
      WRITE(7,20) 1,Q/T,2,Q/T**3
   20 FORMAT(' ITER',I3,'  DEFLECTION =',1PD14.6)
      WRITE(7,30) 7500*Q/T**2,T
   30 FORMAT(' MAX STRESS (MPA) ....',F10.3/' THICKNESS',F8.3)
      END
"""
DECK = "CLAMPED PLATE\n{{ t | fixed(10) }}{{ q | default(0.5) | fixed(10) }}\n"


@pytest.mark.fortran
def test_from_a_deck_to_a_probability(tmp_path):
    (tmp_path / "plate.f").write_text(PLATE)
    subprocess.run(["gfortran", "plate.f", "-o", "plate"], cwd=tmp_path, check=True)
    (tmp_path / "plate.dat.j2").write_bytes(DECK.encode("utf-8"))
    harness("wrap", "plate.dat.j2", "--command", "./plate < plate.dat", "--set", "t=2", "--try", cwd=tmp_path)
    text = (tmp_path / "study.yaml").read_text()
    assert yaml.safe_load(text)["model"]["responses"] == {
        "deflection": {"file": "PLATE.OUT", "anchor": "DEFLECTION", "match": "last"},
        "max_stress": {"file": "PLATE.OUT", "anchor": "MAX STRESS (MPA)"},
    }
    text = text.replace("  q: 0.5", "  q: {distribution: normal, mean: 0.5, std: 0.05}")
    (tmp_path / "study.yaml").write_text(text.replace("- mean(max_stress)", "- prob(max_stress > 1125)"))
    harness("run", tmp_path)
    result = read_result(tmp_path / "study.out")
    assert result["statistics"][0]["value"] == pytest.approx(norm.sf(2), rel=0.05)


def test_a_draft_invents_no_number_and_overwrites_nothing(tmp_path):
    (tmp_path / "deck").write_bytes(DECK.replace("\n", "\r\n").encode("utf-16"))
    wrap = ("wrap", "deck", "--command", "cat deck")
    assert "--set t=VALUE" in harness(*wrap, "--try", cwd=tmp_path, status=2).stderr
    assert "Did you mean 't'" in harness(*wrap, "--set", "T=1", cwd=tmp_path, status=2).stderr
    harness(*wrap, cwd=tmp_path)
    assert "study.yaml:6: variables.t" in harness("run", tmp_path, status=2).stderr
    assert "exists already" in harness(*wrap, cwd=tmp_path, status=2).stderr


@pytest.mark.parametrize(("deck", "cause"), [("E 2.1e5\n", "no placeholder"), ("a\n{{1, 2}, 3}\n", "deck:2")])
def test_a_deck_without_placeholders_or_with_braces_of_its_own(tmp_path, deck, cause):
    (tmp_path / "deck").write_text(deck)
    assert cause in harness("wrap", "deck", "--command", "cat deck", cwd=tmp_path, status=2).stderr


def test_placeholders_leave_out_the_templates_own_names():
    deck = "{% for i in range(n) %}{{ loop.index * sqrt(b) * pi * i }}{% endfor %}{{ a | default(-2) }}"
    assert placeholders_in(deck, JINJA, "deck") == {"n": None, "b": None, "a": -2}
    assert placeholders_in("{{ not }} <<x>>", ("<<", ">>"), "deck") == {"x": None}


@pytest.mark.parametrize(
    ("typed", "keys"),
    [
        ("solve 'a b' in.j2 --x {{ x }}", {"command": ["solve", "a b", "in", "--x", "{{ x }}"]}),
        ("A=1 mpirun -np 4 ./s in", {"command": ["./s", "in"], "env": {"A": "1"}, "ranks": 4}),
        ("solve <in", {"command": ["solve"], "stdin": "in"}),
        ("mesh in.j2 && solve > out", {"command": ["sh", "-c", "mesh in && solve > out"]}),
    ],
)
def test_commands_as_they_are_typed(typed, keys):
    assert command_keys(typed, {"in": Path("in.j2")}, Path()) == keys


def test_suggestions_for_each_kind_of_output(tmp_path):
    files = {"a.json": '{"r": {"tip": 1.5, "ok": true}}', "b.csv": "t;f\n0;1.5\n1;2.5\n", "mass.out": "3.5\n"}
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    with h5py.File(tmp_path / "z.h5", "w") as file:
        file["totals/energy"], file["curve"] = 2.5, [1.0, 2.0]
    assert [found for path in sorted(tmp_path.iterdir()) for found in candidates_in(path)] == [
        ("tip", {"key": "r.tip"}),
        ("f", {"column": "f", "row": "last"}),
        ("mass", {}),
        ("curve_peak", {"dataset": "curve", "reduce": "max_abs"}),
        ("energy", {"dataset": "totals/energy"}),
    ]


@given(st.lists(st.text(st.characters(exclude_categories=["C", "Zl", "Zp"]), max_size=8), max_size=4))
def test_any_word_of_a_command_stays_that_text(words):
    text = Draft({"x": 1}, {"command": words}).text()
    assert yaml.load(text, yaml.BaseLoader)["model"]["command"] == words


@pytest.fixture
def drafted(tmp_path, monkeypatch):
    """Writes files, wraps the first with --try, and returns the drafted model."""
    monkeypatch.chdir(tmp_path)

    def draft(files, command, trial=True):
        write(tmp_path, files)
        wrap.command([Path(next(iter(files)))], command, ["x=0.5"], trial, JINJA, Path("study.yaml"))
        return yaml.safe_load(Path("study.yaml").read_text())["model"]

    return draft


def test_a_case_keeps_its_folders_and_leaves_its_old_results(drafted):
    files = {"constant/nu": "{{ x }}", "system/controlDict": "", "0/U": "3\n", "0.5/U": "", "notes.txt": ""}
    files["Allrun"] = """\
        #!/bin/sh
        mkdir -p post/0; echo "ExecutionTime = 0.25 s  ClockTime = 1 s"
        printf '# Time\\n0.1 (1 0 0)\\n0.2 (%s 0 0)\\n0.3 (%s 0 0)\\n' $(cat */U */nu)1 >post/0/U
        """
    model = drafted(files, "./Allrun")
    assert model["inputs"] == {"constant/nu": "constant/nu"} and model["files"] == ["0", "system"]
    assert responses_of("study.yaml") == {"U_2": 0.51, "U_2_peak": 3}


def test_named_files_come_along_and_old_outputs_do_not(drafted):
    files = {
        "deck": "INCLUDE parts/load\nSCALE {{ x }}\n",
        "parts/load": "RECORD 'gm 1.txt'",
        "gm 1.txt": "3\n",
    }
    files |= {"parts/other": "", "peak.txt": "PEAK = 1.5\n", "helper.py": "K = 2\n"}
    files["solve.py"] = """\
        import helper
        name = "peak.txt"
        record, scale = open("parts/load").read().split("'")[1], open("deck").read().split()[-1]
        print("PEAK =", float(open(record).read()) * float(scale), file=open(name, "w"))
        """
    assert drafted(files, "python3 solve.py")["files"] == ["gm 1.txt", "helper.py", "parts/load"]
    assert responses_of("study.yaml") == {"peak": 1.5}


def test_a_file_that_nothing_names_is_found_by_the_trial(drafted):
    model = drafted({"deck": "{{ x }}", "a7.dat": "g = 2.5\n"}, "sh -c 'cat a$((3 + 4)).dat'")
    assert model["files"] == ["a7.dat"] and responses_of("study.yaml") == {"g": 2.5}


def test_the_draft_outlives_a_failed_trial(drafted):
    with pytest.raises(RunError, match=r"(?s)no licence.*draft is kept"):
        drafted({"deck": "{{ x }}", "run.sh": "echo no licence; exit 1"}, "sh run.sh")
    assert "x: 0.5" in Path("study.yaml").read_text()


def test_fields_are_offered_and_a_file_that_offers_nothing_is_named(drafted, capsys):
    fields = Path(__file__).parents[1] / "meshes/written_by_vtk/raw.vtu"
    drafted({"deck": "{{ x }}"}, f"cp {fields} s1.vtu; cp s1.vtu s2.vtu; echo none >odd.bin")
    assert responses_of("study.yaml") == pytest.approx({"u_peak": 17**0.5, "stress_peak": 10 * 234**0.5})
    assert "s2.vtu" in Path("study.yaml").read_text() and "odd.bin" in capsys.readouterr().out


HEAVY = BAR.replace(str(DENSITY), "{{ x * 1.5604554599777922e-08 }}")  # of 21 characters for x = 0.5
HEAVY += pull(0, "*DLOAD\nEALL, GRAV, 1e6, 0, 0, 1\n*NODE PRINT, NSET=TIP\nU\n*EL FILE\nS\n")
SAG = 7.802277299888961e-09 * 1e6 * 100**2 / (2 * E)


@pytest.mark.calculix
def test_a_deck_of_calculix_gets_its_adapter_and_its_outputs(drafted):
    model = drafted({"bar.inp": HEAVY}, "ccx -i bar")
    assert (model["adapter"], list(model["responses"])) == ("calculix", ["displacement", "stress"])
    assert responses_of("study.yaml")["displacement"] == pytest.approx(SAG, rel=1e-5)


@pytest.mark.calculix
def test_a_script_that_calls_calculix_is_given_no_number_that_would_be_cut(tmp_path):
    tip = {"file": "bar.dat", "anchor": "displacements", "line": 2, "column": 4}
    model = {"inputs": ["bar.inp"], "command": "sh run.sh", "responses": {"tip": tip}}
    study = write_study(tmp_path, model, {"bar.inp": HEAVY, "run.sh": "ccx bar\n"})
    assert responses_of(study, x=0.5)["tip"] == pytest.approx(SAG, rel=1e-5)
