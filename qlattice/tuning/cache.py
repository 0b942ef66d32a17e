"""Keep tuned circuits on disk. Losing the cache, or being unable to write it, only costs time."""

from __future__ import annotations

import hashlib
import os
from collections.abc import Callable
from contextlib import suppress
from contextvars import ContextVar
from pathlib import Path
from typing import TypeVar

from qlattice.errors import InputError
from qlattice.records import Record

Kept = TypeVar("Kept", bound=Record)
# Raise this with any change to what is tuned, or how.
_VERSION = 4
_in_memory: dict[str, Record] = {}
_is_looking = ContextVar("is_looking", default=False)


class _NotCached(Exception):
    pass


def is_cached(work: Callable[[], object]) -> bool:
    """Whether the work finds all that it needs in the cache. Nothing is tuned."""
    token = _is_looking.set(True)
    try:
        work()
    except _NotCached:
        return False
    finally:
        _is_looking.reset(token)
    return True


def cached(kind: type[Kept], key: tuple, compute: Callable[[], Kept]) -> Kept:
    name = hashlib.sha256(repr((_VERSION, kind.__name__, key)).encode()).hexdigest()[:24]
    known = _in_memory.get(name)
    if isinstance(known, kind):
        return known
    folder = Path(
        os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"), "qlattice", "tuned"
    )
    try:
        found = kind.load(folder / f"{name}.json")
    except (InputError, OSError):
        if _is_looking.get():
            raise _NotCached from None
        found = compute()
        with suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            found.save(folder / f"{name}.json")
    _in_memory[name] = found
    return found
