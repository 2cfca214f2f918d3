"""Write `stored/` with the first release: RELEASE/.venv/bin/python tests/released/record.py

It imports that release's modules, so it does not run on today's code. What it wrote is never edited.
"""

# ruff: noqa: I001 (most of the modules that it imports are gone)
import json
import os
import shutil
import socket
import sys
import tempfile
from contextlib import chdir
from dataclasses import replace
from pathlib import Path

import numpy as np
import yaml

import harness

HERE = Path(__file__).resolve().parent
sys.path.insert(0, str(HERE.parent))

X = {"distribution": "normal", "mean": 2, "std": 0.5}
Y = {"distribution": "lognormal", "mean": 1, "std": 0.2}

PYTHON_MODEL = """\
def evaluate(v):
    x, y, d = v["x"], v["y"], v["d"]
    return {
        "g": d - x * y if x < 9 else float("nan"),
        "path": [0, x, x * y],
        "gradients": {"g": {"x": -y, "y": -x, "d": 1}},
    }
"""
SOLVER = """\
#!/bin/sh
read x <deck
[ "$x" = 7.0 ] && { echo diverged; exit 3; }
awk -v x="$x" -v k="$(cat table.txt)" 'BEGIN { print "g =", k * x + ENVIRON["SHIFT"]; print "done" }' >out
"""
# While LIMITED is set, each point ends as it would under another limit of the shell or the node.
LIMITED_SOLVER = """\
#!/bin/sh
[ -z "$LIMITED" ] || case $1 in
    1.0) kill -s XFSZ $$ ;;
    2.0) kill -s XCPU $$ ;;
    3.0) exit 153 ;;
    4.0) echo "write error: File too large"; exit 1 ;;
    5.0) echo "mpirun noticed that process rank 0 exited on signal 9 (Killed)."; exit 1 ;;
    6.0) echo diverged; exit 1 ;;
esac
echo "g = $1"
"""
SPRING = """\
*NODE, NSET=ALL
1, 0, 0, 0
2, 1, 0, 0
*ELEMENT, TYPE=SPRINGA, ELSET=SPRING
1, 1, 2
*SPRING, ELSET=SPRING

4.0
*BOUNDARY
1, 1, 1
ALL, 2, 3
*STEP
*STATIC
*CLOAD
2, 1, {{ x }}
*NODE PRINT, NSET=ALL
U
*END STEP
"""
SCRIPT = """\
import h5py

with open("deck") as deck, h5py.File("results.h5", "w") as file:
    file["responses/g"] = 3 * float(deck.read())
    file["gradients/g/x"] = 3.0
"""
ADAPTER = """\
from harness.evaluation.adapter import LaunchAdapter, PointAdapter, VectorAdapter
from harness.evaluation.launch import Launch, Pattern, Step
from harness.evaluation.reading import EvaluationFailed, Reading
from harness.options import Options


class AcmeOptions(Options):
    factor: float


class Launched(LaunchAdapter):
    options_type, responses = AcmeOptions, ("g",)

    def prepare(self, values):
        step = Step(("cat",), "acme", stdin="deck", require=(Pattern("[0-9]"),))
        return Launch({"deck": repr(self.options.factor * values["x"]).encode()}, (step,), keep=(step.log,))

    def read(self, folder):
        return Reading({"g": float((folder / "acme.stdout").read_text())})


class Called(PointAdapter):
    options_type, responses, identity = AcmeOptions, ("g",), "acme 1"

    def call(self, values):
        if values["x"] > 9:
            raise EvaluationFailed("out of range")
        return Reading({"g": self.options.factor * values["x"]})


class Vectorised(VectorAdapter):
    options_type, responses = AcmeOptions, ("g",)

    def compute(self, columns):
        return {"g": self.options.factor * columns["x"]}
"""
PLUGIN = {
    "acme_released.py": ADAPTER,
    "acme-1.0.dist-info/METADATA": "Metadata-Version: 2.1\nName: acme\nVersion: 1.0\n",
    "acme-1.0.dist-info/entry_points.txt": "[harness.adapters]\n"
    + "".join(f"{name.lower()} = acme_released:{name}\n" for name in ("Launched", "Called", "Vectorised")),
}
PYTHON = {"adapter": "python", "function": "model.py:evaluate", "responses": ["g"], "curves": ["path"]}
PYTHON |= {"gradients": True}
COMMAND = {
    "adapter": "command",
    "inputs": ["deck.j2"],
    "files": ["table.txt"],
    "command": ["./solve.sh"],
    "env": {"SHIFT": 1},
    "require": {"regex": "done", "file": "out"},
    "forbid": "ERROR",
    "responses": {"g": {"file": "out", "anchor": "g ="}},
}
COMMAND_FILES = {"deck.j2": "{{ x }}\n", "table.txt": "10\n", "solve.sh": SOLVER}
SURROGATES = {
    "chaos": {"method": "pce", "scheme": "tensor", "degree": 3},
    "chebyshev": {"method": "collocation", "scheme": "smolyak", "basis": "chebyshev", "depth": 2},
    "linear": {"method": "collocation", "basis": "linear", "depth": 2, "max_runs": 40},
    "crosses": {"method": "collocation", "max_runs": 40},
}


def write(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)
        (folder / name).chmod(0o755 if text.startswith("#!") else 0o644)


def run(name, model, files, analysis, variables=None, keep=("cache",)):
    study = {"variables": variables or {"x": X}, "model": model, "analysis": analysis}
    write(Path(name), files | {"study.yaml": yaml.safe_dump(study | {"execution": {"keep": "none"}})})
    harness.run(f"{name}/study.yaml", out=f"{name}/output")
    table = Path(name, "output/points.csv")
    for path in Path(name, "output").iterdir():
        if path.name not in keep and path != table:
            shutil.rmtree(path) if path.is_dir() else path.unlink()


def at(*values, name="x"):
    return {"method": "points", "points": [{name: float(value)} for value in values]}


def record_caches():
    run("command", COMMAND, COMMAND_FILES, at(1, 1 / 3, 7))
    run("python", PYTHON, {"model.py": PYTHON_MODEL}, at(1, 1 / 3, 10), {"x": X, "y": Y, "d": 4})
    # A program's bytes are in the key. Behind a script, the key is the same with any build of ccx.
    files = {"spring.j2": SPRING, "solver": '#!/bin/sh\nexec ccx "$@"\n'}
    tip = {"g": {"output": "U", "node": 2, "component": "x"}}
    model = {"adapter": "calculix", "program": "./solver", "deck": "spring.j2", "responses": tip}
    run("calculix", model, files, at(1, 1 / 3))
    driver = "#!/bin/sh\nawk 'NR == 2 { print 2 * $1 }' $1 >$2\n"
    model = {"adapter": "dakota", "command": ["./driver.sh"], "responses": ["g"]}
    run("dakota", model, {"driver.sh": driver}, at(1, 1 / 3))
    model = {"adapter": "dolfinx", "simulator": "model.py", "inputs": ["deck.j2"], "responses": ["g"]}
    run("dolfinx-script", model, {"model.py": SCRIPT, "deck.j2": "{{ x }}\n"}, at(1))
    example = yaml.safe_load((HERE.parents[1] / "studies/bistable-probability/study.yaml").read_text())
    files = {path.name: path.read_text() for path in (HERE.parents[1] / "templates/bistable").iterdir()}
    run("dolfinx-bistable", example["model"], files, at(-0.2, name="dW"), example["variables"])
    write(Path("plugin"), PLUGIN)
    sys.path.insert(0, os.path.abspath("plugin"))  # noqa: PTH100
    for name in ("launched", "called", "vectorised"):
        run(name, {"adapter": name, "factor": 2}, {}, at(1, 1 / 3))
    os.environ["LIMITED"] = "1"
    model = {"adapter": "command", "command": ["./solve.sh", "{{ x }}"], "responses": {"g": {"anchor": "="}}}
    run("limits", model, {"solve.sh": LIMITED_SOLVER}, at(*range(7)))


def record_results():
    keep = ("result.json", "results.h5", "charts.json", "status.json")
    design = {"method": "rbdo", "minimize": "d", "subject_to": ["beta(g <= 0) >= 2"], "using": "reliability"}
    variables = {"x": X, "y": Y, "d": {"start": 4, "bounds": [1, 9]}}
    run("design", PYTHON, {"model.py": PYTHON_MODEL}, design, variables, keep)
    sample = {"method": "sampling", "samples": 30, "statistics": ["mean(g)", "prob(g < -3)", "beta(g < -99)"]}
    variables = {"x": X | {"mean": 7, "std": 2}, "y": Y, "d": 4}
    run("sample", PYTHON, {"model.py": PYTHON_MODEL}, sample, variables, keep)
    split = {"method": "collocation", "max_runs": 40, "statistics": ["mean(g)"]}
    run("elements", {"adapter": "expression", "responses": {"g": "abs(x - y)"}}, {}, split, variables, keep)


def record_surrogates():
    variables = {"x": {"distribution": "gumbel", "mean": 2, "std": 0.3}, "y": Y, "d": 4}
    points = {"x": np.linspace(1.6, 2.8, 5).tolist(), "y": np.linspace(1.3, 0.7, 5).tolist()}
    for kind, analysis in SURROGATES.items():
        analysis = analysis | {"statistics": ["mean(g)"]}
        run("fit", PYTHON, {"model.py": PYTHON_MODEL}, analysis, variables, ["surrogate.json"])
        text = Path("fit/output/surrogate.json").read_text()
        assert json.loads(text)["model"]["kind"] == kind
        answers = {name: y.tolist() for name, y in harness.load_surrogate("fit/output")(points).items()}
        answers = json.dumps({"points": points, "answers": answers})
        write(Path("surrogates"), {f"{kind}.json": text, f"{kind}.answers.json": answers})
        shutil.rmtree("fit")


def record_spool():
    """A job that was queued and a reply that was not collected, with paths relative to the study."""
    from harness.cache.store import Cache
    from harness.evaluation.recall import Recall
    from harness.events import Reporter
    from harness.executors.cluster.assignment import assign
    from harness.executors.cluster.spool import Outcome, Spool, Submission, encode
    from harness.executors.performing import Workplace
    from harness.study import load_study

    study = load_study("command/study.yaml", {"execution.cluster.walltime": "2h", "execution.budget.runs": 9})
    here, place = study.folder, Workplace(Cache(Path("output/cache")), Path("output/runs"))
    assignment = assign(study.adapter, study.document.data, study.execution, place)
    hashed = [replace(file, path=file.path.relative_to(here)) for file in assignment.hashed]
    lookup = Recall(study.adapter, Cache(here / "output/cache"), Reporter(), False)
    job = lookup.job({"x": 5.0})
    steps = tuple(replace(step, argv=("../../../solve.sh",)) for step in job.launch.steps)
    statics = {name: replace(static, source=name) for name, static in job.launch.statics.items()}
    job = replace(job, launch=replace(job.launch, steps=steps, statics=statics))
    spool = Spool(Path("spool"))
    spool.enter(Submission("job", "slurm", {job.key: 1}, "4711"))
    work = encode((replace(assignment, folder=Path(), hashed=hashed), [job]))
    spool.path("job", ".work").write_bytes(work)
    for x in (1.0, 7.0):
        spool.post(Outcome("job", lookup.find(lookup.job({"x": x}))))


def main():
    from released.interface import describe_interface

    socket.gethostname = lambda: "login1"
    sys.dont_write_bytecode, os.environ["HARNESS_PLOTS"] = True, "0"
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        record_caches()
        record_results()
        record_surrogates()
        record_spool()
        lines = [f"{owner}\t{' '.join(sorted(parts))}\n" for owner, parts in describe_interface().items()]
        write(Path(), {"interface.tsv": "".join(sorted(lines))})
        shutil.rmtree(HERE / "stored", ignore_errors=True)
        shutil.copytree(folder, HERE / "stored", ignore=shutil.ignore_patterns("__pycache__"))


if __name__ == "__main__":
    main()
