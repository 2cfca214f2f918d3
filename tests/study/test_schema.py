import json
from pathlib import Path

import pytest
from jsonschema import Draft202012Validator
from support.cli import harness

from harness.study.document import read_document
from harness.study.overrides import override

STUDIES = Path(__file__).parents[2] / "studies"


@pytest.fixture(scope="module")
def validator():
    schema = json.loads(harness("schema").stdout)
    Draft202012Validator.check_schema(schema)
    return Draft202012Validator(schema)


def example(name):
    return read_document(STUDIES / name / "study.yaml", lambda keys: False).data


def test_every_example_fits(validator):
    names = [path.parent.name for path in STUDIES.glob("*/study.yaml")]
    faults = {name: error.message for name in names for error in validator.iter_errors(example(name))}
    assert names and not faults


@pytest.mark.parametrize(
    "mistake",
    [
        {"variables.P.sdt": 1},
        {"variables.P.distribution": "gauss"},
        {"model.adapter": "formula"},
        {"model.timeout": 3},
        {"analysis.samples": 100},
        {"analysis.using": {"method": "sampling", "samples": "many"}},
        {"execution.jobs": 0},
    ],
    ids=str,
)
def test_mistakes_do_not(validator, mistake):
    assert not validator.is_valid(override(example("short-column"), mistake))
