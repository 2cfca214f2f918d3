"""Problems shaped like engineers' models, on which `auto` was developed. Each truth is by brute force.

A model maps the variables by name, numbers or equally long arrays, to its response `y`: a number, or an array
along a last axis. NaN is a run that fails.
"""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np


@dataclass(frozen=True)
class ModelCase:
    """The probability that `peak(y)` passes `level`: upwards, unless `below`."""

    variables: dict
    model: Callable
    level: float
    truth: float
    below: bool = False
    peak: str = "y"  # or "max(y)" or "max(abs(y))", where the model gives the array
    execution: dict = field(default_factory=dict)
    correlations: tuple = ()

    @property
    def statistic(self):
        return f"prob({self.peak} {'<=' if self.below else '>='} {self.level})"

    def margin(self, x):
        """Return what is negative in the event, as one number a run."""
        y = self.model(x)
        y = y if self.peak == "y" else (np.abs(y) if "abs" in self.peak else y).max(axis=-1)
        return y - self.level if self.below else self.level - y

    def section(self, folder):
        """Return the study's `model`, as a black box that gives values only."""

        def function(x):
            y = self.model(x)
            if np.isnan(y).any():
                raise RuntimeError("the solver did not converge")
            return {"y": float(y) if self.peak == "y" else y}

        outputs = {"responses": ["y"]} if self.peak == "y" else {"responses": [], "curves": ["y"]}
        return {"adapter": "python", "function": function, **outputs}


def normal(mean=0.0, std=1.0):
    return {"distribution": "normal", "mean": mean, "std": std}


def scattered(family, mean, cov):
    return {"distribution": family, "mean": mean, "std": mean * cov}


def lognormal(mean, cov):
    return scattered("lognormal", mean, cov)


def columns(x, prefix, count):
    return np.stack([np.asarray(x[f"{prefix}{i}"], dtype=float) for i in range(count)], axis=-1)


# The 23-bar Warren truss of Blatman and Sudret (2010): six bays of 4 m, 2 m high, loaded at the top nodes.

LOADS = {f"P{i}": scattered("gumbel", 5e4, 0.15) for i in range(6)}
TRUSS = {"E1": lognormal(2.1e11, 0.1), "E2": lognormal(2.1e11, 0.1)}
TRUSS |= {"A1": lognormal(2e-3, 0.1), "A2": lognormal(1e-3, 0.1)} | LOADS


def _bar_forces(load_at):
    """Return the forces in the 12 diagonals and the 11 chords under a unit load, by sections."""
    nodes, left = 2.0 * np.arange(13), 1 - load_at / 24
    shear = left - (nodes[:-1] >= load_at)
    moment = left * nodes[1:-1] - np.maximum(nodes[1:-1] - load_at, 0)
    return np.append(-np.sqrt(2) * shear * (-1.0) ** np.arange(12), moment / 2 * (-1.0) ** np.arange(11))


_FORCES = np.array([_bar_forces(2.0 + 4 * i) for i in range(6)])
_WORK = _FORCES * _bar_forces(12.0) * np.repeat([np.sqrt(8), 4], [12, 11])
_AREAS = (5e4 * np.abs(_FORCES.sum(axis=0)) + 2.5e4 * np.linalg.norm(_FORCES, axis=0)) / 2e8


def truss_deflection(x):
    loads = columns(x, "P", 6)
    chords, diagonals = loads @ _WORK[:, 12:].sum(axis=1), loads @ _WORK[:, :12].sum(axis=1)
    return chords / (x["E1"] * x["A1"]) + diagonals / (x["E2"] * x["A2"])


def collapsing_truss(x):
    """The solver gives up 2% past the limit."""
    return np.where((deflection := truss_deflection(x)) > 0.1224, np.nan, deflection)


def remeshed_truss(x):
    """With a uniform error of 1% standard deviation, which is the same whenever a point is repeated."""
    phase = sum((1e5 + 7919 * k) * np.log(np.abs(x[name])) for k, name in enumerate(TRUSS))
    return truss_deflection(x) * (1 + 0.01 * np.sqrt(12) * (phase % 1 - 0.5))


def bar_stresses(x):
    """In MPa, in a truss that is nearly fully stressed."""
    return columns(x, "P", 6) @ _FORCES / _AREAS / 1e6


def bar_usages(x):
    return bar_stresses(x) / np.asarray(x["fy"])[..., None]


def stresses_of_random_bars(x):
    return bar_stresses(x) / columns(x, "a", 23)


_CELLS = np.linspace(0.005, 0.995, 100)
_VALUES, _VECTORS = np.linalg.eigh(np.exp(-np.abs(np.subtract.outer(_CELLS, _CELLS)) / 0.2))
_MODES = (_VECTORS * np.sqrt(_VALUES) * np.sign(_VECTORS[0])).T[:-51:-1]


def rod_temperatures(x):
    """In a heated rod with cold ends, whose conductivity is a lognormal field of 50 terms."""
    resistance = np.exp(-0.5 * columns(x, "z", 50) @ _MODES)
    hottest = (resistance @ _CELLS / resistance.sum(axis=-1))[..., None]
    return np.cumsum(resistance * (hottest - _CELLS), axis=-1) / 100


def damped_peak(x):
    """The greatest receptance of a mass with a tuned damper, at 81 frequencies."""
    s = 1j * np.linspace(0.7, 1.3, 81)
    m1, m2, k1, k2, c1, c2 = (np.asarray(x[name])[..., None] for name in ("m1", "m2", "k1", "k2", "c1", "c2"))
    damper = 1 / (1 / (k2 + c2 * s) + 1 / (m2 * s**2))
    return np.abs(1 / (m1 * s**2 + c1 * s + k1 + damper)).max(axis=-1)


def fatigue_life(x):
    """Cycles of an edge crack by Paris's law with a threshold. A run-out ends at 1e8."""
    a0, stress, c, m, toughness, threshold = (
        np.asarray(x[n])[..., None] for n in ("a0", "S", "C", "m", "Kc", "Kth")
    )
    final = np.minimum((toughness / (2.24 * stress)) ** 2 / np.pi, 0.03)
    a = a0 * (final / a0) ** np.linspace(0, 1, 30)
    intensity = np.polyval([10.6, -0.23, 1.12], a / 0.05) * stress * np.sqrt(np.pi * a)
    growth = c * np.maximum((intensity / 10) ** m - (threshold / 10) ** m, 1e-30)
    return np.minimum(np.trapezoid(1 / growth, a), 1e8)


def blade_usage(x):
    """Goodman's usage of a blade that runs just below a lightly damped mode."""
    ratio = 0.89 * x["speed"] * np.sqrt(x["rho"] / x["E"]) / x["t"]
    magnification = 1 / np.sqrt((1 - ratio**2) ** 2 + (2 * x["zeta"] * ratio) ** 2)
    steady = 600 * x["kt"] * x["rho"] * x["speed"] ** 2 / x["uts"]
    return steady + 0.01 * magnification * x["force"] / x["t"] ** 2


def pipe_usage(x):
    """From pressure and drag, and from vortices that lock in near a reduced velocity of 6."""
    velocity = 3.2 * x["U"] * np.sqrt(x["m"] / x["E"]) / x["D"] ** 2
    vortices = 0.5 * np.exp(-4 * (velocity - 6) ** 2) * np.sqrt(0.02 / (x["m"] * x["zeta"]))
    return ((0.55 * x["p"] * x["D"] + 0.02 * x["U"] ** 2) / x["t"] + vortices) / x["fy"]


def plastic_strain(x):
    """The greater plastic strain of a vessel's shell and its head: zero until one of them yields."""
    shell = x["p"] * x["R"] / x["t"] / x["fy"] * 0.6
    head = (0.42 * x["p"] * x["R"] / x["th"] + 0.16 * x["dT"]) / x["fy"]
    return np.maximum(np.maximum(shell, head) - 1, 0) ** 1.5


def rp57(x):
    """Problem 57 of TNO's Reliability Problems Repository."""
    a, b = x["a"], x["b"]
    return np.minimum(np.maximum(3 - a**2 + b**3, 2 - a - 8 * b), (a + 3) ** 2 + (b + 3) ** 2 - 4)


def rp110(x):
    a, b = x["a"], x["b"]
    return np.minimum(np.minimum(0.85 - 0.1 * a, 4 - a), np.maximum(2.3 - b, 0.5 - 0.1 * b))


_PLANE = {"a": normal(), "b": normal()}
_BARS = LOADS | {f"a{i}": lognormal(1, 0.07) for i in range(23)}
_PIPE = {
    "U": scattered("gumbel", 1, 0.15),
    "D": normal(1, 0.01),
    "E": lognormal(1, 0.05),
    "m": lognormal(1, 0.08),
}
_PIPE |= {
    "zeta": lognormal(0.02, 0.3),
    "p": scattered("gumbel", 1, 0.1),
    "t": normal(1, 0.05),
    "fy": lognormal(1, 0.07),
}
_BLADE = {"speed": normal(1, 0.02), "t": normal(1, 0.03), "E": lognormal(1, 0.04), "rho": normal(1, 0.015)}
_BLADE |= {
    "kt": lognormal(1, 0.1),
    "force": lognormal(1, 0.2),
    "zeta": lognormal(0.005, 0.3),
    "uts": lognormal(1000, 0.06),
}
_DAMPER = {"m1": lognormal(1, 0.04), "m2": lognormal(0.02, 0.02), "k1": lognormal(1, 0.06)}
_DAMPER |= {"k2": lognormal(0.0192, 0.04), "c1": lognormal(0.02, 0.25), "c2": lognormal(0.0033, 0.2)}
_CRACK = {
    "a0": lognormal(5e-4, 0.5),
    "S": lognormal(80, 0.15),
    "C": lognormal(5e-9, 0.35),
    "m": normal(3, 0.1),
}
_CRACK |= {"Kc": lognormal(70, 0.12), "Kth": lognormal(3, 0.15)}

ENGINEERING = {
    "lock-in8": ModelCase(_PIPE, pipe_usage, 1, 7.471e-4),
    "blade8": ModelCase(_BLADE, blade_usage, 1, 8.323e-3),
    "truss23": ModelCase(TRUSS, truss_deflection, 0.12, 1.527e-3),
    "truss23-collapses": ModelCase(
        TRUSS, collapsing_truss, 0.12, 1.527e-3, execution={"on_failure": "event"}
    ),
    "truss23-jitter1": ModelCase(TRUSS, remeshed_truss, 0.12, 1.54e-3),
    "peak-stress7": ModelCase(
        LOADS | {"fy": lognormal(1, 0.04)}, bar_usages, 239, 1.108e-3, peak="max(abs(y))"
    ),
    "peak-stress29": ModelCase(_BARS, stresses_of_random_bars, 256, 1.086e-3, peak="max(abs(y))"),
    "peak-stress29 as a number": ModelCase(
        _BARS, lambda x: np.abs(stresses_of_random_bars(x)).max(axis=-1), 256, 1.086e-3
    ),
    "diffusion50": ModelCase(
        {f"z{i}": normal() for i in range(50)}, rod_temperatures, 0.309, 1.115e-3, peak="max(y)"
    ),
    "frf-peak6": ModelCase(_DAMPER, damped_peak, 28.7, 9.966e-4),
    "paris6": ModelCase(_CRACK, fatigue_life, 528_000, 9.733e-4, below=True),
    "first-yield6": ModelCase(
        {
            "p": scattered("gumbel", 1, 0.1),
            "R": normal(1, 0.01),
            "t": normal(1, 0.04),
            "th": normal(1, 0.06),
            "dT": scattered("gumbel", 1, 0.35),
            "fy": lognormal(1, 0.06),
        },
        plastic_strain,
        1e-4,
        0.0005354,
    ),
    "RP57": ModelCase(_PLANE, rp57, 0, 0.028234, below=True),
    "RP110": ModelCase(_PLANE, rp110, 0, 3.1958e-5, below=True),
}
