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
from harness.problem.formula.syntax import parse
from harness.problem.variables import Variables


class ExpressionOptions(Options):
    responses: dict[str, str | float | list[str | float]] = Field(
        min_length=1,
        description="A formula for each response, of variables and earlier responses. A list is an array.",
    )
    gradients: bool = Field(True, description="False takes derivatives by differences, as for a black box.")


class ExpressionAdapter(VectorAdapter[ExpressionOptions]):
    options_type = ExpressionOptions

    def __init__(self, options: ExpressionOptions, variables: Variables, folder: Path) -> None:
        super().__init__(options, variables, folder)
        self._formulas: dict[str, Formula] = {}
        for name, entry in options.responses.items():
            with within("responses", name):
                text = f"[{', '.join(map(str, entry))}]" if isinstance(entry, list) else str(entry)
                known = (*variables.numeric_names, *options.responses)
                written = {node.label for node in parse(text).walk() if node.kind == "name"}
                if early := sorted(
                    written & options.responses.keys() - {*variables.input_names, *self._formulas}
                ):
                    raise InputError(
                        f"a formula can use only the responses above it, and '{early[0]}' is not one."
                    )
                self._formulas[name] = Formula.parse(text, known, self.curves, may_be_array=True)
                self.curves += (name,) * self._formulas[name].is_array
                if self.curves:  # their lengths are known, so that a mismatch is found before any run
                    self.compute(variables.by_name(variables.nominal(variables.start)[None]))
        self.responses = tuple(name for name in self._formulas if name not in self.curves)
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
                if hessians and not formula.is_array:
                    curvatures[name] = formula.hessian(values, seeds, curvatures)
                seeds[name] = gradient
        return {name: seeds[name] for name in self.responses}, {
            name: curvatures[name] for name in self.responses if hessians
        }
