"""Keep a run's jobs, with all their tries, within its cap on device time."""

from __future__ import annotations

import math

from qlattice.backends.remote.job import RemoteJob
from qlattice.backends.store import BatchStore
from qlattice.errors import InputError

# The factor by which the next try's limit is raised.
_AFTER_RUNNING_TOO_LONG = 2
_ROUNDING = 1e-9


def time_limits(
    jobs: list[RemoteJob], stores: list[BatchStore], cap: float, force: bool
) -> list[int]:
    """The limit that the service is given for each job, in whole seconds.

    Any job whose charge is not final may yet use all of its own limit.
    """
    least = []
    wanted = []
    for job in jobs:
        longer = 0.0
        if job.record.ran_too_long:
            longer = _AFTER_RUNNING_TOO_LONG * (job.record.time_limit or job.planned_limit)
        least.append(math.ceil(max(longer, job.spec.needed_seconds)))
        wanted.append(max(least[-1], job.planned_limit))
        if job.record.is_in_doubt and not force:
            # It may exist after all, with the limit that it was sent with.
            least[-1] = wanted[-1] = max(least[-1], math.ceil(job.record.time_limit or 0))
    plan = jobs[0].store.plan
    if plan.is_forced:
        cap = max(cap, (plan.allowed_seconds or 0) * len(stores))
    spent = sum(store.spent_seconds() for store in stores)
    reserved = sum(store.reserved_seconds() for store in stores)
    left = math.inf if force else cap - spent - reserved
    if sum(least) > left + _ROUNDING:
        held = (
            f", {reserved:,.0f} s are held for jobs whose charge is not final" if reserved else ""
        )
        cause = ""
        if any(job.record.ran_too_long for job in jobs):
            cause = ", as a job that ran too long gets twice its limit"
        raise InputError(
            f"{spent:,.0f} s of device time are spent{held}, and these jobs need {sum(least):,.0f} "
            f"s more{cause}; that is past the cap of {cap:g} s, so "
            f"{'wait, ' if reserved else ''}raise max_device_seconds in the profile and give the "
            "first command again, or insist with --force"
        )
    spare = sum(wanted) - sum(least)
    share = min(1, (left - sum(least)) / spare) if spare > 0 else 0
    return [int(low + share * (high - low) + _ROUNDING) for low, high in zip(least, wanted)]
