"""Runs made before a study, and runs made elsewhere."""

import csv

import numpy as np
import pytest
from support.evaluating import normal

import harness
from harness.errors import BudgetSpent, InputError, RunError
from harness.events import Reporter
from harness.runner import evaluator_for
from harness.study import load_study

VARIABLES = {"E": normal(2.1e5, 1e4), "F": normal(10, 2)}
MEAN = {"method": "sampling", "samples": 40, "statistics": ["mean(g)"]}
X = np.random.default_rng(1).normal([2.1e5, 10], [1e4, 2], (30, 2))


def g(E, F):
    return 1e3 * F**2 / E


def table(path, rows, header="E,F,g", spec=".17g", separator=","):
    lines = (separator.join(x if isinstance(x, str) else format(x, spec) for x in row) for row in rows)
    path.write_text("\n".join([header, *lines]) + "\n")
    return str(path)


def runs(factor=1.0):
    return [[E, F, factor * g(E, F)] for E, F in X]


def study(prior, function=lambda x: {"g": g(**x)}, **sections):
    model = {"model": {"adapter": "python", "function": function, "responses": ["g"]}} if function else {}
    return {"variables": VARIABLES, "prior_runs": prior, "analysis": MEAN} | model | sections


def opened(definition, out=None, reporter=None):
    loaded = load_study(definition)
    loaded.method()
    return evaluator_for(loaded, out, reporter or Reporter())


def test_prior_rows_are_free_and_other_points_are_run(tmp_path):
    rows = [*runs(), [2e5, 30.0, "failed"], [2e5, 31.0, ""], runs()[0]]
    with opened(study(table(tmp_path / "runs.csv", rows))) as evaluator:
        points = evaluator.prior_points
        assert points.tolist() == [*X.tolist(), [2e5, 30], [2e5, 31]]
        batch = evaluator.evaluate(np.vstack([points[:2], [[2e5, 3]], points[2:]]))
    assert evaluator.counts.total == 1
    assert batch.values[:31, 0] == pytest.approx([*g(*X[:2].T), g(2e5, 3), *g(*X[2:].T)], rel=1e-15)
    assert np.flatnonzero(batch.failed).tolist() == [31, 32]
    assert "runs.csv:32" in batch.reasons[31]


def test_a_round_does_not_run_prior_rows(tmp_path):
    execution = {"jobs": 2, "optimize_for": "time"}
    with opened(study(table(tmp_path / "runs.csv", runs()), execution=execution)) as evaluator:
        assert evaluator.wait_for_most(np.vstack([evaluator.prior_points, [[2e5, 3]]])).all()
    assert evaluator.counts.total == 1


def test_a_gradient_at_a_rounded_row_comes_from_the_model_alone(tmp_path):
    with opened(study(table(tmp_path / "runs.csv", runs(), spec=".4g"))) as evaluator:
        E, F = point = evaluator.prior_points[0]
        assert evaluator.evaluate(point, wrt=[1]).gradients[0, 0, 0] == pytest.approx(2e3 * F / E, rel=1e-4)


@pytest.mark.parametrize("spec", [".17g", ".6e", ".4g", ".3g", ".2f"])
def test_rounding_passes_the_check_and_another_model_does_not(spec, tmp_path):
    with opened(study(table(tmp_path / "same.csv", runs(), spec=spec))) as evaluator:
        evaluator.check_prior_runs()
    assert evaluator.counts.total == 2
    factor = 1.2 if spec in (".3g", ".2f") else 1.02
    with pytest.raises(RunError, match=r"other.csv:\d+: this prior run is not of the study's model"):
        harness.run(study(table(tmp_path / "other.csv", runs(factor), spec=spec)))


def test_round_inputs_do_not_excuse_a_mismatch(tmp_path):
    rows = [[E, F, 1.02 * g(E, F)] for E in (2e5, 2.1e5, 2.2e5) for F in (8, 10, 12)]
    with pytest.raises(RunError, match="not of the study's model"):
        harness.run(study(table(tmp_path / "runs.csv", rows, spec=".6g")))


def test_a_method_that_cannot_use_them_says_so(tmp_path):
    result = harness.run(study(table(tmp_path / "runs.csv", runs())))
    assert any("cannot learn from `prior_runs`" in warning for warning in result.warnings)


def test_an_earlier_study_brings_its_arrays_and_its_constants(tmp_path):
    model = {"adapter": "expression", "responses": {"u": ["F*L", "-2*F*L"], "g": "F/E"}}
    first = {"variables": VARIABLES | {"L": 3}, "model": model, "analysis": MEAN}
    harness.run(first, out=tmp_path / "first")
    later = {
        "variables": VARIABLES | {"L": normal(3, 0.1)},
        "prior_runs": str(tmp_path / "first"),
        "analysis": MEAN | {"statistics": ["mean(max(abs(u)))"]},
    }
    for definition in (later, later | {"model": model}):
        with opened(definition) as evaluator:
            evaluator.check_prior_runs()
            E, F, L = (points := evaluator.prior_points).T
            assert len(points) == 40 and set(L) == {3}
            assert evaluator.evaluate(points).values == pytest.approx(np.column_stack([F / E, 6 * F]))
    with pytest.raises(InputError, match="no row has L = 4"):
        harness.run(later | {"variables": VARIABLES | {"L": 4}})
    with pytest.raises(InputError, match="would write over"):
        harness.run(later, out=tmp_path / "first")


def test_dakotas_tabular_file_is_read(tmp_path):
    rows = [[str(k + 1), "NO_ID", *row, ""] for k, row in enumerate([*runs(), [2e5, 30.0, "nan"]])]
    header = "%eval_id interface              E              F              g "
    with opened(study(table(tmp_path / "tabular.dat", rows, header, ".10g", "   "), None)) as evaluator:
        assert evaluator.responses == ("g",) and not evaluator.has_model
        values = evaluator.evaluate(evaluator.prior_points).values[:, 0]
    assert values == pytest.approx([*g(*X.T), np.nan], nan_ok=True)


@pytest.mark.parametrize("spec", [".17g", ".6g", ".4g", ".3f"])
def test_runs_made_elsewhere_come_back(spec, tmp_path):
    old, out = table(tmp_path / "old.csv", runs()), tmp_path / "out"
    waiting = harness.run(study(old, None), out=out)
    assert not waiting.converged and any(str(out / "next_runs.csv") in text for text in waiting.warnings)
    with pytest.raises(InputError, match="Fill in the responses"):
        harness.run(study([old, str(out / "next_runs.csv")], None), out=out)
    asked = list(csv.DictReader((out / "next_runs.csv").read_text().splitlines()))
    assert len(asked) == 40 and asked[0]["g"] == ""
    points = [(float(row["E"]), float(row["F"])) for row in asked]
    filled = table(out / "next_runs.csv", [[*point, g(*point)] for point in points], spec=spec)
    done = harness.run(study([old, filled], None), out=out)
    assert done["mean(g)"].value == pytest.approx(harness.run(study(None))["mean(g)"].value, rel=1e-3)
    assert done.evaluations.total == 0

    kept = (out / "next_runs.csv").read_bytes()
    harness.run(study(old, None, seed=2), out=out)
    assert (out / "next_runs.csv").read_bytes() == kept and (out / "next_runs_2.csv").exists()


def test_a_row_of_round_numbers_stands_for_no_other_point(tmp_path):
    rows = [[E, F, g(E, F)] for E in (2e5, 2.1e5) for F in (9, 10)]
    definition = study(table(tmp_path / "runs.csv", rows, spec="g"), None)
    with opened(definition) as evaluator, pytest.raises(BudgetSpent, match="Give `out`"):
        evaluator.evaluate(np.array([2.1e5, 10.1]))


def test_a_table_gives_no_gradients(tmp_path):
    analysis = {"method": "form", "statistics": ["prob(g > 1)"]}
    result = harness.run(study(table(tmp_path / "runs.csv", runs()), None, analysis=analysis))
    assert not result.converged and any("no gradients" in warning for warning in result.warnings)


def test_a_variable_of_the_analysis_alone_needs_no_column(tmp_path):
    definition = study(
        table(tmp_path / "runs.csv", runs()), None, variables=VARIABLES | {"R": normal(1, 0.1)}
    )
    with pytest.raises(InputError, match="no column for the variable 'R'"):
        load_study(definition)
    with opened(definition | {"analysis": MEAN | {"statistics": ["prob(g > R)"]}}) as evaluator:
        assert evaluator.used_columns == (0, 1)
        assert evaluator.evaluate(np.array([*X[3], 0.7])).values[0, 0] == g(*X[3])


@pytest.mark.parametrize(
    ("header", "extra", "message"),
    [
        ("E,Force,g", [], "runs.csv:1: there is no column for the variable 'F'"),
        ("E,F,gg", [], "no column for the response 'g'. Did you mean 'gg'"),
        ("E,F,g", [[*X[0], 5.0]], "runs.csv:32: this run has the inputs of .*runs.csv:2"),
        ("E,F,g", [[2e5, 1.0, "3 mm"]], "runs.csv:32: g is '3 mm'"),
    ],
)
def test_a_bad_table_is_refused_before_any_run(header, extra, message, tmp_path):
    def never(x):
        raise AssertionError

    with pytest.raises(InputError, match=message):
        harness.run(study(table(tmp_path / "runs.csv", runs() + extra, header), never))


def test_a_header_alone_starts_a_study_whose_runs_are_all_made_elsewhere(tmp_path):
    harness.run(study(table(tmp_path / "runs.csv", []), None), out=tmp_path / "out")
    assert len((tmp_path / "out/next_runs.csv").read_text().splitlines()) == 1 + 40


@pytest.mark.parametrize("function", [None, lambda x: {"g": g(**x)}])
def test_headings_may_have_units_and_another_case(function, tmp_path):
    with opened(study(table(tmp_path / "runs.csv", runs(), "e (MPa),F [kN],G (mm)"), function)) as evaluator:
        assert evaluator.evaluate(evaluator.prior_points).values[:, 0].tolist() == g(*X.T).tolist()


def test_a_response_that_is_a_formula_of_the_others_needs_no_column(tmp_path):
    responses = {"g": {"anchor": "g ="}, "margin": "F - 2*g"}
    model = {"adapter": "command", "command": ["echo", "g = {{ 1e3 * F**2 / E }}"], "responses": responses}
    with opened(study(table(tmp_path / "runs.csv", runs(), spec=".5g"), model=model)) as evaluator:
        evaluator.check_prior_runs()
        margins = evaluator.evaluate(evaluator.prior_points).values[:, 1]
    assert margins == pytest.approx(X[:, 1] - 2 * g(*X.T), rel=1e-3)
