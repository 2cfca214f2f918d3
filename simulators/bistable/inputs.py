"""What mesh.toml and solver.toml say."""

from collections.abc import Callable
from dataclasses import dataclass

from ..decks import Deck
from .geometry import ANGLES, LENGTHS, WIDTHS, Leg


@dataclass(frozen=True)
class MeshDeck:
    leg: Leg
    along: int
    across: int
    degree: int


@dataclass(frozen=True)
class SolverDeck:
    youngs_modulus: float
    poissons_ratio: float
    residual_stress: float
    depth: float  # of all the legs together
    largest_step: float
    gradients: bool
    error_estimates: bool


def read_decks(load: Callable[[str], Deck]) -> tuple[MeshDeck, SolverDeck]:
    return _read_mesh(load("mesh.toml")), _read_solver(load("solver.toml"))


def _read_mesh(deck: Deck) -> MeshDeck:
    leg = Leg(
        lengths=tuple(deck.number(f"geometry.{name}", above=0) for name in LENGTHS),
        angles=tuple(deck.number(f"geometry.{name}", above=-90, below=90) for name in ANGLES),
        widths=tuple(deck.number(f"geometry.{name}") for name in WIDTHS),
        width_bias=deck.number("geometry.dW"),
    )
    for name, width in zip(WIDTHS, leg.etched_widths, strict=True):
        if width <= 0:
            raise deck.error(f"geometry.{name}", f"+ dW is {width:g}; a width must be above 0")
    split = 2 ** deck.integer("mesh.refinement", 0, 6, default=0)
    mesh = MeshDeck(
        leg,
        along=split * deck.integer("mesh.cells_along_segment", 1, default=25),
        across=split * deck.integer("mesh.cells_across", 1, default=2),
        degree=deck.integer("mesh.degree", 1, 2, default=2),
    )
    deck.finish()
    return mesh


def _read_solver(deck: Deck) -> SolverDeck:
    solver = SolverDeck(
        youngs_modulus=deck.number("material.youngs_modulus", above=0),
        poissons_ratio=deck.number("material.poissons_ratio", above=-1, below=0.5),
        residual_stress=deck.number("material.Sr"),
        depth=deck.number("device.thickness", above=0) * deck.integer("device.legs", 1, default=4),
        largest_step=deck.number("stepping.largest_step", above=0.002, below=0.5, default=0.15),
        gradients=deck.flag("output.gradients", default=True),
        error_estimates=deck.flag("output.error_estimates", default=True),
    )
    deck.finish()
    return solver
