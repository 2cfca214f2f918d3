"""The examples in the pages on templates and readers give what the pages say."""

import re
from pathlib import Path

import pytest
import yaml
from support.wrapping import launch_of, write_study

import harness

DOCS = Path(__file__).parents[2] / "docs"


def test_reading_outputs(tmp_path):
    page = (DOCS / "reading-outputs.md").read_text(encoding="utf-8")
    files = dict(re.findall(r'```text title="(.+?)"\n(.*?)```', page, re.DOTALL))
    entries = "".join(re.findall(r"```yaml\n(.*?)```", page, re.DOTALL))
    model = {"command": ["sh", "-c", "cp outputs/* .", "{{ b }}"], "files": ["outputs"]}
    study = write_study(
        tmp_path,
        model | {"responses": yaml.safe_load(entries)},
        {f"outputs/{name}": text.encode() for name, text in files.items()},
        {"b": {"bounds": [1, 2]}},
    )
    found = harness.evaluate(study)
    promised = dict(re.findall(r"^(\w+):.* # (.+)$", entries, re.MULTILINE))
    assert promised.keys() == found.responses.keys()
    for name, value in promised.items():
        assert found.responses[name] == pytest.approx(yaml.safe_load(value)), name
    assert found.error_estimates == {"mass": -0.01}


def test_placeholders(tmp_path):
    page = (DOCS / "command-adapter.md").read_text(encoding="utf-8")
    placeholders, texts = zip(*re.findall(r"^\| `(\{\{.*?\}\})` \| `(.*?)`", page, re.MULTILINE), strict=True)
    model = {"inputs": ["in.j2"], "command": ["cat", "in"], "responses": {"g": {}}}
    study = write_study(tmp_path, model, {"in.j2": "\n".join(placeholders).replace("\\|", "|")})
    assert launch_of(study, x=1234.56789).inputs["in"].decode().split("\n") == list(texts)
