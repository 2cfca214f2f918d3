"""The engine's linear algebra, on one thread.

Its matrices are small. Several threads make them many times slower on a busy machine, and make the
round-off, and so the points that a resumed study asks for, depend on the number of cores.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController

_usual: ContextVar[int | None] = ContextVar("usual", default=None)


@cache
def _libraries() -> Any:
    import scipy.linalg  # noqa: F401  (loads its own BLAS, which must be found too)

    return ThreadpoolController().select(user_api="blas")


@contextmanager
def one_thread() -> Iterator[None]:
    """Limit BLAS to one thread within the block."""
    token = _usual.set(max((library["num_threads"] for library in _libraries().info()), default=1))
    try:
        with _libraries().limit(limits=1):
            yield
    finally:
        _usual.reset(token)


@contextmanager
def usual_threads() -> Iterator[None]:
    """Lift the limit for the user's model, which may be called in this process or forked from it."""
    if _usual.get() in (None, 1):
        yield
        return
    with _libraries().limit(limits=_usual.get()):
        yield
