"""The tutorial docs/wrap-your-code.md, done as it is written."""

import math
import re
from pathlib import Path

import pytest
from scipy.special import ndtr
from support.cli import harness, read_result
from support.wrapping import write

PAGE = Path(__file__).parents[2] / "docs" / "wrap-your-code.md"


def test_the_tutorial_shows_what_happens_and_gives_the_closed_form(tmp_path):
    blocks = re.findall(r"```(\w+)\n(.*?)```", PAGE.read_text(encoding="utf-8"), re.DOTALL)
    names = {"sh": "solve.sh", "jinja": "beam.inp.j2", "yaml": "study.yaml"}
    write(tmp_path, {names[kind]: text for kind, text in blocks if kind in names})
    for command, *shown in (text.splitlines() for kind, text in blocks if kind == "console"):
        printed = harness(*command.split()[2:], cwd=tmp_path).stdout
        assert [text for text in shown if text not in printed] == [], printed

    spread_p, spread_e = math.log(1 + 0.1**2), math.log(1 + 0.05**2)
    median = 450 * 200**3 / (3 * 2.1e5 * 1000) * math.exp((spread_e - spread_p) / 2)
    exact = ndtr(math.log(median / 7.5) / math.sqrt(spread_p + spread_e))
    assert read_result(tmp_path / "study.out")["statistics"][0]["value"] == pytest.approx(exact, rel=5e-3)
