"""An emulator made of pieces, for a response that is the worst of several modes, is clipped, or jumps.

One stationary process must treat a single kink as roughness everywhere. The pieces are used only where
they make the observed values much more likely than that process does.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from harness.numerics.gp.emulator import Emulator, TrainingData
from harness.numerics.gp.kernels import Kernel, Observations
from harness.numerics.gp.partition import EXACT, find_consensus
from harness.numerics.gp.pieces import Envelope, Jump, Labels, Pieces
from harness.numerics.gp.process import GaussianProcess
from harness.numerics.gp.training import first_kernel, train
from harness.numerics.gp.trend import trend_variances
from harness.numerics.gp.warps import Warp, straight_warp

MOST_PIECES = 40
_MOST_INEXACT = 3
_PIECE_PENALTY = 4.0  # in log likelihood
_INEXACT_PENALTY = 10.0  # any smooth function is a little simpler in parts
_MOST_SLOPES = 150  # derivatives in one piece


@dataclass(frozen=True)
class PiecewiseEmulator:
    """It has the `chart`, `warp` and `process` of an `Emulator`."""

    chart: int
    warp: Warp
    process: Pieces
    labels: Labels  # the piece of each value
    plain: Sequence[GaussianProcess]  # each piece from its own values alone
    misfit: float
    lead: float = 0.0  # over the smooth emulator, in log likelihood

    @cached_property
    def loose(self) -> list[int]:
        """The pieces that are not known exactly."""
        return [k for k, piece in enumerate(self.plain) if not _is_exact(piece)]


def fit_pieces(
    evidence: TrainingData, smooth: Emulator, previous: PiecewiseEmulator | None, *, thorough: bool
) -> PiecewiseEmulator | None:
    """None unless pieces beat `smooth`. `previous` was fitted to the first of the same values.

    Only a `thorough` search starts afresh, or looks for pieces that are not polynomials.
    """
    if np.ptp(evidence.values) == 0 or np.abs(smooth.process.left_out_errors()[0]).max() < EXACT / 10:
        return None
    found = [_Fitter(evidence, smooth, previous.chart if previous else 0, previous).best(thorough)]
    if thorough and smooth.chart != (previous.chart if previous else 0):
        found.append(_Fitter(evidence, smooth, smooth.chart, None).best(thorough))
    best = min((pieces for pieces in found if pieces), key=lambda pieces: pieces.misfit, default=None)
    if best is None:
        return None
    rival = smooth.process.misfit_of_values() - np.log(smooth.warp.slope(evidence.values)).sum()
    return replace(best, lead=rival - best.misfit) if best.misfit < rival else None


def _is_exact(piece: GaussianProcess) -> bool:
    return len(piece.seen.values) > 1 and float(np.median(np.abs(piece.left_out_errors()[0]))) < 3 * EXACT


class _Fitter:
    def __init__(
        self, evidence: TrainingData, smooth: Emulator, chart: int, previous: PiecewiseEmulator | None
    ) -> None:
        self.chart, self.previous, self.warp = chart, previous, straight_warp(evidence.values)
        self.seen = evidence.observations(chart, self.warp)
        self.levels = self.warp.forward(np.array(evidence.levels if evidence.levels_only else ()))
        self.rng = np.random.default_rng(len(evidence.values))
        slopes = self.warp.slope(evidence.values)
        self.log_jacobian = float(np.log(slopes).sum())
        self.doubts = smooth.process.left_out_errors()[1] / smooth.warp.slope(evidence.values) * slopes
        self._pieces: dict[bytes, GaussianProcess] = {}

    def best(self, thorough: bool) -> PiecewiseEmulator | None:
        unsorted = np.full(len(self.seen.values), -1)
        partitions = [self._peeled(unsorted, thorough)] if thorough or self.previous is None else []
        if self.previous is not None:
            labels = self._continued(self.previous)
            rest = np.isin(labels, self.previous.loose) | (labels == len(self.previous.plain))
            partitions += [labels, self._peeled(np.where(rest, -1, labels), False)]
        if thorough:
            partitions += [self._regrouped(labels) for labels in partitions if np.ptp(labels)]
        distinct = {labels.tobytes(): labels for labels in map(_in_order, partitions) if labels.any()}
        return min(map(self._joined, distinct.values()), key=lambda pieces: pieces.misfit, default=None)

    def _peeled(self, labels: Labels, inexact: bool) -> Labels:
        """Take polynomial pieces off the points labelled -1, one by one."""
        labels, allowed = labels.copy(), _MOST_INEXACT * inexact
        while len(np.unique(labels)) < MOST_PIECES and len(rest := np.flatnonzero(labels < 0)):
            found = find_consensus(self.seen.part(rest), self.doubts[rest], self.rng)
            if found is None or (allowed := allowed - (found.error > EXACT)) < 0:
                break
            labels[rest[found.members]] = labels.max() + 1
        return labels

    def _continued(self, previous: PiecewiseEmulator) -> Labels:
        """Each new value joins the piece that foresaw it best. One that none did starts a piece."""
        done = len(previous.labels)
        points, values = self.seen.points[done:], previous.warp.forward(self.warp.inverse(self.seen.values))
        costs = np.full((len(previous.plain) + 1, len(points)), 1e9)
        loose = previous.loose
        for k, piece in enumerate(previous.plain):
            mean, std = piece.predict(points)
            std = np.sqrt(std**2 + piece.noise + (EXACT / 6) ** 2)
            errors = np.abs(values[done:] - mean) / std
            costs[k] = np.where(
                (errors < 6) | (k in loose), np.minimum(errors**2 / 2, 1e8) + np.log(std), 2e9
            )
        return np.append(previous.labels, costs.argmin(axis=0))

    def _regrouped(self, labels: Labels) -> Labels:
        """Move each value to the piece that predicts it best without it."""
        for _ in range(2):
            labels, costs = _in_order(labels), []
            for k in range(labels.max() + 1):
                piece = self._piece(np.flatnonzero(labels == k))
                mean, std = piece.predict(self.seen.points)
                errors, std = self.seen.values - mean, np.sqrt(std**2 + piece.noise)
                errors[labels == k], std[labels == k] = piece.left_out_errors()
                costs.append((errors / (std + 1e-6)) ** 2 / 2 + np.log(std + 1e-6))
            labels = np.argmin(costs, axis=0)
        return labels

    def _joined(self, labels: Labels) -> PiecewiseEmulator:
        plain = [self._piece(np.flatnonzero(labels == k)) for k in range(labels.max() + 1)]
        rules: list[Pieces] = [Envelope(plain, self.seen, labels, side) for side in (1, -1)]
        if len(plain) == 2 and min(rule.misfit for rule in rules) > 8:
            rules.append(Jump(plain, self.seen.points, labels, self.levels))
        rule = min(rules, key=lambda rule: rule.misfit)
        misfit = rule.misfit + sum(piece.misfit_of_values() + _PIECE_PENALTY for piece in plain)
        misfit += _INEXACT_PENALTY * (not any(map(_is_exact, plain)))
        return PiecewiseEmulator(self.chart, self.warp, rule, labels, plain, misfit - self.log_jacobian)

    def _piece(self, rows: Labels) -> GaussianProcess:
        if rows.tobytes() not in self._pieces:
            seen = self.seen.part(rows).with_last_slopes(max(2, _MOST_SLOPES // self.seen.points.shape[1]))
            self._pieces[rows.tobytes()] = GaussianProcess(self._kernel(rows, seen), seen)
        return self._pieces[rows.tobytes()]

    def _kernel(self, rows: Labels, seen: Observations) -> Kernel:
        size = seen.points.shape[1]
        start = first_kernel("matern52", size)
        if len(rows) > 1 and np.ptp(seen.values) == 0:
            return replace(start, variance=1e-12, trend=trend_variances(10.0, 1e-12, 1e-12), noise=1e-14)
        if len(rows) < 2 or len(seen.stacked) < size + 2:  # too few to learn from: assume little
            square = max(1.0, float(np.square(seen.values).max()))
            return replace(start, variance=0.3 * square, trend=square * trend_variances(3.0, 1.0, 0.01))
        if self.previous is not None:
            for k, earlier in enumerate(self.previous.plain):
                same = np.array_equal(np.flatnonzero(self.previous.labels == k), rows)
                if same and abs(np.log(self._unit(self.previous.warp) / self._unit(self.warp))) < 0.05:
                    return earlier.kernel
        rigid = replace(start, variance=1e-11, noise=1e-13, slope_noise=1e-12)
        starts = [replace(rigid, trend=trend_variances(1.0, 1.0, bend)) for bend in (1e-12, 1e-2)]
        for polynomial in starts:
            if np.abs(GaussianProcess(polynomial, seen).left_out_errors()[0]).max() < EXACT:
                return train(seen, polynomial, 8)[0]
        if self.previous is not None and len(rows) > 30:
            known = self.previous.labels[rows[rows < len(self.previous.labels)]]
            if len(known) and (k := int(np.bincount(known).argmax())) in self.previous.loose:
                return train(seen, self.previous.plain[k].kernel, 8)[0]
        return min((train(seen, kind, 25) for kind in ("matern52", "gaussian")), key=lambda pair: pair[1])[0]

    @staticmethod
    def _unit(warp: Warp) -> float:
        return warp.width * warp.scale


def _in_order(labels: Labels) -> Labels:
    """Renumbered from 0 by first appearance, so that equal partitions look equal."""
    _, first, inverse = np.unique(labels, return_index=True, return_inverse=True)
    return np.asarray(np.argsort(np.argsort(first))[inverse])
