"""A Python model's workers are forked from a process that has one thread."""

import os
import subprocess
import sys
import tempfile
import threading
from contextlib import contextmanager

import pytest
from support.evaluating import column, function_study, opened
from support.wrapping import write_study

from harness.study import load_study

# The lock is in an installed module, so that loading the model does not make a new one.
MODEL = """\
    import os, tempfile, threading, time

    {at_import}

    def evaluate(values):
        if values["x"] < 0:
            os._exit(7)
        with tempfile._once_lock:
            return {{"g": values["x"], "loaded_here": float(LOADED_IN == os.getpid())}}

    LOADED_IN = os.getpid()
"""


@contextmanager
def thread_that_holds(lock):
    held, done = threading.Event(), threading.Event()

    def hold():
        with lock:
            held.set()
            done.wait()

    thread = threading.Thread(target=hold)
    thread.start()
    held.wait()
    try:
        yield
    finally:
        done.set()
        thread.join()


@pytest.mark.filterwarnings("error::DeprecationWarning")
@pytest.mark.parametrize("starts_thread", [False, True])
def test_a_lock_that_another_thread_holds_does_not_hang_the_model(tmp_path, starts_thread):

    at_import = "threading.Thread(target=time.sleep, args=(2,), daemon=True).start()" * starts_thread
    model = {"adapter": "python", "function": "model.py:evaluate", "responses": ["g", "loaded_here"]}
    files = {"model.py": MODEL.format(at_import=at_import)}
    study = write_study(tmp_path, model | {"timeout": 20}, files, execution={"jobs": 2})
    with opened(study, tmp_path / "out", definition=load_study(study).document.data) as evaluator:
        with thread_that_holds(tempfile._once_lock):
            batch = evaluator.evaluate(column(1, 2, -1, 3))
        assert not evaluator.warnings
    assert batch.values[~batch.failed].tolist() == [[x, starts_thread] for x in (1, 2, 3)]
    assert "status 7" in batch.reasons[2] and len(list(tmp_path.glob("out/cache/*/*"))) == 4


def test_a_callable_among_threads_is_forked_once_and_told_the_cure(monkeypatch):
    forks, fork = [], os.fork
    monkeypatch.setattr(os, "fork", lambda: forks.append(1) or fork())
    study = function_study(lambda x: {"g": x["x"]}, execution={"jobs": 3})
    with thread_that_holds(threading.Lock()), opened(study) as evaluator:
        assert evaluator.evaluate(column(1, 2, 3)).values[:, 0].tolist() == [1, 2, 3]
    assert len(forks) == 1 and "put it in a file" in evaluator.warnings[0]


def test_the_threads_of_openblas_do_not_count_and_others_do():
    code = """if True:
        import _thread, time, numpy
        from harness.execution.fork_server import is_single_threaded
        numpy.ones((300, 300)) @ numpy.ones((300, 300))
        print(is_single_threaded())
        _thread.start_new_thread(time.sleep, (60,))
        print(is_single_threaded())
    """
    threads = {"OPENBLAS_NUM_THREADS": "2", "OMP_NUM_THREADS": "2"}
    done = subprocess.run([sys.executable, "-c", code], env=os.environ | threads, capture_output=True)
    assert done.stdout.split() == [b"True", b"False"] and not done.stderr
