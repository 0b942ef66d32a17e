"""Numba kernels with a cache that works in a read-only install, and for many workers at once.

Numba numbers a kernel's files by what its index holds, so two processes that save at once can
leave the index pointing at each other's code. A lock prevents that. Whatever goes wrong with the
cache, the kernel is compiled and runs.

Numba has no public way to lock its cache, or to survive a damaged file or a full disk. So this
builds on its private ``FunctionCache``, and pyproject.toml admits only releases that were tested.
"""

from __future__ import annotations

import os
import tempfile
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numba
from filelock import FileLock
from numba.core.caching import FunctionCache
from numba.extending import register_jitable

# After waiting so long for the lock, a process compiles for itself.
_LOCK_SECONDS = 20
# No kernel is called from C, and an entry for that takes time to compile.
_NO_ENTRY_FROM_C: dict[str, Any] = {"no_cfunc_wrapper": True}


class _LockedCache(FunctionCache):
    def _lock(self) -> FileLock:
        return FileLock(Path(self.cache_path, "kernels.lock"), timeout=_LOCK_SECONDS)

    def load_overload(self, *arguments: Any) -> Any:
        with suppress(Exception), self._lock():
            return super().load_overload(*arguments)
        return None

    def save_overload(self, *arguments: Any) -> None:
        with suppress(Exception), self._lock():
            try:
                super().save_overload(*arguments)
            except Exception:  # A damaged index is begun afresh.
                self.flush()
                super().save_overload(*arguments)


def _private_folder() -> str:
    """A cache holds code, so nobody else may be able to write to it."""
    folder = Path(tempfile.gettempdir(), f"qlattice-kernels-{os.getuid()}")
    folder.mkdir(mode=0o700, exist_ok=True)
    facts = folder.lstat()
    if facts.st_uid != os.getuid() or facts.st_mode & 0o077:
        raise PermissionError(folder)
    return str(folder)


def _cache_for(function: Callable[..., Any]) -> FunctionCache:
    with suppress(RuntimeError):  # Numba found no folder to write to.
        return _LockedCache(function)
    settings = vars(numba.config)
    usual = settings["CACHE_DIR"]
    settings["CACHE_DIR"] = _private_folder()
    try:
        return _LockedCache(function)
    finally:
        settings["CACHE_DIR"] = usual


def compiled(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    """Like ``numba.njit``, with the cache, and without the interpreter's lock."""

    def decorate(function: Callable[..., Any]) -> Any:
        kernel: Any = numba.njit(nogil=True, **_NO_ENTRY_FROM_C, **options)(function)
        with suppress(RuntimeError, OSError, AttributeError):
            kernel._cache = _cache_for(function)
        return kernel

    return decorate


def subroutine(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    """For a function that only kernels call. It is compiled and cached as a part of them.

    A kernel gets an entry from Python, and a copy for each constant that another passes to it.
    Compiling those would make a first run about a third longer.
    """
    return register_jitable(**_NO_ENTRY_FROM_C, **options)
