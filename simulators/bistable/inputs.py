"""What mesh.toml and solver.toml say."""

from collections.abc import Callable
from dataclasses import dataclass

from ..decks import FORMAT, Deck
from ..marking import STRATEGIES
from .geometry import ANGLES, LENGTHS, WIDTHS, Leg
from .grid import DEEPEST, Division, Grid


@dataclass(frozen=True)
class MeshDeck:
    leg: Leg
    grid: Grid
    degree: int


@dataclass(frozen=True)
class Adaptivity:
    """The tolerance is a force for the estimator "force", and relative for "zz"."""

    tolerance: float
    estimator: str
    marking: str
    refine: float
    coarsen: float
    max_cells: int


@dataclass(frozen=True)
class SolverDeck:
    youngs_modulus: float
    poissons_ratio: float
    residual_stress: float
    depth: float  # of all the legs together
    largest_step: float
    gradients: bool
    error_estimates: bool
    error_gradients: bool
    fields: bool
    adaptivity: Adaptivity | None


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
    grid = Grid.uniform(
        split * deck.integer("mesh.cells_along_segment", 1, 10_000, default=25),
        split * deck.integer("mesh.cells_across", 1, 1_000, default=2),
    )
    mesh = MeshDeck(leg, grid, deck.integer("mesh.degree", 1, 2, default=2))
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
        error_gradients=deck.flag("output.error_gradients", default=False),
        fields=deck.flag("output.fields", default=False),
        adaptivity=_read_adaptivity(deck),
    )
    deck.finish()
    return solver


def _read_adaptivity(deck: Deck) -> Adaptivity | None:
    """A tolerance turns it on."""
    options = Adaptivity(
        tolerance=deck.number("adaptivity.tolerance", above=0, default=1.0),
        estimator=deck.choice("adaptivity.estimator", ("force", "zz")),
        marking=deck.choice("adaptivity.marking", tuple(STRATEGIES)),
        refine=deck.number("adaptivity.refine", above=0, below=1, default=0.5),
        coarsen=deck.number("adaptivity.coarsen", default=0.01),
        max_cells=deck.integer("adaptivity.max_cells", 1, default=20_000),
    )
    if not 0 <= options.coarsen < min(options.refine, 1 - options.refine):
        raise deck.error("adaptivity.coarsen", "must be 0 or more, and below both refine and 1 - refine")
    return options if "adaptivity.tolerance" in deck.values else None


def read_grid(deck: Deck, start: Grid) -> Grid:
    """An adapted mesh, as `grid_text` wrote it."""
    divisions = []
    for key, uniform in (("levels.along", start.along), ("levels.across", start.across)):
        divisions.append(Division(deck.integers(key, 0, DEEPEST)))
        if not divisions[-1].halves(len(uniform)):
            raise deck.error(key, "was not adapted from the mesh of mesh.toml; remove the file")
    deck.finish()
    return Grid(*divisions)


def grid_text(grid: Grid) -> str:
    return (
        "# How often each column and each row of mesh.toml's cells has been halved.\n"
        f"format = {FORMAT}\n\n[levels]\n"
        f"along = {list(grid.along.levels)}\nacross = {list(grid.across.levels)}\n"
    )
