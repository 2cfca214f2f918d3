"""A run's name in the cache: a hash of all that the model sees, and of nothing else."""

import hashlib
from collections.abc import Mapping
from pathlib import Path

from harness.problem.digests import digest_data
from harness.problem.launch import Launch, LaunchStep

_LENGTH = 40  # hexadecimal digits


def call_key(identity: str, values: Mapping[str, object]) -> str:
    return hashlib.sha256(repr(("call", identity, sorted(values.items()))).encode()).hexdigest()[:_LENGTH]


class LaunchKeys:
    """Computes the cache keys of a study's launches, which stay the same when its `folder` is moved."""

    def __init__(self, folder: Path) -> None:
        self._folder = str(folder)
        self._fixed: object = None  # the part of the last launch that rarely differs from the next
        self._start = hashlib.sha256()

    def __call__(self, launch: Launch) -> str:
        fixed = (launch.steps, dict(launch.statics), dict(launch.dependencies))
        if fixed != self._fixed:
            steps = [self._describe(step) for step in launch.steps]
            statics = {name: static.digest for name, static in launch.statics.items() if not static.alias}
            self._start = hashlib.sha256(digest_data(["launch", steps, statics, fixed[2]]).encode())
            self._fixed = fixed
        digest = self._start.copy()
        for name, data in sorted(launch.inputs.items()):
            digest.update(f"{name!a} {len(data)}\n".encode())
            digest.update(data)
        return digest.hexdigest()[:_LENGTH]

    def _describe(self, step: LaunchStep) -> object:
        return [
            step.name,
            [self._portable(word) for word in step.argv] if step.signature is None else step.signature,
            {name: self._portable(value) for name, value in step.env.items()},
            step.stdin,
            step.ranks,
            sorted(step.exit_codes),
            [[(p.regex, p.file) for p in patterns] for patterns in (step.require, step.forbid)],
        ]

    def _portable(self, word: str) -> str:
        return f"{word}/".replace(f"{self._folder}/", "\0study/")
