"""Running the `harness` command as a user does."""

import atexit
import json
import os
import subprocess
import sys
from functools import cache
from pathlib import Path
from tempfile import NamedTemporaryFile

HARNESS = str(Path(sys.executable).with_name("harness"))


def harness(*arguments, cwd=None, status=0, env=None):
    """Run the command, check its exit status and that it showed no traceback.

    Most of a short command's time is in imports, so it is forked from a process that has done them.
    With `env`, which may change how Python starts, it is started afresh.
    """
    argv = [HARNESS, *map(str, arguments)]
    if env is None:
        done = _forked(argv, cwd)
    else:
        done = subprocess.run(argv, cwd=cwd, env=env, capture_output=True, text=True)
    assert done.returncode in (status if isinstance(status, tuple) else [status]), done.stdout + done.stderr
    assert status == 1 or "Traceback" not in done.stderr, done.stderr
    return done


def read_result(out):
    return json.loads((Path(out) / "result.json").read_text())


def _forked(argv, cwd):
    server = _fork_server(os.environ.get("PYTHONPATH"))
    with NamedTemporaryFile("r") as stdout, NamedTemporaryFile("r") as stderr:
        request = {"argv": argv, "cwd": str(Path(cwd or ".").absolute()), "environment": dict(os.environ)}
        request |= {"stdout": stdout.name, "stderr": stderr.name}
        print(json.dumps(request), file=server.stdin, flush=True)
        try:
            status = int(server.stdout.readline())
        except BaseException:
            _fork_server.cache_clear()  # its late answer must not go to the next test
            raise
        return subprocess.CompletedProcess(argv, status, stdout.read(), stderr.read())


@cache
def _fork_server(python_path):
    """Start one for each PYTHONPATH, which is read only as Python starts."""
    script = Path(__file__).with_name("fork_server.py")
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    server = subprocess.Popen([sys.executable, "-P", script], **pipes, text=True)
    atexit.register(server.stdin.close)
    return server
