from typing import Annotated

import typer

from harness.cli.arguments import Out, Settings, StudyFile, parse_settings


def command(
    study: StudyFile,
    settings: Settings = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
    out: Out = None,
) -> None:
    """Run the model once, at the nominal point."""
    import json
    import sys
    from contextlib import redirect_stdout
    from dataclasses import asdict
    from math import isnan

    from harness.errors import RunError
    from harness.results.result import summarise_evaluation
    from harness.runner import evaluate
    from harness.storage import plain

    with redirect_stdout(sys.stderr):  # what a Python model prints must not spoil the JSON
        evaluation = evaluate(study, parse_settings(settings), out=out)
    print(json.dumps(plain(asdict(evaluation)), indent=1) if as_json else summarise_evaluation(evaluation))
    if undefined := [name for name, x in evaluation.responses.items() if isinstance(x, float) and isnan(x)]:
        raise RunError(f"no value for {', '.join(undefined)}. {' '.join(evaluation.warnings)}")
