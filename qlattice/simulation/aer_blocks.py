"""Rewrite a circuit for noiseless Aer, which is fastest on few large gates."""

from __future__ import annotations

from typing import Any

import numpy as np
from qiskit import QuantumCircuit, transpile
from qiskit.circuit import CircuitInstruction, Gate
from qiskit.circuit.library import UnitaryGate

from qlattice.compiler.formulas.bond_gate import BondGate, unwrap_bonds
from qlattice.compiler.states.path_integral import MultiplexedRY
from qlattice.compiler.synthesis.gate_list import apply_matrix

_WIDEST_BLOCK = 10
# Aer allocates memory for every group of amplitudes that a multiplexer mixes. Idle controls make
# the groups larger and fewer, which pays once the state is large.
_PADDED_WIDTH, _PADDED_FROM_QUBITS = 6, 16


class _Multiplexer(Gate):
    """One matrix for each setting of the controls, of which the last ``idle`` do not matter."""

    def __init__(self, unitaries: np.ndarray, idle: int) -> None:
        controls = len(unitaries) - 1
        matrices = [unitaries[s.bit_count()] for s in range(2**controls)]
        super().__init__("multiplexer", 2 + controls + idle, matrices * 2**idle)

    def validate_parameter(self, parameter: Any) -> Any:
        return parameter


def _append_plain(out: QuantumCircuit, item: CircuitInstruction, qubits: list[Any]) -> None:
    if item.name in ("measure", "barrier", "reset", "x", "p", "ry", "cx", "u"):
        out.append(item.operation, qubits, item.clbits, copy=False)
        return
    alone = QuantumCircuit(len(qubits), len(item.clbits))
    alone.append(item.operation, alone.qubits, alone.clbits)
    plain = transpile(
        alone, basis_gates=["u", "cx"], optimization_level=0, qubits_initially_zero=False
    )
    out.compose(plain, qubits, item.clbits, inplace=True)


def state_vector_blocks(circuit: QuantumCircuit) -> QuantumCircuit:
    """Make each bond a multiplexer, which takes in the phases that wait on its pair."""
    out, waiting = circuit.copy_empty_like(), dict[Any, float]()
    made: dict[bytes, Gate] = {}
    padding = circuit.qubits[:_PADDED_WIDTH] if circuit.num_qubits >= _PADDED_FROM_QUBITS else []
    for item in unwrap_bonds(circuit).data:
        gate = item.operation
        if item.name == "p":
            waiting[item.qubits[0]] = waiting.get(item.qubits[0], 0) + float(gate.params[0])
        elif isinstance(gate, BondGate):
            a, b = (waiting.pop(q, 0) for q in item.qubits[:2])
            unitaries = gate.unitaries * np.exp(1j * np.array([0, a, b, a + b]))
            idle = [q for q in padding if q not in item.qubits][: _PADDED_WIDTH - len(item.qubits)]
            if (key := unitaries.tobytes()) not in made:
                is_plain = len(unitaries) == 1 and not idle
                made[key] = (
                    UnitaryGate(unitaries[0]) if is_plain else _Multiplexer(unitaries, len(idle))
                )
            out._append(item.replace(operation=made[key], qubits=[*item.qubits, *idle]))
        else:
            for q in filter(waiting.__contains__, item.qubits):
                phase = waiting.pop(q)
                if item.name != "measure":
                    out.p(phase, q)
            if isinstance(gate, MultiplexedRY):
                out.unitary(gate.to_matrix(), item.qubits)
            else:
                _append_plain(out, item, list(item.qubits))
    for q, phase in waiting.items():
        out.p(phase, q)
    return out


def matrix_product_blocks(circuit: QuantumCircuit) -> QuantumCircuit:
    """Put each ancilla beside the qubits that it serves, and each block on neighbours."""
    circuit = unwrap_bonds(circuit)
    index = {q: float(i) for i, q in enumerate(circuit.qubits)}
    unplaced = set(circuit.qubits) - {
        item.qubits[0] for item in circuit.data if item.name == "measure"
    }
    ancillas = set(unplaced)
    for item in circuit.data:
        partners = [index[q] for q in item.qubits if q not in ancillas]
        for q in unplaced.intersection(item.qubits) if partners else ():
            index[q] = max(partners) + 0.5
            unplaced.remove(q)
    place = {q: i for i, q in enumerate(sorted(index, key=index.__getitem__))}
    out = circuit.copy_empty_like()
    for item in circuit.data:
        qubits = [place[q] for q in item.qubits]
        low, span = min(qubits), max(qubits) - min(qubits) + 1
        if isinstance(item.operation, MultiplexedRY) and span <= _WIDEST_BLOCK:
            matrix = apply_matrix(
                np.eye(2**span), item.operation.to_matrix(), tuple(q - low for q in qubits)
            )
            out.append(UnitaryGate(matrix, check_input=False), range(low, low + span), copy=False)
        elif isinstance(item.operation, BondGate):
            out.append(
                UnitaryGate(item.operation.to_matrix(), check_input=False), qubits, copy=False
            )
        else:
            _append_plain(out, item, qubits)
    return out
