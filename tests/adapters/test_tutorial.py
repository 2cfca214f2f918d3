"""The tutorial docs/wrap-your-code.md, done as it is written."""

import math
import re
import shlex
from pathlib import Path

import pytest
from scipy.special import ndtr
from support.cli import harness, read_result

PAGE = Path(__file__).parents[2] / "docs" / "wrap-your-code.md"
NUMBER = r"\d+(?:\.\d+)?"


def without_notes(text):
    """Leave out a statistic's notes, which vary with the runs that the method happens to choose."""
    return re.sub(r"(?m)^  \(.*\)\n", "", text)


def shape(line):
    """Return a pattern of a printed line, with any numbers for its own and anything for its `...`."""
    return ".*".join(NUMBER.join(map(re.escape, re.split(NUMBER, part))) for part in line.split("..."))


@pytest.mark.calculix
def test_the_tutorial_shows_what_is_printed_and_gives_the_closed_form(tmp_path):
    steps = PAGE.read_text(encoding="utf-8").partition("## Another code")[0]
    for kind, text in re.findall(r"```(\w+)\n(.*?)```", steps, re.DOTALL):
        if kind != "console":
            (tmp_path / {"jinja": "beam.inp", "yaml": "study.yaml"}[kind]).write_text(text, encoding="utf-8")
            continue
        command, *shown = without_notes(text).splitlines()
        printed = harness(*shlex.split(command)[2:], cwd=tmp_path).stdout
        assert re.fullmatch("\n".join(map(shape, shown)), without_notes(printed).strip()), printed
        for nominal in re.findall(rf"= ({NUMBER})", text):
            assert float(re.search(rf"= ({NUMBER})", printed)[1]) == pytest.approx(float(nominal), rel=1e-4)

    # By beam theory the tip is P L³ / 3EI, which is lognormal. Shear adds 0.1% to it, and 2% to the answer.
    load, modulus, depth = (math.log(1 + cov**2) for cov in (0.15, 0.05, 0.02))
    median = 500 * 1000**3 / (3 * 210000 * 20 * 40**3 / 12) * math.exp((modulus + 3 * depth - load) / 2)
    exact = ndtr(math.log(median / 12) / math.sqrt(load + modulus + 9 * depth))
    found = read_result(tmp_path / "study.out")["statistics"][0]["value"]
    claimed = float(re.search(rf"prob\(tip > 12\)  ({NUMBER})", steps)[1])
    assert [found, claimed] == pytest.approx([exact, exact], rel=0.05)
    assert (tmp_path / "study.out/report.html").exists()
