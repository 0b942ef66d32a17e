"""The evolution of one bond, as a Qiskit gate that is synthesised only when it must be."""

from __future__ import annotations

from functools import lru_cache
from typing import Any

import numpy as np
from qiskit import QuantumCircuit
from qiskit.circuit import CircuitInstruction, Gate

from qlattice.compiler.synthesis.situation import ANYWHERE, Situation
from qlattice.compiler.synthesis.synthesizer import Synthesizer, all_edges
from qlattice.model.bonds import Bond, controlled_matrix


class BondGate(Gate):
    """Applies ``unitaries[k]`` to its first two qubits, where k of the others are set.

    It has a ``situation`` only on its way through the compiler.
    """

    def __init__(self, unitaries: np.ndarray, bond: Bond, situation: Situation = ANYWHERE) -> None:
        super().__init__("bond", 1 + len(unitaries), [])
        self.unitaries = np.asarray(unitaries, complex)
        self.bond = bond
        self.situation = situation

    def _define(self) -> None:
        self.definition = _definition(self.unitaries.tobytes()).copy()

    def inverse(self, annotated: bool = False) -> BondGate:
        return BondGate(self.unitaries.conj().swapaxes(1, 2), self.bond)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return controlled_matrix(self.unitaries, self.num_qubits - 2).astype(dtype or complex)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, BondGate) and np.array_equal(self.unitaries, other.unitaries)


@lru_cache(maxsize=256)
def _definition(data: bytes) -> QuantumCircuit:
    unitaries = np.frombuffer(data, complex).reshape(-1, 4, 4)
    return Synthesizer().bond(unitaries, all_edges(1 + len(unitaries))).to_circuit()


def bond_gate_of(item: CircuitInstruction) -> BondGate | None:
    """The name is looked at first, since Qiskit builds a new object for each standard gate."""
    if item.name == "bond" and isinstance(item.operation, BondGate):
        return item.operation
    return None


def holds_bonds(circuit: QuantumCircuit) -> bool:
    """Whether it has any, even inside a gate that a user has wrapped around them."""
    return any(
        isinstance(item.operation, BondGate) or _wraps_bonds(item.operation)
        for item in circuit.data
        if not item.is_standard_gate()
    )


def _wraps_bonds(operation: Any) -> bool:
    # Only plain wrappers, as `to_gate` makes them; asking others would synthesise their
    # definitions.
    is_plain = (
        type(operation).__name__ in ("Gate", "Instruction") and operation.definition is not None
    )
    return is_plain and holds_bonds(operation.definition)


def unwrap_bonds(circuit: QuantumCircuit) -> QuantumCircuit:
    """Inline the gates in which a user has wrapped an evolution."""
    flat = circuit.copy_empty_like()
    for item in circuit.data:
        if not item.is_standard_gate() and _wraps_bonds(item.operation):
            flat.compose(
                unwrap_bonds(item.operation.definition),
                item.qubits,
                item.clbits,
                inplace=True,
                copy=False,
            )
        else:
            flat._append(item)
    return flat
