"""What every simulator returns, and how a circuit's measurements are laid out."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, field

import numpy as np
from qiskit import ClassicalRegister, QuantumCircuit

from qlattice.records import Numbers, Record

Counts = dict[str, int]
Circuits = dict[str, QuantumCircuit]
REGISTER = "sites"
CUTS = "entanglement_cuts"
"""A key of a circuit's metadata. It asks a noiseless simulator for the entanglement across cuts,
each given as the number of qubits before it."""
# A smaller discarded weight is far below the noise of any number of shots that we take.
_NOTABLE_TRUNCATION = 1e-6


class SimulationFacts(Record):
    method: str | None = None
    bond_dimension: int | None = None
    discarded_weight: float | None = None
    unsettled: bool | None = None
    """Whether the observables were still changing at the largest bond dimension."""

    @property
    def has_unknown_truncation_error(self) -> bool:
        """The change with the bond dimension estimates the error only once it has become small."""
        if self.unsettled is None:
            return (self.discarded_weight or 0) > _NOTABLE_TRUNCATION
        return self.unsettled


class StateValues(Record):
    """What a noiseless simulator knows beyond its shots, by observable."""

    ideal: dict[str, Numbers] = {}
    """The state's own expectation values."""
    truncation_errors: dict[str, Numbers] = {}


@dataclass(frozen=True)
class Sample:
    counts: Counts
    facts: SimulationFacts = field(default_factory=SimulationFacts)
    values: StateValues | None = None
    groups: list[Counts] = field(default_factory=list)
    """The same counts, apart for each set of random twirling gates."""


def measured(circuit: QuantumCircuit, qubits: int) -> QuantumCircuit:
    """The circuit with its first qubits measured into one register."""
    out = circuit.copy_empty_like()
    out.global_phase = 0
    out.compose(circuit, inplace=True, copy=False)
    out.add_register(ClassicalRegister(qubits, REGISTER))
    out.measure(range(qubits), range(qubits))
    return out


def measured_qubits(circuit: QuantumCircuit) -> list[int]:
    """The qubit behind each classical bit."""
    found = {item.clbits[0]: item.qubits[0] for item in circuit.data if item.name == "measure"}
    return [circuit.find_bit(found[bit]).index for bit in circuit.clbits]


def tally_of(bits: np.ndarray) -> Counts:
    """The counts of shots given as [shot, classical bit]."""
    text = np.ascontiguousarray(bits[:, ::-1] + ord("0"), np.uint8).view(f"S{bits.shape[1]}")
    return {row.decode(): count for row, count in Counter(text.ravel().tolist()).items()}
