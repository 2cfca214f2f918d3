"""A model made of formulas."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import Field

from harness.arrays import Array
from harness.errors import InputError, within
from harness.options import Options
from harness.problem.adapter import VectorAdapter
from harness.problem.formula import Formula
from harness.problem.variables import Variables


class ExpressionOptions(Options):
    responses: dict[str, str | float] = Field(
        min_length=1, description="A formula for each response, of the variables and of earlier responses."
    )
    gradients: bool = Field(True, description="False takes derivatives by differences, as for a black box.")


class ExpressionAdapter(VectorAdapter[ExpressionOptions]):
    options_type = ExpressionOptions

    def __init__(self, options: ExpressionOptions, variables: Variables, folder: Path) -> None:
        super().__init__(options, variables, folder)
        self.responses = tuple(options.responses)
        self._formulas: dict[str, Formula] = {}
        for name, text in options.responses.items():
            with within("responses", name):
                formula = Formula.parse(str(text), (*variables.numeric_names, *self.responses))
                if early := sorted(formula.names - {*variables.input_names, *self._formulas}):
                    raise InputError(
                        f"a formula can use only the responses above it, and '{early[0]}' is not one."
                    )
            self._formulas[name] = formula
        self.uses = variables.with_sources(n for formula in self._formulas.values() for n in formula.names)
        if options.gradients:
            self.with_gradients = self.with_hessians = frozenset(self.responses)

    def compute(self, columns: Mapping[str, Any]) -> Mapping[str, Array]:
        values = dict(columns)
        for name, formula in self._formulas.items():
            values[name] = formula.evaluate(values)
        return values

    def differentiate(
        self, columns: Mapping[str, Any], wrt: Sequence[str], *, hessians: bool
    ) -> tuple[Mapping[str, Array], Mapping[str, Array]]:
        if not self.options.gradients or not wrt:
            return {}, {}
        values = self.compute(columns)
        seeds = {name: np.array([float(name == other) for other in wrt]) for name in wrt}
        curvatures: dict[str, Array] = {}
        with np.errstate(all="ignore"):
            for name, formula in self._formulas.items():
                gradient = formula.gradient(values, seeds)
                if hessians:
                    curvatures[name] = formula.hessian(values, seeds, curvatures)
                seeds[name] = gradient
        return {name: seeds[name] for name in self.responses}, curvatures
