"""Where to run next. A batch is chosen point by point, each as if those before it had been run."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from harness.arrays import Array, Indices
from harness.estimation.active_learning.survey import Survey, draw_rows
from harness.estimation.active_learning.targets import Finding
from harness.numerics.gp.kernels import squared_distances
from harness.numerics.sampling.mixture import squared_norms

_CANDIDATES = 300
_MOST_TARGETS = 8


@dataclass
class Candidates:
    """Points drawn from where the statistics are in doubt."""

    u: Array
    stakes: Array  # the share of the error that each stands for
    columns: Indices  # the quantity that decides there
    excess: Array  # of that quantity's warped mean over its level
    variances: Array  # of that quantity, before the batch
    covariances: dict[int, Array]  # by quantity, given the batch so far
    noises: dict[int, float]

    def suppose_run(self, row: int) -> None:
        for q, covariance in self.covariances.items():
            deviations = np.sqrt(np.maximum(np.diag(covariance), 0))
            own = np.hypot(deviations[row], np.sqrt(self.noises[q]) + 1e-100)
            shared = np.clip(covariance[row] / own, -deviations, deviations)  # round-off may say more
            covariance -= np.outer(shared, shared)


type Merit = Callable[[Candidates], Array]


def expected_feasibility(candidates: Candidates) -> Array:
    """Bichon et al. (2008) with a band of two deviations, times the density of the inputs."""
    std = np.zeros(len(candidates.u))
    for q, covariance in candidates.covariances.items():
        std = np.where(candidates.columns == q, np.sqrt(np.maximum(np.diag(covariance), 1e-300)), std)
    t = np.clip(-np.abs(candidates.excess) / std, -30, 0)

    def shortfall(z: Array) -> Array:
        return np.asarray(z * special.ndtr(z) + np.exp(-0.5 * z**2) / np.sqrt(2 * np.pi))

    squares = squared_norms(candidates.u)
    # With many inputs the density is greatest where no sample lies: the draw has weighted them already.
    density = np.exp(-0.5 * (squares - squares.min()) / max(1.0, candidates.u.shape[1] / 2))
    return np.asarray(std * (shortfall(t + 2) - 2 * shortfall(t) + shortfall(t - 2)) * density)


def error_removed(candidates: Candidates) -> Array:
    """The share of the variance that a run removes at all candidates, by their stakes."""
    merit = np.zeros(len(candidates.u))
    for q, covariance in candidates.covariances.items():
        here = candidates.columns == q
        own = np.maximum(np.diag(covariance), 0) + candidates.noises[q] + 1e-300
        most = own * candidates.variances[here, None] + 1e-300
        merit += candidates.stakes[here] @ (np.minimum(covariance[here] ** 2, most) / most)
    return merit


def next_points(survey: Survey, unmet: Sequence[tuple[float, Finding]], count: int, merit: Merit) -> Array:
    """`unmet` holds findings with their shortfalls."""
    worst = sorted(unmet, key=lambda pair: -pair[0])[:_MOST_TARGETS]
    doubts = [survey.doubt(finding.focus) for _, finding in worst]
    # Whether runs fail is learnt by trying, at points drawn from where that is in doubt.
    failure, own = 2 * survey.weights * doubts[0].failure, float(survey.weights @ doubts[0].mean)
    tries = survey.rng.binomial(count, failure.sum() / max(float(failure.sum()) + 2 * own, 1e-300))
    chosen = list(survey.u[np.unique(draw_rows(failure, tries, survey.rng))])

    parts = []
    for (shortfall, _), doubt in zip(worst, doubts, strict=True):
        masses = survey.weights * doubt.mean
        if masses.sum() > 0:
            rows, copies = np.unique(
                draw_rows(masses, _CANDIDATES // len(worst), survey.rng), return_counts=True
            )
            parts.append((rows, copies * min(shortfall, 1e3), doubt.column[rows], doubt.distance[rows]))
    if parts and tries < count:
        rows, stakes, columns, distances = (np.concatenate(part) for part in zip(*parts, strict=True))
        u, std = survey.u[rows], survey.belief.std[rows, columns]
        spread = {int(q): survey.surrogate.covariance(q, u) for q in np.unique(columns)}
        covariances = {q: covariance for q, (covariance, _) in spread.items()}
        noises = {q: noise for q, (_, noise) in spread.items()}
        candidates = Candidates(u, stakes, columns, distances * std, std**2, covariances, noises)
        taken = squared_distances(u, survey.surrogate.runs.u).min(axis=1) < 1e-10
        while len(chosen) < count and not taken.all():
            row = int(np.argmax(np.where(taken, -np.inf, merit(candidates))))
            taken |= rows == rows[row]
            chosen.append(u[row])
            candidates.suppose_run(row)
    return np.array(chosen).reshape(-1, survey.u.shape[1])
