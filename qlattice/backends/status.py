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
    """When a job was last asked for, unless that was surely refused; in seconds since 1970."""
    unsure_at: float | None = None
    """When that request ended with no sure answer."""
    time_limit: float | None = None
    ran_too_long: bool = False
    device_seconds: dict[str, float] = {}
    """By job id, for every try and every twin."""
    limits: dict[str, float] = {}
    """By job id, the most that each may be charged."""
    settled: list[str] = []
    """The jobs whose charge is final."""
    doubtful_tags: list[str] = []
    """Those that were sent again after an unsure answer, so that a twin may yet turn up."""
    twins: list[str] = []
    """The jobs that the user has been told of as twins."""

    @property
    def unsettled(self) -> list[str]:
        """The jobs that may still be charged more."""
        every = [*self.earlier_job_ids, *self.twins, *self.device_seconds, self.job_id]
        return [job_id for job_id in dict.fromkeys(every) if job_id and job_id not in self.settled]

    @property
    def is_in_doubt(self) -> bool:
        """Whether a job was asked for, and it is not known if it exists."""
        return bool(self.asked_at and not self.job_id)
