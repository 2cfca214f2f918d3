"""Deterministic programs with known optima. Those named hs are Hock and Schittkowski's (1981)."""

from dataclasses import dataclass

import numpy as np

from harness.numerics.optimization.program import Box, CostlyValues, Limits, NonlinearProgram, ProgramRows
from harness.problem.formula import Formula


@dataclass(frozen=True)
class Case:
    """Least `objective` of x1, x2, ..., with each of `positive` >= 0 and each of `zero` = 0."""

    objective: str
    start: tuple
    least: float
    positive: tuple = ()
    zero: tuple = ()
    lower: object = -10
    upper: object = 10

    def program(self, visited, *, gradients_free=True, undefined=lambda x: False):
        """Every row is a costly value. `visited` collects the points."""
        size = len(self.start)
        names = [f"x{i + 1}" for i in range(size)]
        formulas = [Formula.parse(text, names) for text in (self.objective, *self.positive, *self.zero)]
        seeds = dict(zip(names, np.eye(size), strict=True))

        def costly_values(x):
            visited.append(x)
            at = dict(zip(names, x, strict=True))
            values = np.array([formula.evaluate(at) for formula in formulas])
            if undefined(x):
                return None
            return CostlyValues(
                values, lambda: np.array([f.gradient(at, seeds) for f in formulas]), gradients_free
            )

        ceiling = np.array([np.inf] * len(self.positive) + [0.0] * len(self.zero))
        return NonlinearProgram(
            Box(np.full(size, self.lower, dtype=float), np.full(size, self.upper, dtype=float)),
            Limits(np.zeros(len(ceiling)), ceiling),
            costly_values,
            lambda x, costly: ProgramRows(costly, np.zeros((len(formulas), size)), np.eye(len(formulas))),
        )


ROSENBROCK = "100*(x2 - x1**2)**2 + (1 - x1)**2"

CASES = {
    "hs1": Case(ROSENBROCK, (-2, 1), 0, lower=(-10, -1.5)),
    "hs5": Case(
        "sin(x1 + x2) + (x1 - x2)**2 - 1.5*x1 + 2.5*x2 + 1",
        (0, 0),
        -1.9132230,
        lower=(-1.5, -3),
        upper=(4, 3),
    ),
    "hs6": Case("(1 - x1)**2", (-1.2, 1), 0, zero=("10*(x2 - x1**2)",)),
    "hs7": Case("log(1 + x1**2) - x2", (2, 2), -(3**0.5), zero=("(1 + x1**2)**2 + x2**2 - 4",)),
    "hs10": Case("x1 - x2", (-10, 10), -1, ("-3*x1**2 + 2*x1*x2 - x2**2 + 1",)),
    "hs11": Case("(x1 - 5)**2 + x2**2 - 25", (4.9, 0.1), -8.498464223, ("x2 - x1**2",)),
    "hs14": Case(
        "(x1 - 2)**2 + (x2 - 1)**2", (2, 2), 1.3934650, ("1 - x1**2/4 - x2**2",), ("x1 - 2*x2 + 1",)
    ),
    "hs18": Case(
        "0.01*x1**2 + x2**2", (2, 2), 5, ("x1*x2 - 25", "x1**2 + x2**2 - 25"), lower=(2, 0), upper=50
    ),
    "hs19": Case(
        "(x1 - 10)**3 + (x2 - 20)**3",
        (20.1, 5.84),
        -6961.81381,
        ("(x1 - 5)**2 + (x2 - 5)**2 - 100", "82.81 - (x2 - 5)**2 - (x1 - 6)**2"),
        lower=(13, 0),
        upper=100,
    ),
    "hs26": Case("(x1 - x2)**2 + (x2 - x3)**4", (-2.6, 2, 2), 0, zero=("(1 + x2**2)*x1 + x3**4 - 3",)),
    "hs29": Case("-x1*x2*x3", (1, 1, 1), -22.627417, ("48 - x1**2 - 2*x2**2 - 4*x3**2",)),
    "hs35": Case(
        "9 - 8*x1 - 6*x2 - 4*x3 + 2*x1**2 + 2*x2**2 + x3**2 + 2*x1*x2 + 2*x1*x3",
        (0.5, 0.5, 0.5),
        1 / 9,
        ("3 - x1 - x2 - 2*x3",),
        lower=0,
    ),
    "hs38": Case(
        f"{ROSENBROCK} + 90*(x4 - x3**2)**2 + (1 - x3)**2 + 10.1*((x2 - 1)**2 + (x4 - 1)**2)"
        " + 19.8*(x2 - 1)*(x4 - 1)",
        (-3, -1, -3, -1),
        0,
    ),
    "hs39": Case("-x1", (2, 2, 2, 2), -1, zero=("x2 - x1**3 - x3**2", "x1**2 - x2 - x4**2")),
    "hs43": Case(
        "x1**2 + x2**2 + 2*x3**2 + x4**2 - 5*x1 - 5*x2 - 21*x3 + 7*x4",
        (0, 0, 0, 0),
        -44,
        (
            "8 - x1**2 - x2**2 - x3**2 - x4**2 - x1 + x2 - x3 + x4",
            "10 - x1**2 - 2*x2**2 - x3**2 - 2*x4**2 + x1 + x4",
            "5 - 2*x1**2 - x2**2 - x3**2 - 2*x1 + x2 + x4",
        ),
    ),
    "hs64": Case(
        "5*x1 + 50000/x1 + 20*x2 + 72000/x2 + 10*x3 + 144000/x3",
        (1, 1, 1),
        6299.842428,
        ("1 - 4/x1 - 32/x2 - 120/x3",),
        lower=1e-5,
        upper=1e4,
    ),
    "hs71": Case(
        "x1*x4*(x1 + x2 + x3) + x3",
        (1, 5, 5, 1),
        17.0140173,
        ("x1*x2*x3*x4 - 25",),
        ("x1**2 + x2**2 + x3**2 + x4**2 - 40",),
        lower=1,
        upper=5,
    ),
    "hs77": Case(
        "(x1 - 1)**2 + (x1 - x2)**2 + (x3 - 1)**2 + (x4 - 1)**4 + (x5 - 1)**6",
        (2, 2, 2, 2, 2),
        0.24150513,
        zero=("x1**2*x4 + sin(x4 - x5) - 2*sqrt(2)", "x2 + x3**4*x4**2 - 8 - sqrt(2)"),
    ),
    "hs100": Case(
        "(x1 - 10)**2 + 5*(x2 - 12)**2 + x3**4 + 3*(x4 - 11)**2 + 10*x5**6 + 7*x6**2 + x7**4 - 4*x6*x7"
        " - 10*x6 - 8*x7",
        (1, 2, 0, 4, 0, 1, 1),
        680.6300573,
        (
            "127 - 2*x1**2 - 3*x2**4 - x3 - 4*x4**2 - 5*x5",
            "282 - 7*x1 - 3*x2 - 10*x3**2 - x4 + x5",
            "196 - 23*x1 - x2**2 - 6*x6**2 + 8*x7",
            "-4*x1**2 - x2**2 + 3*x1*x2 - 2*x3**2 - 5*x6 + 11*x7",
        ),
    ),
    "hs106": Case(
        "x1 + x2 + x3",
        (5000, 5000, 5000, 200, 350, 150, 225, 425),
        7049.248,
        (
            "1 - 0.0025*(x4 + x6)",
            "1 - 0.0025*(x5 + x7 - x4)",
            "1 - 0.01*(x8 - x5)",
            "x1*x6 - 833.33252*x4 - 100*x1 + 83333.333",
            "x2*x7 - 1250*x5 - x2*x4 + 1250*x4",
            "x3*x8 - 1250000 - x3*x5 + 2500*x5",
        ),
        lower=(100, 1000, 1000, 10, 10, 10, 10, 10),
        upper=(10000, 10000, 10000, 1000, 1000, 1000, 1000, 1000),
    ),
    "spring": Case(
        "(x3 + 2)*x2*x1**2",
        (0.1, 1, 8),
        0.01266523,
        (
            "x2**3*x3/(71785*x1**4) - 1",
            "1 - (4*x2**2 - x1*x2)/(12566*(x2*x1**3 - x1**4) + 1e-12) - 1/(5108*x1**2)",
            "140.45*x1/(x2**2*x3) - 1",
            "1.5 - x1 - x2",
        ),
        lower=(0.05, 0.25, 2),
        upper=(2, 1.3, 15),
    ),
    "badly scaled": Case(
        "1e9*((x1/3e7 - 1)**2 + (x2*1e6 - 2)**2)",
        (1e6, 5e-6),
        2e9,
        ("1e-8*(1 - x1/3e7 - x2*1e6)",),
        lower=(-1e8, -1e-5),
        upper=(1e8, 1e-5),
    ),
    "wide bounds": Case("x1**2 + x2**2", (3, 1), 2, ("x1*x2 - 1",), lower=0, upper=1e6),
    "steep start": Case("exp(4*x1) + exp(-x1) + x2**2", (9, 5), 1.6493849),
    "summit at the start": Case("1 - x1**2 - 2*x2**2", (0, 0), -1, ("1 - x1**2 - x2**2",)),
    "flat infeasible start": Case("x1**2 + 2*x2**2", (0, 0), 1, ("x1**2 + x2**2 - 1",)),
    "kink": Case("max(x1**2 + x2**4, (2 - x1)**2 + (2 - x2)**2, 2*exp(x2 - x1))", (1, -0.1), 1.9522245),
    "kinked constraint": Case("-x1 - 0.5*x2", (0, 0), -1.5, ("min(1 - x1, 2 - x1**2 - x2**2)",)),
    "kinks in four variables": Case(
        "x1**2 + x2**2 + 2*x3**2 + x4**2 - 5*x1 - 5*x2 - 21*x3 + 7*x4",
        (0, 0, 0, 0),
        -44,
        (
            "min(8 - x1**2 - x2**2 - x3**2 - x4**2 - x1 + x2 - x3 + x4,"
            " 5 - 2*x1**2 - x2**2 - x3**2 - 2*x1 + x2 + x4)",
        ),
    ),
    "absolute values": Case("1 + abs(x1 - 1) + 2*abs(x2 + x1) + (x3 - x1)**2", (3, 2, -1), 1),
    "repeated equality": Case("x1**2 + x2**2", (3, 1), 2, zero=("x1 + x2 - 2", "2*x1 + 2*x2 - 4")),
    "no interior": Case("x1**2 + x2**2", (3, 1), 2, ("x1 + x2 - 2", "2 - x1 - x2")),
}
