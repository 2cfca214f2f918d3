"""From a model's physical inputs to the coordinates of order one that a Gaussian process works in."""

from collections.abc import Sequence

import numpy as np

from harness.arrays import Array, Mask
from harness.problem.variables import RandomVariable, Variables

_SPREAD = 1.5  # of the runs in each coordinate: about that of their standard normal scores
_LABEL_DISTANCE = 2.0
_MANY_LABELS = 12
_FAR_SCORE = -8.0
_RESCALE = 2.5  # the factor by which the spread of the runs may change before they are scaled anew


class InputTransforms:
    """Alternative coordinates for some columns of the runs; the likelihood chooses among them.

    A response may be simplest in the physical values, as a sum of loads is, or in the logarithms of
    positive ones, as a product is. A label has an indicator for each of its values. A column in which
    the runs do not differ is left out.
    """

    def __init__(self, variables: Variables, columns: Sequence[int], points: Array) -> None:
        varying = [j for j in columns if np.ptp(points[:, j]) > 0]
        self._offered = list(columns)
        # For each label of a column, its coordinates.
        self._labels = {
            j: label_coordinates(variables.categorical[variables.names[j]])
            for j in varying
            if variables.names[j] in variables.categorical
        }
        self.columns = [j for j in varying if j not in self._labels] or ([] if self._labels else [columns[0]])
        values = points[:, self.columns]
        bounded, positive = _positive(variables)
        usable = (values > 0).all(axis=0)
        masks = [
            np.zeros(len(self.columns), dtype=bool),
            *(m[self.columns] & usable for m in (bounded, positive)),
        ]
        self._logarithms = list({mask.tobytes(): mask for mask in masks}.values())
        self._floor = 1e-30 * np.abs(values).max(axis=0)
        self._spread = values.std(axis=0)
        self._scalings = []
        for mask in self._logarithms:
            mapped = self._mapped(values, mask)
            spread = mapped.std(axis=0)
            self._scalings.append((np.median(mapped, axis=0), np.where(spread > 0, spread, 1.0) / _SPREAD))

    def __len__(self) -> int:
        return len(self._logarithms)

    @property
    def has_labels(self) -> bool:
        return bool(self._labels)

    def suit(self, columns: Sequence[int], points: Array) -> bool:
        """Return whether these coordinates still serve a training set that has grown or moved."""
        varying = {j for j in columns if np.ptp(points[:, j]) > 0}
        if list(columns) != self._offered or not varying <= {*self.columns, *self._labels}:
            return False
        values = points[:, self.columns]
        spread = values.std(axis=0)
        alike = (spread <= _RESCALE * self._spread) & (self._spread <= _RESCALE * spread)
        return bool(alike.all() and (values[:, self._logarithms[-1]] > 0).all())

    def rescales(self, other: "InputTransforms") -> bool:
        """Return whether these coordinates differ from the other's only in their centres and scales."""
        same = self.columns == other.columns and self._labels.keys() == other._labels.keys()
        return same and np.array_equal(self._logarithms, other._logarithms)

    def apply(self, transform: int, points: Array) -> Array:
        """Return the coordinates (N, d) of rows of the evaluator."""
        centre, scale = self._scalings[transform]
        numbers = (self._mapped(points[:, self.columns], self._logarithms[transform]) - centre) / scale
        indicators = (table[np.rint(points[:, j]).astype(np.intp)] for j, table in self._labels.items())
        return np.hstack([numbers, *indicators]) if self._labels else numbers

    def jacobian(self, transform: int, points: Array) -> Array:
        """Return the derivative (N, d) of each numeric input in its own coordinate."""
        values = points[:, self.columns]
        return np.asarray(np.where(self._logarithms[transform], values, 1.0) * self._scalings[transform][1])

    def _mapped(self, values: Array, logarithms: Mask) -> Array:
        if logarithms.any():
            values = values.copy()
            values[:, logarithms] = np.log(np.maximum(values[:, logarithms], self._floor[logarithms]))
        return values


def is_table(variable: RandomVariable) -> bool:
    """Return whether a categorical variable has so many labels that they count as rows of their numbers."""
    return len(variable.labels) > _MANY_LABELS and bool(_numbers(variable))


def label_coordinates(variable: RandomVariable) -> Array:
    """Return coordinates (labels, k): an indicator for each label, or the numbers of a table's rows."""
    if not is_table(variable):
        return _LABEL_DISTANCE * np.eye(len(variable.labels))
    numbers = np.transpose(_numbers(variable))
    return np.asarray((numbers - numbers.mean(axis=0)) / (numbers.std(axis=0) + 1e-300))


def _numbers(variable: RandomVariable) -> list[Array]:
    return [
        np.array(member, dtype=float)
        for member in variable.members.values()
        if not isinstance(member[0], str)
    ]


def _positive(variables: Variables) -> tuple[Mask, Mask]:
    """Return which columns have a law such as the lognormal, and which are never near zero."""
    marginals = variables.transform(variables.start).marginals
    design = [v.lower > 0 or (v.loosely_bounded and v.start > 0) for v in variables.design]
    bounded = [not m.discrete and m.support == (0, np.inf) for m in marginals]
    positive = [not m.discrete and float(m.from_normal(np.array(_FAR_SCORE))) > 0 for m in marginals]
    return np.array(bounded + design, dtype=bool), np.array(positive + design) | np.array(bounded + design)
