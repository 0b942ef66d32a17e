"""The path-integral circuit against Qiskit's `StatePreparation` of the same state.

python benchmarks/state_preparation.py
"""

import numpy as np
from common import print_header, print_machine, print_row
from qiskit import QuantumCircuit, transpile
from qiskit.circuit.library import StatePreparation

import qlattice as ql
from qlattice.model.path_integral import PathIntegralState

KAPPA = -0.6


def generic_gates(lattice):
    vector = np.zeros(2**lattice.num_qubits)
    for bits, amplitude in PathIntegralState(lattice, KAPPA).amplitudes(len(vector)).items():
        vector[int(bits, 2)] = amplitude
    circuit = QuantumCircuit(lattice.num_qubits)
    circuit.append(StatePreparation(vector, normalize=True), circuit.qubits)
    return transpile(
        circuit, basis_gates=["cz", "rz", "sx", "x"], optimization_level=3
    ).count_ops()["cz"]


if __name__ == "__main__":
    print_machine("qiskit")
    print_header("lattice", "ancillas", "qlattice", "`StatePreparation`", "ratio")
    for shape in ((2, 3), (3, 3), (3, 4), (3, 5), (4, 4), (4, 15), (4, 30)):
        lattice = ql.ForkLattice(*shape)
        circuit = ql.compile_circuit(ql.path_integral_circuit(lattice, KAPPA))
        ours = circuit.count_ops()["cz"]
        theirs = generic_gates(lattice) if lattice.num_qubits <= 16 else None
        cells = [f"{theirs:,}", f"{theirs / ours:.1f}"] if theirs else ["", ""]
        print_row(
            "{}×{}".format(*shape), circuit.num_qubits - lattice.num_qubits, f"{ours:,}", *cells
        )
