"""A stand-in for Dakota's dprepro, for the drivers that call it on a machine without Dakota.

It fills in expressions and assignments, such as {w}, {2*w} and {w = 1.0}, and refuses a template with
code. It runs as a script, with the standard library alone, so that it starts fast.
"""

import argparse
import json
import math
import re
import sys
from collections.abc import Mapping
from pathlib import Path

_ASSIGNMENT = re.compile(r"\s*([A-Za-z_]\w*)\s*=(?!=)(.*)", re.DOTALL)
_APREPRO_ROW = re.compile(r'\s*\{\s*(\S+)\s*=\s*(?:"\s*(.*)"|(\S+))\s*\}')
_CURE = "This stand-in for dprepro knows only {expression} and {name = value}: put Dakota's own on the PATH."


class TemplateError(Exception):
    """The message starts with the line's number."""


def read_parameters(text: str) -> dict[str, object]:
    """Return the variables of a parameters file in any of Dakota's three formats."""
    rows = text.splitlines()
    found: list[tuple[str, object]]
    if first := _APREPRO_ROW.match(rows[0]):
        matches = filter(None, map(_APREPRO_ROW.match, rows[1 : 1 + int(first[3])]))
        found = [(match[1], _value(match[3]) if match[2] is None else match[2]) for match in matches]
    elif text.lstrip().startswith("{"):
        found = [(variable["label"], variable["value"]) for variable in json.loads(text)["variables"]]
    else:
        pairs = (row.strip().rsplit(maxsplit=1) for row in rows[1 : 1 + int(rows[0].split()[0])])
        found = [(label, _value(value)) for value, label in pairs]
    return {re.sub(r"\W", "_", label): value for label, value in found}


def render(
    template: str,
    given: Mapping[str, object],
    delimiters: tuple[str, str] = ("{", "}"),
    number_format: str = "%0.10g",
    code_marks: tuple[str, str] = ("%", "{%"),
) -> str:
    """Return the filled template. An assignment is only a default for a name among `given`."""
    names: dict[str, object] = {name: x for name, x in vars(math).items() if not name.startswith("_")}
    names |= given
    line_mark, block_mark = map(re.escape, code_marks)
    if code := re.search(rf"(?m)^[ \t]*{line_mark}|{block_mark}", template):
        raise TemplateError(f"{template.count(chr(10), 0, code.start()) + 1}: this is code. {_CURE}")

    def fill(match: re.Match[str]) -> str:
        if match[1]:
            return match[1]
        assignment = _ASSIGNMENT.fullmatch(match[2])
        try:
            if assignment and assignment[1] in given:
                value = given[assignment[1]]
            else:
                value = eval((assignment[2] if assignment else match[2]).strip(), names)
        except Exception as error:
            line = template.count("\n", 0, match.start()) + 1
            raise TemplateError(f"{line}: in {match[0]}, {error}. {_CURE}") from None
        if assignment:
            names[assignment[1]] = value
        if isinstance(value, int | float) and not isinstance(value, bool):
            return number_format % value if "%" in number_format else number_format.format(value)
        return "" if value is None else str(value)

    opening, closing = map(re.escape, delimiters)
    return re.sub(rf"\\({opening}|{closing})|{opening}(.*?){closing}", fill, template)


def main() -> None:
    parser = argparse.ArgumentParser(prog="dprepro", usage=_CURE)
    parser.add_argument("--inline", default="{ }")
    parser.add_argument("--left-delimiter")
    parser.add_argument("--right-delimiter")
    parser.add_argument("--code", default="%")
    parser.add_argument("--code-block", default="{% %}")
    parser.add_argument("--output-format", default="%0.10g")
    parser.add_argument("--var", action="append", default=[])
    parser.add_argument("--no-warn", action="store_true")
    parser.add_argument("parameters", type=Path)
    parser.add_argument("template", type=Path)
    parser.add_argument("output", type=Path, nargs="?")
    options = parser.parse_args()
    left, right = options.inline.split()
    try:
        given = read_parameters(options.parameters.read_text(encoding="utf-8"))
        given |= {name.strip(): _value(x.strip()) for name, _, x in (v.partition("=") for v in options.var)}
        text = render(
            options.template.read_text("utf-8-sig", "surrogateescape"),  # as dprepro, it drops CR and BOM
            given,
            (options.left_delimiter or left, options.right_delimiter or right),
            options.output_format,
            (options.code, options.code_block.split()[0]),
        )
        filled = text.encode("utf-8", "surrogateescape")
        options.output.write_bytes(filled) if options.output else sys.stdout.buffer.write(filled)
    except TemplateError as error:
        sys.exit(f"dprepro: {options.template}:{error}")
    except OSError as error:
        sys.exit(f"dprepro: {error.filename}: {error.strerror}. List what the driver reads under `files`.")


def _value(text: str) -> object:
    for kind in (int, float):
        try:
            return kind(text)
        except ValueError:
            continue
    return text


if __name__ == "__main__":
    main()
