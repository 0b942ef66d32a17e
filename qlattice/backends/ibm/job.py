"""Submit, follow and fetch the jobs of a batch, so that none is lost and none is sent twice.

Each job's tag is saved before it is sent. The service is then always asked by tag, which also finds
a job whose reply never came, and the twin that the client creates when it retries after a 504.
"""

from __future__ import annotations

from contextlib import suppress
from typing import Any

from qlattice.backends.ibm.device import IBMDevice
from qlattice.backends.ibm.service import Service
from qlattice.backends.status import DEAD, PENDING, JobStatus
from qlattice.backends.store import BatchStore, JobCounts
from qlattice.errors import BackendError
from qlattice.records import Record

# Of two jobs with one tag, the one that has come furthest is kept.
_PREFERENCE = ("DONE", "RUNNING", "QUEUED", "INITIALIZING", "ERROR", "CANCELLED")
_STATES = {"DONE": "done", "RUNNING": "running", "ERROR": "failed", "CANCELLED": "cancelled"}


class JobRecord(Record):
    """The contents of job-N.json."""

    attempt: int
    job_id: str | None
    earlier_job_ids: list[str]


class RemoteJob:
    """One job of a plan. The caller holds the run's lock."""

    def __init__(self, store: BatchStore, number: int, service: Service) -> None:
        self.store, self.number, self.service = store, number, service
        self.spec, self.path = store.plan.jobs[number], store.path / f"job-{number + 1}.json"
        fresh = JobRecord(attempt=1, job_id=None, earlier_job_ids=[])
        self.record = JobRecord.load(self.path) if self.path.exists() else fresh

    @property
    def tag(self) -> str:
        return f"{self.spec.tag}-{self.record.attempt}"

    def _save(self, **changes: Any) -> None:
        if (record := self.record.model_copy(update=changes)) != self.record:
            self.record = record
            record.save(self.path, indent=1)

    def _find(self) -> tuple[Any, str]:
        """The job that counts, if there is one, and its state. Twins are cancelled."""
        call, jobs, known = self.service.call, self.service.jobs(self.tag), self.record.job_id
        if known and known not in (job.job_id() for job in jobs):
            jobs.append(call(lambda: self.service.client.job(known)))
        states = {job.job_id(): call(job.status) for job in jobs}
        rank = {name: place for place, name in enumerate(_PREFERENCE)}
        jobs.sort(key=lambda job: rank.get(states[job.job_id()], 2))
        if not jobs:
            return None, "unsubmitted"
        self._save(job_id=jobs[0].job_id())
        for twin in jobs[1:]:
            spare = self.store.path / f"spare-{self.number + 1}-{jobs.index(twin)}.json"
            if states[twin.job_id()] == "DONE" and not spare.exists():
                self._download(twin, spare)
            elif states[twin.job_id()] not in ("DONE", "ERROR", "CANCELLED"):
                with suppress(BackendError):  # If it has just finished, the next look saves it.
                    call(twin.cancel)
        return jobs[0], _STATES.get(states[jobs[0].job_id()], "queued")

    def _download(self, job: Any, path: Any) -> None:
        saved = JobCounts.of(self.service.counts(job, self.spec.circuits))
        saved.job_id, saved.instance = job.job_id(), self.service.instance
        saved.save(path)

    def _status(self, job: Any, state: str) -> JobStatus:
        detail = (
            self.service.scrub(self.service.call(job.error_message) or "")
            if state == "failed"
            else ""
        )
        return JobStatus(self.store.path.name, self.number + 1, state, self.record.job_id, detail)

    def status(self) -> JobStatus:
        return self._status(*self._find())

    def fetch(self) -> JobStatus:
        job, state = self._find()
        if state == "done":
            self._download(job, self.store.counts_path(self.number))
        return self._status(job, "fetched" if state == "done" else state)

    def cancel(self) -> JobStatus:
        job, state = self._find()
        if state in PENDING:
            try:
                self.service.call(job.cancel)
            except BackendError:
                if self._find()[1] in PENDING:
                    raise
        return self.fetch()

    def needs_sending(self, retry: bool) -> bool:
        state = self._find()[1]
        if retry and state in DEAD:
            earlier = [*self.record.earlier_job_ids, self.record.job_id]
            self._save(attempt=self.record.attempt + 1, job_id=None, earlier_job_ids=earlier)
        return self.record.job_id is None

    def send(self, device: IBMDevice, mode: Any, circuits: dict[str, Any]) -> None:
        chosen = {label: circuits[label] for label in self.spec.circuits}
        plan = self.store.plan
        seconds = (plan.allowed_seconds or 0) * self.spec.device_seconds / plan.device_seconds

        def send_once() -> None:
            # This runs again after a rate limit, when the client may already have created a job.
            if self._find()[0] is None:
                self._save(
                    job_id=device.send(mode, chosen, self.spec.shots, self.tag, seconds).job_id()
                )

        try:
            self.service.call(send_once)
        except BackendError:
            if self._find()[0] is None:
                raise
        self._find()
