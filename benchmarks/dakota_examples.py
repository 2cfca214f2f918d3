"""How many public Dakota inputs convert. Give a copy of snl-dakota/dakota-examples; nothing is run."""

import re
import sys
from collections import Counter
from pathlib import Path
from tempfile import NamedTemporaryFile

from markdown_table import header, row

from harness.cli.converting.conversion import convert_input
from harness.errors import InputError
from harness.study import load_study


def outcome(path):
    try:
        converted = convert_input(path)
    except InputError as error:
        return f"refused: {error.message}"
    for name, text in converted.tables.items():
        (path.parent / name).write_text(text, encoding="utf-8")
    with NamedTemporaryFile("w", suffix=".yaml", dir=path.parent, encoding="utf-8") as study:
        study.write(converted.text())
        study.flush()
        try:
            load_study(study.name).method()
        except InputError:
            return "converted, but its driver or one of its files is not on this machine"
    return "converted, and the study loads"


if __name__ == "__main__":
    inputs = [
        path
        for path in sorted(Path(sys.argv[1]).rglob("*.in"))
        if path.is_file() and re.search(rb"(?m)^[^#\n]*\b(fork|system)\b", path.read_bytes())
    ]
    header(f"of {len(inputs)} inputs", "outcome")
    for text, count in Counter(map(outcome, inputs)).most_common():
        row(count, text)
