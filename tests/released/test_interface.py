"""Programs, scripts, studies and adapters that were written against the first release."""

import re
import shutil

import pytest
from released.interface import describe_interface

import harness


def test_every_name_argument_flag_and_key_is_still_offered(stored):
    released = dict(line.split("\t") for line in (stored / "interface.tsv").read_text().splitlines())
    offered = describe_interface()
    lost = {
        owner: set(words.split()) - offered[owner] for owner, words in released.items() if owner in offered
    }
    assert len(released) > 100 and not released.keys() - offered.keys()
    assert {owner: words for owner, words in lost.items() if words} == {}


@pytest.mark.parametrize("from_the_top", [False, True])
@pytest.mark.parametrize("adapter", ["launched", "called", "vectorised"])
def test_a_third_party_adapter_runs(stored, adapter, from_the_top):
    source = stored / "plugin/acme_released.py"
    if from_the_top:
        text = source.read_text().replace("Pattern, ", "").replace(', require=(Pattern("[0-9]"),)', "")
        source.write_text(re.sub(r"from harness\.\S+", "from harness", text))
    shutil.rmtree(stored / adapter / "output")
    assert harness.evaluate(stored / adapter / "study.yaml", {"x": 1.25}).responses == {"g": 2.5}
