"""Drop the last gates of a measured circuit, where its shots would be the same without them."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from qiskit import QuantumCircuit

# In qubits. The matrix of a wider gate would take too long to look at.
_WIDEST = 10


def keeps_bits(matrix: np.ndarray, is_read: Sequence[bool]) -> bool:
    """Whether a gate only turns phases, or changes qubits that are not read."""
    rows, columns = np.nonzero(matrix)
    return not ((rows ^ columns) & sum(read << i for i, read in enumerate(is_read))).any()


def without_final_gates(circuit: QuantumCircuit) -> QuantumCircuit:
    """For a circuit that is measured at its end. The gates that clear ancillas go, for one."""
    read = {item.qubits[0] for item in circuit.data if item.name == "measure"}
    needed = set[object]()
    kept = []
    for item in reversed(circuit.data):
        if item.name != "measure":
            is_last = (
                needed.isdisjoint(item.qubits)
                and len(item.qubits) <= _WIDEST
                and hasattr(item.operation, "__array__")
            )
            if is_last and keeps_bits(item.operation.to_matrix(), [q in read for q in item.qubits]):
                continue
            needed.update(item.qubits)
        kept.append(item)
    out = circuit.copy_empty_like()
    for item in reversed(kept):
        out._append(item)
    return out
