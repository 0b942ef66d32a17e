"""How much of a circuit's noise reaches each measured bit.

An error can spoil only the bits in its light cone, and spoils few of those. So the chance of each
error is shared out among the wires, and every two-qubit gate evens out what its two wires carry.
"""

from __future__ import annotations

import numpy as np
from qiskit import QuantumCircuit
from qiskit.transpiler import Target

from qlattice.compiler.cost import error_chance, idle_errors
from qlattice.simulation.samples import measured_qubits

SPOILED_BITS = 3.0
"""About how many bits one error randomises; fitted to simulations of small quenches."""


def exposures(circuit: QuantumCircuit, target: Target, idling: bool) -> np.ndarray:
    """For each classical bit, the mean number of errors before readout that fall to it."""
    index = {qubit: i for i, qubit in enumerate(circuit.qubits)}
    carried = [0.0] * circuit.num_qubits
    chances: dict[tuple, float] = {}
    for item in circuit.data:
        if item.name in ("measure", "barrier", "delay", "rz"):
            continue
        key = (item.name, tuple(index[q] for q in item.qubits))
        if key not in chances:
            chances[key] = error_chance(target, *key)
        share = (chances[key] + sum(carried[q] for q in key[1])) / len(key[1])
        for q in key[1]:
            carried[q] = share
    found = np.array(carried) + (idle_errors(circuit, target) if idling else 0)
    # What is left on spare qubits was in the light cones too.
    own = found[measured_qubits(circuit)]
    return own * found.sum() / (own.sum() or 1)


def signal(exposure: np.ndarray) -> float:
    """The mean chance that a bit has not been randomised."""
    return float(np.exp(-SPOILED_BITS * exposure).mean())
