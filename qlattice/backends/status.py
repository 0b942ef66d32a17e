"""Where a job stands, and what it has cost."""

from __future__ import annotations

from dataclasses import dataclass

from qlattice.records import Record

PENDING = ("queued", "running")
DEAD = ("failed", "cancelled", "lost")


@dataclass(frozen=True)
class JobStatus:
    batch: str
    job: int
    state: str
    """One of unsubmitted, queued, running, done, fetched, failed, cancelled and lost."""
    job_id: str | None = None
    detail: str = ""


class JobRecord(Record):
    """The contents of job-N.json."""

    attempt: int
    job_id: str | None
    earlier_job_ids: list[str]
    asked_at: float | None = None
    """When a job was last asked for with no sure answer, in seconds since 1970."""
    time_limit: float | None = None
    ran_too_long: bool = False
    device_seconds: dict[str, float] = {}
    """By job id, for every try and every twin."""
