"""Draws docs/pictures from real runs: .venv/bin/python scripts/pictures.py [NAME]...

It needs CalculiX, DOLFINx and Chromium. The runs stay in build/pictures, so a second call launches nothing.
"""

import io
import re
import subprocess
import sys
from pathlib import Path

import h5py
import matplotlib.pyplot as plt
import meshio
import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.colors import LogNorm
from PIL import Image
from scipy.interpolate import RectBivariateSpline

import harness
from harness.arrays import Array
from harness.study.examples import write_example

ROOT = Path(__file__).parent.parent
WORK = ROOT / "build/pictures"
PICTURES = ROOT / "docs/pictures"
BLUE, RED, PALE_RED = "#1f5fa8", "#b3261e", "#f6dcda"


def report() -> None:
    """The top of the tutorial's report."""
    page = (ROOT / "docs/wrap-your-code.md").read_text(encoding="utf-8")
    folder = WORK / "tutorial"
    folder.mkdir(parents=True, exist_ok=True)
    for name, language in {"beam.inp": "jinja", "study.yaml": "yaml"}.items():
        (folder / name).write_text(page.split(f"```{language}\n")[1].partition("```")[0], encoding="utf-8")
    harness.run(folder)
    flags = "--headless --no-sandbox --disable-gpu --hide-scrollbars --window-size=900,1040"
    browser = ["chromium", *flags.split(), f"--user-data-dir={folder / 'profile'}"]
    shot, address = folder / "report.png", (folder / "study.out/report.html").as_uri()
    subprocess.run([*browser, f"--screenshot={shot}", address], check=True, capture_output=True)
    _save(Image.open(shot), "report")


def switch() -> None:
    """The published switch's leg, and its force curve."""
    responses = harness.evaluate(_example("bistable-probability")).responses
    _, (leg, curve) = plt.subplots(2, figsize=(7, 5), height_ratios=[1, 2])
    x, y = np.array(responses["outline_x"]), np.array(responses["outline_y"])
    leg.fill(x, y, color=BLUE)
    leg.annotate("anchor", (x.min(), y.min()), (0, 30), textcoords="offset points")
    leg.annotate("shuttle ↓", (x.max(), y.max()), (0, -28), textcoords="offset points", ha="right")
    leg.set(xlabel="x (µm)", ylabel="y (µm)", title="One leg, with its height stretched")
    travel, force = np.array(responses["travel"]), np.array(responses["force"])
    curve.axhline(0, color="grey", linewidth=0.8)
    curve.plot(travel, force, color=BLUE)
    extremes = {name: responses[name] for name in ("F_max", "F_min")}
    marks = {name: (travel[np.abs(force - value).argmin()], value) for name, value in extremes.items()}
    for name, point in (marks | {"E2": (responses["E2"], 0)}).items():
        curve.plot(*point, "o", color=RED)
        curve.annotate(name, point, (0, 9), textcoords="offset points")
    curve.set(xlabel="travel (µm)", ylabel="force (µN)", ylim=(-15, 1.2 * responses["F_max"]))
    _save_figure("bistable-rbdo")


def form() -> None:
    """The switch's true limit state in standard normal space, with FORM's plane."""
    study, levels = _example("bistable-probability"), np.linspace(-4, 4, 9)
    vary = {"dW": (-0.2 + 0.08 * levels).tolist(), "Sr": (-11 + 4.13 * levels).tolist()}
    analyses = {
        "form": {"method": "form", "statistics": ["prob(F_min > -5)"]},
        "auto": {"statistics": ["prob(F_min > -5)"]},
        "grid": {"method": "grid", "vary": vary, "responses": ["F_min"]},
    }
    results = {
        name: harness.run(study, out=study / f"{name}.out", overrides={"analysis": analysis})
        for name, analysis in analyses.items()
    }
    runs = np.sort(np.genfromtxt(study / "grid.out/points.csv", delimiter=",", names=True), order=list(vary))
    fine = np.linspace(-4, 4, 200)
    force = RectBivariateSpline(levels, levels, runs["F_min"].reshape(len(levels), -1))(fine, fine)
    first_order, true = results["form"].statistics[0], results["auto"].statistics[0]
    axes = _limit_state(fine, fine, force.T + 5, f"true limit state: P = {true.value:.3f}")
    u = np.array([first_order.details["design_points"][0]["u"][name] for name in vary])
    axes.axline(
        u, u + np.array([-u[1], u[0]]), color=BLUE, ls="--", label=f"FORM: P = {first_order.value:.3f}"
    )
    axes.plot([0, u[0]], [0, u[1]], "o-", color=BLUE, linewidth=0.8)
    axes.annotate("mean", (0, 0), (-32, -12), textcoords="offset points")
    axes.annotate("MPP", u, (6, 6), textcoords="offset points")
    axes.set(xlabel="etch bias (standard deviations)", ylabel="residual stress (standard deviations)")
    axes.legend(loc="lower left")
    _save_figure("bistable-probability")


def auto() -> None:
    """The runs of `auto` on the multimodal example, which it is given as a black box."""

    def margin(x: dict[str, Array]) -> Array:
        return (x["x1"] ** 2 + 4) * (x["x2"] - 1) / 20 - np.sin(5 * x["x1"] / 2) - 2

    model = {"adapter": "python", "function": margin, "responses": ["g"]}
    normals = {
        name: {"distribution": "normal", "mean": m, "std": 1} for name, m in (("x1", 1.5), ("x2", 2.5))
    }
    out = WORK / "multimodal.out"
    study = {"variables": normals, "model": model, "analysis": {"statistics": ["prob(g > 0)"]}}
    estimate = harness.run(study, out=out).statistics[0]
    with h5py.File(out / "results.h5") as file:
        runs = file["variables/x1"][:], file["variables/x2"][:]
    x1, x2 = (np.linspace(values.min() - 0.5, values.max() + 0.5, 300) for values in runs)
    axes = _limit_state(x1, x2, margin({"x1": x1, "x2": x2[:, None]}), "true limit state")
    order = axes.scatter(*runs, c=np.arange(len(runs[0])) + 1, edgecolors="black", zorder=3)
    plt.colorbar(order, label="order of the runs", shrink=0.8)
    axes.set(xlabel="x1", ylabel="x2", title=f"P = {estimate.value:.4f} from {len(runs[0])} runs")
    axes.legend(loc="lower left")
    _save_figure("multimodal")


def field() -> None:
    """The probability of yield at each node of the plate with a hole."""
    study = _example("plate-with-hole")
    harness.run(study)
    mesh = meshio.read(study / "study.out/fields/mises.vtu")
    probability = next(v for name, v in mesh.point_data.items() if re.fullmatch(r"prob\(.*\)", name))
    corners = mesh.cells[0].data[:, : 3 if mesh.cells[0].type.startswith("triangle") else 4]
    _, axes = plt.subplots(figsize=(6.5, 3.6))
    triangles = np.vstack([corners[:, [0, k, k + 1]] for k in range(1, corners.shape[1] - 1)])
    colours = {"cmap": "Reds", "norm": LogNorm(1e-5, probability.max()), "shading": "gouraud"}
    shown = axes.tripcolor(*mesh.points.T[:2], np.maximum(probability, 1e-5), triangles=triangles, **colours)
    axes.add_collection(
        PolyCollection(mesh.points[corners, :2], facecolors="none", edgecolors="grey", lw=0.3)
    )
    plt.colorbar(shown, label="prob(mises >= fy)")
    axes.set(xlabel="x (mm)", ylabel="y (mm)", aspect="equal")
    _save_figure("plate-with-hole")


def _example(name: str) -> Path:
    write_example(name, WORK / name)
    return WORK / name


def _limit_state(x: Array, y: Array, margin: Array, label: str) -> Axes:
    """Return new axes on which the region of positive `margin` (len(y), len(x)) is shaded."""
    _, axes = plt.subplots(figsize=(5.6, 4.8))
    axes.contourf(x, y, margin, [0, np.inf], colors=[PALE_RED])
    axes.contour(x, y, margin, [0], colors=[RED])
    axes.plot([], [], color=RED, label=label)
    axes.set_aspect("equal")
    return axes


def _save_figure(name: str) -> None:
    picture = io.BytesIO()
    plt.tight_layout()
    plt.savefig(picture, dpi=110, bbox_inches="tight")
    plt.close()
    _save(Image.open(picture), name)


def _save(image: Image.Image, name: str) -> None:
    """Write a PNG of few colours, which is small. The gallery shows one that is named for an example."""
    PICTURES.mkdir(exist_ok=True)
    small = image.convert("RGB").quantize(128, Image.Quantize.FASTOCTREE)
    palette, background = small.getpalette(), 3 * small.getpixel((0, 0))
    palette[background : background + 3] = [255] * 3  # which was averaged with the palest colours
    small.putpalette(palette)
    small.save(PICTURES / f"{name}.png", optimize=True)


if __name__ == "__main__":
    drawings = {draw.__name__: draw for draw in (report, switch, form, auto, field)}
    for name in sys.argv[1:] or drawings:
        drawings[name]()
