"""A circuit that prepares one W state on each slice."""

from __future__ import annotations

import math

from qiskit import QuantumCircuit

from qlattice.arguments import names_bad_arguments
from qlattice.geometry.lattice import ForkLattice


@names_bad_arguments
def w_states_circuit(lattice: ForkLattice) -> QuantumCircuit:
    """Prepare one fork on each slice, spread evenly over the columns.

    This is the ground state of the balanced Hamiltonian at z = 0.

    Args:
        lattice: The lattice whose qubits hold the state.

    Returns:
        The circuit, from |0…0⟩, with 2(M − 1) CX gates on each slice.
    """
    circuit = QuantumCircuit(lattice.num_qubits, name="w_states")
    for row in range(lattice.slices):
        circuit.x(lattice.qubit(row, 0))
        for column in range(1, lattice.columns):
            here = lattice.qubit(row, column - 1)
            there = lattice.qubit(row, column)
            angle = math.asin(math.sqrt(1 / (lattice.columns - column + 1)))
            circuit.ry(angle, there)
            circuit.cx(here, there)
            circuit.ry(-angle, there)
            circuit.cx(there, here)
    return circuit
