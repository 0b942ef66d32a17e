"""Find the layers of bonds in a circuit."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property

from qiskit import QuantumCircuit
from qiskit.circuit import CircuitInstruction

from qlattice.compiler.bond_gate import BondGate
from qlattice.compiler.swaps import Pair


@dataclass
class BondLayer:
    """Bonds of one stage on disjoint qubits, and the user's instructions that come before them."""

    stage: int
    prelude: QuantumCircuit
    bonds: list[tuple[BondGate, tuple[int, ...]]] = field(default_factory=list)

    @cached_property
    def key(self) -> tuple[int, tuple[Pair, ...]]:
        return self.stage, tuple((qubits[0], qubits[1]) for _, qubits in self.bonds)


def split_layers(circuit: QuantumCircuit) -> tuple[list[BondLayer], QuantumCircuit]:
    """The layers, and the instructions after the last bond."""
    layers: list[BondLayer] = []
    index, stages = {qubit: i for i, qubit in enumerate(circuit.qubits)}, dict[int, int]()
    blank = circuit.copy_empty_like()
    blank.global_phase, pending, busy, last = 0, list[CircuitInstruction](), set[int](), None

    def flush() -> QuantumCircuit:
        part = blank.copy_empty_like() if pending else blank
        for item in pending:
            part._append(item)
        pending.clear()
        return part

    for item in circuit.data:
        if item.name != "bond" or not isinstance(gate := item.operation, BondGate):
            pending.append(item)
            continue
        qubits, slot = tuple(index[q] for q in item.qubits), (gate.bond.stage, gate.bond.layer)
        if pending or slot != last or busy.intersection(qubits):
            layers.append(BondLayer(stages.setdefault(slot[0], len(stages)), flush()))
            busy, last = set(), slot
        layers[-1].bonds.append((gate, qubits))
        busy.update(qubits)
    return layers, flush()


def needs_routing(part: QuantumCircuit) -> bool:
    return any(len(item.qubits) > 1 and item.name != "barrier" for item in part.data)
