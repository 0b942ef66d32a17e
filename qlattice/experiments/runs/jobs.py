"""Run the jobs of one planned batch, on this machine or on IBM's."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from qlattice.backends.local import LocalBackend
from qlattice.backends.status import JobStatus
from qlattice.backends.store import BatchStore, JobCounts
from qlattice.display import Progress, no_progress
from qlattice.experiments.runs.planned import Planned
from qlattice.simulation.samples import Circuits

if TYPE_CHECKING:
    from qlattice.backends.ibm.job import RemoteJob


def _remote_job(planned: Planned, store: BatchStore, number: int) -> RemoteJob:
    from qlattice.backends.ibm.job import RemoteJob

    return RemoteJob(store, number, planned.service)


def each_job(planned: Planned, store: BatchStore, action: str) -> list[JobStatus]:
    """``action`` is "status", "fetch" or "cancel"."""
    if not store.is_planned:
        return [JobStatus(store.path.name, 1, "unsubmitted")]
    missing, jobs = store.missing_jobs(), []
    for number in range(len(store.plan.jobs)):
        if number not in missing:
            job_id = JobCounts.load(store.counts_path(number)).job_id
            jobs.append(JobStatus(store.path.name, number + 1, "fetched", job_id))
        elif planned.is_remote:
            jobs.append(getattr(_remote_job(planned, store, number), action)())
        else:
            jobs.append(JobStatus(store.path.name, number + 1, "unsubmitted"))
    return jobs


def simulate_jobs(
    planned: Planned, stores: list[BatchStore], index: int, circuits: Circuits, progress: Progress
) -> None:
    """Each job is saved as soon as its circuits are done, so that a rerun skips it."""
    backend, store, jobs = planned.backend, stores[index], stores[index].plan.jobs
    assert isinstance(backend, LocalBackend)
    missing = store.missing_jobs()
    labels = [label for number in missing for label in jobs[number].circuits]
    task = planned.task(
        index, labels, store.plan.shots, progress if len(stores) == 1 else no_progress
    )
    samples = {}
    for label, sample in backend.samples(circuits, task):
        samples[label] = sample
        for number in (
            n
            for n in missing
            if label in jobs[n].circuits and samples.keys() >= set(jobs[n].circuits)
        ):
            own = {name: samples.pop(name) for name in jobs[number].circuits}
            saved = JobCounts.of({name: x.counts for name, x in own.items()})
            saved.simulation = {name: x.facts for name, x in own.items()}
            if states := {name: x.values for name, x in own.items() if x.values}:
                saved.states = states
            saved.save(store.counts_path(number))
    if len(stores) > 1:
        progress(f"Running on {backend.name}", index + 1, len(stores))


def send_jobs(planned: Planned, store: BatchStore, retry: bool, progress: Progress) -> None:
    jobs = [_remote_job(planned, store, number) for number in store.missing_jobs()]
    if unsent := [job for job in jobs if job.needs_sending(retry)]:
        device: Any = planned.backend
        device.check(circuits := store.circuits())
        with device.mode() as mode:
            for done, job in enumerate(unsent):
                job.send(device, mode, circuits)
                progress("Submitting", done + 1, len(unsent))
