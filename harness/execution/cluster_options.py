"""The `execution.cluster:` section of a study."""

import re
from typing import Literal, Self

from pydantic import Field, field_validator, model_validator

from harness.options import Options

_CLOCK = re.compile(r"(?:(\d+)-)?(\d+):([0-5]\d):([0-5]\d)")
_SPAN = re.compile(r"(\d+(?:\.\d+)?) ?(s|m|min|h|d)")
_SECONDS = {"s": 1, "m": 60, "min": 60, "h": 3600, "d": 86400}
_SIZE = re.compile(r"(\d+(?:\.\d+)?) ?([MGT])(?:i?B)?", re.IGNORECASE)
_MEGABYTES = {"M": 1, "G": 1 << 10, "T": 1 << 20}
_OPTION = re.compile(r"(--?\w[\w-]*)(?:(=|\s+)(.*))?")
# With these the harness would lose sight of its jobs.
_TAKEN = {
    "slurm": ("--job-name", "-J", "--array", "-a", "--cluster", "--clusters", "-M", "--wrap", "--wait", "-W"),
    "pbs": ("-N", "-J", "-I"),
    "lsf": ("-J", "-K", "-I"),
}
_TIME_LIMITS = {"slurm": ("--time", "-t"), "pbs": (), "lsf": ("-W",)}


class ClusterOptions(Options):
    scheduler: Literal["slurm", "pbs", "lsf"] = Field(default="slurm", description="The batch system.")
    partition: str | None = Field(default=None, min_length=1, description="The partition, or queue.")
    account: str | None = Field(default=None, min_length=1, description="The account, or project, to charge.")
    walltime: str = Field(default="1h", description="Of each job: `90m`, `12h`, `01:30:00` or `2-00:00:00`.")
    memory: str | None = Field(default=None, description="Of one evaluation, all ranks together: `4G`.")
    nodes: int | None = Field(default=None, ge=1, description="Of each job; by default as many as it takes.")
    ranks: int | None = Field(
        default=None, ge=1, description="MPI ranks of an evaluation on the cluster, in place of the model's."
    )
    threads: int = Field(default=1, ge=1, description="Cores of each rank. It sets OMP_NUM_THREADS too.")
    setup: list[str] = Field(default=[], description="Shell lines that start each job: `module load gcc`.")
    options: list[str] = Field(default=[], description="More options for the scheduler: `--qos=long`.")
    pack: int | None = Field(
        default=None, ge=1, description="Evaluations in one `batch` job. By default it follows their length."
    )
    resubmit: int | None = Field(
        default=None,
        ge=0,
        le=100,
        description="How often work that the scheduler has ended is sent again: by default twice with "
        "`batch`, and never with `harness submit`.",
    )
    poll: float = Field(default=30, ge=0.1, description="Seconds between two looks at the queue.")
    patience: float = Field(
        default=43200,
        gt=0,
        description="Seconds to wait, while nothing runs, for a silent scheduler or for nodes that are down.",
    )

    @field_validator("partition", "account", mode="before")
    @classmethod
    def _one_line(cls, value: object) -> object:
        if isinstance(value, str) and not value.isprintable():
            raise ValueError("this has a line break or a control character. Remove it")
        return str(value) if type(value) is int else value

    @field_validator("walltime", mode="before")
    @classmethod
    def _is_a_time(cls, value: object) -> object:
        if _seconds(str(value)) < 1:
            raise ValueError(f"'{value}' is not a wall time. Give its unit, as in 90m or 12h, or HH:MM:SS")
        return value

    @field_validator("memory", mode="before")
    @classmethod
    def _is_a_size(cls, value: object) -> object:
        if value is not None and _megabytes(str(value)) < 1:
            raise ValueError(f"'{value}' is not an amount of memory. Give its unit, as in 500M or 4G")
        return value

    @field_validator("setup", "options", mode="before")
    @classmethod
    def _listed(cls, value: object) -> object:
        return value.strip().splitlines() if isinstance(value, str) else value

    @field_validator("options")
    @classmethod
    def _are_options(cls, options: list[str]) -> list[str]:
        for option in options:
            split_option(option)
        return options

    @model_validator(mode="after")
    def _leaves_jobs_in_sight(self) -> Self:
        for flag, *_ in map(split_option, self.options):
            if flag in _TAKEN[self.scheduler] or flag[:2] in _TAKEN[self.scheduler]:
                raise ValueError(f"with the option {flag} the harness could not follow its jobs. Remove it")
            if {flag, flag[:2]} & {*_TIME_LIMITS[self.scheduler]}:
                raise ValueError(f"give `walltime` in place of the option {flag}")
        return self

    @property
    def seconds(self) -> int:
        return _seconds(self.walltime)

    @property
    def megabytes(self) -> int | None:
        return None if self.memory is None else _megabytes(self.memory)


def split_option(option: str) -> tuple[str, str, str]:
    """Return the flag, what joins it to its value, and the value without quotes."""
    if not (option.isprintable() and (match := _OPTION.fullmatch(option.strip()))):
        raise ValueError(
            f"{option!r} is not one option on one line. Write it as in --qos=long or -l place=free"
        )
    flag, joint, value = match.groups("")
    if len(value) > 1 and value[0] == value[-1] and value[0] in "'\"":
        value = value[1:-1]
    elif re.search(r"\s--?[A-Za-z]", value):
        raise ValueError(f"{option!r} holds several options. Give each an entry of the list")
    return flag, joint and (joint.strip() or " "), value


def _seconds(text: str) -> int:
    """Return a wall time in seconds, or 0. 10:00 gives 0: it is minutes to Slurm and hours to LSF."""
    if match := _CLOCK.fullmatch(text):
        return sum(
            int(part) * unit for part, unit in zip(match.groups("0"), (86400, 3600, 60, 1), strict=True)
        )
    match = _SPAN.fullmatch(text)
    return round(float(match[1]) * _SECONDS[match[2]]) if match else 0


def _megabytes(text: str) -> int:
    match = _SIZE.fullmatch(text)
    return round(float(match[1]) * _MEGABYTES[match[2].upper()]) if match else 0
