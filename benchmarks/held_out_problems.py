"""Problems shaped like engineers' models, on which no method of this project was developed.

They give the coverage and the run counts that the README quotes. Do not tune to them: if one of them
leads to a change of the method, move it to the development problems and write another.

Each level is a rounded quantile near a probability of 2e-3. The truths are by plain sampling:

python benchmarks/held_out_problems.py [NAME ...]
"""

import re
import subprocess
import sys
import time
from dataclasses import dataclass
from functools import cache
from itertools import product
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from design_problems import draw
from engineering_problems import ModelCase, columns, lognormal, normal, scattered
from jinja2 import Template
from scipy.interpolate import RectBivariateSpline


def storey_drifts(x):
    """Drifts of a twelve-storey shear frame under wind, with the P-delta amplification, in mm."""
    height = np.arange(1, 13) / 12
    forces = (np.asarray(x["v"]) ** 2 * x["cd"])[..., None] * height**0.4
    shear = np.cumsum(forces[..., ::-1], axis=-1)[..., ::-1]
    stiffness = columns(x, "k", 12) * (np.cumsum(height[::-1] ** 0.4)[::-1] + 0.6) / 10
    weight = np.asarray(x["w"])[..., None] * np.arange(12, 0, -1) / 120
    return shear / (stiffness - weight)


def shaft_orbit(x):
    """Orbit of a rotor that runs below its critical speed, plus its static sag, in mm."""
    stiffness = 1 / (x["L"] ** 3 / (x["E"] * x["d"] ** 4) + 0.2 / x["kb"])
    ratio = 0.74 * x["speed"] * np.sqrt(x["m"] / stiffness)
    return 0.6 * x["m"] / stiffness + 0.03 * x["e"] * ratio**2 / np.hypot(1 - ratio**2, 0.04 * ratio)


def column_deflection(x):
    """Bow of an imperfect column, in mm. The solver finds no equilibrium near the Euler load."""
    usage = (0.3 * x["G"] + 0.2 * x["Q"]) * x["L"] ** 2 / (x["E"] * x["b"] * x["h"] ** 3)
    return np.where(usage < 0.86, x["w0"] / np.maximum(1 - usage, 1e-9), np.nan)


def notch_stress(x):
    """Stress at a shaft's shoulder, with the 2% scatter of a mesh that is made anew for each geometry."""
    factor = 1 + 0.33 * (x["r"] / x["d"] / 0.1) ** -0.45 * np.sqrt(x["D"] / x["d"] - 0.9) * 3
    bending, torsion = factor * x["M"] / x["d"] ** 3, (1 + factor) / 2 * x["T"] / x["d"] ** 3 / 2
    mesh = np.sin(9.1e5 * x["r"] + 3.3e5 * x["d"]) + np.sin(7.7e5 * x["D"] - 1.9e5 * x["r"])
    return np.sqrt(bending**2 + 3 * torsion**2) * (1 + 0.02 * mesh) / x["fy"]


_SPAN = (np.arange(60) + 0.5) / 60
_MODES = np.array([np.cos(np.pi * k * _SPAN) / np.sqrt(1 + (0.45 * k) ** 2) for k in range(80)])
_MODES /= np.sqrt((_MODES**2).sum(axis=0).mean())
_GREEN = np.minimum.outer(_SPAN, _SPAN) * (1 - np.maximum.outer(_SPAN, _SPAN)) / 60


def beam_deflections(x):
    """Deflections of a simply supported beam whose stiffness is a lognormal field of 80 terms."""
    curvature = (
        np.asarray(x["q"])[..., None] * _SPAN * (1 - _SPAN) / np.exp(0.3 * columns(x, "z", 80) @ _MODES)
    )
    return 40 * curvature @ _GREEN


def beam_sag(x):
    return beam_deflections(x).max(axis=-1)


_TIMES = np.linspace(0.05, 6, 120)


def pulse_response(x):
    """History of a damped oscillator under a blast that decays exponentially."""
    m, k, zeta, force, decay = (np.asarray(x[name])[..., None] for name in ("m", "k", "zeta", "F", "a"))
    omega = 2 * np.sqrt(k / m)
    damped = omega * np.sqrt(1 - zeta**2)
    ringing = np.cos(damped * _TIMES) + (zeta * omega - decay) / damped * np.sin(damped * _TIMES)
    amplitude = 4 * force / m / (omega**2 - 2 * zeta * omega * decay + decay**2)
    return amplitude * (np.exp(-decay * _TIMES) - np.exp(-zeta * omega * _TIMES) * ringing)


def footing_uplift(x):
    """The length of a footing that lifts off the soil, in m: zero while the load stays within the kern."""
    moment = 9 * x["v"] ** 2 * x["cd"] * x["h"] + x["N"] * x["e"]
    weight = x["N"] + 60 * x["B"] * x["gc"]
    return np.maximum(3 * moment / weight - x["B"] / 2, 0)


def wall_safety(x):
    """The least safety factor of a retaining wall against sliding, overturning and bearing."""
    active = np.tan(np.radians(45 - x["phi"] / 2)) ** 2
    thrust, weight = active * (8 * x["gamma"] + 4 * x["q"]), 6.2 * x["gc"] + 3 * x["gamma"]
    moment = active * (32 / 3 * x["gamma"] + 8 * x["q"])
    sliding = (weight * np.tan(np.radians(x["delta"])) + 2.4 * x["c"]) / thrust
    width = np.maximum(2.6 - 2 * moment / weight, 0.05)
    return np.minimum(np.minimum(sliding, 1.05 * weight / moment), x["qu"] * width / weight)


@dataclass(frozen=True)
class CalculixCase(ModelCase):
    """A problem that goes through the real ccx. `model` is a table of ccx's results, for the truth alone."""

    deck: str = ""
    response: dict | None = None

    def section(self, folder):
        (folder / "model.inp.j2").write_text(self.deck)
        return {
            "adapter": "calculix",
            "deck": str(folder / "model.inp.j2"),
            "responses": {"y": self.response},
        }


def beam_deck(nodes, members, boundary, step):
    """Return a deck of quadratic beams, with two in each member and a material for each."""
    lines = ["*NODE, NSET=NALL", *(f"{k + 1}, {x}, {y}, 0" for k, (x, y) in enumerate(nodes))]
    for m, (modulus, density, depth) in enumerate(members):
        lines += [f"*ELEMENT, TYPE=B32R, ELSET=M{m}"]
        lines += [f"{e + 1}, {2 * e + 1}, {2 * e + 2}, {2 * e + 3}" for e in (2 * m, 2 * m + 1)]
        lines += [
            f"*MATERIAL, NAME=M{m}",
            "*ELASTIC",
            f"{{{{ {modulus} }}}}, 0.3",
            "*DENSITY",
            f"{{{{ {density} }}}}",
        ]
        lines += [f"*BEAM SECTION, ELSET=M{m}, MATERIAL=M{m}, SECTION=RECT", f"0.1, {depth}", "0, 0, 1"]
    return "\n".join([*lines, "*BOUNDARY", *boundary, "*STEP", *step, "*END STEP", ""])


PORTAL = beam_deck(
    [(0, y) for y in (0, 1, 2, 3)] + [(x, 4) for x in (0, 1.5, 3, 4.5)] + [(6, y) for y in (4, 3, 2, 1, 0)],
    [("E0", 7850, 0.2), ("E1", 7850, 0.2), ("E2", 7850, 0.2)],
    ["1, 1, 6", "13, 1, 6"],
    ["*STATIC", "*CLOAD", "5, 1, {{ wind }}", "7, 2, {{ -snow }}", "*NODE PRINT, NSET=NALL", "U"],
)
CANTILEVER = beam_deck(
    [(k / 4, 0) for k in range(13)],
    [("E0", "rho", 0.08), ("E1", "rho", 0.05), ("E1", "tip", 0.05)],
    ["1, 1, 6"],
    ["*FREQUENCY", "1"],
)


def _printed(deck, columns, **values):
    """Return the rows of so many numbers in ccx's .dat file."""
    with TemporaryDirectory() as folder:
        Path(folder, "job.inp").write_text(
            Template(deck).render({k: float(f"{v:.8g}") for k, v in values.items()})
        )
        subprocess.run(["ccx", "job"], cwd=folder, check=True, capture_output=True)
        rows = [line.split() for line in Path(folder, "job.dat").read_text().splitlines()]
    return np.array(
        [row for row in rows if len(row) == columns and re.fullmatch(r"\d+", row[0])], dtype=float
    )


def _table(function):
    """Return a cubic interpolant of a function of two ratios, each from 1/3 to 3."""
    logs = np.linspace(-1.1, 1.1, 8)
    values = np.reshape([function(*np.exp(pair)) for pair in product(logs, logs)], (8, 8, -1))
    splines = [RectBivariateSpline(logs, logs, values[..., k]) for k in range(values.shape[-1])]
    return lambda a, b: np.stack([spline.ev(np.log(a), np.log(b)) for spline in splines], axis=-1)


@cache
def _portal_table():
    def displacements(a, b):
        loads = {"wind": 1, "snow": 0}, {"wind": 0, "snow": 1}
        return [
            _printed(PORTAL, 4, E0=a * 2e11, E1=2e11, E2=b * 2e11, **each)[[4, 6, 8], 1:3] for each in loads
        ]

    return _table(displacements)


def portal_displacement(x):
    """The frame is linear in its loads, and the corners or the middle of its girder move most."""
    by_wind, by_snow = np.moveaxis(
        _portal_table()(x["E0"] / x["E1"], x["E2"] / x["E1"]).reshape(-1, 2, 3, 2), 1, 0
    )
    moves = x["wind"][:, None, None] * by_wind + x["snow"][:, None, None] * by_snow
    return np.linalg.norm(moves, axis=-1).max(axis=-1) * 2e11 / x["E1"]


@cache
def _cantilever_table():
    return _table(lambda a, b: _printed(CANTILEVER, 5, E0=a * 2e11, E1=2e11, rho=7850, tip=b * 3e4)[0, 3])


def cantilever_frequency(x):
    shape = _cantilever_table()(x["E0"] / x["E1"], x["tip"] / 3e4 * 7850 / x["rho"])[:, 0]
    return shape * np.sqrt(x["E1"] / 2e11 * 7850 / x["rho"])


def unit_gumbel(cov):
    return scattered("gumbel", 1, cov)


HELD_OUT = {
    "storey drift": ModelCase(
        {"v": unit_gumbel(0.12), "cd": lognormal(1, 0.1), "w": normal(1, 0.1)}
        | {f"k{i}": lognormal(1, 0.12) for i in range(12)},
        storey_drifts,
        30,
        0.00244,
        peak="max(abs(y))",
    ),
    "critical speed": ModelCase(
        {"speed": normal(1, 0.03), "m": lognormal(1, 0.05), "E": lognormal(1, 0.04), "d": normal(1, 0.015)}
        | {"L": normal(1, 0.01), "kb": lognormal(1, 0.25), "e": lognormal(1, 0.35)},
        shaft_orbit,
        1.23,
        0.002129,
    ),
    "buckling column": ModelCase(
        {"G": normal(1, 0.08), "Q": unit_gumbel(0.25), "L": normal(1, 0.01), "E": lognormal(1, 0.06)}
        | {"b": normal(1, 0.02), "h": normal(1, 0.025), "w0": lognormal(1, 0.3)},
        column_deflection,
        6,
        0.002042,
        execution={"on_failure": "event"},
    ),
    "remeshed notch": ModelCase(
        {"r": normal(0.1, 0.01), "d": normal(1, 0.01), "D": normal(1.3, 0.02), "fy": lognormal(1, 0.07)}
        | {"M": unit_gumbel(0.15), "T": scattered("weibull", 1, 0.2)},
        notch_stress,
        3.14,
        0.001978,
    ),
    "stiffness field": ModelCase(
        {"q": unit_gumbel(0.1)} | {f"z{i}": normal() for i in range(80)}, beam_sag, 2.1, 0.001831
    ),
    "blast response": ModelCase(
        {
            "m": lognormal(1, 0.08),
            "k": lognormal(1, 0.12),
            "zeta": lognormal(0.05, 0.3),
            "a": lognormal(1, 0.25),
            "F": unit_gumbel(0.2),
        },
        pulse_response,
        2.17,
        0.002037,
        peak="max(abs(y))",
    ),
    "footing uplift": ModelCase(
        {"v": unit_gumbel(0.14), "cd": lognormal(1, 0.12), "h": normal(6, 0.1), "N": normal(120, 15)}
        | {"e": normal(0.1, 0.06), "B": normal(3, 0.03), "gc": normal(1, 0.04)},
        footing_uplift,
        0.3,
        0.0008602,
    ),
    "retaining wall": ModelCase(
        {
            "phi": lognormal(32, 0.08),
            "gamma": normal(19, 1),
            "q": scattered("gumbel", 10, 0.3),
            "gc": normal(24, 0.8),
        }
        | {"delta": lognormal(24, 0.1), "c": lognormal(10, 0.3), "qu": lognormal(260, 0.2)},
        wall_safety,
        1.15,
        0.002139,
        below=True,
    ),
    "portal frame, ccx": CalculixCase(
        {f"E{i}": lognormal(2e11, 0.12) for i in range(3)}
        | {"wind": scattered("gumbel", 1e4, 0.3), "snow": scattered("gumbel", 3e4, 0.25)},
        portal_displacement,
        0.01,
        0.00204,
        deck=PORTAL,
        response={"output": "U", "set": "NALL", "component": "magnitude", "reduce": "max"},
    ),
    "first frequency, ccx": CalculixCase(
        {
            "E0": lognormal(2e11, 0.1),
            "E1": lognormal(2e11, 0.1),
            "rho": normal(7850, 200),
            "tip": scattered("gumbel", 3e4, 0.15),
        },
        cantilever_frequency,
        3.06,
        0.001995,
        below=True,
        deck=CANTILEVER,
        response={"output": "frequency", "mode": 1},
    ),
}


def sampled_truth(case, seconds=12, block=50_000):
    """Return the probability by plain sampling, with failed runs in it, and its relative error."""
    hits = count = 0
    start = time.process_time()
    while hits < 100_000 and time.process_time() - start < seconds:
        hits, count = (
            hits + np.count_nonzero(~(case.margin(draw(case.variables, block, count)) > 0)),
            count + block,
        )
    return hits / count, hits**-0.5


if __name__ == "__main__":
    for name in sys.argv[1:] or HELD_OUT:
        print(name, "{:.4g} ± {:.2%}".format(*sampled_truth(HELD_OUT[name])), flush=True)
