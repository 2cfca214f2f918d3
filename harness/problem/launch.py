"""One run of an outside program as plain data, which any process on any node can perform."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Protocol


@dataclass(frozen=True)
class Pattern:
    """A regular expression that is sought in each line of a file of the run folder."""

    regex: str
    file: str | None = None  # the step's log by default


@dataclass(frozen=True)
class TryLater:
    """The signs by which a step says that it cannot run now, as for want of a licence."""

    patterns: tuple[Pattern, ...]
    exit_codes: tuple[int, ...]
    pause: float  # seconds before the second attempt; each later pause is twice as long
    patience: float  # seconds after which the study stops


@dataclass(frozen=True)
class LaunchStep:
    """One program, started in the run folder. Its stdout and stderr go to the file `log`."""

    argv: tuple[str, ...]  # without `mpiexec`: the executor adds its launcher where ranks > 1
    name: str = "run"
    env: Mapping[str, str] = field(default_factory=dict)  # added to the inherited environment
    stdin: str | None = None  # a file of the run folder
    timeout: float | None = None  # seconds; not a part of the cache key
    ranks: int = 1
    exit_codes: tuple[int, ...] = (0,)
    require: tuple[Pattern, ...] = ()
    forbid: tuple[Pattern, ...] = ()
    # Stands for `argv` in the cache key. By default that is `argv` less the path of the study's folder.
    signature: tuple[str, ...] | None = None
    # On a cluster, `cluster.threads` replaces the OMP_NUM_THREADS of `env`. The cache key stays as it is.
    takes_cluster_threads: bool = False
    try_later: TryLater | None = None  # not a part of the cache key
    program: str | None = None  # what messages call it, where `argv` starts with a wrapper

    @property
    def log(self) -> str:
        return f"{self.name}.stdout"  # not `.log`, which many programs write themselves


@dataclass(frozen=True)
class Static:
    """A file or folder that is the same in every run."""

    source: str  # an absolute path
    digest: str  # from `digest_path`
    link: bool = False  # a symbolic link instead of a copy, for what is large and only read
    alias: bool = False  # a second name for another static file, and so no part of the cache key


@dataclass(frozen=True)
class Launch:
    """Names of files are relative to the run folder. All but `keep` goes into the cache key."""

    inputs: Mapping[str, bytes]
    steps: tuple[LaunchStep, ...]
    statics: Mapping[str, Static] = field(default_factory=dict)
    # Digests of what the run uses from outside its folder, by a label that survives a move of the study.
    dependencies: Mapping[str, str] = field(default_factory=dict)
    # The files that responses are read from. They are kept in the cache, as are other small outputs.
    keep: tuple[str, ...] = ()


class StepRunner(Protocol):
    """What an executor lends an adapter, to start its programs under supervision."""

    def run(self, step: LaunchStep, folder: Path) -> int:
        """Run the step in `folder` and return its exit status, negative for a signal."""
