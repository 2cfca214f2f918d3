"""Responses that are formulas of other responses and of the variables."""

import math
from collections.abc import Collection, Mapping
from dataclasses import replace
from graphlib import CycleError, TopologicalSorter

import numpy as np

from harness.arrays import Array
from harness.errors import InputError, within
from harness.problem.adapter import Values
from harness.problem.formula import Formula
from harness.problem.reading import Reading
from harness.problem.variables import Variables


class Derived:
    """`seen` holds the variables that reach the simulator: what it returns cannot depend on the others."""

    def __init__(
        self, texts: Mapping[str, str], read: Collection[str], variables: Variables, seen: Collection[str]
    ) -> None:
        formulas = {}
        for name, text in texts.items():
            with within(name):
                formulas[name] = Formula.parse(text, {*read, *texts, *variables.numeric_names})
        try:
            order = list(TopologicalSorter({n: sorted(f.names) for n, f in formulas.items()}).static_order())
        except CycleError as error:
            cycle = error.args[1]
            raise InputError(
                f"the formulas go round in a circle: {' -> '.join(cycle)}.", at=(cycle[0],)
            ) from None
        self._formulas = {name: formulas[name] for name in order if name in formulas}
        responses = {*read, *texts}
        self._parents = {name: sorted(formula.names & responses) for name, formula in self._formulas.items()}
        self.names = frozenset(name for formula in formulas.values() for name in formula.names) - responses
        self._variables = variables.names
        self._seeds = dict(zip(variables.names, np.eye(len(variables.names)), strict=True))
        self._unknown = {name: math.nan if name in seen else 0.0 for name in variables.names}

    def inheriting(self, having: Collection[str], *, from_none: bool) -> frozenset[str]:
        """`having`, and the formulas all of whose responses are among them."""
        names = set(having)
        for name, parents in self._parents.items():
            if names.issuperset(parents) and (parents or from_none):
                names.add(name)
        return frozenset(names)

    def add_to(self, reading: Reading, point: Values) -> Reading:
        if not self._formulas:
            return reading
        values, undefined = dict(reading.values), dict(reading.undefined)
        gradients, estimates = dict(reading.gradients), dict(reading.error_estimates)
        printed, sources = dict(reading.printed), dict(reading.sources)
        for name, formula in self._formulas.items():
            parents = self._parents[name]
            if lacking := [parent for parent in parents if parent in undefined]:
                undefined[name] = undefined[lacking[0]]
                continue
            known = {**point, **values}
            if not math.isfinite(value := float(formula.evaluate(known))):
                where = ", ".join(f"{other} = {known[other]}" for other in sorted(formula.names))
                undefined[name] = f"'{formula}' is {value} at {where}"
                continue
            values[name], sources[name] = value, f"= {formula}"
            printed[name] = [token for parent in parents for token in printed.get(parent, ())]
            if all(parent in gradients for parent in parents):
                seeds = self._seeds | {parent: self._row(gradients[parent]) for parent in parents}
                slopes = zip(self._variables, formula.gradient(known, seeds).tolist(), strict=True)
                gradients[name] = {variable: slope for variable, slope in slopes if math.isfinite(slope)}
            if parents and all(parent in estimates for parent in parents):
                corrected = known | {parent: values[parent] + estimates[parent] for parent in parents}
                if math.isfinite(estimate := float(formula.evaluate(corrected)) - value):
                    estimates[name] = estimate
        return replace(
            reading,
            values=values,
            undefined=undefined,
            gradients=gradients,
            error_estimates=estimates,
            printed=printed,
            sources=sources,
        )

    def _row(self, gradient: Mapping[str, float]) -> Array:
        return np.array([gradient.get(name, unknown) for name, unknown in self._unknown.items()])
