"""A real matrix product state as a staircase of gates, with no ancillas (Schön et al., 2005).

With the bond dimension 2^k, each gate acts on k + 1 neighbouring qubits. The first k hold the bond
and the last is still |0⟩. The gate leaves one qubit finished, and the next bond on the others.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import Gate
from qiskit.circuit.library import UCRYGate, UCRZGate
from qiskit.synthesis import qs_decomposition
from scipy.linalg import block_diag, cossin, null_space, schur

from qlattice.compiler.synthesis.gate_list import unitary_circuit


class Stair(Gate):
    """Turns its last qubit by an angle that the others choose, and then them as it chooses."""

    def __init__(self, angles: np.ndarray, if_zero: np.ndarray, if_one: np.ndarray) -> None:
        super().__init__("stair", len(angles).bit_length(), [])
        self.angles = angles
        self.if_zero = if_zero
        self.if_one = if_one

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        cosines = np.diag(np.cos(self.angles))
        sines = np.diag(np.sin(self.angles))
        turn = np.block([[cosines, -sines], [sines, cosines]])
        return np.asarray(block_diag(self.if_zero, self.if_one) @ turn, dtype)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Stair) and np.array_equal(self.to_matrix(), other.to_matrix())

    def _define(self) -> None:
        """The choice between two unitaries becomes a choice of phases (Shende et al., 2006)."""
        *bond, last = range(self.num_qubits)
        squares, after = schur(self.if_zero @ self.if_one.T, output="complex")
        phases = np.angle(squares.diagonal()) / 2
        before = np.exp(1j * phases)[:, None] * after.conj().T @ self.if_one
        circuit = QuantumCircuit(self.num_qubits)
        circuit.compose(UCRYGate(list(2 * self.angles)).definition, [last, *bond], inplace=True)
        circuit.compose(_synthesised(before.tobytes()), bond, inplace=True)
        circuit.compose(UCRZGate(list(-2 * phases)).definition, [last, *bond], inplace=True)
        circuit.compose(_synthesised(after.tobytes()), bond, inplace=True)
        self.definition = circuit


@lru_cache(maxsize=1024)
def _synthesised(data: bytes) -> QuantumCircuit:
    entries = np.frombuffer(data, complex)
    unitary = entries.reshape(round(entries.size**0.5), -1).copy()
    return unitary_circuit(unitary) if len(unitary) <= 4 else qs_decomposition(unitary)


def _completed(columns: np.ndarray) -> np.ndarray:
    """An orthogonal matrix that begins with these orthonormal columns."""
    return np.hstack([columns, null_space(columns.T)])


def staircase_circuit(tensors: Sequence[np.ndarray]) -> QuantumCircuit:
    """Prepare the state from |0…0⟩, up to a phase.

    There is one right-normalised tensor for each qubit, with the axes (left bond, bit, right bond).
    """
    bond_qubits = max(1, (max(map(len, tensors)) - 1).bit_length())
    size = 2**bond_qubits
    steps = len(tensors) - bond_qubits
    # The last qubits hold the last bond as they are. ``basis`` has each state of a bond as a row.
    basis = np.ones((1, 1))
    for tensor in reversed(tensors[steps:]):
        basis = (tensor @ basis).swapaxes(1, 2).reshape(len(tensor), -1)
    stairs = []
    for tensor in reversed(tensors[:steps]):
        isometry = (tensor @ basis).swapaxes(1, 2).reshape(len(tensor), -1).T
        (if_zero, if_one), angles, (first_turn, _) = cossin(
            _completed(isometry), p=size, q=size, separate=True
        )
        stairs.append(Stair(angles, if_zero, if_one))
        # The first turn only changes the basis of the bond, so the gate before can make it.
        basis = first_turn.T[: len(tensor)]
    circuit = QuantumCircuit(len(tensors), name="ground_state")
    first = _completed(basis.T).astype(complex)
    circuit.compose(_synthesised(first.tobytes()), range(bond_qubits), inplace=True)
    for qubit, stair in enumerate(reversed(stairs)):
        circuit.append(stair, range(qubit, qubit + bond_qubits + 1), copy=False)
    return circuit
