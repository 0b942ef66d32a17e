"""The echo of a compiled circuit: half of it forwards, and the same gates back.

It has about the circuit's gates on each coupler, and with no noise every bit reads 0.
"""

from __future__ import annotations

from collections import Counter

from qiskit import QuantumCircuit
from qiskit.circuit import CircuitInstruction

from qlattice.compiler.folding import native_inverse


def _first_part(circuit: QuantumCircuit, share: float, evenly: bool) -> list[CircuitInstruction]:
    """A gate is in it if its qubits have not yet had their share, and all before it are in it."""
    gates = [item for item in circuit.data if item.name not in ("measure", "barrier")]
    totals = Counter(qubit for item in gates if len(item.qubits) == 2 for qubit in item.qubits)
    least_gates = totals.total() / len(totals) if evenly and totals else 0
    had = Counter[object]()
    stopped = set()
    kept = []
    for item in gates:
        if len(item.qubits) == 2:
            midpoint = sum(had[qubit] + 0.5 for qubit in item.qubits)
            if midpoint > share * sum(max(totals[qubit], least_gates) for qubit in item.qubits):
                stopped.update(item.qubits)
            had.update(item.qubits)
        if stopped.isdisjoint(item.qubits):
            kept.append(item)
        else:
            stopped.update(item.qubits)
    return kept


def starting_qubits(circuit: QuantumCircuit) -> list[int]:
    """For each bit of a compiled circuit, the device's qubit on which it begins."""
    bits = range(circuit.num_clbits)
    starts = circuit.layout.initial_index_layout() if circuit.layout else bits
    return [starts[bit] for bit in bits]


def echo_of(circuit: QuantumCircuit, share: float = 0.5, evenly: bool = False) -> QuantumCircuit:
    """Each qubit goes forwards through at most ``share`` of its two-qubit gates.

    With ``evenly``, one that has fewer gates than the mean goes as far as if it had the mean.
    The bits are those of the same qubits, which are read where they began.
    """
    forwards = _first_part(circuit, share, evenly)
    echo = circuit.copy_empty_like()
    for item in forwards:
        echo._append(item)
    # The barrier keeps any later pass from cancelling the two halves.
    used = {qubit for item in forwards for qubit in item.qubits}
    echo.barrier([qubit for qubit in echo.qubits if qubit in used])
    for item in reversed(forwards):
        for step in native_inverse(item):
            echo._append(step)
    echo.measure(starting_qubits(circuit), range(circuit.num_clbits))
    return echo
