"""A batch of circuits on disk: its plan, its jobs and their counts.

``plan.json`` is written before anything runs and never changes. Each job then gets one file of
counts, written whole or not at all, so any step can be repeated after a crash.
"""

from __future__ import annotations

import io
from collections import Counter
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import Any

from qiskit import qpy

from qlattice.backends.base import Circuits, Counts
from qlattice.errors import InputError
from qlattice.files import read_record, write_atomic, write_record


class BatchStore:
    def __init__(self, path: Path) -> None:
        self.path = path

    @property
    def is_planned(self) -> bool:
        return (self.path / "plan.json").exists()

    @cached_property
    def plan(self) -> dict[str, Any]:
        plan = read_record(
            path := self.path / "plan.json",
            "backend",
            "noisy",
            "calibration",
            "jobs",
            "circuits",
            "shots",
        )
        with suppress(KeyError, TypeError):
            if {label for job in plan["jobs"] for label in job["circuits"]} == set(
                plan["circuits"]
            ):
                return plan
        raise InputError(f"{path} is damaged; restore it from a copy")

    def save_plan(self, plan: dict[str, Any], circuits: Circuits | None) -> None:
        self.path.mkdir(parents=True, exist_ok=True)
        if circuits:
            buffer = io.BytesIO()
            qpy.dump([circuits[label] for label in plan["circuits"]], buffer)
            write_atomic(self.path / "circuits.qpy", buffer.getvalue())
        write_record(self.path / "plan.json", plan, indent=None)

    def circuits(self) -> Circuits:
        try:
            loaded = qpy.load(io.BytesIO((self.path / "circuits.qpy").read_bytes()))
            return dict(zip(self.plan["circuits"], loaded, strict=True))
        except Exception:  # A cut-off file fails in many ways.
            raise InputError(
                f"{self.path / 'circuits.qpy'} is damaged or missing; restore it from a copy"
            ) from None

    def counts_path(self, job: int) -> Path:
        return self.path / f"counts-{job + 1}.json"

    def missing_jobs(self) -> list[int]:
        return [job for job in range(len(self.plan["jobs"])) if not self.counts_path(job).exists()]

    def save_counts(self, path: Path, counts: dict[str, Counts], **facts: Any) -> None:
        """The total is stored too, so that damage to the file shows."""
        shots = {label: sum(tally.values()) for label, tally in counts.items()}
        write_record(path, {**facts, "shots": shots, "counts": counts}, indent=None)

    def job_records(self) -> list[dict[str, Any]]:
        records = []
        for number, job in enumerate(self.plan["jobs"]):
            record = read_record(path := self.counts_path(number), "counts", "shots")
            try:
                intact = all(
                    sum(record["counts"][x].values()) == record["shots"][x] for x in job["circuits"]
                )
            except (KeyError, TypeError, AttributeError):
                intact = False
            if not intact:
                raise InputError(f"{path} is damaged; restore it, or delete it and fetch again")
            records.append(record)
        return records

    @cached_property
    def counts(self) -> dict[str, Counts]:
        """The counts of each circuit, added up over the jobs."""
        merged = {label: Counter[str]() for label in self.plan["circuits"]}
        for record in self.job_records():
            for label, counts in record["counts"].items():
                merged[label].update(counts)
        return {label: dict(counts) for label, counts in merged.items()}
