"""The steps of a CalculiX job: what its deck asks for, and the increments of its `.sta` file."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path

from harness.meshes.inp import KeywordCard

from .numbers import is_number, parse_number
from .scanning import lines

_INCREMENT = re.compile(r"\s*(\d+)\s+\d+\s+\d+\s+\d+\s+(\S+)")  # an attempt that failed has a U
_TRANSIENT = {"DYNAMIC", "MODALDYNAMIC", "HEATTRANSFER"}
_TRANSIENT |= {"COUPLEDTEMPERATURE-DISPLACEMENT", "UNCOUPLEDTEMPERATURE-DISPLACEMENT"}
_PROCEDURES = {
    *_TRANSIENT,
    "STATIC",
    "VISCO",
    "FREQUENCY",
    "COMPLEXFREQUENCY",
    "BUCKLE",
    "STEADYSTATEDYNAMICS",
}


@dataclass(frozen=True)
class DeckStep:
    """A *STEP. Its procedure is the keyword, in capitals and without spaces."""

    procedure: str = ""
    is_transient: bool = False
    end: float | None = None  # the second number of its data: a period, or the highest frequency
    diameters: int = 1  # the number of nodal diameters, under cyclic symmetry


@dataclass(frozen=True)
class Increment:
    """A converged increment. Modal, harmonic and explicit steps have none in the `.sta` file."""

    step: int
    time: float  # total, to six digits


def steps_of(cards: Iterable[KeywordCard]) -> list[DeckStep]:
    """List a deck's steps; none after a restart, whose steps are numbered from the earlier job's."""
    steps: list[DeckStep] = []
    for card in cards:
        if card.keyword == "RESTART" and "READ" in card.parameters:
            return []
        if card.keyword == "STEP":
            steps.append(DeckStep())
        elif card.keyword in _PROCEDURES and steps:
            # *HEAT TRANSFER has these as parameters.
            procedure = next((p for p in ("FREQUENCY", "MODALDYNAMIC") if p in card.parameters), card.keyword)
            second = next((row[1] for row in card.rows[:1] if len(row) > 1 and is_number(row[1])), None)
            is_transient = procedure in _TRANSIENT and "STEADYSTATE" not in card.parameters
            steps[-1] = DeckStep(procedure, is_transient, parse_number(second)[0] if second else None)
        elif card.keyword == "SELECTCYCLICSYMMETRYMODES" and steps:
            least, most = (int(card.parameters.get(key) or 0) for key in ("NMIN", "NMAX"))
            steps[-1] = replace(steps[-1], diameters=most - least + 1)
    return steps


def read_increments(status: Path) -> list[Increment]:
    """List the increments of a `.sta` file."""
    found = (_INCREMENT.match(text) for _, text, _ in lines(status))
    return [Increment(int(match[1]), parse_number(match[2])[0]) for match in found if match]
