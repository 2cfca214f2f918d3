"""What every adapter promises, checked on one model: g = x^2 / 4 + y, which has no value for x > 10."""

import shutil
import sys
from importlib.metadata import entry_points

import numpy as np
import pytest
from support.wrapping import X, refusal_of, write, write_study

import harness
from harness.events import Reporter
from harness.runner import evaluator_for
from harness.study import load_study

VARIABLES = X | {"y": X["x"], "four": 4}
POINTS = np.array([[2.0, 1.0], [1 / 3, -7.0], [2.0, 1.0], [-5.0, 1e-3]])
PYTHON = "(x * x / four + y) / (x <= 10)"
AWK = "'{ v[NR] = $1 } END { x = v[%d]; if (x > 10) exit 1; printf \"%%.17g\\n\", x * x / v[%d] + v[%d] }'"

# A spring of stiffness 1 under the load g.
SPRING = """\
*NODE, NSET=ALL
1, 0, 0, 0
2, 1, 0, 0
*ELEMENT, TYPE=SPRINGA, ELSET=SPRING
1, 1, 2
*SPRING, ELSET=SPRING

1.0
*BOUNDARY
1, 1, 1
ALL, 2, 3
*STEP
*STATIC
*CLOAD
2, 1, {{ x * x / four + y if x <= 10 else "many" }}
*NODE PRINT, NSET=ALL
U
*END STEP
"""

# A distribution of its own, which the project knows only through the entry-point group.
PLUGIN = {
    "acme_adapter-1.0.dist-info/METADATA": "Metadata-Version: 2.1\nName: acme-adapter\nVersion: 1.0\n",
    "acme_adapter-1.0.dist-info/entry_points.txt": "[harness.adapters]\nacme = acme_adapter:Acme\n",
    "acme_adapter.py": """\
        from harness.evaluation.adapter import LaunchAdapter
        from harness.evaluation.launch import Launch, Step
        from harness.evaluation.reading import Reading
        from harness.options import Options

        class AcmeOptions(Options):
            program: str

        class Acme(LaunchAdapter):
            options_type = AcmeOptions
            responses = ("g",)

            def prepare(self, values):
                deck = "".join(f"{values[name]!r}\\n" for name in ("x", "y", "four"))
                step = Step(("awk", self.options.program), stdin="deck", name="acme")
                return Launch({"deck": deck.encode()}, (step,), keep=(step.log,))

            def read(self, folder):
                return Reading({"g": float((folder / Step((), name="acme").log).read_text())})
        """,
}

MODELS = {
    "expression": ({"responses": {"g": "x * x / four + y + 0 * sqrt(10 - x)"}}, {}),
    "python": (
        {"function": "model.py:f", "responses": ["g"]},
        {"model.py": f"def f(v):\n x, y, four = v['x'], v['y'], v['four']\n return {{'g': {PYTHON}}}\n"},
    ),
    "command": (
        {"inputs": ["in.j2"], "command": ["./solve.sh"], "responses": {"g": {}}},
        {"in.j2": "{{ x }}\n{{ y }}\n{{ four }}\n", "solve.sh": f"#!/bin/sh\nawk {AWK % (1, 3, 2)} in\n"},
    ),
    "dakota": (
        {"command": ["./driver.sh"], "responses": ["g"]},
        {"driver.sh": f"#!/bin/sh\nawk {AWK % (2, 4, 3)} $1 > $2\n"},
    ),
    "calculix": (
        {"deck": "spring.j2", "responses": {"g": {"output": "U", "node": 2, "component": "x"}}},
        {"spring.j2": SPRING},
    ),
    "dolfinx": (
        {"simulator": "model.py", "inputs": ["in.j2"], "responses": ["g"], "gradients": False},
        {
            "in.j2": "{{ x }} {{ y }} {{ four }}",
            "model.py": "import h5py\nx, y, four = map(float, open('in').read().split())\n"
            f"with h5py.File('results.h5', 'w') as file:\n    file['responses/g'] = {PYTHON}\n",
        },
    ),
    "acme": ({"program": (AWK % (1, 3, 2)).strip("'")}, {}),
}
MARKS = {"calculix": [pytest.mark.calculix], "dolfinx": [pytest.mark.dolfinx]}


@pytest.fixture(params=[pytest.param(name, marks=MARKS.get(name, [])) for name in MODELS])
def adapter(request, tmp_path, monkeypatch):
    if request.param == "acme":
        write(tmp_path / "site", PLUGIN)
        monkeypatch.syspath_prepend(tmp_path / "site")
    yield request.param
    sys.modules.pop("acme_adapter", None)


def study_for(adapter, folder, **changes):
    model, files = MODELS[adapter]
    return write_study(folder / "study", {"adapter": adapter} | model | changes, files, VARIABLES)


def evaluate(study, points, out="out", overrides=None, **keys):
    with evaluator_for(load_study(study, overrides), study.parent / out, Reporter()) as evaluator:
        return evaluator.evaluate(points, **keys), evaluator.counts


def test_each_adapter_of_the_project_is_in_this_suite():
    own = {
        entry.name for entry in entry_points(group="harness.adapters") if entry.module.startswith("harness.")
    }
    # A surrogate is fitted to a model, so that it has neither its exact values nor its failures.
    assert own - {"surrogate"} == MODELS.keys() - {"acme"}


def test_values_are_right_whatever_the_jobs_and_a_failed_point_stays_in_its_row(adapter, tmp_path):
    study, points = study_for(adapter, tmp_path), np.vstack([POINTS, [11.0, 0.0]])
    serial, counts = evaluate(study, points)
    assert serial.values[:4, 0] == pytest.approx(POINTS[:, 0] ** 2 / 4 + POINTS[:, 1], rel=1e-6)
    assert serial.failed.tolist() == [False] * 4 + [True]
    assert np.isnan(serial.values[4, 0])
    assert serial.reasons[4]
    assert (counts.total, counts.failed) == (4, 1)
    parallel, _ = evaluate(study, points, "other", {"execution.jobs": 2})
    np.testing.assert_array_equal(parallel.values, serial.values)


def test_derivatives_are_usable_with_default_settings(adapter, tmp_path):
    batch, _ = evaluate(study_for(adapter, tmp_path), np.array([[2.345678, 1.0]]), wrt=[0, 1], hessians=True)
    assert batch.gradients[0, 0] == pytest.approx([2.345678 / 2, 1], rel=2e-3)
    assert batch.hessians[0, 0] == pytest.approx(np.array([[0.5, 0], [0, 0]]), abs=0.02)


def test_a_rerun_is_free_even_after_a_move_and_a_changed_constant_is_noticed(adapter, tmp_path):
    first, _ = evaluate(study_for(adapter, tmp_path), POINTS[:1])
    moved = shutil.move(tmp_path / "study", tmp_path / "moved") / "study.yaml"
    again, counts = evaluate(moved, POINTS[:1])
    assert again.values == first.values
    assert counts.new == (adapter == "expression")  # a formula is not cached
    assert evaluate(moved, POINTS[:1], overrides={"four": 2})[0].values.item() == pytest.approx(3)


def test_a_whole_study_gives_the_closed_form(adapter, tmp_path):
    # The nearest point of x^2 / 4 + y = 5.5 to the mean (2, 2), in deviations of 0.5.
    x = np.linspace(2, 5, 100_001)
    exact = np.hypot(x - 2, 3.5 - x**2 / 4).min() / 0.5
    analysis = {"analysis": {"method": "reliability", "statistics": ["beta(g > 5.5)"]}}
    study = study_for(adapter, tmp_path)
    result = harness.run(
        write_study(study.parent, {"adapter": adapter} | MODELS[adapter][0], {}, VARIABLES, **analysis)
    )
    assert result.converged
    assert result.statistics[0].value == pytest.approx(exact, abs=2e-3)


# The array [x, -2y] from each adapter.
ARRAYS = {
    "expression": ({"responses": {"u": ["x", "-2 * y"]}}, {}),
    "python": (
        {"function": "model.py:f", "responses": [], "curves": ["u"]},
        {"model.py": "def f(v):\n return {'u': [v['x'], -2 * v['y']]}\n"},
    ),
    "command": (
        {"inputs": ["in.j2"], "command": ["cat", "in"], "responses": {"u": {"column": 2, "curve": True}}},
        {"in.j2": "1 {{ x }}\n2 {{ -2 * y }}\n"},
    ),
    "dakota": (
        {"command": ["./driver.sh"], "responses": [], "curves": {"u": 2}},
        {"driver.sh": "#!/bin/sh\nawk 'NR == 2 { print $1 } NR == 3 { print -2 * $1 }' $1 > $2\n"},
    ),
    "calculix": (
        {
            "deck": "springs.j2",
            "responses": {"u": {"output": "U", "set": "ENDS", "component": "x", "curve": True}},
        },
        {
            "springs.j2": SPRING.replace("*ELEMENT", "3, 2, 0, 0\n*NSET, NSET=ENDS\n2, 3\n*ELEMENT")
            .replace("1, 1, 2\n", "1, 1, 2\n2, 1, 3\n")
            .replace(
                SPRING[SPRING.index("{{") : SPRING.index("\nU\n")],
                "{{ x }}\n3, 1, {{ -2 * y }}\n*NODE PRINT, NSET=ENDS",
            )
        },
    ),
    "dolfinx": (
        {"simulator": "model.py", "responses": {"u": {"file": "u.xdmf", "field": "u", "curve": True}}},
        {
            "model.py": """\
            from dolfinx import fem, io, mesh
            from mpi4py import MPI
            line = mesh.create_unit_interval(MPI.COMM_WORLD, 1)
            u = fem.Function(fem.functionspace(line, ("Lagrange", 1)), name="u")
            u.interpolate(lambda p: {{ x }} * (1 - p[0]) - 2 * {{ y }} * p[0])
            with io.XDMFFile(line.comm, "u.xdmf", "w") as file:
                file.write_mesh(line)
                file.write_function(u)
            """
        },
    ),
}


@pytest.mark.parametrize("name", [pytest.param(name, marks=MARKS.get(name, [])) for name in ARRAYS])
def test_an_array_is_reduced_in_a_formula_and_comes_back_from_the_cache(name, tmp_path):
    model, files = ARRAYS[name]
    analysis = {"method": "form", "statistics": ["beta(max(abs(u)) > 6)", "nominal(sum(u))"]}
    study = write_study(tmp_path, {"adapter": name} | model, files, VARIABLES, analysis=analysis)
    first, again = harness.run(study), harness.run(study)
    assert [each.value for each in first.statistics] == pytest.approx([2, -2], abs=1e-3)
    assert again.statistics == first.statistics and (again.evaluations.new == 0 or name == "expression")


def test_a_misspelt_option_is_refused_with_its_line(adapter, tmp_path):
    message = refusal_of(study_for(adapter, tmp_path, timeuot=5))
    assert "study.yaml:" in message
    assert "'timeuot' is not an option" in message
