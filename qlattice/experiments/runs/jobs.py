"""Run the jobs of one planned batch, on this machine or elsewhere."""

from __future__ import annotations

import warnings

from qlattice.backends.local import LocalBackend
from qlattice.backends.remote.job import RemoteJob
from qlattice.backends.status import JobStatus
from qlattice.backends.store import BatchStore, JobCounts
from qlattice.display import Progress, no_progress
from qlattice.errors import InputError, QlatticeWarning
from qlattice.experiments.runs.budget import time_limits
from qlattice.experiments.runs.planned import Planned
from qlattice.experiments.runs.refusal import approved_batch
from qlattice.simulation.samples import Circuits


def _remote_job(planned: Planned, store: BatchStore, number: int) -> RemoteJob:
    return RemoteJob(store, number, planned.service, planned.kind.progress)


def settle_jobs(planned: Planned, stores: list[BatchStore]) -> None:
    """Bring the charges up to date. The service is asked only if some are still open."""
    for store in stores if planned.is_remote else ():
        for number in range(len(store.plan.jobs) if store.is_planned else 0):
            record = store.job_record(number)
            if record.unsettled or record.doubtful_tags:
                _remote_job(planned, store, number).settle()


def each_job(planned: Planned, store: BatchStore, action: str) -> list[JobStatus]:
    """``action`` is "status", "fetch" or "cancel"."""
    if not store.is_planned:
        return [JobStatus(store.path.name, 1, "unsubmitted")]
    missing = store.missing_jobs()
    jobs = []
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
    backend = planned.backend
    store = stores[index]
    jobs = stores[index].plan.jobs
    assert isinstance(backend, LocalBackend)
    missing = store.missing_jobs()
    labels = [label for number in missing for label in jobs[number].circuits]
    task = planned.task(
        index, labels, store.plan.shots, progress if len(stores) == 1 else no_progress
    )
    samples = {}
    for label, sample in backend.samples(circuits, task):
        samples[label] = sample
        for number in missing:
            if label not in jobs[number].circuits or set(jobs[number].circuits) - samples.keys():
                continue
            own = {name: samples.pop(name) for name in jobs[number].circuits}
            saved = JobCounts.of({name: x.counts for name, x in own.items()})
            saved.simulation = {name: x.facts for name, x in own.items()}
            states = {name: x.values for name, x in own.items() if x.values}
            if states:
                saved.states = states
            groups = {name: x.groups for name, x in own.items() if x.groups}
            if groups:
                saved.groups = groups
            saved.save(store.counts_path(number))
    if len(stores) > 1:
        progress(f"Running on {backend.name}", index + 1, len(stores))


def send_jobs(
    planned: Planned,
    stores: list[BatchStore],
    index: int,
    retry: bool,
    force: bool,
    progress: Progress,
) -> None:
    store = stores[index]
    jobs = [_remote_job(planned, store, number) for number in store.missing_jobs()]
    unsent = [job for job in jobs if job.needs_sending(retry)]
    if not unsent:
        return
    settle_jobs(planned, stores)
    device = planned.fresh_backend()
    circuits = store.circuits()
    is_recompiled = False
    try:
        device.check(circuits)
    except InputError:
        # Shots from two layouts would not share a readout calibration.
        if len(unsent) < len(store.plan.jobs) or any(job.record.is_in_doubt for job in unsent):
            raise
        circuits = _compile_again(planned, stores, index, force)
        is_recompiled = True
    # Their records may have changed since they were read.
    numbers = store.missing_jobs() if is_recompiled else [job.number for job in unsent]
    unsent = [_remote_job(planned, store, number) for number in numbers]
    limits = time_limits(unsent, stores, planned.profile.max_device_seconds, force)
    with device.submitting() as submit:
        for done, (job, limit) in enumerate(zip(unsent, limits), 1):
            job.send(submit, circuits, limit)
            progress("Submitting", done, len(unsent))


def _compile_again(planned: Planned, stores: list[BatchStore], index: int, force: bool) -> Circuits:
    """For today's calibration. The jobs keep their tags, and the old circuits their file."""
    batch = approved_batch(planned, stores, index, force)
    old = stores[index].plan
    plan = batch.plan
    for new_job, old_job in zip(plan.jobs, old.jobs):
        new_job.tag = old_job.tag
    plan.revision = old.revision
    plan.warnings = old.warnings
    if not plan.is_forced and old.allowed_seconds and plan.allowed_seconds:
        plan.allowed_seconds = min(plan.allowed_seconds, old.allowed_seconds)
    plan.circuits_file = f"circuits-{1 + len(list(stores[index].path.glob('circuits*.qpy')))}.qpy"
    stores[index].save_plan(plan, batch.circuits)
    warnings.warn(
        f"The circuits no longer fit {plan.backend}, so they were compiled again.",
        QlatticeWarning,
        stacklevel=2,
    )
    return batch.circuits
