import json
import tempfile
from pathlib import Path

import numpy as np
import pytest
import yaml
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from harness.errors import InputError
from harness.study import load_study
from harness.study.document import read_document

STUDY = """\
name: µ-beam
variables:
  P: {distribution: normal, mean: 2.1e11, std: 1e-3}
  Y:
    distribution: lognormal
    mean: b
    std: 0.5
  b: {start: 10, bounds: [5, 15]}
  h: 25
correlations:
  - [P, Y, 0.5]
model:
  adapter: expression
  responses:
    g: P*Y - h
analysis:
  method: reliability
  statistics:
    - prob(g <= 0)
    - quantile(g, 0.01)
"""


def load(tmp_path, text, encoding="utf-8", **overrides):
    path = tmp_path / "study.yaml"
    path.write_bytes(text.encode(encoding))
    study = load_study(path, overrides)
    study.method()
    return study


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_however_it_was_saved(tmp_path, encoding, line_end):
    study = load(tmp_path, STUDY.replace("\n", line_end), encoding)
    transform = study.variables.transform(study.variables.start)
    assert study.name == "µ-beam"
    assert (*transform.means, *transform.stds) == pytest.approx((2.1e11, 10, 1e-3, 0.5))


def test_a_legacy_code_page_is_named(tmp_path):
    with pytest.raises(InputError, match=r"study.yaml:1: .*Save the file as UTF-8"):
        load(tmp_path, STUDY, "cp1252")


@pytest.mark.parametrize("name", ["on", "no", "E", "lambda", "y", "θ"])
def test_names_are_kept(tmp_path, name):
    assert load(tmp_path, STUDY.replace("P", name)).variables.names[0] == name


@pytest.mark.parametrize(
    ("old", "new", "line", "cure"),
    [
        ("std: 1e-3", "std: 0,5", 3, "decimal point"),
        ("std: 0.5", "std: 0,5", 7, "decimal point"),
        ("h: 25", "h: 2,5", 9, "decimal point"),
        ("h: 25", "h: 25 mm", 9, "no unit"),
        ("h: 25", "h:", 9, "give a number"),
        ("h: 25", "h: .nan", 9, "finite"),
        ("h: 25", "b: 25", 9, "given twice; the first is on line 8"),
        ("h: 25", "pi: 3", 9, "Rename"),
        ("h: 25", "h: 25\n  g: 1", 16, "variable"),
        ("    std: 0.5", "\tstd: 0.5", 7, "not tabs"),
        ("std: 0.5", "std: -0.5", 7, "must be positive"),
        ("std: 0.5", "std: true", 7, "finite number"),
        ("mean: b", "mean: Y", 4, "Y depends on Y"),
        ("mean: b", "mean: B", 6, "Did you mean 'b'"),
        ("distribution: lognormal", "distributon: lognormal", 5, "Did you mean 'distribution'"),
        ("start: 10", "start: 20", 8, "outside the bounds"),
        ("start: 10", "strat: 10", 8, "Did you mean 'start'"),
        ("[P, Y, 0.5]", "[P, b, 0.5]", 11, "not a random variable"),
        ("[P, Y, 0.5]", "[P, Y, 0,5]", 11, "decimal point"),
        ("[P, Y, 0.5]", "[P, Y, 0.9999]", 11, "highest that they can reach"),
        ("correlations:", "corelations:", 10, "Did you mean 'correlations'"),
        ("adapter: expression", "adapter: expresion", 13, "Did you mean 'expression'"),
        ("P*Y - h", "P*Y - h^2", 15, "powers"),
        ("method: reliability", "method: reliabilty", 17, "Did you mean 'reliability'"),
        ("statistics:", "statistic:", 18, "Did you mean 'statistics'"),
        ("method: reliability", "method: reliability\n  samples: 5", 18, "not an option here"),
        ("quantile(g, 0.01)", "quantile(f, 0.01)", 20, "'f' is not known"),
        ("quantile(g, 0.01)", "sobol(g, P)", 20, "cannot give sobol"),
        ("\n    - prob(g <= 0)\n    - quantile(g, 0.01)", " [quantile(g, 0.01)]", 18, "Put quotes"),
        ("h: 25", "h: !!python/object/apply:os.getcwd []", 9, "tag"),
        ("h: 25", "h: 25\x01", 9, "control character"),
    ],
)
def test_errors_give_the_line_and_the_cure(tmp_path, old, new, line, cure):
    with pytest.raises(InputError, match=rf"study\.yaml:{line}: .*{cure}"):
        load(tmp_path, STUDY.replace(old, new))


LAUGHS = "a0: &a0 [1, 1]\n" + "".join(f"a{i + 1}: &a{i + 1} [{f'*a{i}, ' * 9}]\n" for i in range(15))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (LAUGHS, "100,000 values"),
        ("a: " + "[" * 100 + "]" * 100, "nested deeper"),
        ("a: &a [*a]", "no anchor"),
        ("#" * 3_000_000, "larger than the limit"),
        ("", "a study has the keys"),
        (STUDY + "---\n" + STUDY, "second document"),
    ],
    ids=lambda text: text[:12],
)
def test_limits(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        load(tmp_path, text)


def test_anchors_and_merges(tmp_path):
    text = STUDY.replace("P: {", "P: &load {").replace("  h: 25", "  h: 25\n  Q: {<<: *load, mean: 3}")
    variables = load(tmp_path, text).variables
    assert variables.random[2].parameters == {"mean": 3, "std": 1e-3}


leaves = st.one_of(st.floats(allow_nan=False), st.integers(-(10**9), 10**9), st.booleans(), st.none())
trees = st.recursive(
    leaves, lambda t: st.lists(t) | st.dictionaries(st.text("abno19", min_size=1), t), max_leaves=12
)


@given(st.dictionaries(st.text("abno", min_size=1), trees, min_size=1), st.booleans())
def test_reads_back_what_pyyaml_writes(data, flow):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "data.yaml")
        path.write_text(yaml.safe_dump(data, default_flow_style=flow))
        assert json.dumps(read_document(path).data, sort_keys=True) == json.dumps(data, sort_keys=True)


def test_overrides(tmp_path):
    study = load(tmp_path, STUDY, h=30, b=12, seed=4, **{"variables.Y.std": 2, "execution.jobs": 2})
    transform = study.variables.transform(study.variables.start)
    assert (study.variables.constants["h"], study.seed, study.execution.jobs) == (30, 4, 2)
    assert (transform.means[1], transform.stds[1]) == pytest.approx((12, 2))
    with pytest.raises(InputError, match="Did you mean 'h'"):
        load(tmp_path, STUDY, H=1)


def test_sensitivity_of_the_transform_to_a_design_variable():
    variables = {
        "X": {"distribution": "normal", "mean": "b", "cov": 0.1},
        "b": {"start": 5, "bounds": [5, 9]},
    }
    study = load_study({"variables": variables, "model": {"adapter": "expression", "responses": {"g": "X"}}})
    assert study.variables.design_jacobian(np.array([2.0]), np.array([5.0])) == pytest.approx(
        np.array([[1.2]])
    )


def test_scipy_distributions_are_variables():
    model = {"adapter": "expression", "responses": {"g": "X"}}
    variables = load_study({"variables": {"X": stats.rayleigh(scale=2)}, "model": model}).variables
    assert variables.transform(variables.start).to_x(np.zeros(1)) == pytest.approx(2 * np.sqrt(np.log(4)))
    with pytest.raises(InputError, match="frozen, continuous"):
        load_study({"variables": {"X": stats.poisson(2)}, "model": model})


@pytest.mark.parametrize(("space", "named"), [("\u00a0", "no-break space"), ("\u2009", "thin space")])
def test_an_odd_space_anywhere_is_named_with_its_line(tmp_path, space, named):
    text = "variables:\n  x: {distribution: normal, mean: 1, std: 2}\n  y:\n    bounds: [0, 1]\n  c: steel\n"
    text += "model:\n  adapter: expression\n  responses:\n    g: x\n"
    for place in (k for k, character in enumerate(text) if character == " "):
        (tmp_path / "study.yaml").write_text(text[:place] + space + text[place + 1 :], encoding="utf-8")
        with pytest.raises(InputError, match=f"Line {text[:place].count(chr(10)) + 1} has a {named}"):
            load_study(tmp_path)
    for line in (2, 3, 4, 9):
        lines = text.split("\n")
        lines[line - 1] = "\t" + lines[line - 1].lstrip()
        (tmp_path / "study.yaml").write_text("\n".join(lines))
        with pytest.raises(InputError, match=f"Line {line} has a tab"):
            load_study(tmp_path)
