import subprocess
from pathlib import Path

import h5py
import pytest
import yaml
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import norm
from support.cli import harness, read_result

from harness.cli.drafting.commands import command_keys
from harness.cli.drafting.draft import Draft
from harness.cli.drafting.outputs import candidates_in
from harness.cli.drafting.placeholders import JINJA, placeholders_in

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
        ("t", {"column": "t", "row": "last"}),
        ("f", {"column": "f", "row": "last"}),
        ("mass", {}),
        ("energy", {"dataset": "totals/energy"}),
    ]


@given(st.lists(st.text(st.characters(exclude_categories=["C", "Zl", "Zp"]), max_size=8), max_size=4))
def test_any_word_of_a_command_stays_that_text(words):
    text = Draft({"x": 1}, {"command": words}).text()
    assert yaml.load(text, yaml.BaseLoader)["model"]["command"] == words
