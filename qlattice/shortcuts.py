"""Estimates in place of long work, so that a dry run can answer within seconds."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

T = TypeVar("T")
CHOOSING = "choosing the steps"
TUNING = "tuning"
# Work that is forecast to take less is done even in a dry run.
_QUICK_SECONDS = 6.0
_skipped: ContextVar[dict[str, float] | None] = ContextVar("skipped", default=None)


@contextmanager
def taking_shortcuts() -> Iterator[dict[str, float]]:
    """It gives a dict that gathers, by phase, the seconds of the work that is skipped."""
    skipped: dict[str, float] = {}
    token = _skipped.set(skipped)
    try:
        yield skipped
    finally:
        _skipped.reset(token)


def work_or_estimate(
    phase: str, seconds: Callable[[], float], work: Callable[[], T], estimate: Callable[[], T]
) -> T:
    """The work; but while shortcuts are taken, the estimate if the work would take long."""
    skipped = _skipped.get()
    if skipped is None:
        return work()
    forecast = seconds()
    if forecast < _QUICK_SECONDS:
        return work()
    skipped.setdefault(phase, forecast)
    return estimate()
