"""The memory that this process may use, and forecasts of time and memory."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import psutil

_CGROUP_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def available_memory() -> int:
    """The bytes that can still be had, within the machine, its container and ``ulimit -v``."""
    process = psutil.Process()
    used = process.memory_info()
    room = [psutil.virtual_memory().available]
    for path in _CGROUP_LIMITS:
        with suppress(OSError, ValueError):
            room.append(int(Path(path).read_text()) - used.rss)
    limit = process.rlimit(psutil.RLIMIT_AS)[0] if hasattr(process, "rlimit") else 0
    if limit > 0:
        room.append(limit - used.vms)
    return max(0, min(room))


@dataclass(frozen=True)
class Usage:
    """A forecast. Tasks that follow each other add their times, and need the larger memory."""

    seconds: float = 0.0
    memory: float = 0.0
    """In bytes."""

    def __add__(self, other: Usage) -> Usage:
        return Usage(self.seconds + other.seconds, max(self.memory, other.memory))


def in_gigabytes(size: float) -> str:
    return f"{size / 1e9:.2g} GB" if size < 1e10 else f"{size / 1e9:,.0f} GB"


def in_words(seconds: float) -> str:
    """A duration in a fitting unit.

    >>> in_words(7.2), in_words(400), in_words(1e6)
    ('7 s', '7 minutes', '12 days')
    """
    for unit, length in (("days", 86_400), ("hours", 3600), ("minutes", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:,.0f} {unit}"
    return f"{max(seconds, 1):.0f} s"
