"""Problems shaped like engineers' models, on which no method of this project was developed.

They give the coverage and the run counts that the README quotes. Do not tune to them: if one of them
leads to a change of the method, move it to the development problems and write another.

Each model maps a dict of numbers, or of equally long arrays, to a number or to an array along a last axis.
"""

import numpy as np


def normal(mean=0.0, std=1.0):
    return {"distribution": "normal", "mean": mean, "std": std}


def scattered(family, mean, cov):
    return {"distribution": family, "mean": mean, "std": mean * cov}


def columns(x, prefix, count):
    return np.stack([np.asarray(x[f"{prefix}{i}"], dtype=float) for i in range(count)], axis=-1)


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


def plastic_strain(x):
    """The greater plastic strain of a vessel's shell and its head: zero until one of them yields."""
    shell = x["p"] * x["R"] / x["t"] / x["fy"] * 0.6
    head = (0.42 * x["p"] * x["R"] / x["th"] + 0.16 * x["dT"]) / x["fy"]
    return np.maximum(np.maximum(shell, head) - 1, 0) ** 1.5


def wall_safety(x):
    """The least safety factor of a retaining wall against sliding, overturning and bearing."""
    active = np.tan(np.radians(45 - x["phi"] / 2)) ** 2
    thrust, weight = active * (8 * x["gamma"] + 4 * x["q"]), 6.2 * x["gc"] + 3 * x["gamma"]
    moment = active * (32 / 3 * x["gamma"] + 8 * x["q"])
    sliding = (weight * np.tan(np.radians(x["delta"])) + 2.4 * x["c"]) / thrust
    width = np.maximum(2.6 - 2 * moment / weight, 0.05)
    return np.minimum(np.minimum(sliding, 1.05 * weight / moment), x["qu"] * width / weight)


def _log(mean, cov):
    return scattered("lognormal", mean, cov)


# name: (variables, model, the peak or other function of the model's response `y`, which tail, execution)
MODELS = {
    "storey drift": (
        {"v": scattered("gumbel", 1, 0.12), "cd": _log(1, 0.1), "w": normal(1, 0.1)}
        | {f"k{i}": _log(1, 0.12) for i in range(12)},
        storey_drifts,
        "max(abs(y))",
        "upper",
        {},
    ),
    "critical speed": (
        {"speed": normal(1, 0.03), "m": _log(1, 0.05), "E": _log(1, 0.04), "d": normal(1, 0.015)}
        | {"L": normal(1, 0.01), "kb": _log(1, 0.25), "e": _log(1, 0.35)},
        shaft_orbit,
        "y",
        "upper",
        {},
    ),
    "buckling column": (
        {"G": normal(1, 0.08), "Q": scattered("gumbel", 1, 0.25), "L": normal(1, 0.01), "E": _log(1, 0.06)}
        | {"b": normal(1, 0.02), "h": normal(1, 0.025), "w0": _log(1, 0.3)},
        column_deflection,
        "y",
        "upper",
        {"on_failure": "event"},
    ),
    "remeshed notch": (
        {"r": normal(0.1, 0.01), "d": normal(1, 0.01), "D": normal(1.3, 0.02), "fy": _log(1, 0.07)}
        | {"M": scattered("gumbel", 1, 0.15), "T": scattered("weibull", 1, 0.2)},
        notch_stress,
        "y",
        "upper",
        {},
    ),
    "stiffness field": (
        {"q": scattered("gumbel", 1, 0.1)} | {f"z{i}": normal() for i in range(80)},
        beam_sag,
        "y",
        "upper",
        {},
    ),
    "blast response": (
        {"m": _log(1, 0.08), "k": _log(1, 0.12), "zeta": _log(0.05, 0.3), "a": _log(1, 0.25)}
        | {"F": scattered("gumbel", 1, 0.2)},
        pulse_response,
        "max(abs(y))",
        "upper",
        {},
    ),
    "first yield": (
        {"p": scattered("gumbel", 1, 0.1), "R": normal(1, 0.01), "t": normal(1, 0.04), "th": normal(1, 0.06)}
        | {"dT": scattered("gumbel", 1, 0.35), "fy": _log(1, 0.06)},
        plastic_strain,
        "y",
        "upper",
        {},
    ),
    "retaining wall": (
        {
            "phi": _log(32, 0.08),
            "gamma": normal(19, 1),
            "q": scattered("gumbel", 10, 0.3),
            "gc": normal(24, 0.8),
        }
        | {"delta": _log(24, 0.1), "c": _log(10, 0.3), "qu": _log(260, 0.2)},
        wall_safety,
        "y",
        "lower",
        {},
    ),
}

# Two more go through the real ccx:
# - a portal frame of beam elements with a random modulus for each member, wind and snow; the event is the
#   greatest displacement of any node, read with `reduce: max`;
# - the first natural frequency of a stepped cantilever with a tip mass, which must stay out of a band.
# Each level is the rounded quantile that gives a probability near 2e-3, by plain sampling.
