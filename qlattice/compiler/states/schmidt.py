"""Any state of up to four qubits, from its Schmidt decomposition."""

from __future__ import annotations

import numpy as np
from qiskit import QuantumCircuit

from qlattice.compiler.synthesis.gate_list import GateList, unitary_circuit

# Each half is then one two-qubit gate.
MAX_SCHMIDT_QUBITS = 4


def schmidt_circuit(state: np.ndarray) -> QuantumCircuit:
    """Up to a phase. On 2, 3 and 4 qubits it takes 1, 4 and 9 CZs; for a real state 1, 3 and 7."""
    width = len(state).bit_length() - 1
    if width == 1:
        return unitary_circuit(np.array([state, [-state[1].conjugate(), state[0].conjugate()]]).T)
    half = width // 2
    is_real = abs(state.imag).max() < 1e-13
    high, weights, low = np.linalg.svd((state.real if is_real else state).reshape(-1, 2**half))
    for basis in (low.T, high):
        if is_real and np.linalg.det(basis) < 0:  # A rotation takes one CZ fewer than a reflection.
            basis[:, 0] = -basis[:, 0]
            weights[0] = -weights[0]
    circuit = QuantumCircuit(width)
    copy = GateList(width)
    for qubit in range(half):
        copy.cx(qubit, half + qubit)
    circuit.compose(schmidt_circuit(weights), range(half), inplace=True)
    circuit.compose(copy.to_circuit(), inplace=True)
    circuit.compose(unitary_circuit(low.T), range(half), inplace=True)
    circuit.compose(unitary_circuit(high), range(half, width), inplace=True)
    return circuit
