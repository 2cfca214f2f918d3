"""Stand-alone DOLFINx programs: decks in, HDF5 out. Nothing here imports the rest of the package."""

from typing import NamedTuple


class Program(NamedTuple):
    """What can be known of a simulator without DOLFINx.

    Its subpackage has `inputs.read_decks(load)` and `program.run(folder, gradients) -> Results`.
    Its gradients are named after the last part of a deck's key.
    """

    responses: tuple[str, ...]
    with_adjoint: tuple[str, ...]  # those that have gradients and an error estimate
    curves: tuple[str, ...] = ()
    # It leaves and takes an adapted mesh, and its `run` takes `error_gradients` too.
    adaptive: bool = False


PROGRAMS = {
    "bistable": Program(
        ("F_min", "F_max", "E2", "S_max"),
        ("F_min", "F_max", "E2"),
        curves=("travel", "force", "outline_x", "outline_y"),
        adaptive=True,
    ),
    "pull_in": Program(("tip", "pulled_in", "V_pull_in", "tip_at_pull_in"), ()),
}
