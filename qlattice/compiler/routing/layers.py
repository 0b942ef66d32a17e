"""Find the layers of bonds in a circuit."""

from __future__ import annotations

from dataclasses import dataclass, field

from qiskit import QuantumCircuit
from qiskit.circuit import CircuitInstruction

from qlattice.compiler.formulas.bond_gate import BondGate, bond_gate_of
from qlattice.compiler.synthesis.situation import ANYWHERE


@dataclass
class BondLayer:
    """Bonds of one pairing on disjoint qubits, with the user's instructions before them."""

    prelude: QuantumCircuit
    bonds: list[tuple[BondGate, tuple[int, ...]]] = field(default_factory=list)
    pairing: int = 0
    rank: int = 0
    """Its place in a traversal. Pairings and ranks count only those that the circuit has."""

    @property
    def wakes(self) -> set[int]:
        """The qubits that are |0⟩ until its bonds run."""
        special = ((gate, on) for gate, on in self.bonds if gate.situation != ANYWHERE)
        starts = (x for gate, on in special for x in zip(on, gate.situation.starts))
        return {qubit for qubit, bit in starts if bit is not None}


def split_layers(circuit: QuantumCircuit) -> tuple[list[BondLayer], QuantumCircuit]:
    """The layers, and the instructions after the last bond."""
    layers: list[BondLayer] = []
    index = {qubit: i for i, qubit in enumerate(circuit.qubits)}
    kinds: list[tuple[int, int]] = []
    blank = circuit.copy_empty_like()
    blank.global_phase = 0
    pending: list[CircuitInstruction] = []
    busy = set[int]()

    def flush() -> QuantumCircuit:
        part = blank.copy_empty_like() if pending else blank
        for item in pending:
            part._append(item)
        pending.clear()
        return part

    for item in circuit.data:
        gate = bond_gate_of(item)
        if gate is None:
            pending.append(item)
            continue
        qubits = tuple(index[q] for q in item.qubits)
        kind = (gate.bond.pairing, gate.bond.layer)
        if pending or [kind] != kinds[-1:] or busy.intersection(qubits):
            layers.append(BondLayer(flush()))
            kinds.append(kind)
            busy = set()
        layers[-1].bonds.append((gate, qubits))
        busy.update(qubits)
    traversal = sorted(set(kinds))
    pairings = sorted({pairing for pairing, _ in kinds})
    for layer, kind in zip(layers, kinds):
        layer.pairing = pairings.index(kind[0])
        layer.rank = traversal.index(kind)
    return layers, flush()


def needs_routing(part: QuantumCircuit) -> bool:
    return any(len(item.qubits) > 1 and item.name != "barrier" for item in part.data)
