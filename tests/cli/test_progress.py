import io

from harness.cli.progress import ProgressDisplay
from harness.events import Counts, Underway


def test_the_time_left_follows_the_pace_of_new_runs_alone():
    log, times = io.StringIO(), iter([0, 100, 160, 161, 400])
    display = ProgressDisplay(log, clock=lambda: next(times))
    display(Counts(500, 0, 500))
    display(Underway(503, 3, 500, pending=9))
    display(Underway(504, 4, 500, pending=8))
    display(Counts(512, 12, 500))
    assert log.getvalue().splitlines() == [
        "[0:01:40] evaluations: 500 (0 new, 500 cached)",
        "[0:02:40] evaluations: 503 (3 new, 500 cached); about 0:03:00 left in this batch",
        "[0:06:40] evaluations: 512 (12 new, 500 cached)",
    ]
