from typing import TYPE_CHECKING, Annotated

import typer

from harness.cli.arguments import Jobs, Out, Settings, StudyFile, parse_settings

if TYPE_CHECKING:
    from harness.evaluation.model_check import ModelCheck

_EFFECTS_SHOWN = 6


def command(
    study: StudyFile,
    out: Out = None,
    jobs: Jobs = None,
    settings: Settings = None,
    quick: Annotated[bool, typer.Option("--quick", help="Make the nominal run alone.")] = False,
) -> None:
    """Try the model: show where each response is read, and warn of noise and of inputs that are rounded."""
    from harness.errors import RunError
    from harness.evaluation.model_check import check_model
    from harness.evaluation.opening import open_evaluator
    from harness.events import Progress, Reporter
    from harness.results.result import describe_counts
    from harness.runner import output_folder
    from harness.study import load_study

    loaded = load_study(study, parse_settings(settings) | ({"execution.jobs": jobs} if jobs else {}))
    if loaded.analysis is not None:
        loaded.method()
    reporter = Reporter(
        lambda event: print(event.message, flush=True) if isinstance(event, Progress) else None
    )
    for warning in loaded.warnings:
        reporter.warn(warning)
    try:
        with (
            loaded.document.locating(),
            open_evaluator(
                loaded.adapter,
                loaded.variables,
                loaded.execution.model_copy(update={"keep": "all"}),
                folder=loaded.folder,
                out=output_folder(loaded, out),
                reporter=reporter,
                afresh=True,
                definition=loaded.document.data,
                reductions=loaded.scope.reductions,
            ) as evaluator,
        ):
            found = check_model(evaluator, loaded.variables, reporter, quick=quick)
        _show(found)
        print(f"Evaluations: {describe_counts(evaluator.counts)}")
    finally:
        for warning in reporter.warnings:
            print(f"warning: {warning}")
    if found.reason:
        raise RunError(found.reason)
    if not reporter.warnings:
        print("No problem was found.")


def _show(found: "ModelCheck") -> None:
    print("Responses at the nominal point")
    for response in found.responses:
        source = f"  from {response.source}" if response.source else ""
        digits = f", {response.digits} digits" if response.digits else ""
        print(f"  {response.name} = {response.value:.10g}{source}{digits}")
        effects = sorted(
            ((name, x) for name, x in response.effects.items() if abs(x) > 0), key=lambda pair: -abs(pair[1])
        )
        if effects:
            shown = ", ".join(f"{name} {x:+.3g}" for name, x in effects[:_EFFECTS_SHOWN])
            print(f"      change over one scale of: {shown}{', ...' * (len(effects) > _EFFECTS_SHOWN)}")
    for name, (length, source) in found.curves.items():
        print(f"  {name} = a curve of {length} points" + (f"  from {source}" if source else ""))
    if found.folder:
        print(f"Decks and outputs: {found.folder}")
