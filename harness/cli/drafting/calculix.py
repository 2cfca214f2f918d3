"""The keys of a drafted study whose command is CalculiX."""

import os
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from harness.cli.drafting.outputs import Candidate
from harness.errors import Unreadable
from harness.meshes.inp import keyword_cards

_PEAK = {"reduce": "max"}
# By the key of an output request, or by the keyword of a step.
_RESPONSES: dict[str, Candidate] = {
    "RF": ("reaction", {"total": True, "component": "magnitude"}),
    "HFL": ("heat_flux", {"component": "magnitude", **_PEAK}),
    "NT": ("temperature", _PEAK),
    "CSTR": ("contact_pressure", {"component": "normal", **_PEAK}),
    "PEEQ": ("plastic_strain", _PEAK),
    "U": ("displacement", {"component": "magnitude", **_PEAK}),
    "S": ("stress", {"component": "mises", **_PEAK}),
}
_OF_MODES = {"FREQUENCY": "frequency", "BUCKLE": "buckling"}
_RESPONDING = re.compile(r"STATIC|VISCO|\w*DYNAMICS?|HEATTRANSFER|\w*COUPLEDTEMP.*")


def as_calculix(model: Mapping[str, Any]) -> dict[str, Any] | None:
    """Translate the keys of a command such as `ccx beam` to those of the calculix adapter; else None."""
    program, *arguments = model["command"]
    jobs = [word for word in arguments if word != "-i"]
    inputs = dict(model["inputs"])
    is_solver = re.fullmatch(r"(?i)ccx([-_.\d].*)?", Path(program).name) and len(jobs) == 1
    if not is_solver or model.keys() & {"stdin", "ranks"} or (name := f"{jobs[0]}.inp").startswith("-"):
        return None
    if name not in inputs and not Path(name).is_file():
        return None
    keys = {"adapter": "calculix", "deck": inputs.pop(name, name)}
    keys |= {"program": program} if program != "ccx" else {}
    return (
        keys
        | ({"inputs": inputs} if inputs else {})
        | {k: model[k] for k in ("delimiters", "env") if k in model}
    )


def requested_outputs(model: Mapping[str, Any], folder: Path) -> Iterator[Candidate]:
    """Yield a response for each output that the deck of a calculix model asks for."""

    def read(name: str) -> bytes:
        path = folder / model.get("inputs", {}).get(os.path.normpath(name), name)
        return path.read_bytes() if path.is_file() else b""

    try:
        cards = keyword_cards(model["deck"], read)
    except Unreadable:
        return
    requests = [card for card in cards if card.keyword.endswith(("PRINT", "FILE", "OUTPUT"))]
    has_response = any(_RESPONDING.fullmatch(card.keyword) for card in cards)  # and not only mode shapes
    for key, (name, keys) in _RESPONSES.items() if has_response else ():
        asking = [card for card in requests if any(key in row for row in card.rows)]
        if "total" in keys:
            sets = (
                card.parameters.get("NSET") for card in asking if card.parameters.get("TOTALS", "NO") != "NO"
            )
            yield from ((name, {"output": key, "set": members, **keys}) for members in dict.fromkeys(sets))
        elif asking:
            yield name, {"output": key, **keys}
    for keyword, name in _OF_MODES.items():
        if any(card.keyword == keyword for card in cards):
            yield name, {"output": name, "mode": 1}
