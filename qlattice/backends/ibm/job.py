"""Submit, follow and fetch one job, so that it is neither lost nor sent twice.

Its tag, and the moment of asking, are saved before it is sent. The service is then always asked by
tag, which finds a job whose reply never came. That search can lag, so after an unsure answer it is
repeated for a while before the job is asked for again.
"""

from __future__ import annotations

import re
import time
import warnings
from contextlib import suppress
from typing import Any

from qiskit_ibm_runtime.exceptions import RuntimeJobNotFound

from qlattice.backends.ibm.device import IBMDevice
from qlattice.backends.ibm.service import Service
from qlattice.backends.status import DEAD, PENDING, JobStatus
from qlattice.backends.store import BatchStore
from qlattice.display import Progress
from qlattice.errors import BackendError, QlatticeWarning
from qlattice.simulation.samples import Circuits

SEARCH_LAG_SECONDS = 120.0
_SEARCHES = 12
_TRIES = 3
_RAN_TOO_LONG = "it ran past its limit of device time"
# Of two jobs with one tag, the one that has come furthest is kept.
_PREFERENCE = ("done", "running", "queued", "failed", "cancelled")
_STATES = {"DONE": "done", "RUNNING": "running", "ERROR": "failed", "CANCELLED": "cancelled"}
_REFUSED = re.compile(r"4\d\d Client Error")


class RemoteJob:
    """One job of a plan. The caller holds the run's lock."""

    def __init__(self, store: BatchStore, number: int, service: Service) -> None:
        self.store = store
        self.number = number
        self.service = service
        self.spec = store.plan.jobs[number]
        self.record = store.job_record(number)
        self._details: dict[str, str] = {}

    @property
    def tag(self) -> str:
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

    def _by_id(self, job_id: str) -> Any:
        def get() -> Any:
            with suppress(RuntimeJobNotFound):
                return self.service.client.job(job_id)

        return self.service.call(get)

    def _state(self, job: Any) -> str:
        def read() -> tuple[str, str]:
            # The client reads a failed job's result with its status, and there may be none.
            with suppress(Exception):
                status = job.status()
                if status != "ERROR":
                    return status, ""
            return job.status(), job.error_message() or job._reason or ""

        status, message = self.service.call(read)
        if "RAN TOO LONG" in status or re.search("code 1305|ran longer than", message):
            status = "ERROR"
            message = _RAN_TOO_LONG
        self._details[job.job_id()] = self.service.scrub(message)
        return _STATES.get(status, "cancelled" if status.startswith("CANCELLED") else "queued")

    def _note_usage(self, job: Any, state: str) -> None:
        """Until the service has a figure, the most likely one stands in."""
        seconds = None
        with suppress(BackendError):
            seconds = (
                None if state == "queued" else self.service.call(lambda: job.usage(partial=True))
            )
        if not seconds and self._details[job.job_id()] == _RAN_TOO_LONG:
            seconds = self.record.time_limit or self.planned_limit
        seconds = seconds or self.spec.device_seconds * (state == "done")
        if seconds:
            self._save(device_seconds=self.record.device_seconds | {job.job_id(): float(seconds)})

    def _find(self) -> tuple[Any, str]:
        """The job that counts, if there is one, and its state."""
        jobs = self.service.jobs(self.tag)
        known = self.record.job_id
        if known and known not in (job.job_id() for job in jobs):
            jobs += filter(None, [self._by_id(known)])
        if not jobs:
            return None, "lost" if known else "unsubmitted"
        (job, state), *twins = sorted(
            ((job, self._state(job)) for job in jobs), key=lambda x: _PREFERENCE.index(x[1])
        )
        self._save(job_id=job.job_id(), ran_too_long=self._details[job.job_id()] == _RAN_TOO_LONG)
        self._note_usage(job, state)
        for place, twin in enumerate(twins, 1):
            self._set_aside(*twin, place)
        return job, state

    def _set_aside(self, twin: Any, state: str, place: int) -> None:
        spare = self.store.path / f"spare-{self.number + 1}-{place}.json"
        fate = None
        self._note_usage(twin, state)
        if state in PENDING:
            with suppress(BackendError):  # If it has just finished, the next look saves it.
                self.service.call(twin.cancel)
                fate = "has been cancelled"
        elif (
            state == "done"
            and not spare.exists()
            and (counts := self.service.counts(twin, self.spec.circuits))
        ):
            counts.save(spare)
            fate = f"had already run; its counts are in {spare}, and are not used"
        if fate:
            warnings.warn(
                f"Job {self.number + 1} was created twice. The second, {twin.job_id()}, {fate}.",
                QlatticeWarning,
                stacklevel=2,
            )

    def _status(self, state: str) -> JobStatus:
        job_id = self.record.job_id
        detail = (
            "the service no longer has it, or its result"
            if state == "lost"
            else self._details.get(job_id or "", "")
        )
        return JobStatus(self.store.path.name, self.number + 1, state, job_id, detail)

    def status(self) -> JobStatus:
        return self._status(self._find()[1])

    def fetch(self) -> JobStatus:
        job, state = self._find()
        if state == "done" and (counts := self.service.counts(job, self.spec.circuits)):
            counts.save(self.store.counts_path(self.number))
            return self._status("fetched")
        return self._status("lost" if state == "done" else state)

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
        """Only fetching shows that a result is missing, so a retry fetches what is done."""
        state = (self.fetch() if retry else self.status()).state
        for job_id in self.record.earlier_job_ids if retry else ():
            if job_id not in self.record.device_seconds and (job := self._by_id(job_id)):
                self._note_usage(job, self._state(job))
        return state == "unsubmitted" or (retry and state in DEAD)

    def _turns_up(self, progress: Progress) -> bool:
        """Whether the job that was last asked for, with no sure answer, exists after all."""
        while self._find()[0] is None:
            waited = time.time() - (self.record.asked_at or 0)
            if not 0 <= waited < SEARCH_LAG_SECONDS:
                return False
            progress(
                "Looking for a job that may have been created",
                round(waited),
                round(SEARCH_LAG_SECONDS),
            )
            time.sleep(SEARCH_LAG_SECONDS / _SEARCHES)
        return True

    def send(
        self, device: IBMDevice, mode: Any, circuits: Circuits, limit: float, progress: Progress
    ) -> None:
        dead = self.record.job_id
        if dead:
            self._save(
                attempt=self.record.attempt + 1,
                job_id=None,
                earlier_job_ids=[*self.record.earlier_job_ids, dead],
                asked_at=None,
            )

        def ask() -> None:
            self._save(asked_at=time.time(), time_limit=limit)
            try:
                job = device.send(
                    mode, {x: circuits[x] for x in self.spec.circuits}, self.spec, self.tag, limit
                )
            except Exception as error:
                if _REFUSED.search(str(error)):
                    self._save(asked_at=None)
                raise
            self._save(job_id=job.job_id())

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
                return self.service.call(ask)
            except BackendError:
                if not (tries_left and self.record.asked_at):
                    raise
