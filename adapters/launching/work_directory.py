"""For a driver that expects to run one folder below the study, and reaches its files through `../`."""

from collections.abc import Collection
from dataclasses import replace

from harness.problem.launch import Launch, Pattern, Step

WORK = "work"


def one_level_down(launch: Launch, above: Collection[str]) -> Launch:
    """The same run in the subfolder `WORK`, with the static files `above` also in the folder over it."""
    statics = {f"{WORK}/{name}": static for name, static in launch.statics.items()}
    return Launch(
        {f"{WORK}/{name}": data for name, data in launch.inputs.items()},
        tuple(map(_lowered, launch.steps)),
        statics | {name: static for name, static in launch.statics.items() if name in above},
        launch.dependencies,
        tuple(f"{WORK}/{name}" for name in launch.keep),
    )


def _lowered(step: Step) -> Step:
    def lowered(patterns: tuple[Pattern, ...]) -> tuple[Pattern, ...]:
        return tuple(
            p if p.file in (None, step.log) else replace(p, file=f"{WORK}/{p.file}") for p in patterns
        )

    return replace(
        step,
        argv=("/bin/sh", "-c", f'cd {WORK} && exec "$@"', "sh", *step.argv),
        stdin=step.stdin and f"{WORK}/{step.stdin}",
        require=lowered(step.require),
        forbid=lowered(step.forbid),
    )
