"""The `fidelities:` section: the same study with a cheaper model, at one or more levels."""

from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any

from pydantic import Field

from harness.errors import InputError, suggest
from harness.options import Options


class FidelityOptions(Options):
    """The keys of one level of `fidelities:`."""

    set: dict[str, Any] = Field(
        {}, description="The constants at this level, by name, or keys of the model such as `model.function`."
    )
    cost: float = Field(gt=0, description="Of one run, in a unit that is the same for all levels.")

    @property
    def label(self) -> str:
        return ", ".join(f"{key} = {value}" for key, value in self.set.items()) or "the study's own settings"


def check_fidelities(levels: Sequence[FidelityOptions], variables: Mapping[str, Any]) -> None:
    """Raise InputError unless the levels differ, rise in cost and set only constants or the model."""
    if len(levels) == 1:
        raise InputError("give at least two levels: the cheap ones first, and the truth last.")
    constants = [
        name for name, entry in variables.items() if not (isinstance(entry, Mapping) or hasattr(entry, "ppf"))
    ]
    for position, level in enumerate(levels):
        for key, value in level.set.items():
            at = (position, "set", key)
            if key.startswith("model."):
                continue
            if key not in variables:
                cure = suggest(key, constants) if constants else f"Add it under `variables`: {key}: {value}."
                raise InputError(f"the study has no constant '{key}'. {cure}", at=at)
            if key not in constants or isinstance(value, Mapping):
                raise InputError(f"a level can set only a constant, and {key} would vary. Remove it.", at=at)
        if any(level.set == other.set for other in levels[:position]):
            raise InputError("an earlier level sets the same. Remove one of them.", at=(position,))
    for position, (cheaper, level) in enumerate(pairwise(levels), start=1):
        if level.cost <= cheaper.cost:
            raise InputError(
                "this level costs no more than the one before. List the cheapest first, and the truth last.",
                at=(position, "cost"),
            )


def with_truth_overridden(data: Mapping[str, Any], changes: Mapping[str, Any]) -> Mapping[str, Any]:
    """Return a study's data in which the last level does not undo the overrides `changes`."""
    levels = data.get("fidelities")
    if not (isinstance(levels, list) and levels and isinstance(levels[-1], Mapping)):
        return data
    if not isinstance(settings := levels[-1].get("set"), Mapping):
        return data
    truth = {**levels[-1], "set": {key: changes.get(key, value) for key, value in settings.items()}}
    return {**data, "fidelities": [*levels[:-1], truth]}
