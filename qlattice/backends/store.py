"""A batch of circuits on disk: its plan, its jobs and their counts.

``plan.json`` is written before anything runs, and never changes once a job has run. Each job gets
one file of counts, written whole or not at all, so any step can be repeated after a crash.
"""

from __future__ import annotations

import io
from collections import Counter
from functools import cached_property
from pathlib import Path
from typing import TypeVar

from pydantic import ValidationError
from qiskit import qpy

from qlattice.backends.plan import REVISION, BatchPlan
from qlattice.backends.status import JobRecord
from qlattice.errors import InputError
from qlattice.files import write_atomic
from qlattice.records import Record
from qlattice.simulation.samples import Circuits, Counts, SimulationFacts, StateValues

Details = TypeVar("Details", bound=Record)


def _totals(counts: dict[str, Counts]) -> dict[str, int]:
    return {label: sum(tally.values()) for label, tally in counts.items()}


class JobCounts(Record):
    """The contents of counts-N.json."""

    job_id: str | None = None
    instance: str | None = None
    simulation: dict[str, SimulationFacts] = {}
    groups: dict[str, list[Counts]] = {}
    """The same counts, apart for each set of random twirling gates."""
    states: dict[str, StateValues] = {}
    shots: dict[str, int]
    """The totals are stored too, so that damage to the file shows."""
    counts: dict[str, Counts]

    @classmethod
    def of(cls, counts: dict[str, Counts]) -> JobCounts:
        return cls(shots=_totals(counts), counts=counts)


class BatchStore:
    def __init__(self, path: Path) -> None:
        self.path = path

    @property
    def is_planned(self) -> bool:
        return (self.path / "plan.json").exists()

    @cached_property
    def plan(self) -> BatchPlan:
        return BatchPlan.load(self.path / "plan.json")

    def details(self, kind: type[Details]) -> Details:
        try:
            return kind.model_validate(self.plan.details)
        except ValidationError:
            raise InputError(
                f"{self.path / 'plan.json'} is damaged; restore it from a copy"
            ) from None

    def save_plan(self, plan: BatchPlan, circuits: Circuits | None) -> None:
        self.path.mkdir(parents=True, exist_ok=True)
        if circuits:
            buffer = io.BytesIO()
            qpy.dump([circuits[label] for label in plan.circuits], buffer)
            write_atomic(self.path / plan.circuits_file, buffer.getvalue())
        plan.save(self.path / "plan.json")
        vars(self).pop("plan", None)

    def circuits(self) -> Circuits:
        path = self.path / Path(self.plan.circuits_file).name
        data = b""
        try:
            data = path.read_bytes()
            return dict(zip(self.plan.circuits, qpy.load(io.BytesIO(data)), strict=True))
        except Exception:  # A cut-off file fails in many ways.
            if data[:6] == b"QISKIT" and data[6:7] > bytes([qpy.QPY_VERSION]):
                raise InputError(
                    f"{path} was written by a newer Qiskit; upgrade qiskit to send these jobs"
                ) from None
            raise InputError(f"{path} is damaged or missing; restore it from a copy") from None

    def counts_path(self, job: int) -> Path:
        return self.path / f"counts-{job + 1}.json"

    def record_path(self, job: int) -> Path:
        return self.path / f"job-{job + 1}.json"

    def job_record(self, job: int) -> JobRecord:
        path = self.record_path(job)
        return (
            JobRecord.load(path)
            if path.exists()
            else JobRecord(attempt=1, job_id=None, earlier_job_ids=[])
        )

    def spent_seconds(self) -> float:
        """Device time so far. A finished job whose charge is not known counts at its estimate."""
        total = 0.0
        for number, job in enumerate(self.plan.jobs if self.is_planned else ()):
            record = self.job_record(number)
            is_unknown = (
                self.counts_path(number).exists() and record.job_id not in record.device_seconds
            )
            total += sum(record.device_seconds.values()) + is_unknown * job.device_seconds
        return total

    def reserved_seconds(self) -> float:
        """What the jobs whose charge is not final may still add to ``spent_seconds``."""
        total = 0.0
        for number in range(len(self.plan.jobs) if self.is_planned else 0):
            record = self.job_record(number)
            usual = record.time_limit or self.plan.limit_of(number)
            for job_id in record.unsettled:
                charged = record.device_seconds.get(job_id, 0)
                total += max(0.0, record.limits.get(job_id, usual) - charged)
        return total

    def missing_jobs(self) -> list[int]:
        return [job for job in range(len(self.plan.jobs)) if not self.counts_path(job).exists()]

    def job_counts(self) -> list[JobCounts]:
        found = []
        for number, job in enumerate(self.plan.jobs):
            path = self.counts_path(number)
            saved = JobCounts.load(path)
            if saved.shots != _totals(saved.counts) or set(saved.counts) != set(job.circuits):
                raise InputError(f"{path} is damaged; restore it, or delete it and fetch again")
            found.append(saved)
        return found

    @cached_property
    def groups(self) -> dict[str, list[Counts]]:
        """Of twirled circuits, whose shots are independent only from group to group."""
        jobs = self.job_counts()
        found: dict[str, list[Counts]] = {}
        for label in {label for job in jobs for label in job.groups}:
            found[label] = [
                group
                for job in jobs
                if label in job.counts
                for group in job.groups.get(label, [job.counts[label]])
            ]
        return found

    @cached_property
    def state_values(self) -> dict[str, StateValues]:
        return {label: values for job in self.job_counts() for label, values in job.states.items()}

    @cached_property
    def simulations(self) -> dict[str, SimulationFacts]:
        """What a simulator said of each circuit."""
        return {
            label: facts for job in self.job_counts() for label, facts in job.simulation.items()
        }

    @cached_property
    def counts(self) -> dict[str, Counts]:
        """The counts of each circuit, added up over the jobs."""
        merged = {label: Counter[str]() for label in self.plan.circuits}
        for record in self.job_counts():
            for label, counts in record.counts.items():
                merged[label].update(counts)
        return {label: dict(counts) for label, counts in merged.items()}


def revision_of(stores: list[BatchStore]) -> int:
    """A run that has been planned keeps the circuits that it began with."""
    return stores[0].plan.revision if stores and stores[0].is_planned else REVISION
