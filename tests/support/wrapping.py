"""Small studies around outside programs."""

import textwrap
from pathlib import Path

import pytest
import yaml
from harness.adapters.readers.locator import Extractor, Locator

import harness
from harness.errors import Unreadable
from harness.execution.cache.keys import LaunchKeys
from harness.options import parse_options
from harness.study import load_study

X = {"x": {"distribution": "normal", "mean": 2, "std": 0.5}}


def write(folder, files):
    """Text is dedented, and a script that starts with #! is made executable."""
    for name, content in files.items():
        path = Path(folder, name)
        path.parent.mkdir(parents=True, exist_ok=True)
        data = content if isinstance(content, bytes) else textwrap.dedent(content).encode()
        path.write_bytes(data)
        if data.startswith(b"#!"):
            path.chmod(0o755)


def write_study(folder, model, files=(), variables=X, **sections):
    study = {"variables": variables, "model": {"adapter": "command"} | model} | sections
    write(folder, {**dict(files), "study.yaml": yaml.safe_dump(study, sort_keys=False)})
    return Path(folder, "study.yaml")


def responses_of(study, **values):
    return harness.evaluate(study, values).responses


def failure_of(study, **values):
    with pytest.raises(harness.RunError) as caught:
        harness.evaluate(study, values)
    return str(caught.value)


def refusal_of(study):
    """The message of an error that comes before any launch."""
    with pytest.raises(harness.InputError) as caught:
        load_study(study)
    return str(caught.value)


def launch_of(study, **values):
    loaded = load_study(study)
    return loaded.adapter.prepare(loaded.variables.constants | {"x": 2.0} | values)


def key_of(study, **values):
    return LaunchKeys(Path(study).parent)(launch_of(study, **values))


class Output:
    """Reads numbers from a file with the given content."""

    def __init__(self, folder):
        self.path = Path(folder, "out")

    def number(self, content, **keys):
        if content is not None:
            self.path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return Extractor.compile(parse_options(Locator, keys)).one(self.path).numbers[0]

    def value(self, content, **keys):
        return self.number(content, **keys).value

    def refusal(self, content, **keys):
        with pytest.raises(Unreadable) as caught:
            self.number(content, **keys)
        return str(caught.value)
