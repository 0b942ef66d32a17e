"""Keep a run's jobs, with all their tries, within its cap on device time."""

from __future__ import annotations

from qlattice.backends.remote.job import RemoteJob
from qlattice.backends.store import BatchStore
from qlattice.errors import InputError

# The factor by which the next try's limit is raised.
_AFTER_RUNNING_TOO_LONG = 2


def time_limits(
    jobs: list[RemoteJob],
    others: list[RemoteJob],
    stores: list[BatchStore],
    cap: float,
    force: bool,
) -> list[float]:
    """The limit that the service is given for each job. ``others`` are still under way."""
    least = []
    wanted = []
    for job in jobs:
        longer = 0.0
        if job.record.ran_too_long:
            longer = _AFTER_RUNNING_TOO_LONG * (job.record.time_limit or job.planned_limit)
        least.append(max(longer, job.spec.device_seconds))
        wanted.append(max(longer, job.planned_limit))
    # A run that was forced past the cap has been allowed its own plan.
    cap = max(cap, (jobs[0].store.plan.allowed_seconds or 0) * len(stores))
    spent = sum(store.spent_seconds() for store in stores)
    uncharged = [job for job in others if job.record.job_id not in job.record.device_seconds]
    left = cap - spent - sum(job.spec.device_seconds for job in uncharged)
    if force:
        return wanted
    if sum(least) > left + 1e-9:
        cause = ""
        if any(job.record.ran_too_long for job in jobs):
            cause = ", as a job that ran too long gets twice its limit"
        raise InputError(
            f"{spent:,.0f} s of device time are spent, and these jobs need {sum(least):,.0f} "
            f"s more{cause}; that is past the cap of {cap:g} s, so insist with --force"
        )
    spare = sum(wanted) - sum(least)
    share = min(1, (left - sum(least)) / spare) if spare > 0 else 0
    return [low + share * (high - low) for low, high in zip(least, wanted)]
