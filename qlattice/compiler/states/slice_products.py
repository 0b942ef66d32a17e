"""A product over slices, in each of which forks are independent but at least one is there."""

from __future__ import annotations

import math
from functools import lru_cache

import numpy as np
from qiskit import QuantumCircuit

from qlattice.compiler.synthesis.gate_list import unitary_circuit
from qlattice.geometry.lattice import ForkLattice


def slice_product_circuit(
    lattice: ForkLattice, log_amplitudes: np.ndarray | float
) -> QuantumCircuit:
    """Give each array the product of exp(``log_amplitudes[n, m]``) over its forks; 2 CZs a site.

    A staircase of gates carries along each slice the promise of a fork still to come. At each site
    it leaves a last fork, or a fork and goes on, or no fork and goes on.
    """
    logs = 2 * np.broadcast_to(log_amplitudes, (lattice.slices, lattice.columns))
    circuit = QuantumCircuit(lattice.num_qubits, name="slice_products")
    for row, weights in enumerate(logs):
        # ln of the weight of all the ways to put at least one fork on the sites from m on.
        later = list(weights)
        for m in reversed(range(lattice.columns - 1)):
            later[m] = np.logaddexp(weights[m], np.logaddexp(0, weights[m]) + later[m + 1])
        circuit.x(lattice.qubit(row, 0))
        for m in range(lattice.columns - 1):
            stop = math.exp((weights[m] - later[m]) / 2)
            go_on = math.exp((later[m + 1] - later[m]) / 2)
            column = np.array([stop, go_on, math.exp((weights[m] + later[m + 1] - later[m]) / 2)])
            pair = [lattice.qubit(row, m + i) for i in (0, 1)]
            circuit.compose(_gates_onto(tuple(column)), pair, inplace=True)
    return circuit


@lru_cache(maxsize=4096)
def _gates_onto(column: tuple[float, ...]) -> QuantumCircuit:
    """Slices with one coupling have the same gates."""
    return unitary_circuit(_rotation_onto(np.array(column)))


def _rotation_onto(column: np.ndarray) -> np.ndarray:
    """A rotation, which takes two CZs, that fixes |00⟩ and takes state 1 to these of 1, 2 and 3."""
    mirror = column + np.eye(3)[0]
    gate = np.eye(4)
    gate[1:, 1:] = 2 * np.outer(mirror, mirror) / (mirror @ mirror) - np.eye(3)
    return gate
