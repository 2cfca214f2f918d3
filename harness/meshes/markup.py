"""What the formats in XML share."""

import re
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
from numpy.typing import NDArray

from harness.errors import Unreadable

_NO_FIELD = re.compile(rb"Points|connectivity|offsets|types|vtk.*")


def parse_xml(data: bytes, name: str = "the file") -> ElementTree.Element:
    """Return the root of a document, which an error calls by `name`."""
    try:
        return ElementTree.fromstring(data)
    except ElementTree.ParseError as error:
        raise Unreadable(f"{name} is truncated, or is not XML ({error}){fields_named_in(data)}") from None


def fields_named_in(data: bytes) -> str:
    """Return a sentence that lists the fields which a damaged file still names, if any."""
    names = re.findall(rb'<(?:DataArray|Attribute)\b[^<>]*?\bName="([^"<>]*)"', data)
    fields = [n.decode(errors="replace") for n in dict.fromkeys(names) if not _NO_FIELD.fullmatch(n)]
    return f". Up to there it has: {', '.join(fields)}" if fields else ""


def child(element: ElementTree.Element, path: str) -> ElementTree.Element:
    """Return the first element at a path that has to be there."""
    if (found := element.find(path)) is None:
        raise Unreadable(f"a {element.tag} has no {path}")
    return found


def numbers_in(text: str, dtype: np.dtype[Any]) -> NDArray[Any]:
    """Parse numbers set apart by white space."""
    native = dtype.newbyteorder("=")
    return np.fromstring(text, native, sep=" ") if text.strip() else np.empty(0, native)


def companion(path: Path) -> Path:
    """Return the path of a file that another names, having checked that it is there."""
    if not path.is_file():
        raise Unreadable(f"{path.name} is missing")
    return path
