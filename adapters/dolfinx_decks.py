"""What can be learnt from the decks of one of our simulators before any launch."""

import importlib
from collections.abc import Sequence

from harness.simulators.decks import Deck
from harness.simulators.errors import DeckError

from harness.errors import InputError
from harness.problem.adapter import Values
from harness.problem.reading import EvaluationFailed
from harness.problem.variables import Variables

from .launching.launcher import Launcher
from .templating.templates import nominal_values


def check_decks(simulator: str, launcher: Launcher, variables: Variables) -> bool:
    """Read the nominal point's decks as the simulator will, and say whether they make it adapt its mesh."""
    decks: list[Deck] = []
    rendered = launcher.prepare(nominal_values(variables)).inputs

    def load(name: str) -> Deck:
        if name in rendered:
            decks.append(Deck(name, rendered[name]))
        elif source := launcher.files.source_of(name):
            decks.append(Deck(name, source.read_bytes()))
        else:
            raise InputError(f"the simulator reads {name}. Add `{name}: {name}.j2`.", at=("inputs",))
        return decks[-1]

    try:
        importlib.import_module(f"harness.simulators.{simulator}.inputs").read_decks(load)
    except DeckError as error:
        raise InputError(f"at the nominal point, {error}.".replace("?.", "?"), at=("inputs",)) from None
    return any("adaptivity.tolerance" in deck.values for deck in decks)


def parameters_of(names: Sequence[str], launcher: Launcher, variables: Variables) -> dict[str, list[str]]:
    """For each variable, the parameters of the decks that are copies of it.

    The simulator's gradients are in its own parameters. A variable that a template scales, rounds
    or computes with is left out, since they would be silently wrong for it.
    """
    nominal = nominal_values(variables)
    entries = _entries(launcher, nominal)
    parameters = {}
    for name in names:
        value = float(nominal[name])
        # Far to both sides, to pass a clamp or a branch, and with digits that a format would cut.
        probes = [value + side * (abs(value) or 1.0) * 0.8765432109876543 for side in (-1, 1)]
        try:
            moved = [_entries(launcher, {**nominal, name: probe}) for probe in probes]
        except (EvaluationFailed, DeckError):
            continue
        keys = {key for other in moved for key in {*other, *entries} if other.get(key) != entries.get(key)}
        cases = list(zip([entries, *moved], [value, *probes], strict=True))
        if keys and all(deck.get(key) == given for deck, given in cases for key in keys):
            parameters[name] = sorted(key.rpartition(".")[2] for key in keys)
    return parameters


def _entries(launcher: Launcher, values: Values) -> dict[str, object]:
    return {
        f"{name}.{key}": value
        for name, data in launcher.prepare(values).inputs.items()
        if name.endswith(".toml")
        for key, value in Deck(name, data).values.items()
    }
