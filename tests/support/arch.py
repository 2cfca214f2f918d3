"""The bistable switch as a shallow beam: the same landscape as the simulator's, in milliseconds.

The slope of the beam is expanded in buckling modes. For a given axial force, the stretch of the centre
line is then a quadratic equation in the force on the shuttle.
"""

from pathlib import Path

import numpy as np
import yaml
from scipy.optimize import brentq, minimize_scalar
from support.rays import index_by_rays

SHAPE = ["L1", "L2", "L3", "L4", "theta1", "theta2", "theta3", "theta4", "W0", "W1", "W2", "W3", "W4"]
NAMES = [*SHAPE, "dW", "Sr"]
RESPONSES = ["F_min", "F_max", "E2"]
_MODULUS, _DEPTH, _CELLS = 164000 / (1 - 0.23**2), 4 * 4.73, 6


class _Beam:
    def __init__(self, p):
        angles = np.radians(p[4:8])
        dx, rise = np.repeat(p[:4] * np.cos(angles) / _CELLS, _CELLS), np.repeat(np.tan(angles), _CELLS)
        width = np.interp((np.arange(len(dx)) + 0.5) / _CELLS, np.arange(5), p[8:13] + p[13])
        spring, mass = _MODULUS * width**3 / 12 / dx, np.sqrt((dx[1:] + dx[:-1]) / 2)
        stiffness = np.diag(spring[1:] + spring[:-1]) - np.diag(spring[1:-1], 1) - np.diag(spring[1:-1], -1)
        self.loads, modes = np.linalg.eigh(stiffness / np.outer(mass, mass))
        self.shape = modes.T @ (((rise * dx)[1:] + (rise * dx)[:-1]) / 2 / mass)
        self.flat = modes.T @ mass
        self.compliance = np.sum(dx / (_MODULUS * width))
        self.slack = self.shape @ self.shape - 2 * p[14] * dx.sum() / _MODULUS

    def terms(self, thrust):
        gap = self.loads - np.asarray(thrust)[..., None]
        a, b = self.loads * self.shape / gap, self.flat / gap
        return (b * b).sum(-1), (a * b).sum(-1), (a * a).sum(-1) - self.slack + 2 * thrust * self.compliance

    def force(self, thrust, side):
        a, b, c = self.terms(thrust)
        with np.errstate(invalid="ignore"):
            return _DEPTH * (b + side * np.sqrt(b * b - a * c)) / a

    def extreme(self, side):
        """The thrust at which the force is greatest (side 1) or least (side -1)."""
        grid = np.linspace(0, self.loads[1], 202)[1:-1]
        k = np.clip(np.nanargmax(side * self.force(grid, side)), 1, len(grid) - 2)

        def loss(thrust):
            return np.nan_to_num(-side * self.force(thrust, side), nan=1e6)

        return minimize_scalar(loss, bounds=grid[[k - 1, k + 1]], options={"xatol": 1e-7}).x

    def unstable_point(self):
        grid = np.linspace(*self.loads[:2], 102)[1:-1]
        k = np.flatnonzero(self.terms(grid)[2] < 0)[-1]
        end = grid[k + 1] if k + 1 < len(grid) else self.loads[1] * (1 - 1e-9)
        thrust = brentq(lambda t: self.terms(t)[2], grid[k], end, xtol=1e-13)
        return float(-self.flat @ (thrust * self.shape / (self.loads - thrust)))


def evaluate(x):
    """The three landmarks, with their gradients."""
    p = np.array([x[name] for name in NAMES])
    beam = _Beam(p)
    valley, peak = beam.extreme(-1), beam.extreme(1)
    bistable = beam.force(valley, -1) < 0

    def landmarks(of):
        return np.array(
            [of.force(valley, -1), of.force(peak, 1), of.unstable_point() if bistable else np.nan]
        )

    centre = landmarks(beam)
    slopes = np.array([(landmarks(_Beam(p + step)) - centre) / 1e-6 for step in 1e-6 * np.eye(len(p))])
    gradients = {name: dict(zip(NAMES, slopes[:, k], strict=True)) for k, name in enumerate(RESPONSES)}
    return dict(zip(RESPONSES, centre.tolist(), strict=True)) | {"gradients": gradients}


def study(example, **analysis):
    """One of the switch's examples, with this beam in the place of the simulator."""
    found = yaml.safe_load(
        (Path(__file__).parents[2] / "studies" / example / "study.yaml").read_text("utf-8")
    )
    return {
        "seed": found["seed"],
        "variables": {name: found["variables"][name] for name in NAMES},
        "model": {"adapter": "python", "function": evaluate, "responses": RESPONSES, "gradients": True},
        "analysis": found["analysis"] | analysis,
    }


def true_indices(design, level):
    """The generalised and the first-order index of `F_min > level`, for a design that mostly is below it."""

    def margin(u):
        beams = [_Beam(np.array([*map(design.get, SHAPE), -0.2 + 0.08 * a, -11 + 4.13 * b])) for a, b in u]
        return np.array([level - beam.force(beam.extreme(-1), -1) for beam in beams])

    return index_by_rays(margin, 36)
