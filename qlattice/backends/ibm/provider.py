"""IBM Quantum as a remote provider: how its jobs are found, read, cancelled and charged."""

from __future__ import annotations

import re
from collections import Counter
from contextlib import suppress
from typing import Any
from unittest.mock import patch

import numpy as np
from qiskit_ibm_runtime import IBMBackend, QiskitRuntimeService
from qiskit_ibm_runtime.api.client import RuntimeClient
from qiskit_ibm_runtime.exceptions import RuntimeJobNotFound

from qlattice.backends.ibm.connection import Connection
from qlattice.backends.ibm.device import IBMDevice
from qlattice.backends.profiles import Profile
from qlattice.backends.remote.interface import Charge, JobState, RemoteService, ServiceJob
from qlattice.backends.store import JobCounts
from qlattice.simulation.samples import REGISTER

_STATES = {"DONE": "done", "RUNNING": "running", "ERROR": "failed"}
_RAN_TOO_LONG = re.compile("RAN TOO LONG|code 1305|ran longer than")
# Far more than can share one tag.
_PAGE = 20
_jobs_get = RuntimeClient.jobs_get


def _as_the_only_page(*arguments: Any, **options: Any) -> dict[str, Any]:
    reply = _jobs_get(*arguments, **options)
    return reply | {"count": len(reply["jobs"])}


class IBMJob(ServiceJob):
    """One of the client's jobs."""

    def __init__(self, connection: Connection, job: Any) -> None:
        self._connection = connection
        self._job = job
        self.job_id = job.job_id()

    def _status_and_message(self) -> tuple[str, str]:
        job = self._job
        # The client reads a failed job's result with its status, and there may be none.
        with suppress(Exception):
            status = job.status()
            if status != "ERROR":
                return status, ""
        return job.status(), job.error_message() or job._reason or ""

    def state(self) -> JobState:
        status, message = self._connection.call(self._status_and_message)
        if _RAN_TOO_LONG.search(f"{status} {message}"):
            return JobState("failed", "it ran past its limit of device time", ran_too_long=True)
        state = "cancelled" if status.startswith("CANCELLED") else _STATES.get(status, "queued")
        return JobState(state, self._connection.scrub(message))

    def charge(self) -> Charge:
        usage = self._connection.call(self._job.metrics).get("usage", {})
        is_final = usage.get("status", "pending") != "pending"
        return Charge(usage.get("qpu_charge_time_seconds") or 0.0, is_final)

    def cancel(self) -> None:
        self._connection.call(self._job.cancel)

    def counts(self, labels: list[str]) -> JobCounts | None:
        return self._connection.call(lambda: self._download(labels))

    def _download(self, labels: list[str]) -> JobCounts | None:
        results = self._job.result()
        if not results:
            return None
        counts = {}
        groups = {}
        for label, result in zip(labels, results, strict=True):
            bits = result.data[REGISTER]
            twirls = result.metadata.get("num_randomizations", 0)
            counts[label] = dict(sorted(bits.get_counts().items()))
            if 1 < twirls < bits.num_shots:
                shots = np.reshape(bits.get_bitstrings(), (twirls, -1)).tolist()
                groups[label] = [dict(sorted(Counter(group).items())) for group in shots]
        saved = JobCounts.of(counts)
        saved.job_id = self.job_id
        saved.instance = self._connection.instance
        saved.groups = groups
        return saved


class IBMService(RemoteService):
    """An account, and the instance of it that a run uses."""

    def __init__(
        self, profile: Profile, instance: str | None, client: QiskitRuntimeService | None
    ) -> None:
        self._profile = profile
        self._connection = Connection(profile, instance, client)
        self.instance = self._connection.instance

    def backend(self, qubits: int, seed: int, device: IBMBackend | None) -> IBMDevice:
        backend = IBMDevice(self._profile, self._connection, qubits, seed, device)
        self.instance = self._connection.instance
        return backend

    def find(self, tag: str) -> list[ServiceJob]:
        connection = self._connection
        # The client would ask on until it had as many jobs as the reply counts, which may be never.
        with patch.object(RuntimeClient, "jobs_get", _as_the_only_page):
            jobs = connection.call(
                lambda: connection.client.jobs(
                    limit=_PAGE, job_tags=[tag], instance=self.instance, descending=False
                )
            )
        return [IBMJob(connection, job) for job in jobs]

    def job(self, job_id: str) -> ServiceJob | None:
        def get() -> ServiceJob | None:
            try:
                return IBMJob(self._connection, self._connection.client.job(job_id))
            except RuntimeJobNotFound:
                return None

        return self._connection.call(get)
