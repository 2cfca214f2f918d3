"""Limit states of the kinds that engineers write, outside the published table."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.optimize import minimize
from support.reliability_problems import CountingModel

import harness
from harness.study import load_study


def _law(family):
    return lambda mean, std: {"distribution": family, "mean": mean, "std": std}


N, LN, GUMBEL, WEIBULL = map(_law, ("normal", "lognormal", "gumbel", "weibull"))


@dataclass(frozen=True)
class LimitState:
    """The event is `response <= limit` if `below`, else `response > limit`."""

    variables: dict
    response: str
    limit: float = 0.0
    below: bool = True
    correlations: tuple = ()

    @property
    def statistic(self):
        return f"beta(g {'<=' if self.below else '>'} {self.limit})"

    def model(self, noise=0.0, **options):
        """`noise` is in deviations of the response at its design point."""
        return CountingModel(
            {"g": self.response}, self.variables, noise=noise and noise * self._slope, **options
        )

    @cached_property
    def _slope(self):
        (estimate,) = harness.run(self.study(self.model(gradients=True))).statistics
        return estimate.details["design_points"][0]["slope"]

    def study(self, model, statistics=None, **options):
        return {
            "variables": self.variables,
            "correlations": [list(pair) for pair in self.correlations],
            "model": model.section(),
            "analysis": {"method": "reliability", "statistics": statistics or [self.statistic], **options},
        }

    @cached_property
    def index(self):
        """By SciPy's SLSQP on the exact function, from three starts."""
        model = self.model()
        transform = load_study(self.study(model)).variables.transform(np.zeros(0))

        def margin(u):
            excess = model.value("g", dict(zip(self.variables, transform.to_x(u), strict=True))) - self.limit
            return excess if self.below else -excess

        origin, rng = np.zeros(transform.size), np.random.default_rng(0)
        scale, found = abs(margin(origin)), []
        for _ in range(3):
            with np.errstate(all="ignore"):
                best = minimize(
                    lambda u: (u @ u / 2, u),
                    0.3 * rng.normal(size=transform.size),
                    jac=True,
                    method="SLSQP",
                    bounds=[(-7, 7)] * transform.size,
                    constraints={"type": "eq", "fun": lambda u: margin(u) / scale},
                    options={"ftol": 1e-11},
                )
            if abs(margin(best.x)) < 1e-8 * scale:
                found.append(np.linalg.norm(best.x))
        return float(np.sign(margin(origin)) * min(found))


LIMIT_STATES = {
    "resistance and load": LimitState({"R": LN(200, 20), "S": GUMBEL(100, 20)}, "R - S"),
    "plastic moment": LimitState({"Y": LN(40, 5), "Z": LN(50, 2.5), "M": GUMBEL(1000, 200)}, "Y*Z - M"),
    "frame mechanism": LimitState(
        {**{f"m{i}": LN(120, 12) for i in range(1, 5)}, "H": LN(50, 10), "V": LN(40, 8)},
        "m1 + 2*m2 + 2*m3 + m4 - 5*H - 5*V",
    ),
    "shaft": LimitState(
        {"S": N(75, 2.9), "d": N(39, 0.1), "F": GUMBEL(1500, 350), "a": N(400, 0.1), "T": N(250000, 35000)},
        "S - 32/(pi*d**3)*sqrt(F**2*a**2/16 + T**2)",
    ),
    "oscillator": LimitState(
        {
            "m": N(1, 0.05),
            "c": N(1, 0.1),
            "k": N(0.1, 0.01),
            "r": N(0.5, 0.05),
            "F": N(1, 0.2),
            "t": N(1, 0.2),
        },
        "3*r - abs(2*F/(c + k)*sin(sqrt((c + k)/m)*t/2))",
    ),
    "beam deflection": LimitState(
        {
            "F": GUMBEL(1000, 200),
            "L": N(2, 0.02),
            "E": LN(2.1e11, 1e10),
            "b": N(0.04, 0.001),
            "h": N(0.08, 0.003),
        },
        "4*F*L**3/(E*b*h**3)",
        0.016,
        below=False,
    ),
    "fatigue life": LimitState(
        {"C": LN(1e13, 5e12), "S": LN(100, 15), "m": N(3, 0.05), "D": LN(1, 0.3)}, "D*C/S**m", 5e5
    ),
    "fatigue damage": LimitState(
        {"C": LN(1e17, 5e16), "S": WEIBULL(100, 15), "K": N(1, 0.1)}, "1e5*(K*S)**5/C", 0.3, below=False
    ),
    "crack": LimitState(
        {"K": WEIBULL(60, 8), "S": N(200, 30), "a": LN(0.004, 0.0015)}, "K/(1.12*S*sqrt(pi*a))", 1.0
    ),
    "buckling": LimitState(
        {"E": LN(200e3, 1e4), "d": N(50, 1), "L": N(2000, 40), "P": GUMBEL(8e4, 1.2e4), "e": LN(2, 0.8)},
        "4*P/(pi*d**2)*(1 + 8*e/d/(1 - 64*P*L**2/(pi**3*E*d**4)))",
        150,
        below=False,
    ),
    "slope": LimitState(
        {"c": LN(15, 4), "f": N(0.55, 0.05), "w": N(19, 1), "z": LN(4, 0.6)},
        "c/(w*z*0.433) + tan(f)/0.577",
        1.0,
        correlations=(("c", "f", -0.4),),
    ),
    "flood": LimitState(
        {"Q": GUMBEL(1335, 716), "K": LN(30, 7.5), "v": N(50, 0.4), "m": N(55, 0.4)},
        "v + (abs(Q)/(300*K*sqrt((m - v)/5000)))**0.6",
        57,
        below=False,
    ),
    "diode": LimitState(
        {"I": LN(1e-12, 3e-13), "V": N(0.6, 0.01), "T": N(300, 5)}, "I*exp(11604*V/T)", 0.1, below=False
    ),
    "temperature": LimitState(
        {"q": N(100, 10), "h": WEIBULL(10, 1.5), "k": LN(2, 0.2), "T": N(293, 3)},
        "T + q*(1/h + 0.1/k)",
        325,
        below=False,
    ),
    "resonance": LimitState(
        {"k": N(1000, 60), "m": N(1, 0.05), "z": LN(0.05, 0.015), "F": N(10, 1)},
        "F/k/sqrt((1 - 600*m/k)**2 + 2400*z**2*m/k)",
        0.06,
        below=False,
    ),
    "parabola": LimitState({"a": N(0, 1), "b": N(0, 1)}, "2.5 - (a + b)/sqrt(2) + 0.1*(a - b)**2"),
    "quartic": LimitState({"a": N(10, 5), "b": N(10, 5)}, "a**4 + 2*b**4 - 20"),
    "two exponentials": LimitState(
        {"a": N(0, 1), "b": N(0, 1)}, "exp(0.4*(a + 2) + 6.2) - exp(0.3*b + 5) - 200"
    ),
    "sum of twelve": LimitState(
        {f"x{i}": LN(1, 0.1 + 0.02 * i) for i in range(12)},
        " + ".join(f"{1 + i % 3}*x{i}" for i in range(12)),
        30,
        below=False,
    ),
}
