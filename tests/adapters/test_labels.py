"""Categorical and discrete variables, as each kind of model sees them."""

import numpy as np
import pytest
from support.evaluating import function_study, opened
from support.wrapping import X, refusal_of, write, write_study

from harness.evaluation.model_check import check_model
from harness.events import Reporter
from harness.study import load_study

GRADE = {"distribution": "categorical", "sets": {"low": {"k": 2.5}, "high": {"k": 4.5}}}
VARIABLES = X | {"grade": GRADE, "n": {"distribution": "poisson", "mean": 3}}
POINTS = np.array([[1.0, 0, 2], [1.0, 1, 2], [3.0, 1, 5]])
EXPECTED = [4.5, 6.5, 18.5]  # k x + n
DECK = {"in.j2": "{{ x }} {{ k }} {{ n | fortran('I2') }}\n"}
AWK = ["awk", "{ print $1 * $2 + $3 }", "in"]
DRIVER = '#!/bin/sh\nawk \'{ v[$2] = $1 } END { print v["k"] * v["x"] + v["n"] }\' $1 > $2\n'


def values_of(study, out=None):
    with opened(study, out) as evaluator:
        return evaluator.evaluate(POINTS).values[:, 0].tolist()


@pytest.mark.parametrize(
    "model",
    [
        {"inputs": ["in.j2"], "command": AWK, "responses": {"g": {}}},
        {"command": ["expr", "{{ n }}"], "responses": {"g": "k * x + count", "count": {}}},
        {"command": ["awk", "BEGIN { print {{ k }} * {{ x }} + {{ n }} }"], "responses": {"g": {}}},
        {"adapter": "dakota", "command": ["./driver.sh"], "responses": ["g"]},
        {"adapter": "expression", "responses": {"g": "k * x + n"}},
        {"adapter": "expression", "responses": {"g": "where(grade == 'low', 2.5, 4.5) * x + n"}},
        {
            "command": ["expr", "{{ n }}"],
            "responses": {"g": "where(grade == 'low', 2.5, 4.5) * x + c", "c": {}},
        },
    ],
    ids=["deck", "formula", "argument", "dakota", "expression", "label", "label in a formula"],
)
def test_a_model_that_reads_only_a_member_of_a_set_tells_the_sets_apart(tmp_path, model):
    study = write_study(tmp_path, model, DECK | {"driver.sh": DRIVER}, VARIABLES)
    assert values_of(study) == EXPECTED
    assert load_study(study).adapter.warnings == ()


def test_a_function_gets_labels_and_integers():
    seen = []
    study = function_study(
        lambda v: seen.append((v["grade"], repr(v["n"]))) or v["k"] * v["x"] + v["n"],
        VARIABLES,
        uses=["k", "x", "n"],
    )
    assert values_of(study) == EXPECTED
    assert seen == [("low", "2"), ("high", "2"), ("high", "5")]


def test_a_script_that_a_label_chooses_is_checked_before_any_launch_and_is_in_the_key(tmp_path):
    model = {"command": ["./{{ grade }}.sh"], "responses": {"g": {}}}
    study = write_study(tmp_path, model, {"low.sh": "#!/bin/sh\necho 1\n"}, VARIABLES)
    assert "high.sh does not exist" in refusal_of(study)
    for answer in (2, 3):
        write(tmp_path, {"high.sh": f"#!/bin/sh\necho {answer}\n"})
        assert values_of(study, tmp_path / "out") == [1, answer, answer]


def test_a_check_takes_no_differences_in_them(tmp_path):
    study = write_study(
        tmp_path, {"inputs": ["in.j2"], "command": AWK, "responses": {"g": {}}}, DECK, VARIABLES
    )
    reporter = Reporter()
    with opened(study) as evaluator:
        found = check_model(evaluator, load_study(study).variables, reporter, quick=False)
    assert list(found.responses[0].effects) == ["x"]
    assert reporter.warnings == evaluator.warnings == []
