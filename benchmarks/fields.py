"""Field statistics: whether their errors hold, and the memory that long arrays take.

.venv/bin/python benchmarks/fields.py errors [SEEDS]
.venv/bin/python benchmarks/fields.py memory [METHOD]...
.venv/bin/python benchmarks/fields.py plate [FOLDER]
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from markdown_table import header, row

import harness
from harness.meshes import CellBlock, Mesh, MeshLocation, write_fields
from harness.results.formatting import estimate_texts, with_interval
from harness.study.examples import write_example

X = np.linspace(0, 1, 15)
MODES = np.array([np.cos(np.pi * k * X) / (1 + k) for k in range(12)])
# The number of standard normal inputs, and the field of z (..., inputs).
PROBLEMS = {
    "lognormal": (2, lambda z: np.exp(X + 0.2 * z[..., :1] * X + 0.3 * z[..., 1:] * np.sin(np.pi * X))),
    "bar with a random modulus": (12, lambda z: np.cumsum(np.exp(-0.25 * z @ MODES), axis=-1)),
    "magnitude, with a kink": (3, lambda z: np.abs(1 + z @ MODES[:3])),
    "jump": (2, lambda z: X * np.where(z.sum(axis=-1, keepdims=True) > 0.7, 1, 0.3 + 0.05 * z[..., :1])),
}
NODES = (400, 250)
RUNS = 300
LARGE_MODEL = f"""\
import numpy as np

x, y = np.mgrid[0:1:{NODES[0]}j, 0:1:{NODES[1]}j].reshape(2, -1)


def stress(v):
    return {{"stress": v["load"] * np.exp(v["tilt"] * x * np.sin(3 * y) - v["decay"] * (x - 0.3) ** 2)}}
"""


def errors(seeds=10):
    header("field", "runs", "converged", "mean", "std", "prob")
    for name, (size, field) in PROBLEMS.items():
        sample = field(np.random.default_rng(0).standard_normal((1_000_000, size)))
        level = float(np.quantile(sample[:, -1], 0.9 if name != "jump" else 0.5))
        exact = [sample.mean(axis=0), sample.std(axis=0), (sample > level).mean(axis=0)]
        # The reference has a sampling error of its own.
        slack = [2e-3 * exact[1], 3e-3 * exact[1], 2e-3 * np.sqrt(exact[2])]
        results = [harness.run(_study(size, field, level, seed)) for seed in range(seeds)]
        cells = [name, f"{np.median([result.evaluations.total for result in results]):.0f}"]
        cells.append(f"{sum(result.converged for result in results)} of {seeds}")
        for k, truth in enumerate(exact):
            found = [result.field_statistics[k] for result in results]
            misses = np.array([np.abs(each.values - truth) for each in found])
            covered = misses <= np.array([each.errors for each in found]) + slack[k] + 1e-12
            scale = truth.max() if k == 2 else exact[1].max()
            cells.append(f"{covered[:, truth > 0].mean():.0%}, {misses.max() / scale:.1%}")
        row(*cells)


def _study(size, field, level, seed):
    names = [f"z{j}" for j in range(size)]
    model = {"adapter": "python", "responses": [], "curves": ["u"]}
    return {
        "seed": seed,
        "variables": {name: {"distribution": "normal", "mean": 0, "std": 1} for name in names},
        "model": model | {"function": lambda v: {"u": field(np.array([v[name] for name in names]))}},
        "field_statistics": ["mean(u)", "std(u)", f"prob(u > {level})"],
    }


def plate(folder=None):
    """The example through ccx, against plain sampling. A folder keeps the runs for the next time."""
    with tempfile.TemporaryDirectory() as scratch:
        write_example("plate-with-hole", folder := Path(folder or scratch))
        default = harness.run(folder, jobs=1)
        sampled = harness.run(folder, jobs=1, overrides={"analysis.method": "monte_carlo", "seed": 2})
    header(
        "statistic", f"default method, {default.evaluations.total} runs", "Monte Carlo, 1,000 runs", "nodes"
    )
    row(
        default.statistics[0].name, *(_text(*estimate_texts(r.statistics[0])) for r in (default, sampled)), ""
    )
    for ours, theirs in zip(default.field_statistics, sampled.field_statistics, strict=True):
        peaks = [(each.values[ours.peak], each.errors[ours.peak]) for each in (ours, theirs)]
        agreeing = np.mean(np.abs(ours.values - theirs.values) <= np.hypot(ours.errors, theirs.errors))
        row(
            ours.name,
            *(_text(*with_interval(x, (x - error, x + error))) for x, error in peaks),
            f"{agreeing:.0%}",
        )


def _text(value, interval):
    return f"{value} ({interval})"


def memory(*methods):
    header("method", "runs", "peak memory, MB", "output folder, MB", "CPU s")
    for method in methods or ("sampling", "auto", "pce"):
        with tempfile.TemporaryDirectory() as name:
            folder = Path(name)
            _write_large_study(folder, method)
            child = subprocess.Popen([sys.executable, "-m", "harness", "run", folder], stdout=sys.stderr)
            usage = os.wait4(child.pid, 0)[2]
            disk = sum(path.stat().st_size for path in (folder / "study.out").rglob("*"))
            runs = harness.load_result(folder / "study.out").evaluations.total
        cpu = usage.ru_utime + usage.ru_stime
        row(method, runs, f"{usage.ru_maxrss / 1e3:,.0f}", f"{disk / 1e6:,.0f}", f"{cpu:.0f}")


def _write_large_study(folder, method):
    nodes = np.arange(np.prod(NODES)).reshape(NODES)
    quads = np.stack([nodes[:-1, :-1], nodes[1:, :-1], nodes[1:, 1:], nodes[:-1, 1:]], axis=-1).reshape(-1, 4)
    mesh = Mesh.unnumbered(np.indices(NODES).reshape(2, -1).T, [CellBlock("quad", quads)])
    write_fields(folder / "plate.vtu", MeshLocation(mesh, "node", nodes.ravel()), {})
    (folder / "model.py").write_text(LARGE_MODEL)
    # The other methods would stop sooner, so a tolerance that cannot be met takes them to the budget.
    options = {"sampling": f"samples: {RUNS}", "pce": "tolerance: 1.0e-9"}.get(method, "")
    (folder / "study.yaml").write_text(f"""\
variables:
  load: {{distribution: gumbel, mean: 100, std: 15}}
  tilt: {{distribution: normal, mean: 0.5, std: 0.1}}
  decay: {{distribution: lognormal, mean: 2, std: 0.4}}
model: {{adapter: python, function: "model.py:stress", responses: [], curves: [stress]}}
analysis: {{method: {method}, statistics: [prob(max(stress) > 160)], {options}}}
field_statistics:
  statistics: [mean(stress), std(stress), prob(stress > 160)]
  mesh: plate.vtu
  tolerance: 1.0e-9
execution: {{budget: {{runs: {RUNS}}}}}
""")


if __name__ == "__main__":
    if sys.argv[1:2] == ["memory"]:
        memory(*sys.argv[2:])
    elif sys.argv[1:2] == ["plate"]:
        plate(*sys.argv[2:])
    else:
        errors(*map(int, sys.argv[2:]))
