"""A design variable's bounds may be huge, infinite or left out."""

from math import inf

import pytest

import harness
from harness.errors import InputError
from harness.study.overrides import override
from harness.study.variables import parse_variables


def design_variable(**entry):
    return parse_variables({"a": entry}, []).design[0]


@pytest.mark.parametrize(
    ("entry", "bounds"),
    [
        ({}, (-inf, inf)),
        ({"bounds": None}, (-inf, inf)),
        ({"bounds": [0, None]}, (0, inf)),
        ({"bounds": [0, inf]}, (0, inf)),
        ({"bounds": ["-inf", "inf"]}, (-inf, inf)),
        ({"bounds": [-1e20, 1e20]}, (-1e20, 1e20)),
        ({"bounds": [1, 1e6]}, (1, 1e6)),
    ],
)
def test_without_an_ordinary_range_the_scale_comes_from_the_start(entry, bounds):
    variable = design_variable(start=8, **entry)
    assert (variable.lower, variable.upper, variable.scale) == (*bounds, 80)


@pytest.mark.parametrize(("start", "bounds"), [(8, [5, 15]), (0, [0, 2e11]), (1e-9, [-5, 5])])
def test_an_ordinary_range_is_the_scale(start, bounds):
    assert design_variable(start=start, bounds=bounds).scale == bounds[1] - bounds[0]


@pytest.mark.parametrize(
    ("entry", "cure"),
    [
        ({"bounds": [0, None]}, "Add 'start'"),
        ({"bounds": [0, 1e20]}, "Add 'start'"),
        ({"start": 1, "bounds": [0, float("nan")]}, "lower below upper"),
        ({"start": 1, "bounds": [inf, None]}, "lower below upper"),
        ({"start": inf}, "finite"),
    ],
)
def test_bad_bounds_are_refused(entry, cure):
    with pytest.raises(InputError, match=cure):
        design_variable(**entry)


def test_setting_an_unbounded_variable_moves_its_start():
    assert override({"variables": {"a": {"start": 1}}}, {"a": 2}) == {"variables": {"a": {"start": 2}}}


@pytest.mark.parametrize("method", ["grid", "sweep", "doe", "morris"])
def test_a_parameter_study_refuses_an_infinite_range(method, tmp_path):
    study = {
        "variables": {"a": {"start": 1}, "b": {"bounds": [0, 1]}},
        "model": {"adapter": "expression", "responses": {"g": "a * b"}},
        "analysis": {"method": method},
    }
    with pytest.raises(InputError, match="a has no finite range"):
        harness.run(study, out=tmp_path)
