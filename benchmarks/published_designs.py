"""The design studies of three papers, each beside its published table.

python benchmarks/published_designs.py [PART[:ROW,...] ...] [--steps N] [--keep DIR]

The parts are column, far_start, probabilities, interval, meshes and tolerances. Rows count from 0.
"""

import argparse
import json
import sys
import tempfile
from itertools import product
from pathlib import Path

from markdown_table import header, row
from scipy.special import ndtr

import harness
from harness.study.examples import write_example

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from support.designs import DESIGNS

MEAN_VALUE = {"method": "reliability", "approximation": "mean_value"}
AMV2 = {"method": "reliability", "approximation": "amv2+"}
AUTO = {"method": "auto"}
SEARCHES = {"AMV+": "amv+", "AMV²+": "amv2+", "FORM": "none", "SORM": "none"}

# Eldred, Bichon and Adams (2006): the runs and the area in Table III (bi-level), then in Table IV.
SHORT_COLUMN = [
    ("ria", "p", "AMV+", (149, 217.1), (75, 216.9)),
    ("ria", "p", "AMV²+", (129, 217.1), (86, 218.7)),
    ("ria", "p", "FORM", (911, 217.1), (577, 216.9)),
    ("ria", "p", "SORM", (1204, 217.1), (718, 216.5)),
    ("ria", "β", "AMV+", (72, 216.7), (65, 216.7)),
    ("ria", "β", "AMV²+", (67, 216.7), (51, 216.7)),
    ("ria", "β", "FORM", (612, 216.7), (561, 216.7)),
    ("pma", "β", "AMV+", (100, 216.8), (76, 216.7)),
    ("pma", "p", "AMV²+", (98, 216.8), (58, 216.8)),
    ("pma", "β", "AMV²+", (98, 216.8), (79, 216.8)),
    ("pma", "β", "FORM", (285, 216.8), (228, 216.7)),
    ("pma", "p", "SORM", (306, 217.2), (128, 217.2)),
]

# Adams, Eldred and Wittwer, AIAA 2006-7000, Tables 2 and 3.
SHAPE = [f"{name}{k}" for name in ("L", "theta") for k in range(1, 5)] + [f"W{k}" for k in range(5)]
FIRST_DESIGN = (25, 25, 25, 25, 1, 3, 3, 1, 1.7, 1.2, 3.2, 1.2, 1.7)
MEAN_VALUE_DESIGN = (19.23, 28.44, 14.44, 35, 2.733, 2.26, 2.719, 3.23, 1.058, 2.038, 2.39, 1.312, 1)
INTERVAL_DESIGNS = {
    "mean value": (19.2, 28.41, 14.42, 34.99, 2.732, 2.258, 2.718, 3.237, 1.061, 2.043, 2.392, 1.308, 1.003),
    "AMV²+": (19.21, 28.43, 14.43, 35, 2.73, 2.255, 2.716, 3.239, 1.059, 2.041, 2.391, 1.307, 1.002),
}
INDEX, INTERVAL = "beta(F_min > -5)", "prob(-6.2 <= F_min <= -5)"
LIMITS = ["50 <= nominal(F_max) <= 150", "nominal(E2) <= 8", "nominal(S_max) <= 3000"]
BOUNDS = [(10, 35)] * 4 + [(0, 5)] * 4 + [(1, 3), (1, 3), (2, 5), (1, 3), (1, 3)]

# Table 3.6 of SAND2006-6286: its start, and for each mesh the optimal F_min.
REPORT_START = (28.06, 24.5, 30.83, 30.83, 4.167, 2.5, 2.5, 2.4, 1.333, 1.253, 3.5, 2, 1.333)
MESHES = [
    ("800 linear", {"degree": 1, "refinement": 1}, -6.208),
    ("800 linear, corrected", {"degree": 1, "refinement": 1, "mesh_error.treatment": "correct"}, -6.231),
    ("12,800 linear", {"degree": 1, "refinement": 3}, -6.188),
    ("3,200 quadratic", {"degree": 2, "refinement": 2}, -6.288),
]


def at(design):
    return dict(zip(SHAPE, design, strict=True))


def simulator_seconds(out):
    """Return the sum of the durations in a cache's records."""
    records = (path.read_bytes().split(b"\n")[1] for path in (out / "cache").rglob("*.record"))
    return sum(json.loads(record)["seconds"] for record in records)


class Tables:
    """Each public method prints one table. `steps` cuts the searches short, to try the script."""

    def __init__(self, folder, steps, rows):
        self._folder, self._steps, self._rows = folder, steps, rows

    def column(self):
        """Tables III and IV, with the model's gradients and Hessians."""
        header("formulation", "limit", "search", "bi-level", "Table III", "sequential", "Table IV")
        problem = DESIGNS["short column"]
        for formulation, limit, search, *published in self._chosen(SHORT_COLUMN):
            using = {"method": "reliability", "approximation": SEARCHES[search]}
            if limit == "p" and search in ("AMV²+", "SORM"):
                using["integration"] = "breitung"
            constraint = f"prob(g <= 0) <= {ndtr(-2.5)}" if limit == "p" else "beta(g <= 0) >= 2.5"
            options = {"using": using, "formulation": formulation, "subject_to": [constraint]}
            cells = []
            for strategy, (runs, area) in zip(("bilevel", "sequential"), published, strict=True):
                model = problem.model(gradients=True, hessians=True)
                result = harness.run(problem.study(model, strategy=strategy, **options))
                cells += [f"{model.runs}, {_objective(result, 1)}", f"{runs:,}, {area}"]
            row(formulation.upper(), limit, search, *cells)

    def far_start(self):
        """Table 2: from the first design, with the limit on the stress."""
        header("using", "F_min", "published", "index", "by `auto`", "F_max", "E2", "S_max", "runs")
        rows = [("mean value", MEAN_VALUE, -5.896), ("AMV²+", AMV2, -6.188), ("the default", None, "")]
        for label, using, published in self._chosen(rows):
            changes = {"analysis.using": using, "analysis.subject_to": [f"{INDEX} >= 2", *LIMITS]}
            result = self._optimise("bistable-rbdo", at(FIRST_DESIGN) | changes)
            index, *others = (f"{constraint.value:.4g}" for constraint in result.constraints)
            true = self._analyse("bistable-rbdo", result.design, AUTO, INDEX)
            row(label, _objective(result, 3), published, index, true, *others, result.evaluations.total)

    def probabilities(self):
        """Table 3: the probability of the interval at the published designs. Ours come first."""
        header("design", "mean value", "FORM", "SORM", "`auto`")
        rows = [
            ("initial", MEAN_VALUE_DESIGN, (0.729, 0.713, 0.781)),
            ("mean value", INTERVAL_DESIGNS["mean value"], (0.835, 0.809, 0.885)),
            ("AMV²+", INTERVAL_DESIGNS["AMV²+"], (None, 0.829, 0.858)),
        ]
        methods = (MEAN_VALUE, {"method": "form"}, {"method": "sorm"}, AUTO)
        for label, design, published in self._chosen(rows):
            cells = []
            for method, theirs in zip(methods, (*published, None), strict=True):
                ours = self._analyse("bistable-rbdo", at(design), method, INTERVAL)
                cells.append(f"{ours} / {theirs}" if theirs else ours)
            row(label, *cells)

    def interval(self):
        """Table 3: the most probability of the interval, from the optimum by mean value."""
        header("using", "probability", "published", "by `auto`", "F_min", "runs")
        rows = [("mean value", MEAN_VALUE, 0.835), ("AMV²+", AMV2, 0.829), ("the default", None, "")]
        for label, using, published in self._chosen(rows):
            changes = {"analysis.using": using, "analysis.subject_to": LIMITS}
            if published:
                changes |= _near(at(MEAN_VALUE_DESIGN))
            result = self._optimise("bistable-interval", at(MEAN_VALUE_DESIGN) | changes)
            true = self._analyse("bistable-interval", result.design, AUTO, INTERVAL)
            force = f"{result['nominal(F_min)'].value:.3f}"
            row(label, _objective(result, 3), published, true, force, result.evaluations.total)

    def meshes(self):
        """Table 3.6 of SAND2006-6286: all 13 variables on four meshes, each design checked on a fine one."""
        header("search", "mesh", "F_min", "published", "checked", "its index", "runs", "simulator s")
        searches = {
            "AMV²+, near": (AMV2, _near(at(REPORT_START))),
            "AMV²+": (AMV2, {}),
            "the default": (AUTO, {}),
        }
        for k, (search, (mesh, settings, published)) in self._chosen(
            list(enumerate(product(searches, MESHES)))
        ):
            (using, bounds), out = searches[search], self._folder / f"meshes-{k}"
            result = self._optimise("bistable-rbdo", settings | bounds | {"analysis.using": using}, out)
            design = result.design | {"refinement": 1}
            checked = (self._analyse("bistable-rbdo", design, using, s) for s in ("nominal(F_min)", INDEX))
            cost = result.evaluations.total, f"{simulator_seconds(out):.1f}"
            row(search, mesh, _objective(result, 3), published if bounds else "", *checked, *cost)

    def tolerances(self):
        """The switch with random lengths and angles, which has no published result."""
        header("using", "F_min", "index", "by `auto`", "runs")
        for label, using in self._chosen([("FORM", "form"), ("the default", None)]):
            result = self._optimise("bistable-tolerances", {"analysis.using": using})
            true = self._analyse("bistable-tolerances", result.design, AUTO, INDEX)
            row(label, _objective(result, 3), f"{result[INDEX].value:.3f}", true, result.evaluations.total)

    def _chosen(self, rows):
        return [rows[k] for k in self._rows] if self._rows else rows

    def _optimise(self, example, overrides, out=None):
        steps = {"analysis.max_iterations": self._steps} if self._steps else {}
        return self._run(example, overrides | steps, out)

    def _analyse(self, example, design, method, statistic):
        """Return a statistic at a design as text, with a star if it has not converged."""
        result = self._run(example, design | {"analysis": method | {"statistics": [statistic]}})
        return f"{result[statistic].value:.3f}{'' if result.converged else '*'}"

    def _run(self, example, overrides, out=None):
        write_example(example, self._folder / example)
        return harness.run(self._folder / example, out=out, overrides=overrides, jobs=1)


def _near(design):
    """Return overrides that keep each variable within 2% of this design, as the published searches stayed."""
    return {
        f"variables.{name}.bounds": [max(0.98 * value, lower), min(1.02 * value, upper)]
        for (name, value), (lower, upper) in zip(design.items(), BOUNDS, strict=True)
    }


def _objective(result, decimals):
    """Return the objective as text, with a star if the study has not converged."""
    return f"{result.objective:.{decimals}f}{'' if result.converged else '*'}"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("parts", nargs="*")
    parser.add_argument("--steps", type=int, help="the most steps of each search on the switch")
    parser.add_argument("--keep", type=Path, help="a folder for the studies and their caches")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        for part in arguments.parts or [name for name in vars(Tables) if not name.startswith("_")]:
            name, _, rows = part.partition(":")
            chosen = [int(k) for k in rows.split(",") if k]
            getattr(Tables(arguments.keep or Path(scratch), arguments.steps, chosen), name)()
