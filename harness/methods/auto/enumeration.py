"""Inputs that can take only a few values between them: running them all is exact."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import product
from math import prod

import numpy as np

from harness.estimation.active_learning.learner import Assessment
from harness.estimation.active_learning.runs import TrainingRuns
from harness.estimation.active_learning.tally import SurrogateTally
from harness.estimation.active_learning.targets import Target
from harness.numerics.probability.discrete import Discrete

_MOST_RUNS, _MOST_FOR_FORMULAS = 256, 200_000


def enumerated(runs: TrainingRuns, targets: Sequence[Target], tolerance: float) -> Assessment | None:
    """None unless all inputs are discrete and independent, with few combinations."""
    marginals = [marginal for marginal in runs.transform.marginals if isinstance(marginal, Discrete)]
    most = min(_MOST_FOR_FORMULAS if runs.affords_sampling else _MOST_RUNS, runs.affordable)
    if len(marginals) < runs.size or not runs.transform.independent:
        return None
    if prod(len(marginal.values) for marginal in marginals) > most:
        return None
    u = np.array(list(product(*(marginal.to_normal(marginal.values) for marginal in marginals))))
    masses = np.prod(list(product(*(marginal.masses for marginal in marginals))), axis=1)
    values = runs.look(u)
    if len(values) < len(u):
        runs.look(u[len(values) :])  # raises BudgetSpent, with the reason
    tally = SurrogateTally(values, masses)
    findings = [target.find(tally, tolerance) for target in targets]
    return Assessment([replace(f, below=1e-12 * f.value, above=1e-12 * f.value) for f in findings], tally, u)
