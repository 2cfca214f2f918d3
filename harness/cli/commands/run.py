from typing import Annotated

import typer

from harness.cli.arguments import Jobs, Out, Settings, Site, StudyFile, parse_settings


def command(
    study: StudyFile,
    out: Out = None,
    jobs: Jobs = None,
    settings: Settings = None,
    site: Site = None,
    retry_failed: Annotated[
        bool, typer.Option("--retry-failed", help="Run recorded failures again.")
    ] = False,
) -> None:
    """Run a study, or resume it from its cache."""
    from harness.cli.progress import ProgressDisplay
    from harness.results.folder import REPORT_NAME
    from harness.results.result import summarise
    from harness.results.result_file import FILE_NAME
    from harness.runner import run
    from harness.study.study import default_out

    overrides = parse_settings(settings) | ({"execution.site": site} if site else {})
    with ProgressDisplay() as display:
        result = run(
            study, out=out, jobs=jobs, overrides=overrides, retry_failed=retry_failed, on_event=display
        )
    print(summarise(result))
    folder = out or default_out(study)
    print(f"Result: {folder / FILE_NAME}\nReport: {folder / REPORT_NAME}")
    raise typer.Exit(0 if result.converged else 3)
