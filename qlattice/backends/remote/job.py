"""Submit, follow and fetch one job, so that it is neither lost nor sent twice.

Its tag, and the moment of asking, are saved before it is sent. The service is then always asked by
tag, which finds a job whose reply never came. That search can lag, so after an unsure answer it is
repeated for a while before the job is asked for again. Until the service calls a charge final, the
job is asked about again at each look, even if its counts have been saved.
"""

from __future__ import annotations

import time
import warnings
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from qlattice.backends.remote.interface import (
    Charge,
    JobState,
    RemoteService,
    ServiceJob,
    Submission,
    Submit,
)
from qlattice.backends.status import DEAD, PENDING, JobStatus
from qlattice.backends.store import BatchStore
from qlattice.display import Progress, no_progress
from qlattice.errors import BackendError, QlatticeWarning
from qlattice.simulation.samples import Circuits

SEARCH_LAG_SECONDS = 120.0
"""How long a job that exists may be missing from a search by its tag."""
# A request to create a job may take this long, so one that was killed may have ended this late.
_LONGEST_REQUEST_SECONDS = 900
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

    def __init__(
        self,
        store: BatchStore,
        number: int,
        service: RemoteService,
        progress: Progress = no_progress,
    ) -> None:
        self.progress = progress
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
        return self.store.plan.limit_of(self.number)

    def _save(self, **changes: Any) -> None:
        record = self.record.model_copy(update=changes)
        if record.model_dump() != self.record.model_dump():
            self.record = record
            record.save(self.store.record_path(self.number), indent=1)

    def _note_charge(self, found: _Found) -> None:
        """Until the service has a final figure, the most likely one stands in."""
        job_id = found.job.job_id
        record = self.record
        if job_id in record.settled:
            return
        limit = record.limits.get(job_id) or record.time_limit or self.planned_limit
        charge = Charge(record.device_seconds.get(job_id, 0), is_final=False)
        if found.now.state != "queued":
            with suppress(BackendError):
                charge = found.job.charge()
        is_final = charge.is_final and found.now.state not in PENDING
        likely = limit if found.now.ran_too_long else 0.0
        if found.now.state == "done":
            likely = self.spec.device_seconds
        seconds = (charge.seconds or likely) if is_final else max(charge.seconds, likely)
        self._save(
            device_seconds=record.device_seconds | {job_id: float(seconds)},
            limits=record.limits | {job_id: limit},
            settled=[*record.settled, job_id] if is_final else record.settled,
        )

    def _find(self) -> _Found | None:
        """The job that counts, if there is one."""
        jobs = self.service.find(self.tag)
        known_id = self.record.job_id
        if known_id and known_id not in (job.job_id for job in jobs):
            jobs += filter(None, [self.service.job(known_id)])
        if not jobs:
            return None
        candidates = [_Found(job, job.state()) for job in jobs]
        candidates.sort(
            key=lambda found: (_PREFERENCE.index(found.now.state), found.job.job_id != known_id)
        )
        best, *twins = candidates
        for twin in twins:
            self._set_aside(twin)
        self._save(job_id=best.job.job_id, ran_too_long=best.now.ran_too_long)
        self._note_charge(best)
        return best

    def _set_aside(self, twin: _Found) -> None:
        """The user is told before anything is saved, so that a crash cannot hide a twin."""
        job_id = twin.job.job_id
        twins = list(dict.fromkeys([*self.record.twins, job_id]))
        spare = self.store.path / f"spare-{self.number + 1}-{1 + twins.index(job_id)}.json"
        counts = None
        fate = None if job_id in self.record.twins else f"is {twin.now.state}"
        if twin.now.state in PENDING:
            with suppress(BackendError):  # If it has just finished, the next look saves it.
                twin.job.cancel()
                fate = "has been cancelled"
        elif twin.now.state == "done" and not spare.exists():
            counts = twin.job.counts(self.spec.circuits)
            if counts:
                fate = f"had already run; its counts are in {spare}, and are not used"
        if fate:
            warnings.warn(
                f"Job {self.number + 1} was created twice. The second, {job_id}, {fate}.",
                QlatticeWarning,
                stacklevel=2,
            )
        self._save(twins=twins)
        if counts:
            counts.save(spare)
        self._note_charge(twin)

    def settle(self) -> None:
        """Look for late twins, and ask again about each charge that was not final."""
        is_fetched = self.store.counts_path(self.number).exists()
        for tag in self.record.doubtful_tags:
            if is_fetched or tag != self.tag:
                own = [self.record.job_id, *self.record.earlier_job_ids, *self.record.settled]
                for job in self.service.find(tag):
                    if job.job_id not in own:
                        self._set_aside(_Found(job, job.state()))
        for job_id in self.record.unsettled:
            if is_fetched or job_id != self.record.job_id:
                self._settle_one(job_id)

    def _settle_one(self, job_id: str) -> None:
        job = self.service.job(job_id)
        if job is None:  # The service has forgotten it, so the last figure stands.
            self._save(settled=[*self.record.settled, job_id])
        elif job_id in self.record.twins and job_id != self.record.job_id:
            self._set_aside(_Found(job, job.state()))
        else:
            self._note_charge(_Found(job, job.state()))

    def _status(self, state: str, detail: str = "") -> JobStatus:
        return JobStatus(self.store.path.name, self.number + 1, state, self.record.job_id, detail)

    def _status_of(self, found: _Found | None) -> JobStatus:
        if found:
            return self._status(found.now.state, found.now.detail)
        if self.record.job_id:
            return self._status("lost", "the service no longer has it, or its result")
        if self.record.is_in_doubt:
            return self._status("unsubmitted", "it got no sure answer, and may yet turn up")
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
        if self.record.is_in_doubt:
            self._turns_up()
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
        if state == "lost" and self.record.job_id in self.record.unsettled:
            self._settle_one(self.record.job_id)
        return state in ("unsubmitted", *DEAD)

    def _turns_up(self) -> bool:
        """Whether the job that was last asked for, with no sure answer, exists after all."""
        if not self.record.unsure_at:
            latest = (self.record.asked_at or 0) + _LONGEST_REQUEST_SECONDS
            self._save(unsure_at=min(time.time(), latest))
        while self._find() is None:
            waited = time.time() - (self.record.unsure_at or 0)
            if not 0 <= waited < SEARCH_LAG_SECONDS:
                return False
            task = "Looking for a job that may have been created"
            self.progress(task, round(waited), round(SEARCH_LAG_SECONDS))
            time.sleep(SEARCH_LAG_SECONDS / _SEARCHES)
        return True

    def send(self, submit: Submit, circuits: Circuits, limit: int) -> None:
        """Create the job, as a new attempt if an earlier one is dead."""
        dead_id = self.record.job_id
        if dead_id:
            self._save(
                attempt=self.record.attempt + 1,
                job_id=None,
                earlier_job_ids=[*self.record.earlier_job_ids, dead_id],
                asked_at=None,
                ran_too_long=False,
            )
        submission = Submission(
            circuits={label: circuits[label] for label in self.spec.circuits},
            plan=self.spec,
            tag=self.tag,
            time_limit=limit,
            on_asking=lambda: self._save(asked_at=time.time(), unsure_at=None, time_limit=limit),
            on_refusal=lambda: self._save(asked_at=None),
        )
        for tries_left in reversed(range(_TRIES)):
            if self.record.asked_at:
                if self._turns_up():
                    return
                warnings.warn(
                    f"Job {self.number + 1} got no sure answer, and has not turned up, so it "
                    "is sent again. Should both exist, one is cancelled or set aside.",
                    QlatticeWarning,
                    stacklevel=2,
                )
                tags = list(dict.fromkeys([*self.record.doubtful_tags, self.tag]))
                self._save(doubtful_tags=tags, asked_at=None)
            try:
                job_id = submit(submission)
            except BackendError:
                if self.record.asked_at:
                    self._save(unsure_at=time.time())
                if not (tries_left and self.record.asked_at):
                    raise
            else:
                self._save(job_id=job_id, limits=self.record.limits | {job_id: limit})
                return
