"""Submit, follow and fetch one job, so that it is neither lost nor sent twice.

Its tag, and the moment of asking, are saved before it is sent. The service is then always asked by
tag, which finds a job whose reply never came. That search can lag, so after an unsure answer it is
repeated for a while before the job is asked for again.
"""

from __future__ import annotations

import time
import warnings
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from qlattice.backends.remote.interface import (
    JobState,
    RemoteService,
    ServiceJob,
    Submission,
    Submit,
)
from qlattice.backends.status import DEAD, PENDING, JobStatus
from qlattice.backends.store import BatchStore
from qlattice.display import Progress
from qlattice.errors import BackendError, QlatticeWarning
from qlattice.simulation.samples import Circuits

SEARCH_LAG_SECONDS = 120.0
"""How long a job that exists may be missing from a search by its tag."""
# The searches during that time, and the requests before a failure is passed on.
_SEARCHES = 12
_TRIES = 3
# Of two jobs with one tag, the one that has come furthest is kept.
_PREFERENCE = ("done", "running", "queued", "failed", "cancelled")


@dataclass(frozen=True)
class _Found:
    job: ServiceJob
    now: JobState


class RemoteJob:
    """One job of a plan. The caller holds the run's lock."""

    def __init__(self, store: BatchStore, number: int, service: RemoteService) -> None:
        self.store = store
        self.number = number
        self.service = service
        self.spec = store.plan.jobs[number]
        self.record = store.job_record(number)

    @property
    def tag(self) -> str:
        """Of the present attempt."""
        return f"{self.spec.tag}-{self.record.attempt}"

    @property
    def planned_limit(self) -> float:
        """Its share of the cap on device time."""
        plan = self.store.plan
        return (plan.allowed_seconds or 0) * self.spec.device_seconds / plan.device_seconds

    def _save(self, **changes: Any) -> None:
        record = self.record.model_copy(update=changes)
        if record.model_dump() != self.record.model_dump():
            self.record = record
            record.save(self.store.record_path(self.number), indent=1)

    def _note_charge(self, found: _Found) -> None:
        """Until the service has a figure, the most likely one stands in."""
        seconds = None
        if found.now.state != "queued":
            with suppress(BackendError):
                seconds = found.job.charge()
        if not seconds and found.now.ran_too_long:
            seconds = self.record.time_limit or self.planned_limit
        if not seconds and found.now.state == "done":
            seconds = self.spec.device_seconds
        if seconds:
            charges = self.record.device_seconds | {found.job.job_id: float(seconds)}
            self._save(device_seconds=charges)

    def _find(self) -> _Found | None:
        """The job that counts, if there is one."""
        jobs = self.service.find(self.tag)
        known_id = self.record.job_id
        if known_id and known_id not in (job.job_id for job in jobs):
            jobs += filter(None, [self.service.job(known_id)])
        if not jobs:
            return None
        candidates = [_Found(job, job.state()) for job in jobs]
        best, *twins = sorted(candidates, key=lambda found: _PREFERENCE.index(found.now.state))
        self._save(job_id=best.job.job_id, ran_too_long=best.now.ran_too_long)
        self._note_charge(best)
        for place, twin in enumerate(twins, 1):
            self._set_aside(twin, place)
        return best

    def _set_aside(self, twin: _Found, place: int) -> None:
        spare = self.store.path / f"spare-{self.number + 1}-{place}.json"
        fate = None
        self._note_charge(twin)
        if twin.now.state in PENDING:
            with suppress(BackendError):  # If it has just finished, the next look saves it.
                twin.job.cancel()
                fate = "has been cancelled"
        elif twin.now.state == "done" and not spare.exists():
            counts = twin.job.counts(self.spec.circuits)
            if counts:
                counts.save(spare)
                fate = f"had already run; its counts are in {spare}, and are not used"
        if fate:
            warnings.warn(
                f"Job {self.number + 1} was created twice. The second, {twin.job.job_id}, {fate}.",
                QlatticeWarning,
                stacklevel=2,
            )

    def _status(self, state: str, detail: str = "") -> JobStatus:
        return JobStatus(self.store.path.name, self.number + 1, state, self.record.job_id, detail)

    def _status_of(self, found: _Found | None) -> JobStatus:
        if found:
            return self._status(found.now.state, found.now.detail)
        if self.record.job_id:
            return self._status("lost", "the service no longer has it, or its result")
        return self._status("unsubmitted")

    def status(self) -> JobStatus:
        """Where it stands. Its charge is saved."""
        return self._status_of(self._find())

    def fetch(self) -> JobStatus:
        """Save its counts, if it is done."""
        found = self._find()
        if not found or found.now.state != "done":
            return self._status_of(found)
        counts = found.job.counts(self.spec.circuits)
        if not counts:
            return self._status_of(None)
        counts.save(self.store.counts_path(self.number))
        return self._status("fetched")

    def cancel(self) -> JobStatus:
        """If it turns out to be done, it is fetched instead."""
        found = self._find()
        if found and found.now.state in PENDING:
            try:
                found.job.cancel()
            except BackendError:
                if self.status().state in PENDING:
                    raise
        return self.fetch()

    def needs_sending(self, retry: bool) -> bool:
        """Only fetching shows that a result is missing, so a retry fetches what is done."""
        if not retry:
            return self.status().state == "unsubmitted"
        state = self.fetch().state
        for job_id in self.record.earlier_job_ids:
            job = None if job_id in self.record.device_seconds else self.service.job(job_id)
            if job:
                self._note_charge(_Found(job, job.state()))
        return state in ("unsubmitted", *DEAD)

    def _turns_up(self, progress: Progress) -> bool:
        """Whether the job that was last asked for, with no sure answer, exists after all."""
        while self._find() is None:
            waited = time.time() - (self.record.asked_at or 0)
            if not 0 <= waited < SEARCH_LAG_SECONDS:
                return False
            task = "Looking for a job that may have been created"
            progress(task, round(waited), round(SEARCH_LAG_SECONDS))
            time.sleep(SEARCH_LAG_SECONDS / _SEARCHES)
        return True

    def send(self, submit: Submit, circuits: Circuits, limit: float, progress: Progress) -> None:
        """Create the job, as a new attempt if an earlier one is dead."""
        dead_id = self.record.job_id
        if dead_id:
            self._save(
                attempt=self.record.attempt + 1,
                job_id=None,
                earlier_job_ids=[*self.record.earlier_job_ids, dead_id],
                asked_at=None,
            )
        submission = Submission(
            circuits={label: circuits[label] for label in self.spec.circuits},
            plan=self.spec,
            tag=self.tag,
            time_limit=limit,
            on_asking=lambda: self._save(asked_at=time.time(), time_limit=limit),
            on_refusal=lambda: self._save(asked_at=None),
        )
        for tries_left in reversed(range(_TRIES)):
            if self.record.asked_at:
                if self._turns_up(progress):
                    return
                warnings.warn(
                    f"Job {self.number + 1} got no sure answer, and has not turned up, so it "
                    "is sent again. Should both exist, one is cancelled or set aside.",
                    QlatticeWarning,
                    stacklevel=2,
                )
            try:
                self._save(job_id=submit(submission))
                return
            except BackendError:
                if not (tries_left and self.record.asked_at):
                    raise
