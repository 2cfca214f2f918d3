"""Imports the package once, and forks one process of the `harness` command for each request.

A request is a line of JSON on standard input. The answer is a line with the exit status.
"""

import gc
import json
import os
import sys
from pathlib import Path

import scipy.optimize
import scipy.stats  # noqa: F401

import harness.runner  # noqa: F401
from harness.cli import main

gc.freeze()  # or each child would copy the whole heap as it ends
while line := sys.stdin.readline():
    if not (child := os.fork()):
        break
    print(os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]), flush=True)
else:
    sys.exit()

request = json.loads(line)
for descriptor, path in enumerate([os.devnull, request["stdout"], request["stderr"]]):
    with Path(path).open("a+b") as file:
        os.dup2(file.fileno(), descriptor)
os.chdir(request["cwd"])
os.environ.clear()
os.environ.update(request["environment"])
sys.argv = request["argv"]
main()
