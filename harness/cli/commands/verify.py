import typer

from harness.cli.arguments import Jobs, Out, Settings, Site, StudyFile, parse_settings


def command(
    study: StudyFile, settings: Settings = None, out: Out = None, jobs: Jobs = None, site: Site = None
) -> None:
    """Check a finished study's design and statistics on a finer model, which --set makes."""
    from harness.cli.progress import ProgressDisplay
    from harness.cli.verification import FOLDER, verify
    from harness.results.result import summarise
    from harness.results.result_file import FILE_NAME
    from harness.study.study import default_out

    execution = {"execution.jobs": jobs, "execution.site": site}
    overrides = parse_settings(settings) | {key: value for key, value in execution.items() if value}
    folder = out or default_out(study)
    with ProgressDisplay() as display:
        result = verify(study, folder, overrides, display)
    print(summarise(result))
    print(f"Result: {folder / FOLDER / FILE_NAME}")
    raise typer.Exit(0 if result.converged else 3)
