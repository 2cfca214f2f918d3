"""Running the `harness` command as a user does."""

import json
import subprocess
import sys
from pathlib import Path

HARNESS = str(Path(sys.executable).with_name("harness"))


def harness(*arguments, cwd=None, status=0, env=None):
    """Run the command, check its exit status and that it showed no traceback."""
    done = subprocess.run([HARNESS, *map(str, arguments)], cwd=cwd, env=env, capture_output=True, text=True)
    assert done.returncode in (status if isinstance(status, tuple) else [status]), done.stdout + done.stderr
    assert status == 1 or "Traceback" not in done.stderr, done.stderr
    return done


def read_result(out):
    return json.loads((Path(out) / "result.json").read_text())
