from pathlib import Path
from typing import Annotated

import typer

from harness.cli.arguments import Jobs, Out, Settings, Site, StudyFile, parse_settings


def command(
    study: StudyFile,
    out: Out = None,
    jobs: Jobs = None,
    settings: Settings = None,
    site: Site = None,
    resubmit: Annotated[
        int | None,
        typer.Option("--resubmit", min=0, max=100, metavar="N", help="Go on in up to N further jobs."),
    ] = None,
    retry_failed: Annotated[
        bool, typer.Option("--retry-failed", help="Run recorded failures again.")
    ] = False,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Print the script, and submit nothing.")] = False,
    as_job: Annotated[str | None, typer.Option("--as-job", hidden=True)] = None,
) -> None:
    """Send a whole study to the cluster as one batch job."""
    from harness.execution.cluster.spool import Spool
    from harness.execution.cluster.study_job import study_script, submit_study
    from harness.study.study import default_out, load_study

    given = {"execution.jobs": jobs, "execution.site": site, "execution.cluster.resubmit": resubmit}
    settings = [*(settings or []), *(f"{key}={value}" for key, value in given.items() if value is not None)]
    out = out or default_out(study)
    if as_job:
        _run_as_job(as_job, study, out, [*settings, "execution.executor=steps"], retry_failed)
        return
    loaded = load_study(study, parse_settings(settings) | {"execution.executor": "steps"})
    loaded.method()
    # The job must stop by the time that it was given, whatever the study says by then.
    settings.append(f"execution.cluster.walltime={loaded.execution.cluster.walltime}")
    spool = Spool(out)
    name = spool.new_name()
    arguments = [str(study.absolute()), f"--out={out.absolute()}", *(f"--set={text}" for text in settings)]
    with loaded.document.locating():
        script = study_script(
            loaded.adapter, loaded.execution, spool, name, arguments + ["--retry-failed"] * retry_failed
        )
        if dry_run:
            print(script, end="")
            return
        job = submit_study(loaded.execution.cluster, spool, name, script)
    print(f"Submitted job {job.id}. It is {job.state}{f' ({job.reason})' if job.reason else ''}.")
    print(
        f"Log: {spool.path(name, '.log')}\nFollow it with `harness status`, or end it with `harness cancel`."
    )


def _run_as_job(name: str, study: Path, out: Path, settings: list[str], retry_failed: bool) -> None:
    from harness.cli.commands import run
    from harness.errors import RunError
    from harness.execution.cluster import study_job
    from harness.execution.cluster.spool import Spool
    from harness.study import load_study

    spool, cluster = Spool(out), load_study(study, parse_settings(settings)).execution.cluster
    submission = study_job.own_submission(spool, name)
    try:
        with study_job.ending_in_time(cluster.seconds):
            first_turn = submission is None or submission.turn == 0
            run.command(study, out=out, settings=settings, retry_failed=retry_failed and first_turn)
    except study_job.WallTimeReached as ending:
        stopped = f"{ending}, so the study has stopped. Finished evaluations are kept"
        if successor := study_job.resubmit(cluster, spool, name):
            print(f"{stopped[0].upper()}{stopped[1:]}, and job {successor} goes on from them.", flush=True)
            return
        raise RunError(f"{stopped}: submit it again to resume. `--resubmit N` does that by itself.") from None
