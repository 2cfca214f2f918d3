"""Richardson extrapolation, for a value f(h) = exact + C h^p on meshes of sizes h1 < h2 < h3."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import nan

from harness.errors import InputError, suggest
from harness.problem.mesh_error import RichardsonOptions
from harness.problem.variables import Variables

# An order below the first means that the values hardly converge; none above the last is credible.
LOWEST_ORDER, HIGHEST_ORDER = 0.3, 8.0


def observed_order(sizes: Sequence[float], values: Sequence[float]) -> float:
    """Return the p of (f2 - f1) / (f3 - f2) = (h2^p - h1^p) / (h3^p - h2^p); NaN if they diverge."""
    from scipy.optimize import brentq

    (h1, h2, h3), (f1, f2, f3) = sizes, values
    if not (f2 - f1) * (f3 - f2) > 0:
        return nan

    def excess(p: float) -> float:
        return float((1 - (h1 / h2) ** p) / ((h3 / h2) ** p - 1) - (f2 - f1) / (f3 - f2))

    if excess(LOWEST_ORDER) < 0:
        return nan
    return HIGHEST_ORDER if excess(HIGHEST_ORDER) > 0 else float(brentq(excess, LOWEST_ORDER, HIGHEST_ORDER))


def weight(sizes: Sequence[float], order: float) -> float:
    """Return the factor by which f1 - f2 gives the error of f1, exact minus computed."""
    return float(1 / ((sizes[1] / sizes[0]) ** order - 1))


@dataclass(frozen=True)
class MeshSequence:
    """The study's own mesh comes first, then the coarser ones."""

    parameter: str
    settings: tuple[float, ...]
    sizes: tuple[float, ...]
    finer: float  # the setting for cells of half the size

    def __str__(self) -> str:
        return f"{self.parameter} = {', '.join(f'{setting:g}' for setting in self.settings)}"


def build_mesh_sequence(options: RichardsonOptions, variables: Variables) -> MeshSequence:
    """Return the meshes of an extrapolation, from the constant that the study names. Raises InputError."""
    name, kind = options.parameter, options.kind
    numbers = {key: x for key, x in variables.constants.items() if not isinstance(x, str | bool)}
    if name not in numbers:
        raise InputError(
            f"'{name}' is not a constant number of the study. {suggest(name, numbers)}", at=(kind,)
        )
    own = numbers[name]
    if kind != "halvings" and own <= 0:
        raise InputError(f"{name} must be above 0, not {own:g}.", at=(kind,))

    def halved(times: int) -> float:
        return {"cells": own * 2.0**times, "size": own / 2.0**times, "halvings": own + times}[kind]

    def size(setting: float) -> float:
        return 2.0**-setting if kind == "halvings" else 1 / setting if kind == "cells" else setting

    def exists(setting: float) -> bool:
        is_whole = kind == "size" or not isinstance(own, int) or float(setting).is_integer()
        return is_whole and (setting >= 0 if kind == "halvings" else setting > 0)

    needed = 1 if options.order else 2
    if options.coarser is None:
        coarser = [setting for setting in (halved(-1), halved(-2)) if exists(setting)]
        if len(coarser) < needed:
            raise InputError(
                f"the mesh of {name} = {own:g} cannot be made twice{' and four times' * (needed - 1)} as "
                "coarse. Refine it, or list other values under 'coarser'.",
                at=(kind,),
            )
    else:
        coarser = options.coarser
        if not all(map(exists, coarser)) or len({own, *coarser}) <= len(coarser):
            raise InputError(f"give different values that {name} can have.", at=("coarser",))
        if min(map(size, coarser)) < size(own):
            raise InputError(f"these meshes must be coarser than that of {name} = {own:g}.", at=("coarser",))
        if len(coarser) < needed:
            raise InputError(
                "an order is observed on three meshes. Add a value, or give 'order'.", at=("coarser",)
            )

    def like_own(setting: float) -> float:
        """A template may loop over a count, so that a whole number must stay one."""
        return int(setting) if isinstance(own, int) and float(setting).is_integer() else float(setting)

    settings = tuple(map(like_own, [own, *sorted(coarser, key=size)]))
    return MeshSequence(name, settings, tuple(map(size, settings)), like_own(halved(1)))
