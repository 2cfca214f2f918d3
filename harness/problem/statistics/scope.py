"""The names that a study's analysis may use."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from harness.errors import InputError
from harness.problem.formula import Formula
from harness.problem.formula.syntax import Node
from harness.problem.variables import Variables


@dataclass(frozen=True)
class Scope:
    variables: Variables
    responses: tuple[str, ...]
    curves: tuple[str, ...] = ()
    folder: Path = Path()  # of the study file: its paths start here

    def quantity(self, node: Node, text: str) -> Formula:
        """A formula of responses and variables, from a node of `text`."""
        for part in node.walk():
            if part.kind == "name" and part.label in self.curves:
                raise InputError(
                    f"'{part.label}' is a curve. Reduce it to a number in a response of its own."
                )
        return Formula.checked(node, node.source(text), [*self.responses, *self.variables.numeric_names])

    def constant(self, node: Node, text: str) -> float | None:
        """The node's value if it has only numbers and constants in it."""
        formula = self.quantity(node, text)
        if not formula.names <= self.variables.constants.keys():
            return None
        value = float(formula.evaluate(self.variables.constants))
        if not np.isfinite(value):
            raise InputError(f"'{formula}' is not a finite number.")
        return value
