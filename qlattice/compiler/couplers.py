"""For devices whose couplers differ in their gate: each CZ becomes its own coupler's gate."""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache
from itertools import product

from qiskit import QuantumCircuit, transpile
from qiskit.transpiler import Target

ENTANGLERS = ("cz", "cx", "ecr")


def has_mixed_couplers(target: Target) -> bool:
    offered = [target[name] for name in ENTANGLERS if name in target.operation_names]
    pairs = {frozenset(frozenset(on) for on in gate if on) for gate in offered}
    return len(pairs - {frozenset()}) > 1


@lru_cache
def _cz_from(name: str) -> QuantumCircuit:
    """CZ is symmetric, so this serves a coupler in either direction."""
    circuit = QuantumCircuit(2)
    circuit.cz(0, 1)
    return transpile(circuit, basis_gates=[name, "u"], coupling_map=[[0, 1]], initial_layout=[0, 1])


def on_own_couplers(
    circuit: QuantumCircuit, target: Target, wires: Sequence[int]
) -> QuantumCircuit:
    """``wires`` has the device's qubit for each of the circuit's."""
    out = circuit.copy_empty_like()
    wire = dict(zip(circuit.qubits, wires))
    for item in circuit.data:
        if item.is_control_flow():
            inner = [wire[q] for q in item.qubits]
            blocks = [on_own_couplers(block, target, inner) for block in item.operation.blocks]
            out._append(item.replace(operation=item.operation.replace_blocks(blocks)))
        elif item.name == "cz":
            offers = []
            for name, qubits in product(ENTANGLERS, (item.qubits, item.qubits[::-1])):
                on = tuple(wire[q] for q in qubits)
                if target.instruction_supported(name, on):
                    error = getattr(target[name].get(on), "error", None) or 0.0
                    offers.append((error, name, qubits))
            _, name, qubits = min(offers, key=lambda offer: offer[0])
            out.compose(_cz_from(name), qubits, inplace=True)
        else:
            out._append(item)
    return out
