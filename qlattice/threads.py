"""How many threads the package may use."""

from __future__ import annotations

import os


def thread_count() -> int:
    """``OMP_NUM_THREADS`` if it is set, else the cores that this process may run on."""
    if (limit := os.environ.get("OMP_NUM_THREADS", "")).isdigit() and int(limit):
        return int(limit)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
