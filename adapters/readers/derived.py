"""Responses that are formulas of other responses and of the variables."""

import math
from collections.abc import Collection, Mapping
from dataclasses import replace
from graphlib import CycleError, TopologicalSorter
from typing import Any

import numpy as np

from harness.arrays import Array
from harness.errors import InputError, within
from harness.meshes import MeshLocation
from harness.problem.adapter import Values
from harness.problem.formula import Formula, ShapeMismatch
from harness.problem.formula.syntax import parse
from harness.problem.reading import Reading
from harness.problem.variables import Variables


class Derived:
    """The formulas among a model's responses.

    Args:
        texts: Each formula, by name.
        read: The responses that are read, of which `curves` are arrays.
        seen: The variables that reach the simulator. What it returns cannot depend on the others.
    """

    def __init__(
        self,
        texts: Mapping[str, str],
        read: Collection[str],
        curves: Collection[str],
        variables: Variables,
        seen: Collection[str],
    ) -> None:
        written = {}
        for name, text in texts.items():
            with within(name):
                written[name] = sorted(
                    {n.label for n in parse(text).walk() if n.kind == "name"} & texts.keys()
                )
        try:
            order = list(TopologicalSorter(written).static_order())
        except CycleError as error:
            cycle = error.args[1]
            raise InputError(
                f"the formulas go round in a circle: {' -> '.join(cycle)}.", at=(cycle[0],)
            ) from None
        responses = {*read, *texts}
        formulas = self._formulas = dict[str, Formula]()
        self.arrays = set(curves)  # the responses that are arrays
        for name in order:
            with within(name):
                known = {*responses, *variables.numeric_names}
                formulas[name] = Formula.parse(texts[name], known, self.arrays, may_be_array=True)
            self.arrays |= {name} if formulas[name].is_array else set()
        self._parents = {name: sorted(formula.names & responses) for name, formula in self._formulas.items()}
        self.names = frozenset(name for formula in formulas.values() for name in formula.names) - responses
        self._variables = variables.names
        self._seeds = dict(zip(variables.names, np.eye(len(variables.names)), strict=True))
        self._unknown = {name: math.nan if name in seen else 0.0 for name in variables.names}

    def reductions(self, reduced: Mapping[str, Formula]) -> dict[str, Formula]:
        """Return each scalar formula that rests on arrays, written in them. `reduced` are read so."""
        scalars = ((name, f) for name, f in self._formulas.items() if name not in self.arrays)
        expanded = {name: formula.substitute({**self._formulas, **reduced}) for name, formula in scalars}
        return {name: formula for name, formula in expanded.items() if formula.arrays}

    def locations(self, known: Mapping[str, MeshLocation]) -> dict[str, MeshLocation]:
        """Return the location of each array that is made element by element from arrays that share one."""
        found = dict(known)
        for name, formula in self._formulas.items():
            parents = [found.get(parent) for parent in formula.arrays]
            is_reordered = any(node.kind in ("slice", "list") for node in formula.node.walk())
            if formula.is_array and not is_reordered and (first := parents[0]):
                same = (p and p.entity == first.entity and np.array_equal(p.ids, first.ids) for p in parents)
                found |= {name: first} if all(same) else {}
        return found

    def needed_by(self, names: Collection[str]) -> set[str]:
        """Return these responses, and all that their formulas rest on."""
        needed = set(names)
        for name, parents in reversed(self._parents.items()):
            needed.update(parents if name in needed else ())
        return needed

    def inheriting(self, having: Collection[str], *, from_none: bool) -> frozenset[str]:
        """Return `having`, and the scalar formulas all of whose responses are among them."""
        names = set(having)
        for name, parents in self._parents.items():
            if names.issuperset(parents) and (parents or from_none) and name not in self.arrays:
                names.add(name)
        return frozenset(names)

    def add_to(self, reading: Reading, point: Values) -> Reading:
        """Return the reading with the formulas' values, gradients and error estimates at a point."""
        if not self._formulas:
            return reading
        values, undefined, curves = dict(reading.values), dict(reading.undefined), dict(reading.curves)
        gradients, estimates = dict(reading.gradients), dict(reading.error_estimates)
        printed, sources = dict(reading.printed), dict(reading.sources)
        for name, formula in self._formulas.items():
            parents = self._parents[name]
            if lacking := [parent for parent in parents if parent in undefined]:
                undefined[name] = undefined[lacking[0]]
                continue
            known: dict[str, Any] = {**point, **values, **curves}
            try:
                result = formula.evaluate(known)
            except ShapeMismatch as error:
                undefined[name] = str(error)
                continue
            sources[name] = f"= {formula}"
            printed[name] = [token for parent in parents for token in printed.get(parent, ())]
            if formula.is_array:
                curves[name] = result
                continue
            if not math.isfinite(value := float(result)):
                where = ", ".join(
                    f"{other} = {known[other]}" for other in sorted(formula.names - formula.arrays)
                )
                undefined[name] = f"'{formula}' is {value}" + f" at {where}" * bool(where)
                continue
            values[name] = value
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
            curves=curves,
            gradients=gradients,
            error_estimates=estimates,
            printed=printed,
            sources=sources,
        )

    def _row(self, gradient: Mapping[str, float]) -> Array:
        return np.array([gradient.get(name, unknown) for name, unknown in self._unknown.items()])
