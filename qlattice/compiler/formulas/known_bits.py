"""Drop the controls and bonds that a known start state makes needless."""

from __future__ import annotations

import numpy as np
from qiskit import QuantumCircuit

from qlattice.compiler.formulas.bond_gate import BondGate, bond_gate_of


def use_known_bits(circuit: QuantumCircuit) -> QuantumCircuit:
    """Simplify a circuit that starts in |0…0⟩, up to a phase.

    A qubit that is still in a basis state need not control a bond, and a bond that cannot change
    such a pair need not run.
    """
    known = dict.fromkeys(circuit.qubits, 0)
    out = circuit.copy_empty_like()
    for item in circuit.data:
        gate = bond_gate_of(item) if known else None
        if gate is not None:
            a, b, *controls = item.qubits
            free = [q for q in controls if q not in known]
            unitaries = gate.unitaries[sum(known.get(q, 0) for q in controls) :][: len(free) + 1]
            state = known[a] + 2 * known[b] if a in known and b in known else None
            if state is not None and abs(unitaries - np.eye(4))[:, state].max() < 1e-15:
                continue
            if abs(unitaries - np.eye(4)).max() > 1e-15:
                out.append(BondGate(unitaries, gate.bond), [a, b, *free], copy=False)
                known.pop(a, None)
                known.pop(b, None)
            continue
        if item.name == "x" and item.qubits[0] in known:
            known[item.qubits[0]] ^= 1
        elif item.name != "p":
            known = {q: bit for q, bit in known.items() if q not in item.qubits}
        out._append(item)
    return out
