from pathlib import Path
from typing import Annotated

import typer


def command(
    example: Annotated[str | None, typer.Argument(metavar="EXAMPLE", help="Leave it out for a list.")] = None,
    folder: Annotated[
        Path | None, typer.Argument(metavar="DIR", help="The example's name by default.")
    ] = None,
) -> None:
    """Write an example study, and all that it needs."""
    import shlex

    from harness.study.examples import example_summaries, write_example

    if example is None:
        summaries = example_summaries()
        for name, summary in summaries.items():
            print(f"{name:{max(map(len, summaries))}}  {summary}")
        print("\nStart from one with: harness init EXAMPLE DIR")
        return
    folder = folder or Path(example)
    for path in write_example(example, folder):
        print(f"wrote {path}")
    print(f"Run it with: harness run {shlex.quote(str(folder / 'study.yaml'))}")
