"""The plan of a batch: its circuits, their costs, and the jobs that run them."""

from __future__ import annotations

from typing import Any, Self

from pydantic import model_validator

from qlattice.records import Record

REVISION = 2
READOUT_LABELS = ("readout-0", "readout-1")


class CircuitCost(Record):
    """The fields of ``circuit_cost``. On a noiseless simulator a circuit may have none of them."""

    qubits: int = 0
    two_qubit_gates: int = 0
    two_qubit_depth: int = 0
    gates: int | None = None
    depth: int | None = None
    duration: float | None = None
    log_fidelity: float | None = None
    fidelity: float | None = None
    layout: list[int] = []
    """The device's qubit behind each classical bit."""


class Spread(Record):
    min: float
    median: float
    max: float


Calibration = dict[str, Spread]


class JobPlan(Record):
    circuits: list[str]
    shots: int
    device_seconds: float
    tag: str | None = None


class BatchPlan(Record):
    """The contents of plan.json."""

    backend: str
    noisy: bool
    shots: int
    device_seconds: float
    calibration: Calibration
    circuits: dict[str, CircuitCost]
    jobs: list[JobPlan]
    revision: int = 1
    """Of the way in which kinds build their circuits, so that these can be built again."""
    details: dict[str, Any] = {}
    """What the kind needs to build the same circuits again."""
    instance: str | None = None
    allowed_seconds: float | None = None
    """The share of the cap on device time that goes to this batch."""

    @model_validator(mode="after")
    def _jobs_run_every_circuit(self) -> Self:
        if {label for job in self.jobs for label in job.circuits} != set(self.circuits):
            raise ValueError("the jobs do not match the circuits")
        return self

    @property
    def costs(self) -> dict[str, CircuitCost]:
        """Of the circuits whose cost was counted."""
        return {label: cost for label, cost in self.circuits.items() if cost.model_fields_set}
