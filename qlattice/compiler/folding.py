"""Amplify a compiled circuit's noise, by running gates forwards, backwards and forwards again."""

from __future__ import annotations

import math
from collections import defaultdict

from qiskit import QuantumCircuit
from qiskit.circuit import Barrier, CircuitInstruction
from qiskit.circuit.library import RZGate, XGate

_NOISELESS = ("rz", "p", "id", "barrier", "measure", "delay", "reset")


def native_inverse(item: CircuitInstruction) -> list[CircuitInstruction]:
    """In the gates of the device, up to a phase."""
    if item.name in ("sx", "rzz"):  # Devices have no inverse of SX, and no negative RZZ.
        turn = CircuitInstruction(
            RZGate(math.pi) if item.name == "sx" else XGate(), item.qubits[:1]
        )
        return [turn, item, turn]
    return [item.replace(operation=item.operation.inverse())]


def folded(circuit: QuantumCircuit, scale: int, single_qubit_gates: bool = True) -> QuantumCircuit:
    """The same circuit with each gate's noise ``scale`` times over, on average if that is even.

    Barriers keep any later pass from cancelling the folds.
    """
    out = circuit.copy_empty_like()
    owed = defaultdict[tuple, int](int)
    for item in circuit.data:
        out._append(item)
        if item.name in _NOISELESS or (len(item.qubits) == 1 and not single_qubit_gates):
            continue
        # Every other gate on the same qubits takes the odd fold, and neighbours start in turn.
        key = (item.name, item.qubits)
        if key not in owed:
            owed[key] = len(owed) % 2
        folds, owed[key] = divmod(owed[key] + scale - 1, 2)
        barrier = CircuitInstruction(Barrier(len(item.qubits)), item.qubits)
        for step in [barrier, *native_inverse(item), barrier, item] * folds:
            out._append(step)
    return out
