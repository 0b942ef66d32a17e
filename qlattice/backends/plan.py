"""The plan of a batch: its circuits, their costs, and the jobs that run them."""

from __future__ import annotations

import math
from typing import Any, Self

from pydantic import model_validator

from qlattice.records import Record

# Raise this when kinds build their circuits in a new way; see ``BatchPlan.revision``.
REVISION = 2
READOUT_LABELS = ("readout-0", "readout-1")
# Each gate runs three and five times, which folding reaches with no half folds.
NOISE_SCALES = (3, 5)
FORCED_ALLOWANCE = 2
"""A batch that is forced past the cap may take this many times its estimate."""


def folded_label(label: str, scale: int) -> str:
    return f"{label}-noise-{scale}"


def echo_label(label: str) -> str:
    return f"{label}-echo"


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
    signal: float | None = None
    """The mean share of a bit that the errors in its light cone leave."""
    echo_too_wide: bool = False
    """Whether it was to be rescaled, but its echo is more than a fake device can simulate."""
    too_noisy_to_rescale: bool = False
    """Whether it was to be rescaled, but got no echo because its fidelity is too low for that."""

    def is_below(self, fidelity: float) -> bool:
        """Whether its fidelity is known, and lower than this."""
        return self.fidelity is not None and self.fidelity < fidelity

    def scaled(self, factor: float) -> CircuitCost:
        """An estimate for a circuit that is so many times as long."""
        cost = self.model_copy()
        for key in ("two_qubit_gates", "two_qubit_depth", "gates", "depth"):
            if getattr(self, key) is not None:
                setattr(cost, key, round(factor * getattr(self, key)))
        if self.duration is not None:
            cost.duration = factor * self.duration
            cost.log_fidelity = factor * (self.log_fidelity or 0)
            cost.fidelity = math.exp(cost.log_fidelity)
        if self.signal is not None:
            cost.signal = self.signal**factor
        return cost

    def widened(self, gates: float, qubits: float) -> CircuitCost:
        """An estimate for a circuit as deep, with so many times the gates and the qubits."""
        cost = self.scaled(gates)
        kept = {"two_qubit_depth", "depth", "duration", "signal"} & self.model_fields_set
        changes = {key: getattr(self, key) for key in kept}
        return cost.model_copy(update=changes | {"qubits": round(qubits * self.qubits)})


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
    shots_per_group: int | None = None
    """That share their random twirling gates."""
    longest_seconds: float | None = None
    """By whichever of the provider's formulas gives more."""

    @property
    def needed_seconds(self) -> float:
        """What its limit of device time must allow."""
        return self.longest_seconds or self.device_seconds

    def scaled(self, factor: float) -> JobPlan:
        """An estimate for a job that takes so many times as long."""
        job = self.model_copy()
        job.device_seconds *= factor
        job.longest_seconds = factor * self.needed_seconds
        return job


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
    exposures: dict[str, list[float]] = {}
    """For each bit of each circuit, the errors in its light cone that fall to it."""
    reset_errors: dict[str, list[float]] = {}
    """For each bit of each circuit, the chance that its qubit starts in 1, if that is published."""
    echo_powers: dict[str, float] = {}
    """For each circuit that has an echo, its own errors as a multiple of the echo's."""
    warnings: list[str] = []
    circuits_file: str = "circuits.qpy"
    instance: str | None = None
    allowed_seconds: float | None = None
    """The share of the cap on device time that goes to this batch."""

    @model_validator(mode="after")
    def _jobs_run_every_circuit(self) -> Self:
        if {label for job in self.jobs for label in job.circuits} != set(self.circuits):
            raise ValueError("the jobs do not match the circuits")
        return self

    @property
    def needed_seconds(self) -> float:
        """What the cap on device time must allow."""
        return sum(job.needed_seconds for job in self.jobs) or self.device_seconds

    @property
    def is_forced(self) -> bool:
        """Whether it was let past the cap."""
        return self.allowed_seconds == FORCED_ALLOWANCE * self.device_seconds

    def limit_of(self, job: int) -> float:
        """Its share of the cap on device time."""
        return (self.allowed_seconds or 0) * self.jobs[job].needed_seconds / self.needed_seconds

    @property
    def own_labels(self) -> list[str]:
        """Of the experiment's circuits, without those that only measure the noise."""
        extra = {folded_label(label, scale) for label in self.circuits for scale in NOISE_SCALES}
        extra.update(map(echo_label, self.circuits), READOUT_LABELS)
        return [label for label in self.circuits if label not in extra]

    @property
    def echo_warnings(self) -> list[str]:
        """They name the circuits that were to be rescaled, and cannot be."""
        too_wide = [label for label, cost in self.circuits.items() if cost.echo_too_wide]
        too_noisy = [label for label, cost in self.circuits.items() if cost.too_noisy_to_rescale]
        texts = []
        if too_wide:
            texts.append(
                f"The echo of {', '.join(too_wide)} is too wide to simulate with noise, so there "
                "no rescaled number is given; use fewer qubits, or noise extrapolation."
            )
        if too_noisy:
            texts.append(
                f"Too few shots of {', '.join(too_noisy)} would be free of errors to rescale a "
                "superposition, so there no echo is run and no such number is given; use a "
                "shorter circuit, or a quench from each spacetime on its own."
            )
        return texts

    @property
    def costs(self) -> dict[str, CircuitCost]:
        """Of the circuits whose cost was counted."""
        return {label: cost for label, cost in self.circuits.items() if cost.model_fields_set}
