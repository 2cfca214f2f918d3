"""Linear algebra on one thread.

The matrices of a surrogate are small. Several threads make them many times slower on a busy machine, and
make the round-off, and so the points that a resumed study asks for, depend on the number of cores.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import scipy.linalg  # noqa: F401  (loads its own BLAS, which must be found too)
from threadpoolctl import ThreadpoolController


@cache
def _libraries() -> tuple[Any, int]:
    libraries = ThreadpoolController().select(user_api="blas")
    return libraries, max((library["num_threads"] for library in libraries.info()), default=1)


@contextmanager
def one_thread() -> Iterator[None]:
    with _libraries()[0].limit(limits=1):
        yield


@contextmanager
def usual_threads() -> Iterator[None]:
    """For the user's model, which may be called in this process or forked from it."""
    libraries, usual = _libraries()
    with libraries.limit(limits=usual):
        yield
