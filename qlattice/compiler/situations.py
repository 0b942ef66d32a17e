"""Tell the first and the last bonds of a measured circuit what they may take for granted."""

from __future__ import annotations

from collections import defaultdict

from qiskit import QuantumCircuit
from qiskit.circuit import Qubit

from qlattice.compiler.formulas.bond_gate import BondGate, bond_gate_of
from qlattice.compiler.routing.segments import is_phase
from qlattice.compiler.synthesis.situation import Situation


def _last_bonds(circuit: QuantumCircuit) -> set[int]:
    """The numbers of the bonds whose qubits then keep their bits."""
    changed = set[Qubit]()
    found = set()
    for number, item in reversed(list(enumerate(circuit.data))):
        if bond_gate_of(item):
            if changed.isdisjoint(item.qubits):
                found.add(number)
            changed.update(item.qubits[:2])
        elif item.name != "measure" and not is_phase(item):
            changed.update(item.qubits)
        if len(changed) == circuit.num_qubits:
            break
    return found


def _first_bits(circuit: QuantumCircuit) -> tuple[dict[tuple[int, Qubit], int], set[int]]:
    """The bit with which a qubit meets its first bond, by that bond's number and the qubit.

    Also the numbers of the flips and phases before, which that makes needless.
    """
    fresh = set(circuit.qubits)
    before = defaultdict(list)
    bits = {}
    needless = set()
    for number, item in enumerate(circuit.data):
        if not fresh:
            break
        if item.name == "x" or is_phase(item):
            before[item.qubits[0]].append(number)
            continue
        for qubit in fresh.intersection(item.qubits[:2]) if bond_gate_of(item) else ():
            bits[number, qubit] = sum(circuit.data[n].name == "x" for n in before[qubit]) % 2
            needless.update(before[qubit])
        fresh.difference_update(item.qubits)
    return bits, needless


def with_situations(circuit: QuantumCircuit, uses_start: bool) -> QuantumCircuit:
    """For a circuit that starts in |0…0⟩ and ends in measurements. Only a synthesizer may read it.

    With ``uses_start``, a qubit's start bit is set by its first bond. Until then it is as good as a
    spare site, which takes few gates to move. Bonds with no controls, as in a ring, have too little
    to gain.
    """
    if not any(len(item.qubits) > 2 and bond_gate_of(item) for item in circuit.data):
        return circuit
    last = _last_bonds(circuit)
    bits, needless = _first_bits(circuit) if uses_start else ({}, set())
    special = last | {number for number, _ in bits}
    out = circuit.copy_empty_like()
    for number, item in enumerate(circuit.data):
        if number in special:
            gate = item.operation
            a, b = item.qubits[:2]
            situation = Situation((bits.get((number, a)), bits.get((number, b))), number in last)
            item = item.replace(operation=BondGate(gate.unitaries, gate.bond, situation))
        if number not in needless:
            out._append(item)
    return out
