"""What a remote provider must do: submit, find, cancel, fetch and charge.

Every method raises ``BackendError`` or ``InputError`` if it fails, with no credential in the text.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Any

from qlattice.backends.base import Backend
from qlattice.backends.plan import JobPlan
from qlattice.backends.profiles import Profile
from qlattice.backends.store import JobCounts
from qlattice.simulation.samples import Circuits


@dataclass(frozen=True)
class JobState:
    """What the service says of a job."""

    state: str
    """One of queued, running, done, failed and cancelled."""
    detail: str = ""
    ran_too_long: bool = False


@dataclass(frozen=True)
class Charge:
    """The device time of a job so far. It can still grow for a while after the job has ended."""

    seconds: float
    is_final: bool


class ServiceJob(ABC):
    """A job that the service has."""

    job_id: str

    @abstractmethod
    def state(self) -> JobState:
        """As of now."""

    @abstractmethod
    def charge(self) -> Charge:
        """As of now."""

    @abstractmethod
    def cancel(self) -> None:
        """It may fail if the job has just finished."""

    @abstractmethod
    def counts(self, labels: list[str]) -> JobCounts | None:
        """Of a job that is done, by circuit. None, if the service has lost its result."""


@dataclass(frozen=True)
class Submission:
    """One job to be created."""

    circuits: Circuits
    plan: JobPlan
    tag: str
    """By which ``RemoteService.find`` must find it."""
    time_limit: int
    """In seconds of device time."""
    on_asking: Callable[[], None]
    """To be called just before each request that could create the job."""
    on_refusal: Callable[[], None]
    """To be called if that request surely created none. Only then may it be repeated."""


Submit = Callable[[Submission], str]
"""Creates a job, and gives its id."""


class RemoteBackend(Backend):
    """A provider's device."""

    def refresh(self) -> None:
        """Read the calibration again, for ``check`` and for the circuits that are compiled next."""

    @abstractmethod
    def submitting(self) -> AbstractContextManager[Submit]:
        """For the jobs of one batch."""


class RemoteService(ABC):
    """The connection to a provider."""

    instance: str | None
    """The part of the account that pays. A run keeps to the one that it began with."""

    @abstractmethod
    def __init__(self, profile: Profile, instance: str | None, client: Any) -> None:
        """``client`` is the user's own object for this provider, if they gave one."""

    @abstractmethod
    def backend(self, qubits: int, seed: int, device: Any) -> RemoteBackend:
        """The profile's device, with at least this many qubits; or the user's own ``device``."""

    @abstractmethod
    def find(self, tag: str) -> list[ServiceJob]:
        """All jobs with this tag, oldest first. A new job may be missing for a while."""

    @abstractmethod
    def job(self, job_id: str) -> ServiceJob | None:
        """None, if the service no longer has it."""
