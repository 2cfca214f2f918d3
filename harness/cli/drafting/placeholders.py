"""The names that a deck's placeholders use."""

from pathlib import Path
from typing import Any

import jinja2
from jinja2 import nodes

from harness.errors import InputError
from harness.text import sniff_encoding

JINJA = ("{{", "}}")

_GIVEN_BY_TEMPLATES = {"pi", "loop"}


def placeholders_of(deck: Path, delimiters: tuple[str, str]) -> dict[str, Any]:
    """Return the names in a deck, in order, each with the value of its `default` filter or with None."""
    try:
        data = deck.read_bytes()
    except OSError as error:
        raise InputError(f"cannot be read ({error.strerror}). Check the path.", place=str(deck)) from None
    encoding, mark = sniff_encoding(data)
    return placeholders_in(data[mark:].decode(encoding, "replace"), delimiters, str(deck))


def placeholders_in(text: str, delimiters: tuple[str, str], place: str) -> dict[str, Any]:
    """Do as `placeholders_of` does, for a text that an error calls `place`."""
    start, end = ("{", "}") if delimiters == JINJA else delimiters
    try:
        tree = jinja2.Environment(f"{start}%", f"%{end}", *delimiters, f"{start}#", f"#{end}").parse(text)
    except jinja2.TemplateSyntaxError as error:
        raise InputError(
            f"{(error.message or '').rstrip('.')}. If these characters belong to the deck, mark the "
            "placeholders otherwise, and say so: --delimiters '<<' '>>'.",
            place=f"{place}:{error.lineno}",
        ) from None
    mentions = list(tree.find_all(nodes.Name))
    others = {node.name for node in mentions if node.ctx != "load"} | _GIVEN_BY_TEMPLATES
    others |= {call.node.name for call in tree.find_all(nodes.Call) if isinstance(call.node, nodes.Name)}
    others |= {node.target for node in tree.find_all(nodes.Import)}
    found = dict.fromkeys(node.name for node in mentions if node.name not in others)
    for node in tree.find_all(nodes.Filter):
        is_default = node.name in ("default", "d") and node.args
        if is_default and isinstance(node.node, nodes.Name) and node.node.name in found:
            found[node.node.name] = _literal(node.args[0])
    return found


def _literal(node: nodes.Expr) -> Any:
    if isinstance(node, nodes.Neg) and isinstance(value := _literal(node.node), int | float):
        return -value
    return node.value if isinstance(node, nodes.Const) else None
