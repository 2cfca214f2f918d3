"""What mesh.toml and solver.toml say."""

from collections.abc import Callable
from dataclasses import dataclass

from ..decks import Deck

VACUUM = 8.8541878188e-6  # the permittivity, in micronewtons per square volt


@dataclass(frozen=True)
class MeshDeck:
    length: float
    thickness: float
    gap: float
    along: int
    across: int
    panels: int  # on each long face


@dataclass(frozen=True)
class SolverDeck:
    youngs_modulus: float
    poissons_ratio: float
    permittivity: float
    voltage: float
    iterations: int
    fields: bool = False
    sweep: tuple[float, ...] = ()  # further voltages at which the tip is wanted


def read_decks(load: Callable[[str], Deck]) -> tuple[MeshDeck, SolverDeck]:
    return _read_mesh(load("mesh.toml")), _read_solver(load("solver.toml"))


def _read_mesh(deck: Deck) -> MeshDeck:
    split = 2 ** deck.integer("mesh.refinement", 0, 3, default=0)
    length = deck.number("geometry.length", above=0)
    mesh = MeshDeck(
        length,
        thickness=deck.number("geometry.thickness", above=0, below=length),
        gap=deck.number("geometry.gap", above=0, below=length / 2),
        along=split * deck.integer("mesh.cells_along", 2, 200, default=32),
        across=split * deck.integer("mesh.cells_across", 1, 20, default=1),
        panels=split * deck.integer("mesh.panels_along", 10, 100, default=40),
    )
    deck.finish()
    return mesh


def _read_solver(deck: Deck) -> SolverDeck:
    highest = deck.number("output.sweep_to", default=0.0)
    steps = deck.integer("output.sweep_steps", 1, 1000, default=20)
    solver = SolverDeck(
        youngs_modulus=deck.number("material.youngs_modulus", above=0),
        poissons_ratio=deck.number("material.poissons_ratio", above=-1, below=0.5),
        permittivity=VACUUM * deck.number("field.relative_permittivity", above=0, default=1.0),
        voltage=deck.number("field.voltage"),
        iterations=deck.integer("stepping.most_iterations", 1, default=25),
        fields=deck.flag("output.fields", default=False),
        sweep=tuple(highest * step / steps for step in range(steps + 1)) if highest else (),
    )
    deck.finish()
    return solver
