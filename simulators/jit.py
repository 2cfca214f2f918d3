"""A cache of compiled forms that survives a killed compile and simultaneous ones.

FFCx claims a form by creating its C file and marks it done afterwards, so a compile that is killed
in between blocks every later run. Here a form is compiled in a private folder, which takes its
public name by one rename once it is whole. That needs no lock, so it holds on NFS too.
"""

import contextlib
import functools
import platform
import shutil
import sys
import sysconfig
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import basix
import ffcx.codegeneration.jit
import ffcx.naming
import ufl

_ABANDONED_AFTER = 24 * 3600.0
_PRIVATE = "compiling-"


@functools.cache
def protect_cache() -> None:
    """Route every later compile of this process through the safe cache."""
    for name in ("compile_forms", "compile_expressions"):
        unprotected = getattr(ffcx.codegeneration.jit, name)
        setattr(ffcx.codegeneration.jit, name, functools.partial(_compile, unprotected))


def _compile(
    compiler: Callable[..., Any], objects: list[Any], cache_dir: Path | None = None, **options: Any
) -> Any:
    if cache_dir is None:
        return compiler(objects, **options)
    tag = repr((sorted(options.items()), _toolchain()))
    public = Path(cache_dir) / "whole" / ffcx.naming.compute_signature(objects, tag)
    if public.exists():
        if any(public.glob("*.c.cached")) and any(public.glob("*.c")):
            with contextlib.suppress(ImportError, OSError):
                return compiler(objects, cache_dir=public, **options)
        shutil.rmtree(public, ignore_errors=True)  # damaged, as by a power cut or a purge
    private = _private_folder(public.parent)
    try:
        compiled = compiler(objects, cache_dir=private, **options)
        # Losing the race to another process, or having no writable cache, does no harm.
        with contextlib.suppress(OSError):
            private.rename(public)
        return compiled
    finally:
        shutil.rmtree(private, ignore_errors=True)


def _toolchain() -> tuple[object, ...]:
    """All that FFCx's own module name depends on, so that a public folder is never written to."""
    versions = (ffcx.__version__, basix.__version__, ufl.__version__, platform.machine())
    return (*versions, *sysconfig.get_config_vars("SOABI", "CFLAGS"), sys.version)


def _private_folder(cache: Path) -> Path:
    try:
        cache.mkdir(parents=True, exist_ok=True)
        for leftover in cache.glob(f"{_PRIVATE}*"):
            with contextlib.suppress(OSError):
                if time.time() - leftover.stat().st_mtime > _ABANDONED_AFTER:
                    shutil.rmtree(leftover)
        return Path(tempfile.mkdtemp(prefix=_PRIVATE, dir=cache))
    except OSError:
        return Path(tempfile.mkdtemp(prefix=_PRIVATE))
