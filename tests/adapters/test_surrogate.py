import json

import numpy as np
import pytest
from support.fitted import MOMENTS, NORMAL, solve, uniform, values

from harness import InputError, load_surrogate

VARIABLES = {
    "x": {"distribution": "gumbel", "mean": 2, "std": 0.3},
    "y": {"distribution": "lognormal", "mean": 1, "std": 0.2},
    "z": uniform(),
    "h": 3,
}
STUDY = {"correlations": [["x", "y", 0.4]]}


def saved(folder):
    return {"adapter": "surrogate", "file": str(folder / "surrogate.json")}


@pytest.fixture(scope="module")
def fitted(tmp_path_factory):
    out = tmp_path_factory.mktemp("fit")
    solve("pce", VARIABLES, "x*y + h*z", MOMENTS, study=STUDY, out=out, tolerance=1e-4)
    return out


@pytest.mark.parametrize(
    ("method", "options", "jump"),
    [
        ("pce", {"tolerance": 1e-3}, 0),
        ("collocation", {"scheme": "smolyak", "tolerance": 1e-4}, 0),
        ("collocation", {"depth": 2, "tolerance": 0.05}, 2),
        ("collocation", {}, 2),
    ],
)
def test_a_saved_surrogate_gives_the_model_and_serves_another_study(method, options, jump, tmp_path):
    g = f"x*y + h*z + where(z > 0.4, {jump}, 0)"
    first = solve(method, VARIABLES, g, MOMENTS, study=STUDY, out=tmp_path, **options)
    x, y, z = np.array([[1.7], [2.3]]), 1.1, np.array([0.2, 0.6, 0.9])
    found = load_surrogate(tmp_path)({"x": x, "y": y, "z": z})["g"]
    assert found == pytest.approx(x * y + 3 * z + jump * (z > 0.4), rel=0.03 if jump else 1e-3)
    second = solve(
        "sampling", VARIABLES, saved(tmp_path), MOMENTS, study=STUDY, samples=2**14, scheme="sobol"
    )
    assert values(second) == pytest.approx(values(first), rel=options.get("tolerance", 0) + 5e-3)


def test_from_python(fitted):
    surrogate = load_surrogate(fitted / "surrogate.json")
    assert surrogate.variables == ("x", "y", "z") and 0 < surrogate.errors["g"] < 1e-3
    assert surrogate({"x": 2, "y": 1, "z": 1, "h": 3})["g"] == pytest.approx(5, rel=1e-4)
    assert np.isnan(surrogate({"x": 2, "y": [-1, 1], "z": [0.5, 1.01]})["g"]).all()
    with pytest.raises(InputError, match="needs a value of 'z'"):
        surrogate({"x": 2, "y": 1})
    with pytest.raises(InputError, match="only for h = 3"):
        surrogate({"x": 2, "y": 1, "z": 1, "h": 4})


def test_it_has_no_value_where_the_model_had_none_and_knows_labels(tmp_path):
    variables = {"x": uniform(-1, 1), "metal": {"distribution": "categorical", "values": ["tin", "zinc"]}}
    solve("pce", variables, "x + 0*sqrt(x + 0.5) + where(metal == 'tin', 5, 0)", ["mean(g)"], out=tmp_path)
    found = load_surrogate(tmp_path)({"x": [-0.9, 0.5, 0.5, 0.5], "metal": ["tin", "tin", "zinc", "gold"]})[
        "g"
    ]
    assert found == pytest.approx([np.nan, 5.5, 0.5, np.nan], nan_ok=True)


@pytest.mark.parametrize(
    ("variables", "message"),
    [
        (VARIABLES | {"h": 4}, "fitted with h fixed at 3"),
        (VARIABLES | {"h": NORMAL}, "fitted with h fixed at 3"),
        ({"x": NORMAL, "y": 1}, "needs 'z'"),
    ],
)
def test_a_study_that_asks_what_the_surrogate_cannot_know_is_refused(fitted, variables, message):
    with pytest.raises(InputError, match=message):
        solve("sampling", variables, saved(fitted), MOMENTS)


def test_wider_inputs_and_a_poor_fit_are_warned_of(fitted, tmp_path):
    wider = VARIABLES | {"y": {"distribution": "lognormal", "mean": 1, "std": 0.6}}
    assert "fitted for y from about" in solve("sampling", wider, saved(fitted), ["mean(g)"]).warnings[0]
    assert not solve("sampling", VARIABLES | {"z": 0.5}, saved(fitted), ["mean(g)"]).warnings
    solve("pce", {"x": NORMAL}, "abs(x)", MOMENTS, scheme="tensor", degree=2, out=tmp_path)
    assert "own error in g" in solve("sampling", {"x": NORMAL}, saved(tmp_path), ["mean(g)"]).warnings[0]


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda data: data.update(format=2), "its format is 2"),
        (lambda data: data.pop("model"), "no surrogate"),
        (lambda data: data["model"]["coefficients"].pop(), "'coefficients' does not fit"),
        (lambda data: data["model"]["terms"][0].__setitem__(0, 99), "'terms' does not fit"),
        (lambda data: data["inputs"][0].pop("kind"), "'kind' is missing"),
    ],
)
def test_a_damaged_file_is_refused(fitted, tmp_path, damage, message):
    data = json.loads((fitted / "surrogate.json").read_text())
    damage(data)
    (tmp_path / "surrogate.json").write_text(json.dumps(data))
    with pytest.raises(InputError, match=message):
        load_surrogate(tmp_path)


def test_a_file_saved_again_on_windows_or_cut_short(fitted, tmp_path):
    text, point = (fitted / "surrogate.json").read_text(), {"x": 2, "y": 1, "z": 0.5}
    (tmp_path / "surrogate.json").write_text(text + "\r\n", encoding="utf-16")
    assert load_surrogate(tmp_path)(point) == load_surrogate(fitted)(point)
    (tmp_path / "surrogate.json").write_text(text[:200])
    with pytest.raises(InputError, match=r"surrogate\.json:1: .* not whole JSON"):
        load_surrogate(tmp_path)
