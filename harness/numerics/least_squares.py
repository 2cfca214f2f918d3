"""Bounded nonlinear least squares on an expensive function, with the covariance of the solution.

SciPy's trust-region reflective method takes the steps. It ends by the relative offset of Bates and Watts
(1981): when the Gauss-Newton step that remains is small beside the standard errors.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from math import inf, nan, sqrt

import numpy as np

from harness.arrays import Array, Indices, Mask

type Residuals = Callable[[Array], Array]
"""From parameters (k, p) to residuals (k, n), NaN where there are none."""

_FIRST_STEP, _LONGEST_STEP = 1e-3, 0.1  # of a parameter's magnitude, for finite differences
_STEP_EFFECT = 0.05  # the length of the change that a step is to make, over the residuals' standard deviation
_ROUGH = 0.1  # the relative difference between forward and backward differences
_NEAR = 0.3  # standard errors from the solution, within which central differences are used
_SINGULAR = 1e-7  # a singular value of the Jacobian with unit columns
_EXACT = 1e-9  # of a parameter's magnitude: a shorter step is none


@dataclass(frozen=True)
class LeastSquaresFit:
    """The linearisation at one point x (p,).

    Attributes:
        step: the Gauss-Newton step within the bounds.
        at_bound: the parameters that it leaves on a bound.
        std: the standard deviation of a residual: as given, or else estimated, and NaN if n <= p.
        offset: the length of the step in standard errors.
        rough: the parameters in which forward and backward differences disagree.
    """

    x: Array
    residuals: Array
    jacobian: Array
    step: Array
    at_bound: Mask
    std: float
    offset: float
    rough: Mask

    @property
    def freedom(self) -> int:
        """The degrees of freedom of the residuals."""
        return len(self.residuals) - int(np.count_nonzero(~self.at_bound))

    @property
    def sum_of_squares(self) -> float:
        """The sum of the squared residuals after the step."""
        return float(np.sum((self.residuals + self.jacobian @ self.step) ** 2))

    def unit_covariance(self) -> Array:
        """Return (JᵀJ)⁻¹, infinite for a parameter that the data do not determine, and NaN on a bound."""
        free = np.flatnonzero(~self.at_bound)
        lengths = np.maximum(np.linalg.norm(self.jacobian[:, free], axis=0), 1e-150)
        padded = np.vstack([self.jacobian[:, free] / lengths, np.zeros((len(free), len(free)))])
        _, sizes, axes = np.linalg.svd(padded, full_matrices=False)
        regular = sizes > _SINGULAR
        factor = axes[regular] / sizes[regular, None] / lengths
        covariance = np.full((len(self.x), len(self.x)), nan)
        covariance[np.ix_(free, free)] = factor.T @ factor
        undetermined = free[(np.abs(axes[~regular]) > 1e-3).any(axis=0)]
        covariance[undetermined, undetermined] = inf
        return covariance


class _Finished(Exception):
    """Ends SciPy's iteration from within."""


@dataclass
class LeastSquaresSolver:
    """Minimises the sum of squares of `residuals`. `latest` survives an exception from that function.

    Args:
        lower, upper: the bounds (p,), which may be infinite.
        magnitudes: the typical size (p,) of each parameter.
        tolerance: the relative offset at which to stop.
        least_step: of a finite difference, relative to a parameter's size.
        std: of a residual, if it is known.
        round_off: of a residual. No closer fit is sought.
    """

    residuals: Residuals
    lower: Array
    upper: Array
    magnitudes: Array
    tolerance: float
    least_step: float
    std: float | None = None
    round_off: float = 0.0
    latest: LeastSquaresFit | None = None

    def solve(self, start: Array, max_iterations: int) -> LeastSquaresFit | None:
        """Return the last linearisation, or None if there are no residuals at or around the `start` (p,)."""
        from scipy.optimize import least_squares

        self.latest, values = None, {}

        def residuals(x: Array) -> Array:
            if (key := x.tobytes()) not in values:
                values[key] = self.residuals(x[None])[0]
            return np.asarray(values[key])

        def jacobian(x: Array) -> Array:
            near = self.latest is not None and self.latest.offset < _NEAR
            fit = self._linearise(x, residuals(x), central=near)
            if not near and fit.offset < self.tolerance:
                fit = self._linearise(x, residuals(x), central=True)
            if fit.offset < self.tolerance:
                raise _Finished
            return fit.jacobian

        if not np.isfinite(residuals(start)).all():
            return None
        with suppress(_Finished), np.errstate(all="ignore"):
            bounds, limits = (self.lower, self.upper), {"ftol": 1e-15, "xtol": 1e-12, "gtol": None}
            end = least_squares(
                residuals, start, jacobian, bounds, x_scale="jac", max_nfev=max_iterations, **limits
            )
            self._linearise(end.x, residuals(end.x), central=True)
        return self.latest

    def _linearise(self, x: Array, residuals: Array, *, central: bool) -> LeastSquaresFit:
        from scipy.optimize import lsq_linear

        jacobian, rough = self._differences(x, residuals, central)
        lengths = np.maximum(np.linalg.norm(jacobian, axis=0), 1e-150)
        unit = float(np.linalg.norm(residuals)) or 1.0
        bounds = ((self.lower - x) * lengths / unit, (self.upper - x) * lengths / unit)
        # A little damping keeps the step out of directions that the data do not determine.
        matrix = np.vstack([jacobian / lengths, _SINGULAR * np.eye(len(x))])
        solved = lsq_linear(matrix, np.append(-residuals / unit, 0 * x), bounds, method="bvls", tol=1e-14)
        step, at_bound = solved.x * unit / lengths, solved.active_mask != 0
        freedom = len(residuals) - np.count_nonzero(~at_bound)
        left = float(np.linalg.norm(residuals + jacobian @ step))
        std = self.std or (left / sqrt(freedom) if freedom > 0 else nan)
        change = float(np.linalg.norm(jacobian @ step))
        exact = (
            change <= self.round_off * sqrt(len(residuals)) or (np.abs(step) <= _EXACT * self._sizes(x)).all()
        )
        offset = 0.0 if exact else change / std if std > 0 else inf
        self.latest = LeastSquaresFit(x.copy(), residuals, jacobian, step, at_bound, std, offset, rough)
        return self.latest

    def _differences(self, x: Array, residuals: Array, central: bool) -> tuple[Array, Mask]:
        """Return the Jacobian (n, p), and where it is rough.

        A step changes the residuals by a fraction of their scatter, and so by far more than a solver's
        noise that is small enough to be ignored. It is lengthened if it shows no change, or a rough one.
        """
        sizes = self._sizes(x)
        steps = _FIRST_STEP * sizes
        if self.latest is not None:
            effect = max(_STEP_EFFECT * float(np.sqrt(np.mean(residuals**2))), 100 * self.round_off)
            wanted = effect / np.maximum(np.linalg.norm(self.latest.jacobian, axis=0), 1e-150)
            longest = _LONGEST_STEP if self.round_off else _FIRST_STEP
            steps = np.clip(wanted, self.least_step * sizes, longest * sizes)
        jacobian, rough = np.zeros((len(residuals), len(x))), np.zeros(len(x), dtype=bool)
        columns = np.arange(len(x))
        while len(columns):
            ahead, behind = self._quotients(x, residuals, columns, steps[columns], central)
            mean = np.where(np.isnan(ahead), behind, np.where(np.isnan(behind), ahead, (ahead + behind) / 2))
            if not np.isfinite(mean).all():
                raise _Finished
            jacobian[:, columns] = mean.T
            lengths = np.linalg.norm(mean, axis=1)
            rough[columns] = np.linalg.norm(np.nan_to_num(ahead - behind), axis=1) > _ROUGH * lengths
            steps[columns] *= 10
            columns = columns[
                (rough[columns] | (lengths == 0)) & (steps <= 1.01 * _LONGEST_STEP * sizes)[columns]
            ]
        return jacobian, rough

    def _quotients(self, x: Array, residuals: Array, columns: Indices, steps: Array, central: bool) -> Array:
        """Return forward and backward differences (2, columns, n), NaN where one is not taken or fails."""
        moves = np.array([1, -1])[:, None] * np.minimum(steps, (self.upper - self.lower)[columns] / 2)
        possible = (self.lower[columns] <= x[columns] + moves) & (x[columns] + moves <= self.upper[columns])
        quotients = np.full((2, len(columns), len(residuals)), nan)
        taken = possible & np.array([np.ones(len(columns), dtype=bool), central | ~possible[0]])
        for _ in range(2):  # a failed neighbour is replaced by the one on the other side
            if taken.any():
                points = x + moves[taken][:, None] * np.eye(len(x))[columns[np.nonzero(taken)[1]]]
                quotients[taken] = (self.residuals(points) - residuals) / moves[taken][:, None]
            taken = possible & ~taken & np.isnan(quotients).any(axis=2).all(axis=0)
        return quotients

    def _sizes(self, x: Array) -> Array:
        return np.where(x == 0, self.magnitudes, np.maximum(np.abs(x), 0.01 * self.magnitudes))
