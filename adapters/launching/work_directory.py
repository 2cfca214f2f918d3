"""For a driver that expects to run in a folder below the study, and reaches its files through `../`."""

from collections.abc import Collection
from dataclasses import replace

from harness.problem.launch import Launch, LaunchStep, Pattern

WORK = "work"


def in_subfolder(launch: Launch, work: str, above: Collection[str]) -> Launch:
    """Return the same run in the subfolder `work`, with the static files `above` also at the top."""
    statics = {f"{work}/{name}": static for name, static in launch.statics.items()}
    return replace(
        launch,
        inputs={f"{work}/{name}": data for name, data in launch.inputs.items()},
        steps=tuple(_lowered(step, work) for step in launch.steps),
        statics=statics | {name: static for name, static in launch.statics.items() if name in above},
        keep=tuple(f"{work}/{name}" for name in launch.keep),
    )


def _lowered(step: LaunchStep, work: str) -> LaunchStep:
    def lowered(patterns: tuple[Pattern, ...]) -> tuple[Pattern, ...]:
        return tuple(
            p if p.file in (None, step.log) else replace(p, file=f"{work}/{p.file}") for p in patterns
        )

    return replace(
        step,
        argv=("/bin/sh", "-c", 'cd "./$0" && exec "$@"', work, *step.argv),
        stdin=step.stdin and f"{work}/{step.stdin}",
        require=lowered(step.require),
        forbid=lowered(step.forbid),
        try_later=step.try_later and replace(step.try_later, patterns=lowered(step.try_later.patterns)),
    )
