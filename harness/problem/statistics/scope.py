"""The names that a study's analysis may use."""

from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from harness.errors import InputError
from harness.problem.formula import Formula
from harness.problem.formula.formula import UnreducedArray
from harness.problem.formula.syntax import Node
from harness.problem.variables import Variables


@dataclass(frozen=True)
class Scope:
    """The variables and responses of a study, and the numbers that its analysis makes of arrays.

    Each reduction of an array response that is parsed here, such as `max(abs(stress))`, becomes a scalar
    response with that text as its name. The evaluator is given `reductions` and computes them, so that
    methods, finite differences and mesh-error estimates need not know of arrays.
    """

    variables: Variables
    responses: tuple[str, ...]
    curves: tuple[str, ...] = ()  # the array responses
    folder: Path = Path()  # of the study file: its paths start here
    reductions: dict[str, Formula] = field(default_factory=dict, compare=False)
    names_used: set[str] = field(default_factory=set, compare=False)  # by the formulas parsed so far

    def quantity(self, node: Node, text: str) -> Formula:
        """Return a number's formula in variables and scalar responses, from a node of `text`."""
        known = [*self.responses, *self.variables.numeric_names]
        shown = node.source(text)
        try:
            formula = Formula.checked(node, shown, known, self.curves)
        except UnreducedArray as error:
            error.message += " For a statistic at each element, use `field_statistics`."
            raise
        self.names_used.update(formula.names)
        return Formula(self._name_reductions(formula.node, text), formula.text)

    def constant(self, node: Node, text: str) -> float | None:
        """Return the node's value if it has only numbers and constants in it, else None."""
        formula = self.quantity(node, text)
        if not formula.names <= self.variables.constants.keys():
            return None
        value = float(formula.evaluate(self.variables.constants))
        if not np.isfinite(value):
            raise InputError(f"'{formula}' is not a finite number.")
        return value

    def _name_reductions(self, node: Node, text: str) -> Node:
        if not node.is_reduction:
            return replace(node, operands=tuple(self._name_reductions(part, text) for part in node.operands))
        reduction = Formula(node, " ".join(node.source(text).split()))
        if reduction.arrays.isdisjoint(self.curves):
            return node
        name = next((name for name, known in self.reductions.items() if known == reduction), reduction.text)
        if name not in self.responses:
            self.reductions[name] = reduction
        return Node("name", name, span=node.span)
