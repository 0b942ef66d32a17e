"""Where a job stands."""

from __future__ import annotations

from dataclasses import dataclass

PENDING = ("queued", "running")
DEAD = ("failed", "cancelled")


@dataclass(frozen=True)
class JobStatus:
    batch: str
    job: int
    state: str
    """One of unsubmitted, queued, running, done, fetched, failed and cancelled."""
    job_id: str | None = None
    detail: str = ""
