"""Rendering a deck, and the faults that are found before any launch."""

import pytest
from harness.adapters.templating.templates import Templates
from hypothesis import given
from hypothesis import strategies as st
from support.wrapping import X, failure_of, launch_of, refusal_of, write_study

import harness
from harness.problem.variables import Variables
from harness.study import load_study

MODEL = {"inputs": {"in": "deck.j2"}, "command": ["cat", "in"], "responses": {"g": {}}}


def study_of(folder, deck, variables=X, files=(), **keys):
    return write_study(folder, MODEL | keys, {"deck.j2": deck, **dict(files)}, variables)


def rendered(*arguments, **keys):
    return launch_of(study_of(*arguments, **keys), x=1 / 3).inputs["in"].decode()


def test_doubles_keep_every_digit_and_integers_stay_integers(tmp_path):
    variables = X | {"n": 4, "kind": "a<b & c", "lambda": 1e-5, "exp": 2.0}
    deck = "{{ x }} {{ n }} {{ 2 * n }} {{ kind }} {{ lambda }} {{ exp }} {{ sqrt(n) }}"
    assert rendered(tmp_path, deck, variables) == "0.3333333333333333 4 8 a<b & c 1.0e-05 2.0 2.0"


PIECES = ["a", " ", "\t", "\n", "\r\n", "\r", "\x0c", "\x85", "µ", "$", "}", "{{ n }}", "{{\r\n n\n }}"]
PIECES += ["{# a\r\nnote #}", "{% if n %}\r\n{% endif %}"]


@given(st.lists(st.sampled_from(PIECES)), st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "latin-1"]))
def test_bytes_outside_the_placeholders_are_untouched(tmp_path_factory, pieces, encoding):
    becomes = dict(zip(PIECES[-4:], ["7", "7", "", "\r\n"], strict=True))
    path = tmp_path_factory.getbasetemp() / "bytes.j2"
    path.write_bytes("".join(pieces).encode(encoding))
    template = Templates(path.parent, Variables(constants={"n": 7})).load(path)
    assert template.render({"n": 7}) == "".join(becomes.get(piece, piece) for piece in pieces).encode(
        encoding
    )


def test_line_ends_survive_the_stripping_of_white_space(tmp_path):
    deck = b"a\r\n{%- for i in range(2) -%}\n\n b\r\n{% endfor %}{% raw %}{{\r\n{% endraw %}c\n"
    assert rendered(tmp_path, deck) == "ab\r\nb\r\n{{\r\nc\n"


@pytest.mark.parametrize(
    ("deck", "message"),
    [
        ("a\n{{ X }}\n", "deck.j2:2: 'X' is not a variable of the study. Did you mean 'x'?"),
        ("\n{% if x > 100 %}\n{{ y }}{% endif %}", "deck.j2:3: 'y' is not a variable"),
        ("{% include 'part.j2' %}", "part.j2:2: 'y' is not a variable"),
        ("\n{% include 'absent.j2' %}", "deck.j2:2"),
        ("{% include 'deck.j2' %}", "includes itself"),
        ("\n\n{{ x | fixd(8) }}", "deck.j2:3: No filter named 'fixd'"),
        ("\n{{ x | fortran('G8') }}", "deck.j2:2: at the nominal point, 'G8' is not one of"),
        (
            "\n{{ (x * 1e4) | fortran('F8.3') }}",
            "deck.j2:2: at the nominal point, 20000.0 needs 9 characters",
        ),
        ("\n{{ 1 / (x - 2) }}", "deck.j2:2: at the nominal point, float division by zero"),
        ("\n{{ x.value }}", "deck.j2:2"),
        ("{{ range }}", "no value"),
        ("n=${#items[@]}\n", "choose other `delimiters`"),
    ],
)
def test_a_faulty_template_is_refused_with_its_line(tmp_path, deck, message):
    assert message in refusal_of(study_of(tmp_path, deck, files={"part.j2": "\n{{ y }}"}))


def test_a_missing_template_names_the_nearest_file(tmp_path):
    assert "Did you mean 'deck.j2'" in refusal_of(study_of(tmp_path, "", inputs={"in": "dekc.j2"}))


def test_a_value_that_does_not_fit_fails_that_point_alone(tmp_path):
    message = failure_of(study_of(tmp_path, "\n{{ x | fortran('F5.3') }}"), x=12.0)
    assert "deck.j2:2: 12.0 needs 6 characters, and its field has 5" in message


def test_an_unused_variable_is_a_warning(tmp_path):
    variables = {"x": X["x"] | {"mean": "d"}, "d": {"start": 1, "bounds": [0, 2]}, "y": X["x"], "z": X["x"]}
    study = study_of(
        tmp_path, "{{ x }}{% for y in [1] %}{{ y }}{% endfor %}", variables, responses={"g": {}, "h": "z"}
    )
    assert load_study(study).warnings == ("No template, argument or formula uses the variable 'y'.",)


def test_a_variable_that_only_a_statistic_uses_is_used(tmp_path):
    model = {"inputs": ["deck.j2"], "command": ["cat", "deck"], "responses": {"stress": {}}}
    variables = {
        "P": X["x"] | {"mean": 1, "std": 0.1},
        "Y": X["x"] | {"mean": 500, "std": 30},
        "idle": X["x"],
    }
    analysis = {"method": "form", "statistics": ["beta(stress > Y)"]}
    path = write_study(tmp_path, model, {"deck.j2": "{{ 400 * P }}\n"}, variables, analysis=analysis)
    result, expected = harness.run(path), ("No template, argument or formula uses the variable 'idle'.",)
    assert result.statistics[0].value == pytest.approx(2, abs=1e-3)
    assert result.warnings == expected == harness.evaluate(path).warnings


def test_includes_macros_and_defaults(tmp_path):
    files = {
        "parts/row.j2": "{{ i }}:{{ x | fixed(5) }} ",
        "parts/lib.j2": "{% macro f(v) %}<{{ v }}>{% endmacro %}",
    }
    deck = (
        "{% from 'parts/lib.j2' import f %}{% for i in range(2) %}{% include 'parts/row.j2' %}{% endfor %}"
        "{{ f(1) }}{{ absent | default(3) }}"
    )
    assert rendered(tmp_path, deck, files=files) == "0:.3333 1:.3333 <1>3"
    assert load_study(tmp_path).adapter.uses == {"x"}


@pytest.mark.parametrize(
    ("delimiters", "deck"),
    [
        (["<<", ">>"], "{{a}} {% {# << 6 * x >><<% if true %>>!<<% endif %>>"),
        ({"variable": ["@", "@"], "block": ["[%", "%]"]}, "{{a}} {% {# @6 * x@[% if true %]![% endif %]"),
    ],
)
def test_other_delimiters_leave_braces_alone(tmp_path, delimiters, deck):
    assert rendered(tmp_path, deck, delimiters=delimiters) == "{{a}} {% {# 2.0!"


def test_fields_are_told_apart_where_they_abut(tmp_path):
    study = study_of(
        tmp_path, "9{{ x | fixed(5, 3) }}{{ '%.1e' % x }}".encode("utf-16"), env={"X": "{{ x }}"}
    )
    assert load_study(study).adapter.fields({"x": 1.23456}) == ["1.235", "1.2e+00", "1.23456"]
