from harness.cli.arguments import Out
from harness.cli.commands.status import StudyOrOut, find_out


def command(study: StudyOrOut = None, out: Out = None) -> None:
    """Cancel this study's jobs on the cluster, and no others. Finished evaluations are kept."""
    from harness.execution.cluster.overview import cancel_study
    from harness.execution.cluster.spool import Spool

    folder = find_out(study, out)
    ids = cancel_study(Spool(folder))
    shown = ", ".join(ids[:10]) + ", ..." * (len(ids) > 10)
    print(f"Cancelled {len(ids)} job(s): {shown}" if ids else f"{folder} has no job in the queue.")
