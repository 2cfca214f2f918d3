"""The `execution:` section of a study. Nothing in it is a part of the cache key but `cluster.ranks`."""

import shlex
from typing import Literal, Self

from pydantic import Field, field_validator, model_validator

from harness.execution.cluster_options import ClusterOptions
from harness.options import Options


class BudgetOptions(Options):
    runs: int | None = Field(default=None, ge=1, description="The most evaluations, cached ones included.")
    seconds: float | None = Field(default=None, gt=0, description="No run is started after this wall time.")


class DifferenceOptions(Options):
    step: float | None = Field(
        default=None,
        gt=0,
        le=1,
        description="As a share of each variable's scale. By default it follows the digits that are printed.",
    )
    scheme: Literal["auto", "forward", "central"] = Field(
        default="auto", description="`auto` is forward, but central for a step above a tenth of the scale."
    )


class ExecutionOptions(Options):
    site: str | None = Field(
        default=None, description="A site profile, by name or path. It gives the keys that are left out here."
    )
    executor: Literal["local", "batch", "steps"] = Field(
        default="local",
        description="Runs are made on this machine, as batch jobs, or as steps of the study's own job.",
    )
    jobs: int = Field(
        default=1,
        ge=1,
        description="How many runs at once. If it is left out, `batch` has 20, and `steps` fills the job.",
    )
    optimize_for: Literal["runs", "time"] = Field(
        default="runs",
        description="`runs` spends the fewest, and its results never depend on `jobs`. `time` fills the "
        "`jobs`, up to 1,000, to answer in few rounds, and does not wait for stragglers.",
    )
    cluster: ClusterOptions = Field(
        default_factory=ClusterOptions, description="What `batch` and `harness submit` ask of the scheduler."
    )
    cache: str | None = Field(
        default=None, description="A cache folder to share, relative to the study file."
    )
    keep: Literal["all", "failed", "none"] = Field(
        default="failed", description="Which run folders are retained."
    )
    launcher: list[str] = Field(
        default=["mpiexec", "-n", "{ranks}"],
        min_length=1,
        description="Starts a step that has several MPI ranks. In Slurm it may be `[srun, --mpi=pmi2]`.",
    )
    on_failure: Literal["report", "stop", "retry", "substitute", "event"] = Field(
        default="report", description="What a failed run means for the study."
    )
    retries: int | None = Field(
        default=None, ge=0, le=100, description="Further attempts at a failed run: 2 with `retry`, or else 0."
    )
    substitute: dict[str, float] = Field(
        default={}, description="By response: the value that a failed run is given."
    )
    early_failures: int = Field(
        default=8, ge=1, description="Stop if this many runs fail before any succeeds."
    )
    budget: BudgetOptions = Field(default_factory=BudgetOptions, description="Where to stop, unfinished.")
    differences: DifferenceOptions = Field(
        default_factory=DifferenceOptions, description="For derivatives that the model does not give."
    )

    @field_validator("launcher", mode="before")
    @classmethod
    def _complete_launcher(cls, launcher: object) -> object:
        words = shlex.split(launcher) if isinstance(launcher, str) else launcher
        if not (isinstance(words, list) and words):
            return words
        words = [str(word) if type(word) is int else word for word in words]
        known = str(words[0]).rpartition("/")[2] in ("mpiexec", "mpirun", "srun")
        return [*words, "-n", "{ranks}"] if known and "{ranks}" not in str(words) else words

    @model_validator(mode="after")
    def _substitute_goes_with_its_policy(self) -> Self:
        if self.on_failure == "substitute" and not self.substitute:
            raise ValueError("`on_failure: substitute` needs values. Add `substitute: {response: value}`")
        if self.substitute and self.on_failure != "substitute":
            raise ValueError("`substitute` has no effect without `on_failure: substitute`. Add that")
        return self

    @property
    def stated_jobs(self) -> int | None:
        return self.jobs if "jobs" in self.model_fields_set else None

    @property
    def attempts(self) -> int:
        return 1 + (self.retries if self.retries is not None else 2 * (self.on_failure == "retry"))
