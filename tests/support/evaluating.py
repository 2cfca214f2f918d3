"""Evaluators around small models, opened as a study would open them."""

import time
from contextlib import contextmanager

import numpy as np
import psutil
from support.wrapping import X, write_study

from harness.evaluation.opening import open_evaluator
from harness.events import Reporter
from harness.study import load_study


def normal(mean, std):
    return {"distribution": "normal", "mean": mean, "std": std}


def function_study(function, variables=X, execution=None, **model):
    model = {"adapter": "python", "function": function, "responses": ["g"]} | model
    return {"variables": variables, "model": model, "execution": execution or {}}


def shell_study(folder, body, execution=None, analysis=None, **model):
    """The script has the value of x in $x, and prints g. Each launch adds a line to launches.log."""
    script = f'#!/bin/sh\nread x < in\necho "$x" >> "$(dirname "$0")/launches.log"\n{body}\n'
    model = {"inputs": ["in.j2"], "command": ["./solve.sh"], "responses": {"g": {"anchor": "g ="}}} | model
    sections = {"execution": execution or {}} | ({"analysis": analysis} if analysis else {})
    return write_study(folder, model, {"in.j2": "{{ x }}\n", "solve.sh": script.encode()}, **sections)


def launches(folder):
    log = folder / "launches.log"
    return [float(word) for word in log.read_text().split()] if log.exists() else []


def column(*values):
    return np.array(values, dtype=float)[:, None]


@contextmanager
def opened(study, out=None, *, listener=None, **keys):
    """The evaluator, with the study's `warnings` as one more attribute."""
    loaded, reporter = load_study(study), Reporter(listener)
    parts = (loaded.adapter, loaded.variables, loaded.execution)
    with open_evaluator(*parts, folder=loaded.folder, out=out, reporter=reporter, **keys) as evaluator:
        evaluator.warnings = reporter.warnings
        yield evaluator


def values_at(study, out, *xs, **keys):
    """g at each x, and the counts."""
    with opened(study, out, **keys) as evaluator:
        return evaluator.evaluate(column(*xs)).values[:, 0].tolist(), evaluator.counts


def wait_until(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "it did not happen in time"
        time.sleep(0.02)


def is_alive(pid):
    try:
        return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False
