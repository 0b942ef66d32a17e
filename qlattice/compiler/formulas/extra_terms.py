"""The gates for those of a user's terms that are neither phases of forks nor part of a bond."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit.library import PauliEvolutionGate
from qiskit.quantum_info import Operator, SparsePauliOp

from qlattice.compiler.synthesis.fitted_patterns import unitaries_of
from qlattice.compiler.synthesis.gate_list import GateList, apply_matrix
from qlattice.model.paulis import PauliString, PauliSum, by_flips, qubits_in, to_operator


@dataclass(frozen=True)
class Block:
    """One string, or any sum on one or two qubits. Either is exponentiated exactly."""

    qubits: tuple[int, ...]
    operator: SparsePauliOp

    def circuit(self, duration: float) -> QuantumCircuit:
        if len(self.qubits) > 2:
            return PauliEvolutionGate(self.operator, duration).definition
        unitary = unitaries_of(duration * self.operator.to_matrix()[None])[0]
        gates = GateList(len(self.qubits))
        if len(self.qubits) == 2:
            gates.pair(unitary)
        else:
            gates.u(unitary, 0)
        gates.phase = float(np.angle(np.vdot(gates.matrix(), unitary)))
        return gates.to_circuit()

    def apply(self, state: np.ndarray, duration: float) -> np.ndarray:
        circuit = self.circuit(duration)
        for item in circuit.data:
            wires = tuple(self.qubits[circuit.find_bit(q).index] for q in item.qubits)
            state = apply_matrix(state, Operator(item.operation).data, wires)
        return state * np.exp(1j * circuit.global_phase)


def _block(terms: PauliSum, mask: int) -> Block:
    qubits = qubits_in(mask)
    local = {
        PauliString.of(string.letters, map(qubits.index, string.qubits)): weight
        for string, weight in terms.items()
    }
    return Block(tuple(qubits), to_operator(local, len(qubits)))


def blocks_of(terms: PauliSum) -> list[Block]:
    """Strings that flip the same qubits stay together, so the gates make no move that H lacks."""
    small: dict[int, dict[PauliString, float]] = {}
    large = []
    for flips, whole in by_flips(terms).items():
        for group in [whole] if flips else [{string: w} for string, w in whole.items()]:
            mask = sum(1 << q for q in {q for string in group for q in string.qubits})
            if mask.bit_count() <= 2:
                small.setdefault(mask, {}).update(group)
                continue
            # The real strings of a group commute, and so do the imaginary ones.
            for string in sorted(group, key=lambda string: string.phase.imag != 0):
                large.append(_block({string: group[string]}, string.flips | string.signs))
    return [_block(group, mask) for mask, group in small.items()] + large
